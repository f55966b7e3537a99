"""Key attestations, for keys on the phone and in a remote signing service."""

import itertools
import json
import time
import uuid
from functools import partial

import pytest

from api.races import Gate, hold_new_entries, remove_account_lock, repeated_if_slow
from api.tables import all_tables, contents, is_invalid
from devices.site import Site, edited, refusal, rules
from harness import der, http, jose
from harness.phones import Android, IPhone, point, subject
from harness.pki import Party
from harness.process import wbctl
from harness.wallet import key_attestation_in

DAY = 86_400
BAD_REQUEST, FORBIDDEN = (400, "BAD_REQUEST"), (403, "FORBIDDEN")
GUARDED = {504: der.integer(3)}
SWEEP = "/admin/v1/revocations/key-store"


def wallet_on(phone):
    return phone.register().wallet().register()


def in_strongbox(backend, issuer_says="StrongBox"):
    phone = Android(backend, level=2)
    phone.issuer = phone.new_issuer(subject(cn=uuid.uuid4().hex, o=issuer_says))
    return phone


def remote(backend, wallet, keys=None, **members):
    return key_attestation_in(backend.attest_remote_keys(wallet, keys, **members))


def test_it_has_the_specified_header_and_claims_and_no_key_is_stored(backend):
    wallet, keys = wallet_on(Android(backend, hardware=GUARDED)), [jose.new_key() for _ in range(64)]
    wia = wallet.attest()
    for attestation, level in [
        (wallet.attest_keys(keys, nonce="n"), "iso_18045_moderate"),
        (wallet_on(IPhone(backend)).attest_keys(keys, nonce="n"), "iso_18045_moderate"),
        (remote(backend, wallet, keys, nonce="n"), "iso_18045_high"),
    ]:
        (uri, idx), issued = attestation.verify(backend.trust_anchor).entry, attestation.claims["iat"]
        kept_until = attestation.status["exp"]
        as_for_a_wia = {name: wia.header[name] for name in ("alg", "x5c", "x5t#S256")}
        assert attestation.header == as_for_a_wia | {"typ": "key-attestation+jwt", "iat": issued}
        assert attestation.claims == {
            "iat": issued,
            "exp": issued + 600,
            "attested_keys": [jose.jwk(key) | {"alg": "ES256"} for key in keys],
            "key_storage": [level],
            "user_authentication": [level],
            "certification": "https://wallet.example.org/not-certified",
            "key_storage_status": {
                "status": {"status_list": {"uri": uri, "idx": idx}},
                "exp": attestation.status["exp"],
            },
            "nonce": "n",
        }
        assert attestation.entry != wia.entry and 62 * DAY <= kept_until - issued < 63 * DAY
    held = " ".join(contents(backend, all_tables(backend))) + backend.one.log
    assert point(keys[0]).hex() not in held and jose.jwk(keys[0])["x"] not in held
    assert "user_authentication" not in wallet_on(Android(backend)).attest_keys().claims


def test_a_leaf_is_verified_though_it_shares_its_issuers_with_the_one_before(backend):
    phone = Android(backend)
    wallet, forger = wallet_on(phone), phone.changed(issuer=Party(jose.new_key(), phone.issuer.chain))

    class Mixed:
        def __init__(self, second):
            self.phones = iter([phone, second])

        def evidence(self, key, challenge):
            return next(self.phones).evidence(key, challenge)

    keys = [jose.new_key(), jose.new_key()]
    assert "certificate 1 is not signed" in refusal(wallet.key_attestation(keys, Mixed(forger)))[1]
    unlocked = phone.changed(is_locked=b"\0")
    assert refusal(wallet.key_attestation(keys, Mixed(unlocked)))[0] == "INVALID_BOOTLOADER_STATE"


def test_a_request_that_is_past_a_limit_or_has_no_known_form_is_refused(backend):
    wallet, key = wallet_on(Android(backend)), jose.new_key()
    for request, cause in [
        (wallet.key_attestation([key, key]), "keys[1] is the same key"),
        (wallet.key_attestation(members={"keys": [{}]}), "keys[0] must have either"),
        (wallet.key_attestation(members={"keys": [{"android_key_attestation": []}] * 2}), "it has 0 certificates"),
        (wallet.key_attestation(nonce="n" * 1025), "nonce is longer than 1024"),
        (wallet.key_attestation(padding="p" * (512 << 10)), "longer than 524288"),
    ]:
        assert cause in refusal(request)[1]
    assert wallet.attest_keys(padding="p" * (500 << 10))
    assert wallet.attestation(members={"padding": "p" * (64 << 10)}).send().error == (400, "CONTENT_LENGTH_EXCEEDED")
    assert backend.attest_remote_keys(wallet, members={"keys": [{"kty": "RSA"}]}).error == BAD_REQUEST


