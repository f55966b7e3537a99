import string
import time

import pytest

from api.challenges import challenge
from harness import jose
from harness.process import eventually

BASE64URL = string.ascii_uppercase + string.ascii_lowercase + string.digits + "-_"


def test_a_challenge_is_a_maced_jwt_with_128_random_bits(backend):
    before = int(time.time())
    tokens = [jose.Token(backend.wallet().challenge()) for _ in range(40)]
    header, claims = tokens[0].header, tokens[0].claims
    assert header == {"typ": "auth-challenge+jwt", "alg": "HS256", "kid": header["kid"]}
    assert claims.keys() == {"iss", "iat", "nonce"}
    assert before <= claims["iat"] <= time.time()
    bits = [jose.set_bits(jose.decode(token.claims["nonce"])) for token in tokens]
    assert len(set.union(*bits) - set.intersection(*bits)) >= 128


def test_every_replica_accepts_a_challenge(backend, build):
    assert build().send(backend.other.url).status < 300


def test_a_challenge_lives_five_minutes(backend, build, refused):
    refused(build(challenge=challenge(backend, age=300)), 400, "CHALLENGE_EXPIRED")
    eventually(lambda: build(challenge=challenge(backend, age=280)).send().status < 300, "a timely request")


@pytest.mark.parametrize(
    "flaw",
    [
        {"secret": b"the key of some other wallet backend"},
        {"iss": "https://other.example.org"},
        {"age": -3600},
        {"iat": 2**63},
        {"header": {"alg": "none"}},
        {"header": {"typ": "JWT"}},
        {"header": {"kid": "unknown"}},
    ],
    ids=str,
)
def test_a_challenge_that_this_backend_would_not_issue_is_refused(backend, build, refused, flaw):
    refused(build(challenge=challenge(backend, **flaw)), 400, "CHALLENGE_VERIFICATION_FAILURE")


def test_a_challenge_has_one_spelling(wallet, refused):
    real = wallet.challenge()
    spare_bit_set = real[:-1] + BASE64URL[BASE64URL.index(real[-1]) + 1]
    assert jose.decode(spare_bit_set.split(".")[2]) == jose.decode(real.split(".")[2])
    for other in (spare_bit_set, real + "=", real + ".", "text"):
        refused(wallet.attestation(challenge=other), 400, "CHALLENGE_VERIFICATION_FAILURE")
