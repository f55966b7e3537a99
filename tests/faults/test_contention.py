"""Work that is slow or stuck holds up nothing beside it."""

import time

import psycopg
import pytest

from api.site import Site
from harness.process import eventually

SESSIONS = "SELECT pid FROM pg_stat_activity WHERE datname = %s AND backend_type = 'client backend'"


@pytest.fixture
def site(parts, tmp_path):
    with Site(parts, tmp_path / "site") as site:
        yield site


def sessions(site):
    return {pid for (pid,) in site.stack.sql(SESSIONS, [site.database])}


def test_a_locked_table_collects_no_more_connections_than_are_allowed(site):
    site.env["WB_DATABASE__CONNECTIONS"] = "1"
    publisher, api = site.start_publisher(), site.start_api()
    waiting = f"{SESSIONS} AND wait_event_type = 'Lock' AND query_start < now() - interval '5 seconds'"
    with psycopg.connect(site.database_url) as holder:
        holder.execute("LOCK status_lists")
        most, failures = 0, publisher.metric("wb_database_failures_total")
        while publisher.metric("wb_database_failures_total") < failures + 16:
            most = max(most, len(sessions(site)))
            assert site.stack.sql(waiting, [site.database]) == [], "the server waits for a caller that has given up"
            time.sleep(0.1)
    # The test's own, the api-server's, and the publisher's with one that listens. Each may be about to end.
    assert most <= 2 * (1 + 1 + 5)
    eventually(site.wallet(api.url).register().attest, "a WIA")


def test_a_call_that_takes_too_long_does_not_cost_the_connections_that_are_kept_for_revocations(site):
    site.open_lists().start_replicas()
    site.sql("""
        CREATE TABLE revokers (pid integer DEFAULT pg_backend_pid());
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO revokers DEFAULT VALUES; RETURN NULL; END';
        CREATE TRIGGER note AFTER UPDATE ON accounts EXECUTE FUNCTION note();
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(5); RETURN NULL; END';
        CREATE TRIGGER dawdle AFTER INSERT ON status_entries EXECUTE FUNCTION dawdle()""")
    first, second, slow = (site.wallet().register() for _ in range(3))
    first.revoke()
    assert slow.attestation().send().error == (503, "DB_UNAVAILABLE")
    eventually(lambda: not site.sql("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"), "the call to end")

    second.revoke()
    assert site.sql("SELECT count(*), count(DISTINCT pid) FROM revokers") == [(2, 1)]


def test_a_slow_purge_does_not_hold_up_the_life_cycle_of_the_lists(site):
    site.start_publisher()
    eventually(lambda: site.sql("SELECT count(*) FROM status_lists WHERE state = 'spare'") == [(2,)], "two lists")
    with psycopg.connect(site.database_url, autocommit=True) as holder:
        holder.execute("SELECT pg_advisory_lock(1)")
        site.sql("""
            CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NULL; END';
            CREATE TRIGGER dawdle AFTER DELETE ON status_entries EXECUTE FUNCTION dawdle()""")
        eventually(lambda: site.sql("SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"), "a purge")
        site.sql("UPDATE status_lists SET state = 'full'")
        eventually(lambda: site.sql("SELECT 1 FROM status_lists WHERE state = 'spare'"), "a new list")


@pytest.mark.long(part="bulk")
def test_a_purge_slows_down_while_a_dump_keeps_its_rows_from_being_cleared(site):
    site.open_lists()
    site.sql("""INSERT INTO status_entries SELECT id, id, date_trunc('day', now()) - interval '1 day', 1, n
                FROM (SELECT gen_random_uuid() id, n FROM generate_series(1, 3000000) n) entries""")
    with psycopg.connect(site.database_url) as dump:
        dump.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        dump.execute("SELECT 1")
        # As after an hour of purging.
        site.sql("DELETE FROM status_entries WHERE idx <= 2900000")
        site.start_publisher()
        purging = "SELECT count(*) FROM pg_stat_activity WHERE state = 'active' AND query ~ '_pur[g]e\\('"
        samples = [time.sleep(0.05) or site.sql(purging)[0][0] for _ in range(400)]
    assert 0 < sum(samples) < len(samples) / 4


def test_a_renewal_reads_one_entry_however_many_its_wallet_has(site):
    site.open_lists().start_replicas()
    wallet = site.wallet().register()
    wia = wallet.attest()
    site.sql(
        """INSERT INTO status_entries SELECT %s, gen_random_uuid(), now() + interval '9 days', -1, n
           FROM generate_series(1, 9999) n""",
        [wallet.id],
    )
    for _ in range(20):
        assert wallet.attest(wia.instance).entry == wia.entry
    for server in site.servers:
        server.stop()

    # A session hands in its counts when it ends.
    eventually(lambda: not sessions(site), "the sessions to end")
    [(read,)] = site.sql("SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE relname = 'status_entries'")
    assert 20 <= read < 200
