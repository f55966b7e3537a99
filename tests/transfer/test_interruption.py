"""Imports that are killed, cut off, or run side by side."""

import contextlib
import json
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.process import eventually
from transfer.folder import (
    COLUMNS,
    DAY,
    NOW,
    audit_records,
    changes,
    contents,
    export,
    import_into,
    invalid_entries,
    read,
    start_import,
)

LONG = pytest.mark.long(part="bulk")


def progress(site):
    """Rises with each imported account and with each revocation of one."""
    return site.sql("SELECT count(*) + count(revoked_at) FROM accounts WHERE registered_at < %s", [NOW - DAY])[0][0]


def kill_at_random(site, path, chance, seconds, goal):
    """Kills imports after a random time, and once a random part is written. Returns the progress after each."""
    reached, start = [], progress(site)
    for mark in sorted(chance.uniform(start, (start + 2 * goal) / 3) for _ in range(3)):
        for is_timed in False, True:
            with start_import(site, path) as run:
                deadline = time.monotonic() + chance.uniform(0, seconds / 2)
                while run.is_running and (time.monotonic() < deadline if is_timed else progress(site) <= mark):
                    time.sleep(0.005)
                assert run.stop(signal.SIGKILL) in (0, -signal.SIGKILL), run.log
            reached.append(progress(site))
    return reached


def imported_part(site, folder, wallets):
    """The export, less what the site made itself."""
    path, names = export(site), {row["uri"] for row in folder.lists} | {wallet.id for wallet in wallets}
    return {file: [row for row in read(path, file) if row[COLUMNS[file][0]] in names] for file in COLUMNS}


@contextlib.contextmanager
def in_use(site):
    """Wallets register, attest and revoke throughout, and each call must succeed."""
    done = threading.Event()

    def use():
        while not done.wait(0.1):
            site.attested_wallet().revoke()

    with ThreadPoolExecutor() as threads:
        user = threads.submit(use)
        try:
            yield
        finally:
            done.set()
        user.result()


def change_at_the_source(folder, wallets, chance):
    for wallet in chance.sample([each for each in wallets if not each.account["revoked_at"]], len(wallets) // 2):
        wallet.account["revoked_at"] = NOW
    for wallet in chance.sample(wallets, 100):
        folder.delete(wallet)
    for entry in chance.sample(folder.entries, 1000):
        entry["expires_at"] += DAY


@pytest.mark.parametrize(("seed", "count"), [(1, 7000), *(pytest.param(n, 20_000, marks=LONG) for n in (2, 3, 4))])
def test_imports_that_are_killed_end_as_one_that_was_not_while_the_servers_serve(site, other_site, folder, seed, count):
    site.start()
    chance, wallets = random.Random(seed), folder.add_crowd(count)

    def compare():
        path, started, start = folder.write(), time.monotonic(), progress(site)
        import_into(other_site, path)
        seconds, goal = time.monotonic() - started, progress(other_site)
        with in_use(site):
            reached = kill_at_random(site, path, chance, seconds, goal)
            import_into(site, path)
        assert any(start < each < goal for each in reached), "no import was killed while it wrote"
        assert imported_part(site, folder, wallets) == imported_part(other_site, folder, wallets)

    compare()
    if count == 20_000:
        change_at_the_source(folder, wallets, chance)
        compare()

    invalid, uris = invalid_entries(export(other_site)), [row["uri"] for row in folder.lists]
    eventually(lambda: {(uri, idx) for uri in uris for idx in site.status_list(uri).invalid} == invalid, "the bits")
    assert len({sum(n for actor, *_, n in audit_records(each) if actor != "user") for each in (site, other_site)}) == 1
    assert not any('"ERROR"' in server.log for server in site.servers)


def test_an_import_that_loses_its_connection_has_written_whole_wallets_and_can_be_repeated(site, folder):
    folder.move_in()
    wallets = {wallet.id: wallet for wallet in folder.add_crowd(5000)}
    site.sql("""
        CREATE FUNCTION cut() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            PERFORM pg_terminate_backend(pg_backend_pid()) FROM public.status_entries HAVING count(*) > 4000;
            RETURN NULL;
        END $$;
        CREATE TRIGGER cut AFTER INSERT ON status_entries EXECUTE FUNCTION cut()""")

    done = site.wbctl("import", folder.write(), check=False)

    written = site.sql("SELECT id::text, (SELECT count(*) FROM status_entries WHERE account = id) FROM accounts")
    assert done.returncode == 1 and "again" in done.stderr, done.stderr
    assert 0 < len(written) < 5000 and all(count == len(wallets[id].entries) for id, count in written)
    assert [reason for _, _, reason, _ in audit_records(site)[2:]] == ["STARTED"]
    site.sql("DROP FUNCTION cut CASCADE")
    assert folder.move_in()["added_accounts"] == 5000 - len(written)


def test_two_imports_at_once_end_as_one(site, other_site, folder):
    folder.add_crowd(5000)
    path = folder.write()

    with start_import(site, path) as one, start_import(site, path) as two:
        assert [one.child.wait(), two.child.wait()] == [0, 0], one.log + two.log

    assert sum(json.loads(run.log[run.log.index("{") :])["added_accounts"] for run in (one, two)) >= 5000
    import_into(other_site, path)
    assert contents(export(site)) == contents(export(other_site))
    assert changes(import_into(site, path)) == {}


def test_of_two_imports_at_once_that_claim_one_entry_for_two_wallets_only_one_succeeds(site, folder):
    folder.add_crowd(1000)
    rival = folder.add_wallet((folder.lists[0]["uri"], 1))
    first = folder.write(folder.path.with_name("first"))
    folder.accounts.pop(), folder.entries.pop()
    other = folder.add_wallet((folder.lists[0]["uri"], 1))

    with start_import(site, folder.write()) as two, start_import(site, first) as one:
        statuses = [one.child.wait(), two.child.wait()]

    assert sorted(statuses) == [0, 1], one.log + two.log
    present = site.sql("SELECT id::text FROM accounts WHERE id IN (%s, %s)", [rival.id, other.id])
    assert present == [([rival, other][statuses.index(0)].id,)]
