"""The checker must catch bugs that are planted in the real system, or its silence means nothing."""

import contextlib

import pytest

from faults import checker
from faults.rig import assemble
from faults.run import Run
from harness import functions, jose, timing
from harness.process import eventually


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with assemble(tmp_path_factory.mktemp("planted")) as rig:
        yield rig


@pytest.fixture
def run(rig, tmp_path):
    rig.wait_for_spare_list()
    return Run(rig, tmp_path / "history.jsonl")


@contextlib.contextmanager
def planted(rig, function, replacements):
    faulty = original = functions.definition(rig.database.sql, function)
    for old, new in replacements.items():
        assert old in faulty, f"{function} has changed; plant this bug anew"
        faulty = faulty.replace(old, new)
    rig.database.sql(faulty)
    try:
        yield
    finally:
        rig.database.sql(original)


def facts(run):
    return checker.Facts(run.history.events)


def wait_for_wias(run, count):
    wanted = len(facts(run).wias) + count
    eventually(lambda: len(facts(run).wias) >= wanted, f"{count} more WIAs")


def overtaken(run, operation):
    """The attestations that succeeded well after their wallet had ended."""
    known = facts(run)
    raced = [wia for wia in known.wias if wia.operation == operation and wia.wallet in known.ended]
    return [wia for wia in raced if known.ended[wia.wallet].end + 0.05 < wia.end]


def broken_rules(run):
    return {violation.rule for violation in checker.check(run.history.events, timing.IS_TIMED)}


def test_with_nothing_planted_the_checker_finds_nothing(run):
    with run.traffic():
        wait_for_wias(run, 50)
    assert checker.check(run.history.events, timing.IS_TIMED) == []


def test_invariant_1_a_counter_that_stands_still_is_caught(rig, run):
    with (
        planted(rig, "reserve_block", {"SET reserved = past,": "SET"}),
        planted(rig, "give_entry", {"(list, idx) DO NOTHING": "(list, idx) DO UPDATE SET expires_at = _until"}),
        run.traffic(),
    ):
        rig.close_lists()
        wait_for_wias(run, 50)
    rig.close_lists()
    assert "no_entry_is_given_twice" in broken_rules(run)


def test_invariant_2_an_attestation_that_does_not_lock_its_account_is_caught(rig, run):
    slow = {"    SELECT number, uri,": "    PERFORM pg_sleep(0.2); SELECT number, uri,"}
    with (
        planted(rig, "assign_entry", {" FOR NO KEY UPDATE;": ";"}),
        planted(rig, "assign_entries", {"FOR NO KEY UPDATE SKIP LOCKED": ""}),
        planted(rig, "give_entry", slow),
        run.traffic(),
    ):
        eventually(lambda: all(len(overtaken(run, operation)) >= 3 for operation in checker.ATTESTATIONS))
    escapes = [each.text for each in checker.check(run.history.events) if each.rule == "no_wia_escapes_a_revocation"]
    for operation in checker.ATTESTATIONS:
        assert any(f"operation='{operation}'" in text for text in escapes)


def test_invariant_3_entries_from_a_list_that_is_not_yet_uploaded_are_caught(rig, run):
    hasty = {"('open', 'spare')": "('open', 'spare', 'new')"}
    with (
        planted(rig, "reserve_block", hasty),
        planted(rig, "granted", {"::integer, 0)": "::integer, 16384)"}),
        run.traffic(),
    ):
        eventually(lambda: facts(run).ended)
        with rig.bucket("is_full", True):
            rig.close_lists(["open", "spare"])
            eventually(lambda: facts(run).of["missing"], "a WIA whose list is missing")
    assert "no_wia_points_at_nothing" in broken_rules(run)


def test_invariant_4_a_bucket_that_brings_an_old_list_back_is_caught(rig, run):
    with run.traffic():
        name = eventually(lambda: facts(run).wias)[0].list
        old = rig.s3.read(name)
        later = len(jose.Token(old).invalid) + 3
        eventually(lambda: any(len(seen.invalid) >= later for seen in facts(run).sightings["bucket", name]))

        # A publisher may repair it before anybody looks.
        def is_seen():
            rig.s3.client.put_object(Bucket=rig.s3.BUCKET, Key=f"{rig.s3.PREFIX}/{name}", Body=old)
            run.observer.look("bucket", [name])
            return len(facts(run).sightings["bucket", name][-1].invalid) < later

        eventually(is_seen)
    assert "no_bit_goes_back" in broken_rules(run)


def test_a_failover_without_synchronous_replication_is_caught_losing_accounts_and_revocations(rig, run):
    with run.traffic():
        eventually(lambda: len(run.workload.wallets) >= 12)
        rig.database.configure("synchronous_standby_names", "")
        # The bucket stays full to the end, or an upload that is tried again would save the revocations.
        with rig.bucket("is_full", True):
            with rig.database.replication.silence():
                wait_for_wias(run, 50)
                rig.database.primary.stop()
            rig.database.promote_standby()
            rig.database.rebuild_standby()
    assert {"no_account_is_lost", "no_wia_escapes_a_revocation"} <= broken_rules(run)
