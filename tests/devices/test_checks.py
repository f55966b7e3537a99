"""What a phone sends, and what it is told."""

import json
import time

import cbor2
import pytest

from devices.site import refusal
from harness import der, http, jose, timing
from harness.phones import AD_HOC, APP_STORE, DEVELOPER, SELF_SIGNED, TESTFLIGHT, Android, IPhone, encode
from harness.pki import Party

VIOLATION = "SECURITY_VIOLATION"
DEEP = 10_000


def test_a_phone_s_token_gets_a_wia_and_is_signed_by_the_third_key(backend, kind):
    phone = kind(backend).register()
    first = phone.wallet().register().attest().verify(backend.trust_anchor)
    token = jose.Token(phone.renew().mdvm_token).verify(backend.trust_anchor)
    assert token.chain[0] == jose.read_certificates(backend.file.parent / "signing/mdvm.crt")[0] != first.chain[0]
    expected = {"iss": "https://wallet.example.org", "cnf": {"jwk": jose.jwk(phone.key)}, "mdvm_wi_id": phone.id}
    assert token.claims == expected | {"iat": token.claims["iat"], "exp": token.claims["iat"] + 3600}


def test_an_outside_mdvm_works_beside_it_and_cannot_sign_under_its_name(backend):
    wallet = backend.wallet()
    forged = backend.mdvm.token(wallet, iss="https://wallet.example.org")
    assert wallet.registration(token=forged).send().error == (401, "MDVM_TOKEN_VERIFICATION_FAILURE")
    assert wallet.register().attest()


@pytest.mark.parametrize(
    ("attributes", "code", "cause"),
    [
        ({"package": "org.other"}, VIOLATION, 'the attested package is "org.other"'),
        ({"signer": b"\xab" * 32}, VIOLATION, f"signer is {'ab' * 32}"),
        ({"hardware": {702: der.integer(2)}}, VIOLATION, "generated the key"),
        ({"is_locked": b"\0"}, "INVALID_BOOTLOADER_STATE", "locked bootloader"),
        ({"hardware": {704: None}}, "INVALID_BOOTLOADER_STATE", "locked bootloader"),
        ({"boot_state": SELF_SIGNED}, VIOLATION, "boot key"),
        ({"os_version": 13_00_00}, "OUTDATED_OS_VERSION", "is 13.0, and must be at least 14.0"),
        ({"hardware": {705: None}}, "OUTDATED_OS_VERSION", "is missing"),
        ({"patch_level": 2020_01}, "OUTDATED_PATCH_LEVEL", "is 2020-01, and may be at most 12 months old"),
        ({"patch_level": 2999_13}, "OUTDATED_PATCH_LEVEL", "is missing"),
        ({"description": b"\x30\x00"}, VIOLATION, "key description cannot be read"),
        ({"issuer": Party.root("Other")}, VIOLATION, "it has 2 certificates"),
        ({"names": {"model": "x" * 129}}, "BAD_REQUEST", "wi_device_class.model: expected one line of 1 to 128"),
        ({"names": {"model": "a\0b"}}, "BAD_REQUEST", "wi_device_class.model"),
    ],
)
def test_a_refused_android_phone_is_told_which_check_failed(backend, attributes, code, cause):
    known = Android(backend).register()
    for request in Android(backend, **attributes).registration(), known.changed(**attributes).renewal():
        found, description = refusal(request)
        assert found == code and cause in description
    known.renew()


@pytest.mark.parametrize(
    ("attributes", "code", "cause"),
    [
        ({"issuer": Party.root("Other").issue("CA", is_ca=True)}, VIOLATION, "Apple's chain is not trusted"),
        ({"app_id": "EXAMPLE123.org.other"}, VIOLATION, "app id"),
        ({"environment": b"appattestdevelop"}, VIOLATION, "production environment"),
        ({"extensions": DEVELOPER}, VIOLATION, "the team has signed"),
        ({"extensions": AD_HOC}, VIOLATION, "the team has signed"),
        ({"system": b"macosx"}, VIOLATION, "from a Mac"),
        ({"counters": iter([0])}, VIOLATION, "counter is not above"),
        ({"names": {"systemVersion": "17.7"}}, "OUTDATED_OS_VERSION", "is 17.7, and must be at least 18.0"),
        ({"names": {"systemVersion": "eighteen"}}, "BAD_REQUEST", 'the version of iOS is "eighteen"'),
        ({"names": {"systemVersion": None}}, "BAD_REQUEST", "the version of iOS is missing"),
    ],
)
def test_a_refused_iphone_is_told_which_check_failed(backend, attributes, code, cause):
    found, description = refusal(IPhone(backend, **attributes).registration())
    assert found == code and cause in description


