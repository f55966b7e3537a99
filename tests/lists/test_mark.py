"""The mark in the bucket, behind which entries are given."""

import json

import pytest

from harness.process import eventually
from lists.proxy import error, is_unavailable, passes_all
from lists.site import name_of

SIZE = 16384


def reserve(site, length):
    """As an api-server does. Returns how many positions it got."""
    [[function]] = site.sql("SELECT proname FROM pg_proc WHERE proname ~ '^wb_.*_reserve_block$'")
    return sum(past - first for first, past in site.sql(f"SELECT first, past FROM {function}(%s, now())", [length]))


def pass_off_as_restarted(site):
    site.sql("UPDATE wb_continuity SET started_at = 'epoch', written_by = pg_current_xact_id()::xid")


def wait_until_confirmed(site):
    eventually(lambda: site.sql("SELECT 1 FROM wb_continuity WHERE started_at > 'epoch' AND is_confirmed"), "a mark")


@pytest.mark.long(part="faults")
def test_a_bucket_outage_may_last_for_half_a_list_of_new_entries(site, proxy):
    wallet = site.start({"WB_STATUS__LIST_SIZE": SIZE}).attested_wallet()
    eventually(lambda: site.publisher.metric("wb_reservable_entries") >= SIZE / 2, "a full grant")
    proxy.rule = is_unavailable
    eventually(lambda: "cannot" in site.publisher.log, "the outage to begin")

    assert SIZE / 2 - 256 <= reserve(site, SIZE) <= SIZE / 2 and reserve(site, SIZE) == 0
    eventually(lambda: wallet.attestation().send().error == (503, "STATUS_LIST_UNAVAILABLE"), "the end of the stock")
    assert wallet.attest(wallet.wia.instance).entry == wallet.wia.entry
    eventually(lambda: site.publisher.metric("wb_reservable_entries") == 0, "the gauge to say so")
    eventually(lambda: "cannot write the mark" in site.publisher.log, "the publisher to say why")
    site.sql(
        "UPDATE wb_continuity SET created_at = 'epoch', granted_at = 'epoch', written_by = pg_current_xact_id()::xid"
    )
    assert "the mark has not reached the bucket" in site.wbctl("check", check=False).stderr

    proxy.rule = passes_all
    assert eventually(wallet.attest, "a WIA").entry[0] == wallet.wia.entry[0]
    assert site.recoveries() == []


@pytest.mark.long(part="faults")
def test_the_bucket_does_not_show_how_many_entries_were_given_or_when(site, proxy):
    wallet = site.start().attested_wallet()
    site.wait_until_at_rest()
    before, first = len(proxy.exchanges), site.mark()
    for _ in range(600):
        wallet.attest()
    eventually(lambda: site.mark()["serial"] >= first["serial"] + 2, "two more marks")

    uploads = [each for each in proxy.exchanges[before:] if each.method == "PUT"]
    assert all(each.is_upload_of("mark") for each in uploads)
    assert site.mark() | {"serial": 0} == first | {"serial": 0}
    assert first.keys() == {"run", "serial", "client_id", "lease_seconds"}
    [(age,)] = site.sql("SELECT extract(epoch FROM now() - max(published_at)) FROM status_lists")
    assert len(uploads) <= age / 10 + 2, "marks follow the clock alone"


def test_a_mark_that_is_lost_or_damaged_under_a_running_database_is_written_again(site):
    run, states = site.start().mark()["run"], site.states()
    for damage in b"", json.dumps({"run": run, "serial": 0}).encode():
        site.bucket.write("mark", damage)
        eventually(lambda damage=damage: site.bucket.read("mark") != damage, "a new mark")

    assert site.mark()["run"] == run and site.states() == states and site.recoveries() == []
    eventually(lambda: "the mark in the bucket was missing" in site.publisher.log, "the warning")


