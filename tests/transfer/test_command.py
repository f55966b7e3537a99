"""What `wbctl import` and `wbctl export` need, print and record."""

import contextlib
import os
import pty
import subprocess
import termios

import pytest

from harness.process import BIN, free_port
from transfer.folder import NOW, audit_records, changes, export, stored_rows

IMPORT = [("wbctl import", "import", reason, 0) for reason in ("STARTED", "FINISHED")]
EXPORT = [("wbctl export", "export", reason, 0) for reason in ("STARTED", "FINISHED")]


def test_a_dry_run_writes_nothing_and_counts_what_the_import_does(site, folder):
    folder.add_crowd(30)

    predicted, words = folder.move_in("--dry-run"), site.wbctl("import", folder.path, "--dry-run").stdout

    assert not any(stored_rows(site).values())
    assert "30" in words and "nothing" in words.lower()
    assert folder.move_in() == predicted
    assert predicted == {
        **{"lists": 3, "accounts": 30, "entries": 30, "added_lists": 3, "added_accounts": 30, "added_entries": 30},
        **dict.fromkeys(["changed_lists", "changed_accounts", "changed_entries", "revoked_accounts"], 0),
        **dict.fromkeys(["deleted_accounts", "ownerless_entries", "valid_accounts_with_invalid_entries"], 0),
        "skipped_accounts": 0,
    }
    assert changes(folder.move_in()) == {}


def test_both_commands_print_a_summary_and_need_neither_the_hsm_nor_the_bucket(site, folder, tmp_path):
    folder.add_crowd(31)
    site.env |= {"WB_HSM__MODULE": str(tmp_path / "missing.so")}
    site.env |= site.store.options_env(endpoint=f"http://127.0.0.1:{free_port()}")

    for done in site.wbctl("import", folder.write()), site.wbctl("export", tmp_path / "export"):
        assert "31" in done.stdout and done.stderr == ""


def test_the_audit_log_has_each_import_and_export_and_the_revocations_of_valid_accounts(site, folder):
    wallets = folder.add_crowd(30)
    folder.move_in()
    export(site)
    assert audit_records(site) == IMPORT + EXPORT

    for wallet in wallets[:3]:
        wallet.account["revoked_at"] = NOW
    folder.move_in()

    assert audit_records(site)[4:] == [IMPORT[0], ("wbctl import", "revoke", "IMPORT", 2), IMPORT[1]]
    assert site.sql("SELECT count(*) FROM wb_unsent_events") == [(0,)]


def test_a_terminal_shows_a_progress_bar(site, folder):
    folder.add_crowd(30)
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command, env = [BIN / "wbctl", "import", folder.write(), "--config", site.config], os.environ | site.env

    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=env | {"TERM": "xterm"}) as run:
        os.close(terminal)
        shown = b""
        # Reading fails once the command has closed the terminal.
        with open(screen, "rb", buffering=0) as output, contextlib.suppress(OSError):
            while part := output.read(4096):
                shown += part

    assert run.returncode == 0, shown.decode()
    assert b"\x1b[2K" in shown and "░" in shown.decode()


@pytest.mark.parametrize("command", ["import", "export"])
def test_a_database_that_is_down_is_named(site, folder, tmp_path, command):
    site.env["WB_DATABASE__URL"] = f"postgres://wallet@localhost:{free_port()}/postgres"

    done = site.wbctl(command, folder.write() if command == "import" else tmp_path / "export", check=False)

    assert done.returncode == 1 and "database" in done.stderr
    assert not list(tmp_path.glob("export/*"))