def test_what_real_phones_send_beside_the_standards_is_admitted(backend):
    for phone in [
        Android(backend, is_locked=b"\x01"),
        Android(backend, hardware={9999: der.octets(b"new"), 718: der.integer(0), 717: der.octets(b"\xff\0")}),
        Android(backend, patch_level=Android.patch_level * 100 + 5),
        Android(backend, names={"model": None, "product": "", "id": "x" * 1000}),
        Android(backend, factory=True),
        IPhone(backend, extensions=TESTFLIGHT),
        IPhone(backend, extensions=APP_STORE, flags=b"\xc0"),
        IPhone(backend, extensions=cbor2.dumps({"apple_validation_category_01": 4, "later": []})),
    ]:
        assert phone.register().renew().wallet().register().attest()


def test_an_iphone_may_sign_an_empty_mdvm_token_that_it_does_not_send_but_only_to_register(backend):
    def with_unsent_token(request):
        return request.sign(derived={"mdvm-token": ""}).send()

    assert with_unsent_token(IPhone(backend).registration()).status == 200
    for other in IPhone(backend).register().renewal(), Android(backend).registration():
        assert with_unsent_token(other).error == (401, "SIGNATURE_VERIFICATION_FAILURE")


def test_the_skip_header_lets_nobody_in(backend, kind):
    kind(backend).register(skip="play-integrity").renew(skip="false")
    assert refusal(kind(backend).registration(skip="all"))[0] == "SKIP_INTEGRITY_CHECKS_NOT_ALLOWED"
    assert refusal(kind(backend).registration(skip="yes"))[0] == "BAD_REQUEST"


def test_evidence_at_the_body_s_limit_or_nested_deeply_is_refused_quickly_in_little_memory(backend):
    nested = b""
    for _ in range(DEEP):
        nested = der.sequence(nested)
    indefinite, filler = b"\x30\x80" * DEEP, bytes(45_000)
    maps = b"\xa1\x61x" * DEEP, b"\xa1\x61x" + b"\x81" * DEEP, b"\xa1\x61x" + b"\x9f" * DEEP, b"\xc6" * DEEP
    vast = b"\xa1\x68authData\x5b" + b"\x7f" * 8, b"\xa1\x67attStmt\xa1\x63x5c\x9b" + b"\x7f" * 8
    hidden = cbor2.dumps({"fmt": "apple-appattest", "attStmt": {"x5c": [nested]}, "authData": bytes(100)})
    android, iphone = Android(backend), IPhone(backend).register()
    requests = [
        *(android.changed(description=each).registration() for each in (nested, indefinite, filler[:40_000])),
        *(android.registration(wi_android_key_attestation=[encode(each)]) for each in (nested, indefinite, filler)),
        android.registration(wi_android_key_attestation=[""] * 15_000),
        *(iphone.registration(pap_devicecheck_attestation=encode(each)) for each in (*maps, *vast, hidden, filler)),
        *(iphone.renewal(pap_devicecheck_assertion=encode(each)) for each in (*maps, filler)),
    ]
    before, started = backend.one.peak_memory_mib(), time.monotonic()
    assert {refusal(request)[0] for request in requests} == {VIOLATION}
    assert time.monotonic() - started < timing.limit(1)
    assert backend.one.peak_memory_mib() - before < 16
    assert refusal(android.registration(padding="x" * 65_536))[0] == "CONTENT_LENGTH_EXCEEDED"


def test_checks_are_counted_by_platform_and_outcome_and_name_no_model(backend):
    series = 'wb_device_checks_total{platform="ios",outcome="OUTDATED_OS_VERSION"}'
    before = backend.one.metric(series)
    IPhone(backend, names=IPhone.names | {"systemVersion": "9"}).registration().send()
    assert backend.one.metric(series) == before + 1
    assert b"iPhone" not in http.get(f"{backend.one.monitoring_url}/metrics").body


def test_a_record_keeps_only_what_a_rule_or_a_renewal_compares(backend):
    names = Android.names | {"hardware": "chip", "id": "build"}
    phone = Android(backend, names=names, hardware={717: der.octets(b"Attested 1")}).register()
    [(facts, is_a_day)] = backend.sql(
        "SELECT facts, checked_at = date_trunc('day', checked_at, 'UTC') FROM wb_devices WHERE id = %s", [phone.id]
    )
    assert is_a_day and facts["android"]["attested"] == {"model": "Attested 1"}
    assert facts["android"]["claimed"] == {"product": "one_eea", "device": "one"}
    assert len(facts["android"]["first_issuers"]) == 3 and facts["android"]["first_issuers"][0] == phone.serial
    assert "chip" not in json.dumps(facts) and "build" not in json.dumps(facts)


def test_a_backend_without_device_checks_has_none_of_their_routes(shared_stack):
    for path in "challenge", "android/register", "ios/renewal":
        assert http.call("POST", f"{shared_stack.api_url}/v1/mdvm/{path}").error == (404, "NOT_FOUND")
    assert shared_stack.admin("POST", "/admin/v1/device-reviews", {}).error == (404, "NOT_FOUND")
