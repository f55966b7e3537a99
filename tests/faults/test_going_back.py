"""The database goes back under load, and nobody runs a command."""

import itertools
import time

import pytest

from faults import checker, going_back
from faults.rig import APIS, PUBLISHERS, assemble
from faults.run import Run
from harness import timing
from harness.process import eventually

WAYS = going_back.dump, going_back.lagging_standby, going_back.point_in_time, going_back.data_directory
QUICK = going_back.lagging_standby, "left running"
CASES = [
    pytest.param(*case, marks=() if case == QUICK else pytest.mark.long(part="faults"))
    for case in itertools.product(WAYS, ["left running", "restarted"])
]


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with assemble(tmp_path_factory.mktemp("going-back")) as rig:
        yield rig


@pytest.mark.parametrize(("way", "servers"), CASES)
def test_invariants_1_and_4_hold_when_the_database_goes_back(rig, tmp_path, way, servers):
    run = Run(rig, tmp_path / "history.jsonl")
    restarted = list(APIS + PUBLISHERS) if servers == "restarted" else []
    with run.traffic():
        run.expect_service(["start"])
        stolen = [eventually(lambda: attested_wallet(run)) for _ in range(4)]
        since, recoveries, reports = time.monotonic(), recoveries_of(rig), reports_of(rig)
        go_back = way(rig.database)
        spend(run, stolen)

        start = time.monotonic()
        for name in restarted:
            rig.kill(name)
        go_back()
        for name in restarted:
            rig.servers[name].start()
        for name in restarted:
            rig.servers[name].wait_until_ready()
        run.history.record("fault", start, name=way.__name__, servers=restarted)
        run.history.record("loss", since)
        if not timing.IS_TIMED:
            rig.shorten_lease()

        # The thieves are the first in the queue.
        def are_refused():
            for wallet, server in zip(stolen, APIS * 2, strict=True):
                run.workload.attest(server, wallet)
            last = {call.wallet: call.status for call in checker.Facts(run.history.events).of["call"]}
            return all(last[wallet.number] == 403 for wallet in stolen)

        run.expect_service([way.__name__], meanwhile=are_refused, seconds=checker.TAKEOVER_SECONDS)
        eventually(are_refused, "the stolen wallets to be revoked again")
        # Enough to use up what the replicas held.
        wait_for_new_entries(run, 700)

    assert checker.check(run.history.events, timing.IS_TIMED) == []
    assert recoveries_of(rig) == recoveries + 1
    eventually(lambda: reports_of(rig) > reports, "a publisher's report")


def attested_wallet(run):
    wallet = run.workload.register(APIS[0])
    return wallet and run.workload.attest(APIS[0], wallet) and wallet


def spend(run, stolen):
    """What the backup will not know: revocations that are published, several blocks of entries, and new lists."""
    for wallet in stolen:
        eventually(lambda wallet=wallet: run.workload.revoke(APIS[1], wallet))
    wait_for_new_entries(run, 700)
    numbers = {wallet.number for wallet in stolen}
    eventually(lambda: numbers <= checker.Facts(run.history.events).published_endings().keys(), "the revocations")
    run.rig.close_lists()
    run.rig.wait_for_spare_list()


def wait_for_new_entries(run, count):
    wallet = eventually(lambda: attested_wallet(run))
    for number in range(count):
        eventually(lambda number=number: run.workload.attest(APIS[number % 2], wallet))


def reports_of(rig):
    return sum(rig.servers[name].log.count("the database has gone back in time") for name in PUBLISHERS)


def recoveries_of(rig):
    return rig.database.sql("SELECT count(*) FROM audit_log WHERE action = 'recover'")[0][0]
