"""What the clouds' documents say of their stores, imitated."""

import base64
import hashlib
import re
import time

import pytest

from harness import jose
from harness.process import eventually, wbctl
from lists.google import Google
from lists.proxy import Proxy, error
from lists.site import name_of

CHECKSUM = "x-amz-checksum-sha256"


def test_google_s_cache_and_its_one_write_a_second_cost_no_failure(site):
    with Google() as google:
        site.env |= google.server_env
        wallets = [site.start().attested_wallet(), *(site.attested_wallet() for _ in range(3))]
        site.start_publisher()
        for wallet in wallets:
            wallet.revoke()
            uri, idx = wallet.wia.entry
            name = f"status/{name_of(uri)}"
            eventually(lambda name=name, idx=idx: idx in jose.Token(google.objects[name].body).invalid, "the upload")
            assert google.statuses[429] == 0 or site.has_repeated_work()
        assert "cannot publish" not in site.publisher.log or site.has_repeated_work()
        eventually(lambda: not any("probe" in name for name in list(google.objects)), "the probes to go")


@pytest.mark.s3
def test_amazon_s_object_lock_gets_a_checksum_with_each_upload(site, proxy):
    def wants_a_checksum(exchange):
        digest = base64.b64encode(hashlib.sha256(exchange.body).digest()).decode()
        if exchange.method == "PUT" and exchange.headers.get(CHECKSUM) != digest:
            return error(400, "InvalidRequest")

    proxy.rule = wants_a_checksum
    site.revoke_and_wait(site.start().attested_wallet())
    assert all(each.status != 400 for each in proxy.exchanges)


@pytest.mark.s3
@pytest.mark.parametrize("refusal", [(400, "InvalidArgument"), (501, "NotImplemented")], ids=["400", "501"])
def test_a_store_that_refuses_checksums_gets_none_and_keeps_its_conditions(site, proxy, refusal):
    proxy.rule = lambda exchange: error(*refusal) if CHECKSUM in exchange.headers else None
    site.revoke_and_wait(site.start().attested_wallet())
    eventually(lambda: site.publisher.metric("wb_bucket_conditional_writes") == 1, "the probe's result")


def test_a_container_whose_blobs_are_immutable_fails_the_check_with_the_store_s_reason(site, proxy):
    def refuses_overwrites(exchange):
        if exchange.method == "PUT" and any(each.path == exchange.path for each in proxy.exchanges):
            return error(409, "BlobImmutableDueToPolicy")

    proxy.rule = refuses_overwrites
    report = site.wbctl("check", check=False).stdout
    assert "FAILED  bucket" in report and "BlobImmutableDueToPolicy" in report


def test_a_store_that_takes_one_write_a_second_to_a_name_is_given_no_more(site, proxy):
    written_at = {}

    def throttles(exchange):
        if exchange.method == "PUT":
            if time.monotonic() < written_at.get(exchange.path, -1) + 1:
                return error(429, "TooManyRequests")
            written_at[exchange.path] = time.monotonic()

    proxy.rule = throttles
    assert "ok      bucket" in site.wbctl("check", check=False).stdout
    for wallet in [site.start().attested_wallet(), site.attested_wallet(), site.attested_wallet()]:
        site.revoke_and_wait(wallet)
    # The check and the publisher are each told once.
    assert sum(each.status == 429 for each in proxy.exchanges) == 2 or site.has_repeated_work()
    assert not re.search(r"\b429\b", site.publisher.log)


@pytest.mark.s3
def test_credentials_that_change_in_their_folder_are_taken_up(site, proxy, tmp_path):
    (folder := tmp_path / "credentials").mkdir()
    (folder / "AWS_ACCESS_KEY_ID").write_text("first")
    wallet = site.start({"WB_BUCKET__CREDENTIALS_DIR": folder}).attested_wallet()

    (folder / "AWS_ACCESS_KEY_ID").write_text("second")
    proxy.rule = lambda exchange: error(403, "ExpiredToken") if "=first/" in exchange.headers["authorization"] else None
    site.revoke_and_wait(wallet)


def test_a_failure_behind_a_proxy_names_it_and_no_proxy_exempts_the_store(site, object_store):
    with Proxy(object_store) as proxy:
        proxy.rule = lambda _: error(403, "Blocked")
        env = site.env | {"HTTP_PROXY": f"http://user:hunter2@127.0.0.1:{proxy.server_port}", "NO_PROXY": ""}
        report = wbctl("check", "--config", site.config, env=env, check=False).stdout
        assert f"the proxy 127.0.0.1:{proxy.server_port}" in report and "NO_PROXY" in report and "hunter2" not in report
        wbctl("check", "--config", site.config, env=env | {"NO_PROXY": "127.0.0.1"})
