"""Every api-server trusts the tokens of every other, whichever key signs them."""

from harness.phones import Android
from harness.process import eventually

REFUSED = (401, "MDVM_TOKEN_VERIFICATION_FAILURE")
MDVM_KEYS = "FROM wb_token_keys WHERE kind = 'mdvm'"


def test_through_a_rotation_no_token_is_refused_and_afterwards_the_old_key_s_trust_ends(site, tmp_path):
    old = site.start().one
    before = Android(site).register()
    wallet = before.wallet().register()
    new = site.start_api(site.next_key("MDVM", tmp_path), ready=False)
    # The very first token that the new key signs.
    after = eventually(lambda: Android(site, new.url).register(), "the new key to sign")
    assert after.wallet().registration().send(old.url).status == 200
    assert wallet.attestation().send(new.url).status == 200

    old.stop()
    wallet.api_url, of_old_key = new.url, f"WHERE shared_at = (SELECT min(shared_at) {MDVM_KEYS})"
    [(key,)] = site.sql(
        f"UPDATE wb_token_keys SET used_at = now() + interval '9 years' {of_old_key} RETURNING public_key"
    )
    eventually(
        lambda: not site.sql("SELECT 1 FROM wb_token_keys WHERE used_at > now()"), "a wrong date to be put right"
    )
    assert wallet.attest()
    site.sql("UPDATE wb_token_keys SET used_at = now() - interval '63 minutes' WHERE public_key = %s", [key])
    eventually(lambda: wallet.attestation().send().error == REFUSED, "the trust to end")
    assert len(site.sql(f"SELECT 1 {MDVM_KEYS}")) == 1, "a clock that is behind would trust the old key again"
    before.api_url = new.url
    assert before.renew() and wallet.attest()


def test_a_key_that_a_restore_has_lost_is_shared_again(site):
    phone = Android(site.start()).register()
    site.sql("DELETE FROM wb_token_keys")
    eventually(lambda: site.sql(f"SELECT 1 {MDVM_KEYS}") == [(1,)], "the key")
    assert phone.wallet().register()


def test_a_registration_that_cannot_be_signed_leaves_no_record(site):
    site.open_lists()
    api = site.start_api({"WB_MDVM_KEY__LABEL": "absent"}, ready=False)
    assert eventually(lambda: Android(site, api.url).registration().send()).status == 503
    assert not api.is_ready and not site.sql("SELECT 1 FROM wb_devices")