def test_a_key_attestation_s_entry_is_never_renewed_as_a_wia_s(backend):
    wallet = wallet_on(Android(backend))
    attestation = wallet.attest_keys()
    [(instance,)] = backend.sql("SELECT client_instance::text FROM status_entries WHERE account = %s", [wallet.id])
    assert wallet.attest(instance).entry != attestation.entry


def test_a_renewal_never_moves_a_longer_status_back_even_under_a_lower_maximum(backend):
    wallet = wallet_on(Android(backend))
    first = wallet.attest(members={"preferred_client_status_period": 90 * DAY})
    assert 90 * DAY <= first.status["exp"] - first.claims["exp"] <= 91 * DAY
    assert wallet.attest(first.instance).status == first.status
    [(promised,)] = backend.sql("SELECT promised_until FROM status_lists WHERE uri = %s", [first.entry[0]])
    assert promised.timestamp() >= first.status["exp"]

    with backend.start_api({"WB_LIFETIMES__MAX_STATUS": "70d"}) as lowered:
        wallet.api_url = lowered.url
        assert wallet.attest(first.instance).status == first.status


def test_the_key_service_attests_only_in_its_own_stores_and_does_nothing_else(backend):
    wallet = backend.wallet().register()
    phone = Android(backend, key=wallet.key).register()
    for name in wallet.mdvm_id, phone.id:
        assert remote(backend, wallet, members={"wallet": {"mdvm_wi_id": name}})
    assert backend.attest_remote_keys(wallet, members={"wallet": {"wpb_wi_id": wallet.id}}).error == FORBIDDEN
    assert backend.attest_remote_keys(wallet, key_store="android-tee").error == FORBIDDEN
    assert backend.admin("POST", "/admin/v1/key-attestations", {}).error == FORBIDDEN
    identity, call = (backend.key_service_cert, backend.key_service_key), {"reason": "MDVM_REVOKE", "wallets": []}
    for path in "revocations", "revocations/all", "revocations/key-store", "lookups", "device-reviews":
        assert backend.admin("POST", f"/admin/v1/{path}", call, identity).error == FORBIDDEN


def test_the_device_policy_holds_and_a_store_that_is_not_configured_is_refused(site):
    def without_tee(config):
        config["key_stores"] = [store for store in config["key_stores"] if store["name"] != "android-tee"]
        config["api"]["max_entries_per_wallet"] = 2

    site.open_lists()
    site.one = site.start_api(config=edited(site, without_tee))
    site.api_url = site.one.url
    phone = in_strongbox(site)
    wallet = wallet_on(phone)
    assert wallet.attest_keys()
    assert wallet_on(in_strongbox(site, issuer_says="Vendor Strongbox 2")).attest_keys()
    for other in Android(site), in_strongbox(site, issuer_says="TEE"):
        assert refusal(wallet.key_attestation(phone=other))[0] == "KEY_STORE_NOT_SUPPORTED"

    by_its_own_word = wallet_on(in_strongbox(site).changed(names={"model": "Broken"}))
    site.write("rules", rules(("boot ROM", "UNFIXABLE", {"attestationIdModel": "Broken"})))
    assert refusal(by_its_own_word.key_attestation())[0] == "DEVICE_VULNERABLE_UNFIXABLE"
    broken = phone.changed(hardware={717: der.octets(b"Broken")})
    assert refusal(wallet.key_attestation(phone=broken))[0] == "DEVICE_VULNERABLE_UNFIXABLE"
    assert wallet.attest() and wallet.key_attestation().send().error == (429, "TOO_MANY_STATUS_ENTRIES")
    site.write("serials", phone.serial)
    assert phone.serial in refusal(wallet.key_attestation())[1]


def test_a_remote_store_needs_no_device_checks(site):
    def remote_alone(config):
        del config["devices"], config["mdvm_key"]
        config["key_stores"] = [store for store in config["key_stores"] if store["name"] == "remote"]

    site.open_lists()
    site.env = {name: value for name, value in site.env.items() if "DEVICES" not in name}
    api = site.start_api(config=edited(site, remote_alone))
    wallet = site.wallet(api.url).register()
    assert remote(site, wallet, url=api.admin_url)
    for phone in Android(site, api.url), IPhone(site, api.url):
        assert refusal(wallet.key_attestation(phone=phone))[0] == "KEY_STORE_NOT_SUPPORTED"


