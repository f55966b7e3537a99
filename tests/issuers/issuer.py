"""A wallet's side of OpenID4VCI 1.0."""

import secrets
import time
from urllib.parse import urlencode

from harness import http, jose

CLIENT_ID = "org.example.wallet"
FORM = {"content-type": "application/x-www-form-urlencoded"}
PROOF_TYPES = "jwt", "attestation"


class Issuer:
    """A Credential Issuer that is its own Authorization Server. A subclass has `grant`, which gives a new one."""

    def __init__(self, origin, path):
        self.origin, self.path, self.url = origin, path, origin + path
        self.metadata = self._well_known("oauth-authorization-server") | self._well_known("openid-credential-issuer")

    def ask_for_token(self, grant, wia=None, wia_key=None):
        headers = FORM | (self._client_attestation(wia, wia_key) if wia else {})
        body = urlencode(grant | {"client_id": CLIENT_ID}).encode()
        return http.call("POST", self.metadata["token_endpoint"], headers, body)

    def token(self, wallet):
        """For a new grant, with a new WIA."""
        key = jose.new_key()
        answer = self.ask_for_token(self.grant(), wallet.attest(wia_key=key), key)
        assert answer.status == 200, answer.body
        return answer.json

    def nonce(self):
        return http.call("POST", self.metadata["nonce_endpoint"]).json["c_nonce"]

    def proofs(self, proof_type, key, nonce, key_attestation=None):
        if proof_type == "attestation":
            return {"attestation": [key_attestation.text]}
        header = {"typ": "openid4vci-proof+jwt", "alg": "ES256", "jwk": jose.jwk(key)}
        header |= {"key_attestation": key_attestation.text} if key_attestation else {}
        claims = {"iss": CLIENT_ID, "aud": self.url, "iat": int(time.time()), "nonce": nonce}
        return {"jwt": [jose.sign(key, header, claims)]}

    def ask_for_credential(self, token, proofs):
        # OpenID4VCI 1.0 §8.2: the token's identifier, if it has one.
        if details := token.get("authorization_details"):
            wanted = {"credential_identifier": details[0]["credential_identifiers"][0]}
        else:
            wanted = {"credential_configuration_id": "pid"}
        headers = {"authorization": f"Bearer {token['access_token']}", "content-type": "application/json"}
        return http.call("POST", self.metadata["credential_endpoint"], headers, wanted | {"proofs": proofs})

    def _client_attestation(self, wia, key):
        now = int(time.time())
        header = {"typ": "oauth-client-attestation-pop+jwt", "alg": "ES256"}
        claims = {"iss": CLIENT_ID, "aud": self.url, "jti": secrets.token_hex(), "iat": now, "exp": now + 60}
        return {"oauth-client-attestation": wia.text, "oauth-client-attestation-pop": jose.sign(key, header, claims)}

    def _well_known(self, name):
        answer = http.get(f"{self.origin}/.well-known/{name}{self.path}")
        assert answer.status == 200, answer.body
        return answer.json


def holder_key_in(answer):
    """The JWK to which the answer's one SD-JWT VC is bound."""
    assert answer.status == 200, answer.body
    [issued] = answer.json["credentials"]
    credential = jose.Token(issued["credential"].split("~")[0])
    assert credential.header["typ"] == "dc+sd-jwt"
    return {member: credential.claims["cnf"]["jwk"][member] for member in ("crv", "kty", "x", "y")}
