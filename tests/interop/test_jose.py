"""Four JOSE libraries verify a key attestation."""

import json
import os
import subprocess
from pathlib import Path

import jwcrypto.common
import jwcrypto.jwk
import jwcrypto.jwt
import jwt
import pytest

from harness import jose
from harness.phones import Android
from harness.process import CACHE
from harness.stack import Stack
from interop.client import tampered

pytestmark = pytest.mark.long(part="issuers")


def output_of(command, stack):
    env = os.environ | {"TRUST_ANCHOR": str(stack.trust_anchor)}
    return json.loads(subprocess.run(command, capture_output=True, check=True, env=env).stdout)


def by_jose(token, stack):
    return output_of(["node", Path(__file__).with_name("verify-key-attestation.js"), token.text], stack)


def by_nimbus(token, stack):
    return output_of(["java", "-cp", f"{CACHE}/nimbus/classes:{CACHE}/nimbus/jars/*", "Verify", token.text], stack)


def by_pyjwt(token, _):
    return jwt.decode(token.text, token.chain[0].public_key(), algorithms=["ES256"])


def by_jwcrypto(token, _):
    key = jwcrypto.jwk.JWK.from_pyca(token.chain[0].public_key())
    return json.loads(jwcrypto.jwt.JWT(jwt=token.text, key=key, algs=["ES256"]).claims)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("jose"), devices=True) as stack:
        yield stack


@pytest.mark.parametrize(
    ("verify", "refusal"),
    [
        (by_jose, subprocess.CalledProcessError),
        (by_nimbus, subprocess.CalledProcessError),
        (by_pyjwt, jwt.InvalidSignatureError),
        (by_jwcrypto, jwcrypto.common.JWException),
    ],
)
def test_it_verifies_a_key_attestation_and_refuses_a_tampered_one(stack, verify, refusal):
    attestation = Android(stack).register().wallet().register().attest_keys(nonce="n")
    assert verify(attestation, stack) == attestation.claims
    with pytest.raises(refusal):
        verify(jose.Token(tampered(attestation, key_storage=["iso_18045_high"])), stack)