def test_without_key_stores_both_routes_are_off(shared_stack):
    assert http.call("POST", f"{shared_stack.api_url}/v1/wpb/keyAttestation").error == (404, "NOT_FOUND")
    assert shared_stack.admin("POST", "/admin/v1/key-attestations", {}).error == (404, "NOT_FOUND")


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda config: config["key_stores"][0].pop("key_storage"), "key_storage"),
        (
            lambda config: config["key_stores"][0].update(key_storage=["high"]),
            "expected a URL or one of",
        ),
        (lambda config: config["key_stores"][0].update(name="android_tee"), "which is none of android-tee"),
        (lambda config: config["devices"].pop("ios"), "key_stores[2].name: needs [devices.ios]"),
        (lambda config: config["admin"]["clients"][-1]["key_stores"].append("android-tee"), "no remote store"),
        (lambda config: config["admin"]["clients"][0].update(key_stores=["remote"]), "only for the role key-service"),
        (lambda config: config["lifetimes"].update(max_status="40d"), "lifetimes.max_status: is 40d"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_by_its_name(backend, edit, cause):
    done = wbctl("check", "--config", edited(backend, edit), check=False)
    assert done.returncode == 1 and cause in done.stdout + done.stderr


@repeated_if_slow
def check_race(site, route, first):
    wallet = wallet_on(Android(site))
    wallet.attest()
    attest = wallet.key_attestation().send if route == "phone" else partial(site.attest_remote_keys, wallet)
    if first == "attestation":
        with hold_new_entries(site) as gate:
            attested, _ = gate.start(attest), gate.start(wallet.revoke)
    else:
        with Gate(site, "TRIGGER gate AFTER INSERT ON invalidations FOR EACH ROW") as gate:
            _, attested = gate.start(wallet.revoke), gate.start(attest)
    if attested.result().status == 200:
        assert is_invalid(site, key_attestation_in(attested.result())), "a key attestation escaped"
    return attested.result().status


def test_invariant_2_a_key_attestation_that_races_a_revocation_is_invalid_or_never_issued_but_for_the_lock(site):
    races = list(itertools.product(["phone", "remote"], ["attestation", "revocation"]))
    site.start()
    assert [check_race(site, *race) for race in races] == [200, 403, 200, 403]
    remove_account_lock(site)
    for race in races:
        with pytest.raises(AssertionError, match="escaped"):
            check_race(site, *race)


def test_the_wallets_of_one_store_are_counted_and_revoked_after_a_move_too(site, phone_parts, tmp_path):
    site.start()
    wallets = twice, once, lapsed, elsewhere, without = [wallet_on(Android(site)) for _ in range(5)]
    held = [twice.attest_keys(), twice.attest_keys(), twice.attest(), once.attest_keys()]
    lapsed.attest_keys()
    site.sql("UPDATE status_entries SET expires_at = now() WHERE account = %s", [lapsed.id])
    spared = [remote(site, elsewhere), elsewhere.attest_keys(phone=in_strongbox(site)), without.attest()]
    wbctl("export", tmp_path / "export", "--config", site.config, env=site.env)

    def revoke(site, store, *options):
        done = site.wbctl("revoke", "--reason=admin-revoke", "--key-store", store, "--json", *options)
        return json.loads(done.stdout)["revoked"]

    stores = "android-tee", "android-strongbox", "ios-secure-enclave", "remote"
    assert [revoke(site, store, "--dry-run") for store in stores] == [2, 1, 0, 1]
    call = {"reason": "ADMIN_REVOKE", "registered_before": "2999-01-01T00:00:00Z"}
    for path, more in [(SWEEP, {}), (SWEEP, {"keyStore": "remote"}), ("/admin/v1/revocations/all", {"key_store": "a"})]:
        assert site.admin("POST", path, call | more).error == BAD_REQUEST
    assert "not spelt as android-tee" in site.admin("POST", SWEEP, call | {"key_store": "Android_TEE"}).body.decode()

    assert revoke(site, "android-tee", "--confirm=2") == 2
    assert [is_invalid(site, token) for token in held + spared] == [True] * 4 + [False] * 3
    assert [wallet.attestation().send().status for wallet in wallets] == [403, 403, 200, 200, 200]
    assert site.sql("SELECT revoked FROM audit_log WHERE action = 'revoke_key_store'") == [(2,)]

    with Site(phone_parts, tmp_path / "target") as target:
        wbctl("import", tmp_path / "export", "--config", target.start().config, env=target.env)
        assert [revoke(target, store, "--dry-run") for store in stores] == [2, 1, 0, 1]


def test_invariant_5_after_a_restore_lists_are_kept_for_the_longest_period_that_may_have_been_promised(site):
    attestation = wallet_on(Android(site.start())).attest_keys()
    wbctl("recover", "--config", site.config, env=site.env)
    [(promised,)] = site.sql("SELECT promised_until FROM status_lists WHERE uri = %s", [attestation.entry[0]])
    assert promised.timestamp() > time.time() + 400 * DAY
