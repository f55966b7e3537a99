"""A wallet app and its MDVM."""

import base64
import hashlib
import json
import time
import uuid
from dataclasses import dataclass, field

from . import http, jose


@dataclass
class Mdvm:
    issuer: str
    key: object
    chain: list = field(default_factory=list)

    def token(self, wallet, header=None, **claims):
        """A header member or a claim that is None is left out."""
        now = int(time.time())
        header = {"typ": "mdvm-token+jwt", "alg": "ES256", "x5c": jose.x5c(self.chain) or None} | (header or {})
        usual = {"iss": self.issuer, "iat": now, "exp": now + 3600, "mdvm_wi_id": wallet.mdvm_id}
        parts = header, usual | {"cnf": {"jwk": jose.jwk(wallet.key)}} | claims
        return jose.sign(
            self.key, *({name: value for name, value in part.items() if value is not None} for part in parts)
        )


@dataclass
class Request:
    """A request that can be altered before and after it is signed, and sent any number of times."""

    api_url: str
    method: str
    path: str
    headers: dict
    keys: dict
    body: bytes = b""
    signatures: list = field(default_factory=list)

    def sign(self, covered=None, parameters=';alg="ecdsa-p256-sha256"', derived=None, signer=jose.sign_raw):
        values = {"@method": self.method, "@path": self.path} | self.headers | (derived or {})
        covered = list(values) if covered is None else covered
        described = "(" + " ".join(f'"{name}"' for name in covered) + ")" + parameters
        base = "".join(f'"{name}": {values[name]}\n' for name in covered) + f'"@signature-params": {described}'
        self.signatures = []
        for label, key in self.keys.items():
            signature = base64.b64encode(signer(key, base.encode())).decode()
            self.signatures += [("signature-input", f"{label}={described}"), ("signature", f"{label}=:{signature}:")]
        return self

    def send(self, api_url=None, **options):
        lines = [*self.headers.items(), *self.signatures]
        return http.call(self.method, (api_url or self.api_url) + self.path, lines, self.body, **options)


def digest(body):
    return f"sha-256=:{base64.b64encode(hashlib.sha256(body).digest()).decode()}:"


class Wallet:
    """The methods named with nouns build a signed request. Those named with verbs send one and expect success."""

    def __init__(self, api_url, mdvm):
        self.api_url, self.mdvm = api_url, mdvm
        self.key, self.mdvm_id = jose.new_key(), str(uuid.uuid4())
        self.id = self.code = None

    def challenge(self):
        return http.call("POST", f"{self.api_url}/v1/wpb/challenge").json["wpb_auth_challenge"]

    def registration(self, **given):
        return self._request("POST", "register", {}, **given).sign()

    def deletion(self, **given):
        return self._request("DELETE", "deleteAccount", {"wpb-wi-id": self.id}, **given).sign()

    def attestation(self, instance=None, wia_key=None, body=None, members=None, **given):
        wia_key = wia_key or jose.new_key()
        usual = {"wi_wia_pubk": base64.b64encode(jose.spki(wia_key)).decode(), "wpb_client_instance_id": instance}
        body = json.dumps(usual | (members or {})).encode() if body is None else body
        request = self._request("POST", "attestation", {"wpb-wi-id": self.id, "content-digest": digest(body)}, **given)
        request.body, request.keys["wpb-wia-sig"] = body, wia_key
        return request.sign()

    def key_attestation(self, keys=None, phone=None, members=None, **more):
        """The keys are on `phone`, which by default is the wallet's own. The rest goes into the body."""
        challenge, keys = self.challenge(), keys or [jose.new_key()]
        evidence = [(phone or self.mdvm).evidence(key, challenge) for key in keys]
        body = json.dumps({"keys": evidence} | (members or {}) | more).encode()
        headers = {"wpb-wi-id": self.id, "content-digest": digest(body)}
        request = self._request("POST", "keyAttestation", headers, challenge)
        request.body = body
        return request.sign()

    def register(self):
        answer = _expect(self.registration().send(), 200).json
        self.id, self.code = answer["wpb_wi_id"], answer["wpb_wi_revocation_code"]
        return self

    def attest(self, instance=None, **given):
        """The WIA, with its `instance` id as an attribute."""
        answer = _expect(self.attestation(instance, **given).send(), 200).json
        wia = jose.Token(answer["wpb_wia"])
        wia.instance = answer["wpb_client_instance_id"]
        return wia

    def attest_keys(self, keys=None, **given):
        return key_attestation_in(self.key_attestation(keys, **given).send())

    def delete(self):
        _expect(self.deletion().send(), 204)

    def revoke(self):
        return _expect(revoke(self.api_url, self.code), 200, 202)

    def _request(self, method, operation, headers, challenge=None, token=None):
        headers = {
            "auth-challenge": challenge or self.challenge(),
            "mdvm-token": token or self.mdvm.token(self),
        } | headers
        return Request(self.api_url, method, f"/v1/wpb/{operation}", headers, {"wpb-auth-sig": self.key})


def revoke(api_url, code, **options):
    return http.call("POST", f"{api_url}/v1/wpb/revoke", body={"wpb_wi_revocation_code": code}, **options)


def key_attestation_in(answer):
    return jose.Token(_expect(answer, 200).json["wpb_key_attestation"])


def _expect(answer, *statuses):
    assert answer.status in statuses, answer.body
    return answer
