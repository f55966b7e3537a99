"""Private keys never leave the HSM, and sign only under a certificate that matches and outlasts the token."""

import time

import pytest

from api.hsm import access, certified, pkcs11_tool
from api.site import Site
from harness import jose
from harness.pki import DAY
from harness.process import eventually, wbctl


@pytest.fixture(scope="module")
def stack(hsm_stack):
    wbctl("keys", "generate", "generated", "--config", hsm_stack.config)
    pkcs11_tool(hsm_stack, "--keypairgen", "--key-type=EC:prime256v1", "--label=loose", "--id=01", "--extractable")
    return hsm_stack


@pytest.fixture
def site(stack, tmp_path):
    with Site(stack, tmp_path / "site") as site:
        yield site


def check_protection(stack, label):
    assert access(stack, label) >= {"sensitive", "always sensitive", "never extractable", "local"}, "it could leave"


def check_refusal(site, env, cause):
    """Neither replica gives a WIA or uses up an entry, and `wbctl check` says why."""
    check = wbctl("check", "--config", site.config, env=site.env | env, check=False)
    assert check.returncode == 1 and cause in check.stdout, check.stdout
    site.start_publisher()
    site.env |= env
    site.start_replicas(ready=False)
    for replica in site.replicas:
        eventually(lambda replica=replica: "the HSM" in replica.log, "a test signature")
        assert site.wallet(replica.url).register().attestation().send().error == (503, "HSM_UNAVAILABLE")
    assert site.sql("SELECT count(*) FROM status_entries") == [(0,)]
    assert not any(replica.is_ready for replica in site.replicas)


@pytest.mark.parametrize("label", ["wia", "status", "generated"])
def test_invariant_6_keys_are_born_in_the_hsm_sensitive_and_not_extractable(stack, label):
    check_protection(stack, label)


def test_invariant_6_fails_for_a_key_made_without_the_protection(stack):
    with pytest.raises(AssertionError, match="it could leave"):
        check_protection(stack, "loose")


def test_invariant_6_an_extractable_key_does_not_sign(site, tmp_path):
    check_refusal(site, certified(site, "loose", tmp_path / "chain"), "could leave the HSM")


def test_invariant_6_a_key_does_not_sign_under_the_certificate_of_another(site):
    check_refusal(site, {"WB_WIA_KEY__LABEL": "generated"}, "is not the key in its certificate")


@pytest.mark.parametrize("valid", [(-2 * DAY, -DAY), (DAY / 2, DAY)], ids=["past", "future"])
def test_invariant_6_a_key_does_not_sign_under_a_certificate_that_is_not_valid_now(site, tmp_path, valid):
    check_refusal(site, certified(site, "wia", tmp_path / "chain", valid=valid), "is valid only from")


def test_invariant_6_no_token_outlives_its_certificate(site, tmp_path):
    site.env |= certified(site, "wia", tmp_path / "wia", valid=(-DAY, 300))
    certified(site, "status", tmp_path / "status", valid=(-DAY, 300))
    site.env["WB_STATUS_KEY__CERTIFICATE_FILE"] = tmp_path / "status"
    wallet = site.start().wallet().register()
    wias = [jose.Token(wallet.attestation().send(replica.url).json["wpb_wia"]) for replica in site.replicas]
    for token in (*wias, site.status_list(wias[0].entry[0])):
        assert time.time() < token.claims["exp"] == token.chain[0].not_valid_after_utc.timestamp()
