"""The mark in the bucket, behind which entries are given."""

import json
import uuid

from harness.process import eventually
from lists.proxy import is_unavailable, passes_all

SIZE = 16384


def mark(site):
    return json.loads(site.bucket.read("mark"))


def reserve(site, length):
    """As an api-server does. Returns how many positions it got."""
    [[function]] = site.sql("SELECT proname FROM pg_proc WHERE proname ~ '^wb_.*_reserve_block$'")
    return sum(past - first for first, past in site.sql(f"SELECT first, past FROM {function}(%s, now())", [length]))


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


def test_the_bucket_does_not_show_how_many_entries_were_given_or_when(site, proxy):
    wallet = site.start().attested_wallet()
    site.wait_until_at_rest()
    before, first = len(proxy.exchanges), mark(site)
    for _ in range(600):
        wallet.attest()
    eventually(lambda: mark(site)["serial"] >= first["serial"] + 2, "two more marks")

    uploads = [each for each in proxy.exchanges[before:] if each.method == "PUT"]
    assert all(each.is_upload_of("mark") for each in uploads)
    assert mark(site).keys() == {"run", "serial"} and mark(site)["run"] == first["run"]
    [(age,)] = site.sql("SELECT extract(epoch FROM now() - max(published_at)) FROM status_lists")
    assert len(uploads) <= age / 10 + 2, "marks follow the clock alone"


def test_a_mark_that_is_lost_or_damaged_under_a_running_database_is_written_again(site):
    run, states = mark(site.start())["run"], site.states()
    for damage in b"", json.dumps({"run": run, "serial": 1}).encode():
        site.bucket.write("mark", damage)
        eventually(lambda damage=damage: site.bucket.read("mark") != damage, "a new mark")

    assert mark(site)["run"] == run and site.states() == states and site.recoveries() == []
    eventually(lambda: "the mark in the bucket was missing" in site.publisher.log, "the warning")


def test_invariant_1_a_database_that_may_have_gone_back_and_finds_no_mark_closes_its_lists(site):
    wallet = site.start().attested_wallet()
    site.publisher.stop()
    site.bucket.delete("mark")
    site.sql("UPDATE wb_continuity SET started_at = 'epoch'")
    site.publisher.start()

    eventually(lambda: wallet.attest().entry[0] != wallet.wia.entry[0], "an entry from a new list")
    assert site.recoveries() == ["LOST_MARK"]


def test_another_database_s_mark_closes_the_lists_once_and_is_then_reported(site):
    wallet = site.start().attested_wallet()

    def write_foreign_mark():
        site.bucket.write("mark", json.dumps({"run": str(uuid.uuid4()), "serial": 2**63 - 1}).encode())

    write_foreign_mark()
    eventually(lambda: site.states()[wallet.wia.entry[0]] == "closed", "the lists to close")
    later = eventually(wallet.attest, "a WIA")
    eventually(lambda: write_foreign_mark() or "another database writes marks" in site.publisher.log, "the report")

    assert site.recoveries() == ["UNKNOWN_MARK"] and wallet.attest().entry[0] == later.entry[0]


def test_a_restart_behind_a_gateway_that_answers_404_to_everything_closes_no_list(site, proxy):
    wallet = site.start().attested_wallet()
    proxy.rule = lambda _: (404, b"no route")
    site.sql("UPDATE wb_continuity SET started_at = 'epoch', written_by = pg_current_xact_id()::xid")
    eventually(lambda: site.publisher.log.count("cannot write the mark") > 1, "two attempts")

    proxy.rule = passes_all
    eventually(lambda: site.sql("SELECT 1 FROM wb_continuity WHERE started_at > 'epoch' AND is_confirmed"), "a mark")
    assert site.recoveries() == [] and site.states()[wallet.wia.entry[0]] == "open"


def test_invariant_2_after_a_crash_an_entry_whose_renewal_may_be_lost_is_not_purged(site):
    doubtful, old = site.start().attested_wallet(), site.attested_wallet()
    site.sql("UPDATE wb_continuity SET granted_at = now() - interval '2 days'")
    eventually(lambda: site.sql("SELECT 1 FROM wb_continuity WHERE doubts <> '{}'"), "the publisher to notice")

    lapse = "UPDATE status_entries SET expires_at = now() - %s * interval '1 day' WHERE account = %s"
    site.sql(lapse, [1, doubtful.id])
    site.sql(lapse, [4, old.id])
    eventually(lambda: not site.sql("SELECT 1 FROM status_entries WHERE account = %s", [old.id]), "the purge")
    site.revoke_and_wait(doubtful)
