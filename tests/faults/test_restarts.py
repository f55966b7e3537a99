"""What it costs when the database restarts, crashes or fails over, and what the publisher says of it."""

import re
import shutil
import signal
import tomllib
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from faults import going_back
from faults.database import Database
from harness import jose
from harness.mark import shortened
from harness.process import eventually
from harness.stack import Stack

SIZE = 2**20


@pytest.fixture
def database(tmp_path):
    with Stack(tmp_path, servers=False) as stack, Database(stack) as database:
        env = {"WB_DATABASE__URL": database.url}
        database.publisher = stack.start_publisher(env, at_status_url=True)
        eventually(lambda: len(lists(database, "spare")) == 2, "two lists")
        database.wallet = stack.wallet(stack.start_api(env).url).register()
        yield database
        stack.kill_servers()


def lists(database, *states):
    statement = "SELECT id, reserved FROM status_lists WHERE state = ANY (%s) ORDER BY number"
    return dict(database.sql(statement, [list(states)]))


def restart(database, number):
    database.primary.stop(number)
    database.primary.start()
    database.wait_for_standby()
    wait_until_confirmed(database)


def wait_until_confirmed(database):
    confirmed = "SELECT 1 FROM wb_continuity WHERE is_confirmed AND started_at = pg_postmaster_start_time()"
    eventually(lambda: database.sql(confirmed), "a mark")


def assert_no_alarm(database):
    assert database.publisher.metric("wb_recover") == 0
    assert not database.sql("SELECT 1 FROM audit_log WHERE action = 'recover'")
    assert '"ERROR"' not in database.publisher.log


def test_a_clean_restart_wastes_no_entry(database):
    database.wallet.attest()
    before = lists(database, "open", "spare")
    for _ in range(3):
        restart(database, signal.SIGINT)

    assert lists(database, "open", "spare") == before
    entries = {eventually(database.wallet.attest).entry for _ in range(400)}
    assert len(entries) == 400 and len({uri for uri, _ in entries}) == 1
    assert_no_alarm(database)


def test_crashes_and_a_failover_waste_what_was_granted_and_no_list(database):
    first = database.wallet.attest()
    before = lists(database, "open", "spare")
    for _ in range(3):
        restart(database, signal.SIGQUIT)
    database.primary.stop()
    database.promote_standby()
    database.rebuild_standby()
    wait_until_confirmed(database)

    after = lists(database, "open", "spare")
    assert after.keys() == before.keys()
    assert SIZE / 2 < max(after.values()) < SIZE * 0.65
    assert {eventually(database.wallet.attest).entry[0] for _ in range(400)} == {first.entry[0]}
    assert "the database has crashed or was replaced" in database.publisher.log
    assert_no_alarm(database)


def test_a_clean_switchover_wastes_next_to_nothing_and_does_not_hold_up_the_purge(database):
    database.wallet.attest()
    # A publisher that was held up just then has not seen the end, and must take it for a crash.
    for _ in range(3):
        before, crashes = lists(database, "open", "spare"), database.publisher.log.count("has crashed")
        database.sql("UPDATE wb_continuity SET doubts = '{}', written_by = pg_current_xact_id()::xid")
        database.primary.stop_cleanly()
        database.promote_standby()
        database.rebuild_standby()
        wait_until_confirmed(database)
        if database.publisher.log.count("has crashed") == crashes:
            break

    assert all(reserved - before[each] <= 4096 for each, reserved in lists(database, "open", "spare").items())
    assert database.sql("SELECT doubts FROM wb_continuity") == [([],)]
    assert_no_alarm(database)


@pytest.mark.long(part="faults")
def test_invariant_1_a_clean_shutdown_that_the_standby_did_not_follow_counts_as_a_crash(database):
    database.wallet.attest()
    database.configure("synchronous_standby_names", "")
    database.standby.stop()
    given = {database.wallet.attest().entry for _ in range(600)}
    database.primary.stop_cleanly()
    database.standby.start()
    database.promote_standby()
    database.rebuild_standby()
    wait_until_confirmed(database)

    assert not given & {eventually(database.wallet.attest).entry for _ in range(600)}
    assert "has crashed" in database.publisher.log or "has gone back" in database.publisher.log


@pytest.mark.long(part="faults")
@pytest.mark.parametrize("cause", ["FORGOTTEN_MARK", "UNKNOWN_MARK"])
def test_invariants_1_and_4_hold_when_database_and_bucket_are_put_back_together(database, tmp_path, cause):
    bucket, saved = bucket_of(database), tmp_path / "saved"
    stolen = database.stack.wallet(database.wallet.api_url).register()
    wia = stolen.attest()
    with database.publisher.paused():
        go_back = going_back.data_directory(database)
        shutil.copytree(bucket, saved)
    if cause == "UNKNOWN_MARK":
        # The bucket's backup is a little later than the database's, and one more mark follows it.
        wait_until_confirmed(database)
        with database.publisher.paused():
            shutil.copytree(bucket, saved, dirs_exist_ok=True)
        eventually(lambda: (bucket / "mark").read_bytes() != (saved / "mark").read_bytes(), "a later mark")
    given = {eventually(database.wallet.attest).entry for _ in range(600)}
    stolen.revoke()
    eventually(lambda: database.stack.is_invalid(wia), "the revocation")

    with database.publisher.paused():
        go_back()
        shutil.copytree(saved, bucket, dirs_exist_ok=True)
    assert not given & {eventually(database.wallet.attest).entry for _ in range(600)}
    assert database.sql("SELECT reason FROM audit_log WHERE action = 'recover'") == [(cause,)]
    assert stolen.attestation().send().error == (403, "ACCOUNT_REVOKED")
    eventually(lambda: jose.Token((bucket / wia.entry[0].rsplit("/", 1)[-1]).read_bytes()).invalid, "the bucket")


def bucket_of(database):
    return Path(urlsplit(tomllib.loads(Path(database.stack.config).read_text())["bucket"]["url"]).path)


def shorten_lease(database):
    mark = bucket_of(database) / "mark"
    (draft := mark.with_name("draft")).write_bytes(shortened(mark.read_bytes()))
    draft.replace(mark)


def fail_over_and_answer_late(database):
    """The new primary's commits wait for a standby, which comes after the publisher's deadline."""
    database.primary.stop()
    database.replication.is_silent = False
    database.promote_standby()
    overdue = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND query_start < now() - interval '4 s'"
    eventually(lambda: database.sql(overdue), "a commit to outlast its deadline")
    database.rebuild_standby()


def test_a_failover_is_logged_though_the_answer_is_late(database):
    fail_over_and_answer_late(database)
    wait_until_confirmed(database)

    assert "the database has crashed or was replaced" in database.publisher.log
    assert_no_alarm(database)


def test_a_loss_is_reported_once_though_the_answer_is_late(database):
    going_back.lagging_standby(database)
    [(serial,)] = database.sql("SELECT serial FROM wb_continuity")
    eventually(lambda: database.sql("SELECT 1 FROM wb_continuity WHERE seen_serial > %s", [serial]), "a mark to lose")
    fail_over_and_answer_late(database)
    shorten_lease(database)
    wait_until_confirmed(database)

    [(cause,)] = database.sql("SELECT reason FROM audit_log WHERE action = 'recover'")
    lines = eventually(lambda: re.findall(".*the database has gone back in time.*", database.publisher.log), "a report")
    assert len(lines) == 1 and cause in lines[0]
    assert database.publisher.metric("wb_recoveries_total") == 1
