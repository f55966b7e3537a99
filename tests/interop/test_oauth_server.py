"""oidc-provider, with attestation-based client authentication."""

from pathlib import Path

import pytest

from harness import http, jose
from harness.process import Process, eventually, free_port
from interop.client import proof, tampered


class OauthServer(Process):
    def __init__(self, stack):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        command = ["node", Path(__file__).with_name("oauth-server.js"), port, "org.example.wallet"]
        super().__init__(command, stack.folder / "oauth.log", {"TRUST_ANCHOR": stack.trust_anchor})

    def metadata(self):
        assert self.is_running, self.log
        return http.get(f"{self.url}/.well-known/openid-configuration").json

    def ask_for_token(self, wia, key):
        challenge = http.call("POST", self.metadata()["challenge_endpoint"]).json["attestation_challenge"]
        headers = {
            "content-type": "application/x-www-form-urlencoded",
            "oauth-client-attestation": wia,
            "oauth-client-attestation-pop": proof(key, self.url, challenge=challenge),
        }
        return http.call("POST", self.metadata()["token_endpoint"], headers, b"grant_type=client_credentials")


@pytest.fixture(scope="module")
def server(stack):
    with OauthServer(stack) as server:
        eventually(server.metadata, "the OAuth server")
        yield server


def test_a_client_is_authenticated_by_its_wia_until_its_wallet_is_revoked(stack, server, wallet):
    answer = server.ask_for_token(wallet.wia.text, wallet.wia_key)
    assert answer.status == 200, server.log
    assert answer.json["access_token"]

    wallet.revoke()
    eventually(lambda: stack.is_invalid(wallet.wia), "the revocation")
    answer = server.ask_for_token(wallet.wia.text, wallet.wia_key)
    assert (answer.status, answer.json["error"]) == (401, "invalid_client")
    assert "refused: the wallet is revoked" in server.log


def test_a_tampered_wia_and_a_proof_by_another_key_are_refused(server, wallet):
    thief = jose.new_key()
    for wia in tampered(wallet.wia, cnf={"jwk": jose.jwk(thief)}), wallet.wia.text:
        answer = server.ask_for_token(wia, thief)
        assert (answer.status, answer.json["error"]) == (401, "invalid_client")
