"""`wbctl export`, and the way back in."""

import json
import random
import signal
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import psycopg
import pytest

from harness import jose
from harness.process import BIN, Process, eventually
from revocation.admin import is_revoked
from transfer.folder import (
    ACCOUNTS,
    COLUMNS,
    ENTRIES,
    LISTS,
    Folder,
    cell,
    changes,
    contents,
    export,
    import_into,
    invalid_entries,
    read,
)


def comparable(rows):
    """In one order, and with times as values."""
    cells = ({name: cell(value) for name, value in row.items()} for row in rows)
    ordered = sorted(cells, key=lambda row: [row.get(name) for name in ("wpb_wi_id", "uri", "idx")])
    return [
        {name: datetime.fromisoformat(v) if v and name.endswith("_at") else v for name, v in row.items()}
        for row in ordered
    ]


def test_an_export_holds_what_was_imported_and_the_bits_of_revoked_accounts(site, folder, tmp_path):
    wallets = folder.add_crowd(30)
    wallets[0].account |= {"revoked_at": "2026-03-01 00:30:00.123456+05:30", "reason": 'Gerät "verloren", sagt er; \\N'}
    folder.move_in()
    path = tmp_path / "not" / "there"

    report = json.loads(site.wbctl("export", path, "--json").stdout)

    assert report == {"lists": 3, "accounts": 30, "entries": 30}
    assert {file.name: stat.S_IMODE(file.stat().st_mode) for file in path.iterdir()} == dict.fromkeys(COLUMNS, 0o600)
    for entry in (entry for wallet in wallets if wallet.account["revoked_at"] for entry in wallet.entries):
        folder.invalidate(entry["uri"], entry["idx"])
    for file, rows in folder.rows().items():
        assert comparable(read(path, file)) == comparable(rows), file
    assert {row["expires_at"].utcoffset() for row in comparable(read(path, ENTRIES))} == {timedelta(0)}


def test_an_export_does_not_depend_on_the_order_in_which_rows_came(site, other_site, folder):
    folder.add_crowd(30)
    folder.move_in()
    for rows in folder.rows().values():
        rows.reverse()
    import_into(other_site, folder.write())

    assert contents(export(site)) == contents(export(other_site))


def test_an_export_imported_into_an_empty_backend_is_exported_again_byte_for_byte(running, site, tmp_path):
    folder = Folder(running, tmp_path / "folder")
    folder.add_crowd(30)
    folder.move_in()
    valid, revoked, deleted = (running.attested_wallet() for _ in range(3))
    revoked.revoke()
    deleted.delete()

    first = export(running)
    import_into(site, first)

    assert contents(export(site)) == contents(first)
    assert {revoked.wia.entry, deleted.wia.entry} <= invalid_entries(first)
    valid.api_url = revoked.api_url = site.start().api_url
    assert valid.attest(valid.wia.instance).entry == valid.wia.entry and is_revoked(revoked)
    valid.revoke()
    site.wait_until_invalid(valid.wia)


def test_an_export_has_revocations_that_no_publisher_has_seen_and_no_list_that_is_unused(site):
    wallet = site.start().attested_wallet()
    site.publisher.stop()
    wallet.revoke()

    path = export(site)

    assert invalid_entries(path) == {wallet.wia.entry}
    assert [row["uri"] for row in read(path, LISTS)] == [wallet.wia.entry[0]]
    [account] = read(path, ACCOUNTS)
    assert (account["public_key"], account["reason"]) == (cell(jose.spki(wallet.key)), "USER_REVOKE")


def test_a_backend_s_own_export_changes_nothing_and_only_an_unknown_entry_closes_its_list(running):
    uri, idx = running.attested_wallet().wia.entry
    path = export(running)

    assert changes(import_into(running, path)) == {}
    assert running.states()[uri] == "open"

    folder = Folder(running, path)
    folder.lists = read(path, LISTS)
    folder.add_wallet((uri, idx ^ 1))
    assert folder.move_in()["added_entries"] == 1
    assert running.states()[uri] == "closed"
    assert eventually(running.attested_wallet, "a WIA").wia.entry[0] != uri


def test_an_export_is_one_snapshot_while_wallets_register_attest_and_end(running, tmp_path):
    folder, done, lives = Folder(running, tmp_path / "folder"), threading.Event(), []
    folder.add_crowd(2000)
    folder.move_in()

    def live(chance):
        while not done.is_set():
            wallet = running.attested_wallet()
            chance.choice([wallet.attest, wallet.revoke, wallet.revoke, wallet.delete])()
            lives.append(wallet)

    with ThreadPoolExecutor() as threads:
        users, paths = [threads.submit(live, random.Random(seed)) for seed in range(3)], []
        try:
            eventually(lambda: paths.append(export(running)) or len(paths) >= 8 and len(lives) >= 100, "100 lives")
        finally:
            done.set()
    for user in users:
        user.result()

    for path in paths:
        revoked = {row["wpb_wi_id"]: bool(row["revoked_at"]) for row in read(path, ACCOUNTS)}
        invalid, uris = invalid_entries(path), {row["uri"] for row in read(path, LISTS)}
        for row in read(path, ENTRIES):
            assert row["uri"] in uris and revoked[row["wpb_wi_id"]] == ((row["uri"], int(row["idx"])) in invalid)
    assert contents(paths[0]) != contents(paths[-1])


@pytest.mark.parametrize("file", COLUMNS)
def test_an_export_overwrites_no_file(idle, tmp_path, file):
    (tmp_path / file).write_text("precious")

    done = idle.wbctl("export", tmp_path, check=False)

    assert done.returncode == 1 and file in done.stderr
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {file: "precious"}


def test_an_empty_backend_exports_headings_that_can_be_imported(idle):
    path = export(idle)

    assert {file: text.decode() for file, text in contents(path).items()} == {
        file: ",".join(names) + "\n" for file, names in COLUMNS.items()
    }
    assert not any(import_into(idle, path).values())


def test_an_export_that_is_killed_leaves_none_of_the_three_files_and_can_be_repeated(site, folder, tmp_path):
    folder.add_crowd(30)
    folder.move_in()
    path, waiting = tmp_path / "export", "SELECT 1 FROM pg_locks WHERE NOT granted"

    with psycopg.connect(site.database_url) as connection:
        connection.execute("LOCK status_entries")
        with Process(
            [BIN / "wbctl", "export", path, "--config", site.config], tmp_path / "export.log", site.env
        ) as run:
            eventually(lambda: site.sql(waiting), "the export to wait")
            run.stop(signal.SIGKILL)

    assert not any((path / file).exists() for file in COLUMNS)
    site.wbctl("export", path)
    assert contents(path) == contents(export(site))