def test_invariant_1_a_database_that_may_have_gone_back_and_finds_an_old_mark_closes_its_lists(site):
    wallet = site.start().attested_wallet()
    site.publisher.stop()
    site.bucket.write("mark", json.dumps(site.mark() | {"serial": 0, "lease_seconds": 1}))
    site.sql("UPDATE wb_continuity SET started_at = 'epoch'")
    site.publisher.start()

    eventually(lambda: wallet.attest().entry[0] != wallet.wia.entry[0], "an entry from a new list")
    assert site.recoveries() == ["LOST_MARK"]


def test_one_stale_reading_of_the_mark_after_a_clean_restart_closes_no_list(site, proxy):
    wallet = site.start().attested_wallet()
    stale = [site.bucket.read("mark")]
    site.wait_for_marks()
    site.publisher.stop()
    pass_off_as_restarted(site)

    def answers_late(exchange):
        if exchange.method == "GET" and name_of(exchange.path) == "mark" and stale:
            return 200, stale.pop(), {"etag": '"stale"', "last-modified": "Mon, 01 Jan 2024 00:00:00 GMT"}

    proxy.rule = answers_late
    site.publisher.start()
    wait_until_confirmed(site)
    assert not stale and site.recoveries() == [] and site.states()[wallet.wia.entry[0]] == "open"


def test_a_restart_behind_a_gateway_that_answers_404_to_everything_closes_no_list(site, proxy):
    wallet = site.start().attested_wallet()
    proxy.rule = lambda _: (404, b"no route")
    pass_off_as_restarted(site)
    eventually(lambda: "this publisher stands by" in site.publisher.log, "the publisher to wait")

    proxy.rule = passes_all
    wait_until_confirmed(site)
    assert site.recoveries() == [] and site.states()[wallet.wia.entry[0]] == "open"


def test_wbctl_check_names_a_store_s_limit_on_versions_once_the_mark_has_reached_it(site, proxy):
    wallet = site.start().attested_wallet()
    proxy.rule = lambda exchange: error(400, "TooManyVersions") if exchange.is_upload_of("mark") else None
    overdue = "UPDATE wb_continuity SET proposed_at = 'epoch', written_by = pg_current_xact_id()::xid"
    eventually(lambda: site.sql(overdue) or site.publisher.log.count("cannot write the mark") > 1, "two attempts")

    done = site.wbctl("check", check=False)
    assert done.returncode == 1 and "FAILED  bucket" in done.stdout
    assert "TooManyVersions" in done.stdout and "turn versioning off" in done.stdout
    site.revoke_and_wait(wallet)
    proxy.rule = passes_all
    site.wbctl("check")


@pytest.mark.parametrize("command", ["VACUUM FULL", "CLUSTER status_lists USING status_lists_pkey"])
def test_rewriting_the_tables_is_not_taken_for_a_crash(site, command):
    site.start().attested_wallet()
    reserved = "SELECT id, reserved FROM status_lists ORDER BY number"
    before = site.sql(reserved)
    site.sql(command)
    site.wait_for_marks(2)

    assert site.sql(reserved) == before
    assert site.sql("SELECT doubts FROM wb_continuity") == [([],)] and "crashed" not in site.publisher.log


def test_invariant_2_after_a_crash_an_entry_whose_renewal_may_be_lost_is_not_purged(site):
    doubtful, old = site.start().attested_wallet(), site.attested_wallet()
    site.sql("UPDATE wb_continuity SET granted_at = now() - interval '2 days'")
    eventually(lambda: site.sql("SELECT 1 FROM wb_continuity WHERE doubts <> '{}'"), "the publisher to notice")

    lapse = "UPDATE status_entries SET expires_at = now() - %s * interval '1 day' WHERE account = %s"
    site.sql(lapse, [1, doubtful.id])
    site.sql(lapse, [4, old.id])
    eventually(lambda: not site.sql("SELECT 1 FROM status_entries WHERE account = %s", [old.id]), "the purge")
    site.revoke_and_wait(doubtful)
