"""Keycloak as a Credential Issuer, with the authorization code flow."""

import html
import re
import secrets
from urllib.parse import parse_qs, urlencode, urlsplit

from harness import http
from harness.process import CACHE, Process, eventually, free_port
from issuers.issuer import CLIENT_ID, FORM, Issuer

PROGRAM = CACHE / "keycloak" / "bin" / "kc.sh"
REDIRECT_URI = "org.example.wallet:/authorized"
USER = {"username": "holder", "firstName": "Given", "lastName": "Family", "email": "holder@example.org"}
CREDENTIAL = {
    "name": "pid",
    "protocol": "oid4vc",
    "attributes": {
        "vc.format": "dc+sd-jwt",
        "vc.binding_required": "true",
        "vc.binding_required_proof_types": "jwt,attestation",
        "vc.key_attestations_required": "true",
        "vc.key_attestations_required.key_storage": "iso_18045_moderate,iso_18045_high",
    },
    # Keycloak fails on a credential with no claim.
    "protocolMappers": [
        {
            "name": "given_name",
            "protocol": "oid4vc",
            "protocolMapper": "oid4vc-user-attribute-mapper",
            "config": {"claim.name": "given_name", "userAttribute": "firstName"},
        }
    ],
}
CLIENT = {
    "clientId": CLIENT_ID,
    "clientAuthenticatorType": "attestation-based",
    "attributes": {"attester_trust_idps": "wallet-provider", "oid4vci.enabled": "true"},
    "redirectUris": [REDIRECT_URI],
    "optionalClientScopes": ["pid"],
    # For tokens without a login.
    "serviceAccountsEnabled": True,
}


class Keycloak(Process):
    """It follows a key attestation's chain to `trust_anchor`. A WIA's key it finds only in a realm's JWKS."""

    def __init__(self, folder, trust_anchor):
        assert PROGRAM.exists(), "run scripts/setup issuers"
        port = free_port()
        self.url, self.password = f"http://127.0.0.1:{port}", secrets.token_hex()
        command = [PROGRAM, "start", "--optimized", "--cache=local", f"--truststore-paths={trust_anchor}"]
        command += ["--http-enabled=true", "--http-host=127.0.0.1", f"--http-port={port}", f"--hostname={self.url}"]
        env = {
            "JAVA_HOME": CACHE / "conda" / "openjdk" / "lib" / "jvm",
            "KC_BOOTSTRAP_ADMIN_USERNAME": "admin",
            "KC_BOOTSTRAP_ADMIN_PASSWORD": self.password,
        }
        super().__init__(command, folder / "keycloak.log", env)

    def wait_until_ready(self):
        eventually(lambda: not self.is_running or self._admin_token(), "Keycloak", seconds=300)
        assert self.is_running, self.log
        return self

    def new_realm(self, jwks_url):
        name = secrets.token_hex(4)
        self.admin("", {"realm": name, "enabled": True, "verifiableCredentialsEnabled": True})
        trust = {"useJwksUrl": "true", "jwksUrl": jwks_url}
        provider = {"alias": "wallet-provider", "providerId": "default-trust", "config": trust}
        self.admin(f"/{name}/identity-provider/instances", provider)
        self.admin(f"/{name}/client-scopes", CREDENTIAL)
        self.admin(f"/{name}/clients", CLIENT)
        login = {"enabled": True, "credentials": [{"type": "password", "value": self.password}]}
        user_id = self.admin(f"/{name}/users", USER | login).headers["location"].rsplit("/", 1)[1]
        self.admin(f"/{name}/users/{user_id}/vc/credentials", {"credentialScopeName": "pid"})
        return Realm(self, name)

    def admin(self, path, body=b""):
        headers = {"authorization": f"Bearer {self._admin_token()}", "content-type": "application/json"}
        answer = http.call("POST", f"{self.url}/admin/realms{path}", headers, body, timeout=120)
        assert answer.status < 300, answer.body
        return answer

    def _admin_token(self):
        login = {"grant_type": "password", "client_id": "admin-cli", "username": "admin", "password": self.password}
        url = f"{self.url}/realms/master/protocol/openid-connect/token"
        answer = http.call("POST", url, FORM, urlencode(login).encode())
        assert answer.status == 200, answer.body
        return answer.json["access_token"]


class Realm(Issuer):
    def __init__(self, keycloak, name):
        self.keycloak, self.name = keycloak, name
        super().__init__(keycloak.url, f"/realms/{name}")

    def forget_keys(self):
        self.keycloak.admin(f"/{self.name}/clear-keys-cache")

    def grant(self):
        """The user logs in."""
        request = {"response_type": "code", "client_id": CLIENT_ID, "redirect_uri": REDIRECT_URI, "scope": "pid"}
        page = http.get(f"{self.metadata['authorization_endpoint']}?{urlencode(request)}")
        assert page.status == 200, page.headers["location"] or page.body
        action = html.unescape(re.search(r'action="([^"]+)"', page.body.decode())[1])
        cookies = "; ".join(line.split(";")[0] for line in page.headers.get_all("set-cookie"))
        login = urlencode({"username": USER["username"], "password": self.keycloak.password}).encode()
        redirect = http.call("POST", action, FORM | {"cookie": cookies}, login).headers["location"]
        [code] = parse_qs(urlsplit(redirect).query)["code"]
        return {"grant_type": "authorization_code", "code": code, "redirect_uri": REDIRECT_URI}
