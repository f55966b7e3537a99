"""A list from its first upload to its removal, and changes of configuration on the way."""

from itertools import pairwise

from harness import http, jose
from harness.process import eventually, free_port
from lists.site import name_of, served_by


def test_invariant_5_an_unchanged_list_is_signed_again_every_ttl_under_a_new_entity_tag(site):
    uri = site.start({"WB_LIFETIMES__TTL": "2s"}).announced()[0]
    answers = [http.get(uri)]

    def newer():
        answer = http.get(uri, {"if-none-match": answers[-1].headers["etag"]})
        return answer.status == 200 and answer

    for _ in range(2):
        answers.append(eventually(newer, "a new token"))

    assert {answer.headers["cache-control"] for answer in answers} == {"public, max-age=2"}
    for earlier, later in pairwise(jose.Token(answer.body).verify(site.trust_anchor).claims for answer in answers):
        assert earlier["status_list"] == later["status_list"]
        assert earlier["exp"] < later["exp"]


def test_invariant_3_a_list_that_cannot_be_uploaded_is_not_in_the_aggregation(site, proxy):
    known = site.start().announced()
    proxy.rule = lambda each: (403, b"") if each.method == "PUT" and name_of(each.path) != "aggregation" else None
    site.sql("UPDATE status_lists SET state = 'full', reserved = size WHERE state = 'spare'")
    eventually(lambda: "new" in site.states().values(), "a new list")

    site.bucket.delete("aggregation")
    eventually(lambda: "aggregation" in site.objects(), "the aggregation to be written again")
    assert site.announced() == known


def test_invariant_5_a_list_whose_promises_have_passed_leaves_the_aggregation_and_then_the_bucket(site):
    site.start().add_full_lists([bytes(2048)])
    uri = site.announced()[-1]

    site.sql("UPDATE status_lists SET promised_until = now() - interval '61 minutes' WHERE uri = %s", [uri])
    eventually(lambda: uri not in site.announced(), "the list to leave the aggregation")
    assert site.states()[uri] == "retired"
    assert site.status_list(uri).claims["sub"] == uri

    site.sql("UPDATE status_lists SET token_expires_at = now() - interval '61 minutes' WHERE uri = %s", [uri])
    eventually(lambda: site.states()[uri] == "removed", "the removal")
    assert name_of(uri) not in site.objects()
    eventually(lambda: http.get(uri).status == 404, "the copy to go")


def test_lapsed_entries_and_bars_are_purged_and_their_bits_stay(site):
    kept, lapsed = site.start().attested_wallet(), site.attested_wallet()
    site.revoke_and_wait(lapsed)
    site.sql("UPDATE status_entries SET expires_at = now() - interval '2 hours' WHERE account = %s", [lapsed.id])
    site.sql("""INSERT INTO status_entries SELECT gen_random_uuid(), gen_random_uuid(), now() - interval '2 hours', 2, n
                FROM generate_series(1, 2500) n""")
    site.sql("""INSERT INTO registration_bars SELECT int4send(n), now() + interval '1 hour' * (2 - n)
                FROM generate_series(1, 2500) n""")

    eventually(lambda: site.sql("SELECT account::text FROM status_entries") == [(kept.id,)], "the entries to go")
    eventually(lambda: site.sql("SELECT hash FROM registration_bars") == [(b"\0\0\0\1",)], "the bars to go")
    site.revoke_and_wait(kept)
    assert site.stored(kept.wia.entry[0]).invalid == {kept.wia.entry[1], lapsed.wia.entry[1]}


def test_invariant_5_a_new_base_url_breaks_no_earlier_wia(site):
    base = f"http://127.0.0.1:{free_port()}/elsewhere"
    wallet, later = reconfigure(site, {"WB_STATUS__PUBLIC_URL": base})

    assert later.entry[0] == f"{base}/{name_of(later.entry[0])}"
    assert site.announced() == list(site.states())
    site.revoke_and_wait(wallet)
    eventually(lambda: site.is_invalid(wallet.wia), "the revocation at the old URL")
    token = site.status_list(wallet.wia.entry[0])
    assert token.claims["sub"] == wallet.wia.entry[0]
    assert token.claims["status_list"]["aggregation_uri"] == f"{base}/aggregation"


def test_invariant_5_a_new_list_size_breaks_no_earlier_wia(site):
    wallet, later = reconfigure(site, {"WB_STATUS__LIST_SIZE": 16_384})

    assert site.sql("SELECT size FROM status_lists WHERE uri = %s", [later.entry[0]]) == [(16_384,)]
    assert later.entry[1] < 16_384
    wallet.revoke()
    eventually(lambda: site.is_invalid(wallet.wia) and site.is_invalid(later), "the revocation in both lists")


def test_a_new_signing_key_takes_over_every_list_and_the_old_one_is_trusted_no_more(site):
    revoked, wallet = site.start().attested_wallet(), site.attested_wallet()
    site.revoke_and_wait(revoked)
    uri, settings = wallet.wia.entry[0], site.new_status_key()
    old, leaf = site.stored(uri), jose.read_certificates(settings["WB_STATUS_KEY__CERTIFICATE_FILE"])[0]

    successor = site.start_publisher(settings)
    eventually(lambda: all(site.stored(each).chain[0] == leaf for each in site.states()), "the new key")
    assert site.is_invalid(revoked.wia) and not site.is_invalid(wallet.wia)
    assert site.publisher.metric("wb_list_repairs_total") == successor.metric("wb_list_repairs_total") == 0

    site.publisher.stop()
    site.wait_until_at_rest()
    site.bucket.write(uri, old.text)
    site.revoke_and_wait(wallet)
    assert successor.metric("wb_list_repairs_total") == 1
    both = {revoked.wia.entry[1], wallet.wia.entry[1]}
    eventually(lambda: jose.Token(served_by(successor, uri).body).invalid == both, "the copy to follow")


def reconfigure(site, settings):
    """Returns a wallet from before the change, and a WIA that it got after it."""
    wallet = site.start().attested_wallet()
    old = set(site.states())
    site.publisher.stop()
    site.start_publisher(settings, at_status_url=True)
    eventually(lambda: {site.states()[uri] for uri in old} == {"closed"}, "the old lists to close")

    assert not site.is_invalid(wallet.wia)
    assert wallet.attest(wallet.wia.instance).entry == wallet.wia.entry
    later = eventually(wallet.attest, "a WIA from a new list")
    assert later.entry[0] not in old
    eventually(lambda: sorted(list(site.states().values())[2:]) == ["open", "spare"], "a new spare list")
    return wallet, later
