import base64
import hashlib
import time

import pytest
from cryptography.hazmat.primitives.asymmetric import utils

from api.challenges import challenge
from harness import jose
from harness.wallet import digest

ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
ALG = ';alg="ecdsa-p256-sha256"'
BAD_SIGNATURE = 401, "SIGNATURE_VERIFICATION_FAILURE"


def der(key, message):
    return key.sign(message, jose.ES256)


def required(request):
    return ["@method", "@path", *request.headers]


def as_android(request):
    request.headers["content-digest"] = digest(request.body)
    order = ["@method", "@path", "content-digest", "auth-challenge", "mdvm-token", "wpb-wi-id"]
    covered = [name for name in order if name in required(request)]
    return request.sign(covered, f'{ALG};keyid="android";created={int(time.time())}', signer=der)


def as_ios(request):
    order = ["@method", "@path", "wpb-wi-id", "auth-challenge", "mdvm-token", "content-digest"]
    covered = [name for name in order if name in required(request)]
    lines = request.sign(covered, f';keyid="ios"{ALG};created={int(time.time())}', signer=der).signatures
    request.headers = {name.title(): value for name, value in request.headers.items()}
    request.signatures = [
        (header.title(), ",".join(value for name, value in lines if name == header))
        for header in ("signature-input", "signature")
    ]
    return request


@pytest.mark.parametrize("style", [as_android, as_ios])
def test_requests_in_the_style_of_each_app_succeed(build, style):
    assert style(build()).send().status < 300


@pytest.mark.parametrize("half", [min, max], ids=["low s", "high s"])
@pytest.mark.parametrize("is_der", [False, True], ids=["raw", "DER"])
def test_a_signature_is_raw_or_der_with_a_low_or_high_s(wallet, half, is_der):
    def signer(key, message):
        r, s = utils.decode_dss_signature(der(key, message))
        s = half(s, ORDER - s)
        return utils.encode_dss_signature(r, s) if is_der else r.to_bytes(32) + s.to_bytes(32)

    assert wallet.attestation().sign(signer=signer).send().status == 200


@pytest.mark.parametrize("signature", [b"", bytes(64), b"\xff" * 64, b"\x30\x06\x02\x01\x00\x02\x01\x00"], ids=len)
def test_a_degenerate_signature_is_refused(wallet, refused, signature):
    refused(wallet.attestation().sign(signer=lambda *_: signature), *BAD_SIGNATURE)


def test_each_signature_must_be_there_and_by_its_own_key(build, refused):
    for label in build().keys:
        request = build()
        request.keys[label] = jose.new_key()
        refused(request.sign(), *BAD_SIGNATURE, label)
        request.keys["another-label"] = request.keys.pop(label)
        refused(request.sign(), *BAD_SIGNATURE, label)


def test_each_signature_must_cover_each_required_component(build, refused):
    request = build()
    whole = request.signatures
    for name in required(request):
        partial = request.sign([other for other in required(request) if other != name]).signatures
        for start in range(0, len(whole), 2):
            request.signatures = whole[:start] + partial[start : start + 2] + whole[start + 2 :]
            refused(request, *BAD_SIGNATURE, f"does not cover {name}")


def test_a_header_that_changed_after_signing_is_refused(build, refused):
    for name in ("auth-challenge", "mdvm-token"):
        request = build()
        request.headers[name] = build().headers[name]
        refused(request, *BAD_SIGNATURE)


def test_a_signature_does_not_move_to_another_operation(wallet, refused):
    request = wallet.attestation()
    request.method, request.path = "DELETE", "/v1/wpb/deleteAccount"
    refused(request, *BAD_SIGNATURE)


def test_the_signed_path_is_the_whole_path(backend, refused):
    refused(backend.wallet().registration().sign(derived={"@path": "/register"}), *BAD_SIGNATURE)


def test_scheme_and_authority_are_those_of_the_public_url_whatever_a_proxy_made_of_them(backend, wallet, refused):
    request = wallet.attestation()
    path, request.path = request.path, request.path + "?trace=a%20b"
    request.headers |= {"x-forwarded-host": "proxy.example.org", "x-forwarded-proto": "http"}
    derived = {
        "@path": path,
        "@query": "?trace=a%20b",
        "@request-target": request.path,
        "@scheme": "https",
        "@authority": "wallet.example.org",
        "@target-uri": f"https://wallet.example.org{request.path}",
    }
    assert request.sign(derived=derived).send().status == 200
    for authority in (backend.api_url.removeprefix("http://"), "proxy.example.org"):
        refused(request.sign(derived=derived | {"@authority": authority}), *BAD_SIGNATURE)


