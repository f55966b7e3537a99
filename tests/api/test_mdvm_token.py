"""The token's claims. Which signers are trusted is the subject of tests/mdvm."""

import time

import pytest

from api.challenges import challenge
from harness import jose
from harness.pki import Party
from harness.process import eventually
from harness.wallet import Mdvm

UNTRUSTED = 401, "MDVM_TOKEN_VERIFICATION_FAILURE"


def with_times(backend, wallet, offsets):
    return backend.mdvm.token(wallet, **{claim: int(time.time()) + offset for claim, offset in offsets.items()})


@pytest.mark.parametrize("offsets", [{"exp": 0}, {"iat": -86_400}], ids=str)
def test_a_token_expires_without_leeway_and_after_a_day_at_the_latest(backend, build, refused, offsets):
    refused(build(token=with_times(backend, build.wallet, offsets)), 401, "MDVM_TOKEN_EXPIRED")


@pytest.mark.parametrize("claim", ["iat", "nbf"])
def test_a_token_may_be_a_minute_ahead(backend, wallet, refused, claim):
    assert wallet.attestation(token=with_times(backend, wallet, {claim: 60})).send().status == 200

    def is_refused():
        refused(wallet.attestation(token=with_times(backend, wallet, {claim: 90})), *UNTRUSTED, claim)
        return True

    eventually(is_refused, "a timely request")


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [
        *(({claim: None}, claim) for claim in ("iss", "iat", "exp", "cnf")),
        ({"iss": "https://other.example.org"}, "iss"),
        ({"iat": "today"}, "iat"),
        ({"iat": 1e300}, "iat"),
        ({"mdvm_wi_id": "7"}, "mdvm_wi_id"),
        ({"cnf": {"jwk": jose.jwk(jose.new_key()) | {"crv": "P-384"}}}, "P-256"),
        ({"cnf": {"jwk": jose.jwk(jose.new_key()) | {"y": jose.encode(bytes(32))}}}, "P-256"),
        ({"header": {"typ": "JWT"}}, "typ"),
        ({"header": {"alg": "none"}}, "alg"),
        ({"header": {"crit": ["new"]}}, "crit"),
        ({"header": {"x5c": []}}, "x5c"),
        ({"header": {"x5c": ["AAAA"]}}, "x5c"),
    ],
)
def test_a_flawed_token_is_refused_with_its_cause(backend, wallet, refused, flaw, cause):
    refused(wallet.attestation(token=backend.mdvm.token(wallet, **flaw)), *UNTRUSTED, cause)


def test_a_token_by_a_stranger_is_refused_whatever_keys_it_brings(backend, build, refused):
    stranger = Party.root("stranger", is_ca=False)
    for chain, header in (
        ([stranger.certificate], {}),
        (backend.mdvm.chain, {}),
        ([], {"jwk": jose.jwk(stranger.key)}),
    ):
        token = Mdvm(backend.mdvm_issuer, stranger.key, chain).token(build.wallet, header)
        refused(build(token=token), *UNTRUSTED)


def test_the_mdvm_id_is_optional_and_other_members_of_any_type_are_ignored(backend):
    for wallet in (backend.wallet(), backend.wallet()):
        header = {"kid": 7, "cty": [], "jku": {}, "x5u": False}
        token = backend.mdvm.token(wallet, header, mdvm_wi_id=None, aud=[1], sub={}, jti=0.5, iat=time.time())
        assert wallet.registration(token=token).send().status == 200


@pytest.mark.parametrize("length", [31, 33])
def test_a_coordinate_with_a_dropped_or_added_zero_is_the_same_key(backend, refused, length):
    wallet, early = backend.wallet(), challenge(backend)
    wallet.key = next(key for key in iter(jose.new_key, None) if key.public_key().public_numbers().x < 1 << 248)
    odd = jose.jwk(wallet.key) | {"x": jose.encode(wallet.key.public_key().public_numbers().x.to_bytes(length))}
    token = backend.mdvm.token(wallet, cnf={"jwk": odd}, mdvm_wi_id=None)
    wallet.register()
    refused(wallet.registration(token=token, challenge=early), 409, "KEY_ALREADY_REGISTERED")
    assert wallet.attestation(token=token).send().status == 200


@pytest.mark.parametrize(("length", "status"), [(5, 200), (6, 401)])
def test_x5c_holds_at_most_five_certificates(backend, length, status):
    party, wallet = Party.read(backend.mdvm_chain.with_name("ca")), backend.wallet()
    for level in range(1, length + 1):
        party = party.issue(f"level {level}", is_ca=level < length)
    wallet.mdvm = Mdvm(backend.mdvm_issuer, party.key, party.chain[:-1])
    assert wallet.registration().send().status == status
