"""Databases that are set up otherwise than the dev stack's."""

import contextlib
import shutil
import socket
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import pytest

from faults.database import AS_OWNER, PGBOUNCER, own
from harness.process import Process, eventually, free_port
from transfer.folder import ACCOUNTS, NOW, changes, contents, export, import_into, read

SETTINGS = {
    "formats": {
        "DateStyle": "SQL, DMY",
        "IntervalStyle": "sql_standard",
        "TimeZone": "Asia/Kathmandu",
        "bytea_output": "escape",
        "client_encoding": "LATIN1",
        "standard_conforming_strings": "off",
    },
    "serializable": {"default_transaction_isolation": "serializable"},
    "timeouts": {"statement_timeout": "100ms", "idle_in_transaction_session_timeout": "100ms"},
}


@contextlib.contextmanager
def behind_pgbouncer(site):
    """In transaction mode, with three connections that take turns."""
    port, upstream = free_port(), urlsplit(site.database_url).port
    with tempfile.TemporaryDirectory() as name:
        folder = own(Path(name))
        for file in "ca.crt", "database.crt", "database.key", "database-client.crt", "database-client.key":
            own(Path(shutil.copy(site.parts.folder / "tls" / file, folder)))
        settings = PGBOUNCER.format(folder=folder, port=port, upstream=upstream)
        (folder / "pgbouncer.ini").write_text(settings.replace("postgres =", f"{site.database} ="))
        (folder / "users").write_text('"wallet" ""\n')
        command = [shutil.which("pgbouncer") or "/usr/sbin/pgbouncer", folder / "pgbouncer.ini"]
        with Process(command, site.folder / "log" / "pgbouncer.log", **AS_OWNER):
            eventually(lambda: socket.create_connection(("127.0.0.1", port)), "PgBouncer").close()
            site.env["WB_DATABASE__URL"] = site.env["WB_DATABASE__URL"].replace(f":{upstream}/", f":{port}/")
            url = site.database_url.replace(f":{upstream}/", f":{port}/")
            with contextlib.ExitStack() as clients:
                for _ in range(3):
                    clients.enter_context(psycopg.connect(url)).execute("SELECT 1")
            yield


def check_against(plain, site, folder, count=30):
    """An import, a second that revokes, and an export go as on a plain database."""
    wallets = folder.add_crowd(count)
    assert folder.move_in("--dry-run") == folder.move_in() == import_into(plain, folder.path)
    wallets[2].account |= {"revoked_at": NOW.replace(month=2, day=1), "reason": "Gerät \\ verloren €"}
    assert folder.move_in() == import_into(plain, folder.path)
    assert changes(folder.move_in()) == {}
    assert contents(export(site)) == contents(export(plain))


def test_both_commands_work_through_pgbouncer_in_transaction_mode(site, other_site, folder):
    with behind_pgbouncer(site):
        check_against(other_site, site, folder, count=2500)
        assert site.sql("SELECT relname FROM pg_class WHERE relpersistence = 't'") == []


@pytest.mark.parametrize("kind", SETTINGS)
def test_the_role_s_settings_change_neither_an_import_nor_an_export(site, other_site, folder, kind):
    folder.move_in()
    if kind == "timeouts":
        site.sql("""
            CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_sleep(0.15); RETURN NULL; END';
            CREATE TRIGGER dawdle AFTER INSERT ON accounts EXECUTE FUNCTION dawdle()""")
    for name, value in SETTINGS[kind].items():
        site.parts.sql(f"ALTER ROLE CURRENT_USER IN DATABASE {site.database} SET {name} = '{value}'")

    check_against(other_site, site, folder)


def test_a_user_who_may_not_make_temporary_tables_is_told_so(site, folder):
    site.sql(f"""
        CREATE ROLE {site.database}; GRANT ALL ON SCHEMA public TO {site.database};
        REVOKE TEMPORARY ON DATABASE {site.database} FROM PUBLIC""")
    site.env["WB_DATABASE__URL"] += f"?options=-c%20role%3D{site.database}"
    folder.add_crowd(3)

    refused = site.wbctl("import", folder.write(), check=False)
    assert refused.returncode == 1 and "temporary" in refused.stderr.lower()

    site.sql(f"GRANT TEMPORARY ON DATABASE {site.database} TO {site.database}")
    assert folder.move_in()["added_accounts"] == len(read(export(site), ACCOUNTS)) == 3
