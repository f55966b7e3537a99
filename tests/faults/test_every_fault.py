import pytest

from faults import checker, history
from faults.injection import FAULTS
from faults.rig import assemble
from faults.run import Run

pytestmark = pytest.mark.long(part="faults")

EPISODES = [
    ["api_killed", "publisher_paused", "clocks_apart"],
    ["failover", "bucket_slow"],
    ["pgbouncer", "hsm_hang", "publisher_killed"],
    ["tls_renewed", "bucket_full"],
    ["read_only_primary", "bucket_down", "api_paused"],
    ["database_restart", "hsm_restart"],
    ["silent_database", "publisher_clock_jumped"],
    ["drill", "api_clock_jumped"],
    ["database_clock_jumped"],
    ["pin_refused"],
]


def test_invariants_1_to_4_hold_and_service_resumes_through_every_kind_of_fault(tmp_path):
    with assemble(tmp_path) as rig:
        Run(rig, tmp_path / "history.jsonl").play(EPISODES)
    events = history.read(tmp_path / "history.jsonl")
    assert {event.name for event in events if event.kind == "fault"} == set(FAULTS)
    assert checker.report(events)
