"""While the bucket is down."""

import time

import pytest

from harness import http, jose
from harness.process import eventually
from lists.proxy import drops_connections, is_unavailable, passes_all, refuses_uploads
from lists.site import served_by


def never_answers(_):
    time.sleep(10)
    raise ConnectionError


@pytest.mark.parametrize(
    ("outage", "cause"),
    [
        (is_unavailable, "503"),
        (drops_connections, "connection closed"),
        (never_answers, "no answer within"),
        (refuses_uploads, "AccessDenied"),
    ],
)
def test_service_goes_on_without_the_bucket_and_all_is_published_afterwards(site, proxy, outage, cause):
    wallet = site.start().attested_wallet()
    proxy.rule = outage

    assert wallet.revoke().status == 202
    eventually(lambda: any(cause in line for line in complaints(site.publisher)), "the publisher to say why")
    assert site.publisher.metric("wb_publisher_failures_total") > 0
    eventually(lambda: site.publisher.metric("wb_unpublished_revocation_age_seconds") > 0, "the backlog to show")
    later = site.attested_wallet()
    assert not site.is_invalid(later.wia)
    assert http.get(f"{site.status_url}/aggregation").json["status_lists"] == list(site.states())
    later.delete()
    assert site.publisher.is_ready and site.api.is_ready

    proxy.rule = passes_all
    eventually(lambda: site.is_invalid(wallet.wia) and site.is_invalid(later.wia), "both to be published")
    eventually(lambda: site.publisher.metric("wb_unpublished_revocation_age_seconds") == 0, "the backlog to go")


def test_invariant_3_no_wia_is_issued_before_a_list_is_in_the_bucket(site, proxy):
    proxy.rule = is_unavailable
    publisher, api = site.start_publisher(), site.start_api(ready=False)
    eventually(lambda: b"first status list" in http.get(f"{api.monitoring_url}/readyz").body, "all else to be ready")
    wallet = site.wallet(api.url).register()

    assert wallet.attestation().send().error == (503, "STATUS_LIST_UNAVAILABLE")
    answer = served_by(publisher, "aggregation")
    assert answer.error == (503, "STATUS_LIST_UNAVAILABLE")
    assert int(answer.headers["retry-after"]) > 0
    assert publisher.is_ready

    proxy.rule = passes_all
    uri, _ = eventually(wallet.attest, "a WIA").entry
    assert uri in site.announced()
    assert site.stored(uri).claims["sub"] == uri


def test_invariant_4_a_publisher_that_nobody_asks_keeps_its_copies_current(site, proxy):
    wallet = site.start(site.without_proxy).attested_wallet()
    uri, idx = wallet.wia.entry
    proxy.rule = refuses_uploads
    bystander = site.start_publisher()
    assert not jose.Token(served_by(bystander, uri).body).invalid

    site.revoke_and_wait(wallet)
    tag = site.bucket.headers(uri)["etag"]

    def refreshes_the_copy(exchange):
        """The audit reads the list too, but without a condition, and keeps no copy."""
        return exchange.etag == tag and "if-none-match" in exchange.headers

    eventually(lambda: any(map(refreshes_the_copy, proxy.exchanges)), "the bystander to read the new list")
    proxy.rule = is_unavailable

    eventually(lambda: jose.Token(served_by(bystander, uri).body).invalid == {idx}, "the bystander to serve it")


def complaints(publisher):
    return [line for line in publisher.log.splitlines() if "cannot publish" in line]
