"""Three libraries that share no code with ours or with each other."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from token_status_list import INVALID, VALID, BitArray

from harness import jose
from harness.process import eventually
from interop.client import proof, tampered

ISSUER = "https://issuer.example.org"


@pytest.fixture
def node(stack):
    def run(script, *arguments):
        env = os.environ | {"TRUST_ANCHOR": str(stack.trust_anchor)}
        command = ["node", Path(__file__).with_name(script), *arguments]
        return subprocess.run(command, capture_output=True, text=True, env=env)

    return run


def test_sd_jwt_status_list_reads_a_list_from_the_s3_server_and_sees_a_revocation(stack, wallet, node):
    bystander = stack.wallet().register().attest()
    assert node("read-status.js", wallet.wia.text).stdout == "0\n"

    wallet.revoke()
    eventually(lambda: stack.is_invalid(wallet.wia), "the revocation")
    assert node("read-status.js", wallet.wia.text).stdout == "1\n"
    assert node("read-status.js", bystander.text).stdout == "0\n"


def test_token_status_list_reads_a_list_from_the_s3_server_and_sees_a_revocation(stack, wallet):
    uri, idx = wallet.wia.entry
    before = BitArray.load(stack.status_list(uri).claims["status_list"])
    assert (len(before), before[idx]) == (2**20, VALID)

    wallet.revoke()
    eventually(lambda: stack.is_invalid(wallet.wia), "the revocation")
    before[idx] = INVALID
    assert BitArray.load(stack.status_list(uri).claims["status_list"]).lst == before.lst


def test_openid4vc_oauth2_accepts_a_wia_with_its_proof(wallet, node):
    done = node("verify-attestation.js", ISSUER, wallet.wia.text, proof(wallet.wia_key, ISSUER))

    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == wallet.wia.claims


def test_openid4vc_oauth2_refuses_a_tampered_wia_and_a_proof_by_another_key(wallet, node):
    thief = jose.new_key()
    for wia, refusal in [
        (tampered(wallet.wia, cnf={"jwk": jose.jwk(thief)}), "client attestation jwt verification failed"),
        (wallet.wia.text, "client attestation pop jwt verification failed"),
    ]:
        done = node("verify-attestation.js", ISSUER, wia, proof(thief, ISSUER))
        assert done.returncode != 0
        assert refusal in done.stderr
