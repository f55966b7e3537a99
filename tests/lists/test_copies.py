"""A second database at the same bucket: a drill, a replacement, or a slip."""

import json
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import timing
from harness.process import eventually
from lists.proxy import Proxy
from revocation.admin import is_revoked

LEASE_SECONDS = 30
EVERY_WALLET = {"reason": "ADMIN_REVOKE", "registered_before": "2100-01-01T00:00:00Z"}


@pytest.fixture
def drill(site):
    """A restored dump with production's settings. It has production's `wallets`, and a `proxy` to the bucket."""
    site.start()
    wallets = [site.attested_wallet() for _ in range(3)]
    with site.copy(site.dump()) as drill, Proxy(site.store) as drill.proxy:
        drill.wallets = wallets
        drill.env |= site.store.options_env(endpoint=drill.proxy.endpoint)
        yield drill


def revoke_all(drill):
    answer = drill.admin("POST", "/admin/v1/revocations/all", EVERY_WALLET, url=drill.start_api().admin_url)
    assert answer.json["revoked"] == len(drill.wallets)


def writes(drill):
    return [each.path for each in drill.proxy.exchanges if each.method != "GET"]


def watch_marks(site, drill, count):
    """Production writes so many, and the drill reads each."""
    for _ in range(count):
        site.wait_for_marks()
        tag = site.bucket.headers("mark")["etag"]
        eventually(lambda tag=tag: writes(drill) or any(each.etag == tag for each in drill.proxy.exchanges))
        assert writes(drill) == []


@pytest.mark.parametrize("has_own_key", [False, True])
def test_invariant_12_a_drill_with_production_s_bucket_writes_nothing_there(site, drill, has_own_key):
    stolen, *others = drill.wallets
    site.revoke_and_wait(stolen)
    states = site.states()
    revoke_all(drill)
    publisher = drill.start_publisher(site.new_status_key() if has_own_key else {})
    watch_marks(site, drill, 2)
    eventually(lambda: "another database writes marks" in publisher.log, "the drill to say why it waits")
    assert publisher.metric("wb_publisher_standing_by") == 1 and writes(drill) == []

    assert site.stored(stolen.wia.entry[0]).invalid == {stolen.wia.entry[1]}
    assert not any(map(is_revoked, others))
    assert (
        site.states() == states and site.recoveries() == [] and site.publisher.metric("wb_publisher_standing_by") == 0
    )
    site.revoke_and_wait(site.attested_wallet())


def test_invariant_4_a_database_that_waits_for_the_bucket_takes_revocations_back_meanwhile(site, drill):
    stolen = drill.wallets[0]
    drill.start_publisher()
    site.revoke_and_wait(stolen)

    stolen.api_url = drill.start_api().url
    eventually(lambda: stolen.attestation(stolen.wia.instance).send().error == (403, "ACCOUNT_REVOKED"))
    assert writes(drill) == []


def test_wbctl_check_refuses_a_copy_while_the_bucket_s_owner_is_alive(site, drill):
    with ThreadPoolExecutor(1) as thread:
        check = thread.submit(drill.wbctl, "check", check=False)
        eventually(lambda: site.wait_for_marks() or check.done(), "the check to end")
    assert "FAILED  bucket: another database writes marks" in check.result().stdout

    site.kill_servers()
    site.shorten_lease()
    drill.wbctl("check")


def test_invariant_12_a_long_drill_does_not_take_over_when_production_has_an_outage(site, drill):
    revoke_all(drill)
    publisher = drill.start_publisher()
    watch_marks(site, drill, 14)
    site.kill_servers()
    site.shorten_lease()
    eventually(lambda: "counts as a copy" in publisher.log, "the drill to say why it waits")
    assert writes(drill) == []

    drill.recover()
    drill.wait_until_invalid(drill.wallets[0].wia)


def test_invariant_12_an_owner_that_was_displaced_takes_none_of_its_rival_s_revocations(site, drill):
    revoke_all(drill)
    with site.publisher.paused():
        site.shorten_lease()
        drill.start_publisher()
        drill.wait_until_invalid(drill.wallets[0].wia)
    eventually(lambda: "another database has written" in site.publisher.log, "production to notice")
    drill.kill_servers()
    site.shorten_lease()

    uri = drill.wallets[0].wia.entry[0]
    eventually(lambda: not site.stored(uri).invalid, "production to publish its own list again")
    assert not any(map(is_revoked, drill.wallets))
    eventually(lambda: site.announced() == list(site.states()), "production's aggregation")
    assert site.recoveries() == []


def test_invariant_12_the_owner_goes_on_giving_entries_while_an_intruder_writes_marks(site):
    wallet = site.start().attested_wallet()
    for _ in range(2):
        contested = wallet.attest().entry[0]
        intruder = json.dumps({"run": str(uuid.uuid4()), "serial": site.mark()["serial"] + 1000}).encode()
        site.bucket.write("mark", intruder)
        site.wait_for_marks()
        # An error would not be an AssertionError, so every request must succeed.
        eventually(lambda uri=contested: wallet.attestation().send().json["wpb_wia"] and site.states()[uri] == "closed")

    assert wallet.attest().entry[0] != contested and site.recoveries() == []
    assert "another database has written" in site.publisher.log


@pytest.mark.long(part="faults")
def test_a_restored_database_gives_entries_after_half_a_minute_of_silence_and_no_sooner(site, drill):
    site.kill_servers()
    wallet, start = drill.wallets[0], time.monotonic()
    wallet.api_url = drill.start_api().url
    drill.start_publisher()

    eventually(lambda: writes(drill), "a first write")
    assert time.monotonic() - start > LEASE_SECONDS
    eventually(wallet.attest, "a WIA")
    assert time.monotonic() - start < timing.limit(45)


def test_invariant_4_a_database_that_was_replaced_and_is_returned_to_keeps_its_successor_s_revocations(site, drill):
    stolen, successor = drill.wallets[0], drill
    site.publisher.stop()
    site.shorten_lease()
    successor.start_publisher()
    stolen.api_url = successor.start_api().url
    successor.revoke_and_wait(stolen)
    successor.kill_servers()
    # As after a day of its marks.
    site.bucket.write("mark", json.dumps(site.mark() | {"serial": 9000, "lease_seconds": 1}))

    site.publisher.start()
    eventually(lambda: site.mark()["serial"] > 9000, "the first database to take the bucket back")
    site.wait_until_at_rest()
    stolen.api_url = site.api_url
    assert stolen.wia.entry[1] in site.stored(stolen.wia.entry[0]).invalid and is_revoked(stolen)