@pytest.mark.parametrize(
    "parameters",
    ["", ";created=1", ";created=99999999999", ";expires=99999999999", f';tag="a";nonce="b";keyid=""{ALG}'],
)
def test_parameters_are_optional_and_a_phones_clock_is_ignored(wallet, parameters):
    assert wallet.attestation().sign(parameters=parameters).send().status == 200


@pytest.mark.parametrize(("parameters", "cause"), [(';alg="hmac-sha256"', "alg"), (";expires=1700000000", "expires")])
def test_another_algorithm_or_a_past_expiry_is_refused(wallet, refused, parameters, cause):
    refused(wallet.attestation().sign(parameters=parameters), *BAD_SIGNATURE, cause)


@pytest.mark.parametrize("name", ["@method", "@status", "@signature-params", "x-absent", "Mdvm-Token"])
def test_a_repeated_or_impossible_component_is_refused_by_name(wallet, refused, name):
    request = wallet.deletion()
    refused(request.sign([*required(request), name], derived={name: "DELETE"}), *BAD_SIGNATURE, name)


@pytest.mark.parametrize("line", ["(", "wpb-auth-sig=1", "wpb-auth-sig=(1)", "wpb-auth-sig=:!:", "é"])
@pytest.mark.parametrize("position", [0, 1], ids=["signature-input", "signature"])
def test_a_malformed_signature_header_is_refused(wallet, refused, line, position):
    request = wallet.deletion()
    request.signatures[position] = request.signatures[position][0], line
    refused(request, *BAD_SIGNATURE)


def test_a_covered_header_must_be_ascii(wallet, refused):
    request = wallet.deletion()
    request.headers["x-name"] = "é"
    request.sign().headers["x-name"] = "é".encode()
    refused(request, *BAD_SIGNATURE, "x-name")


def test_a_request_has_at_most_eight_signatures_of_which_other_labels_are_ignored(wallet, refused):
    request = wallet.attestation()
    request.keys |= {f"gateway-{number}": jose.new_key() for number in range(6)}
    assert request.sign().send().status == 200
    request.keys["ninth"] = jose.new_key()
    refused(request.sign(), *BAD_SIGNATURE, "at most 8")


def test_a_signature_covers_at_most_32_components_in_any_order(wallet, refused):
    request = wallet.attestation()
    request.headers |= {f"x-{number}": "value" for number in range(26)}
    assert request.sign(required(request)[::-1]).send().status == 200
    request.headers["x-33"] = "value"
    refused(request.sign(), *BAD_SIGNATURE, "at most 32")


def test_a_body_that_changed_after_signing_is_refused(build, refused):
    request = as_android(build())
    request.body += b" "
    refused(request, 401, "WRONG_CONTENT_DIGEST")


def test_a_digest_is_sha_256_or_sha_512_and_each_one_must_match(wallet, refused):
    request = wallet.attestation()

    def member(name, body=request.body):
        return f"{name}=:{base64.b64encode(hashlib.new(name.replace('-', ''), body).digest()).decode()}:"

    def signed_with(*members):
        request.headers["content-digest"] = ", ".join(members)
        return request.sign()

    assert signed_with(member("sha-512")).send().status == 200
    assert signed_with(member("md5"), member("sha-256")).send().status == 200
    for members in ([member("md5")], [member("sha-256"), member("sha-512", b"")], ["sha-256=abc"]):
        refused(signed_with(*members), 401, "WRONG_CONTENT_DIGEST")


def test_the_checks_run_from_the_challenge_to_the_account(backend, refused):
    stranger = backend.wallet()
    stranger.id = stranger.mdvm_id
    flaws = {"challenge": challenge(backend, age=600), "token": backend.mdvm.token(stranger, exp=1)}
    for error in ((400, "CHALLENGE_EXPIRED"), (401, "MDVM_TOKEN_EXPIRED"), BAD_SIGNATURE):
        refused(stranger.attestation(**flaws).sign(signer=lambda *_: bytes(64)), *error)
        flaws = dict(list(flaws.items())[1:])
    refused(stranger.attestation(), 404, "ACCOUNT_NOT_FOUND")
