"""Made-up phones under a stack's test roots. They are healthy until a test sets an attribute."""

import base64
import copy
import hashlib
import json
import uuid
from datetime import UTC, datetime

import cbor2
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from . import der, http, jose
from .pki import Party
from .wallet import Request, Wallet, digest

KEY_DESCRIPTION = x509.ObjectIdentifier("1.3.6.1.4.1.11129.2.1.17")
APPLE_NONCE = x509.ObjectIdentifier("1.2.840.113635.100.8.2")
APPLE_SYSTEM = x509.ObjectIdentifier("1.2.840.113635.100.8.7")
SELF_SIGNED = 1


def sha256(*parts):
    return hashlib.sha256(b"".join(parts)).digest()


def encode(data):
    return base64.b64encode(data).decode()


def point(key):
    return key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)


def root(backend, vendor):
    key, certificate = (getattr(backend, f"{vendor}_root{suffix}") for suffix in ("_key", ""))
    return Party(jose.read_key(key), jose.read_certificates(certificate))


def subject(**parts):
    oids = {"cn": x509.OID_COMMON_NAME, "o": x509.OID_ORGANIZATION_NAME, "serial": x509.OID_SERIAL_NUMBER}
    return x509.Name([x509.NameAttribute(oids[kind], text) for kind, text in parts.items()])


class Phone:
    """As with a Wallet, nouns build a signed request, and verbs send one and expect success.

    A request's keyword arguments replace members of its body, and `skip` is its Skip-Integrity-Checks.
    """

    def __init__(self, backend, api_url=None, **attributes):
        self.api_url, self.key, self.id, self.mdvm_token = api_url or backend.api_url, jose.new_key(), None, None
        vars(self).update(attributes)

    def changed(self, **attributes):
        """The same phone, later."""
        later = copy.copy(self)
        vars(later).update(attributes)
        return later

    def challenge(self):
        return http.call("POST", f"{self.api_url}/v1/mdvm/challenge").json["mdvm_auth_challenge"]

    def deletion(self):
        headers = {"auth-challenge": self.challenge(), "mdvm-wi-id": self.id}
        return Request(self.api_url, "DELETE", "/v1/mdvm/deleteAccount", headers, {"mdvm-auth-sig": self.key}).sign()

    def register(self, **given):
        answer = self._succeed(self.registration(**given))
        self.id = answer["mdvm_wi_id"]
        return self

    def renew(self, **given):
        self._succeed(self.renewal(**given))
        return self

    def token(self, _wallet):
        """With this, a phone is its wallet's MDVM."""
        return self.mdvm_token

    def wallet(self):
        """One on this phone that has not registered yet."""
        wallet = Wallet(self.api_url, self)
        wallet.key, wallet.mdvm_id = self.key, self.id
        return wallet

    def _succeed(self, request):
        answer = request.send()
        assert answer.status == 200, answer.body
        self.mdvm_token = answer.json["mdvm_token"]
        return answer.json

    def _request(self, operation, challenge, members, skip, further_keys=None):
        headers = {"auth-challenge": challenge} | ({"skip-integrity-checks": skip} if skip else {})
        if operation == "register":
            members = {"wi_mdvm_auth_pubk": encode(jose.spki(self.key))} | members
        else:
            headers["mdvm-wi-id"] = self.id
        body = json.dumps(members).encode()
        headers["content-digest"] = digest(body)
        keys = {"mdvm-auth-sig": self.key} | (further_keys or {})
        return Request(self.api_url, "POST", f"/v1/mdvm/{self.platform}/{operation}", headers, keys, body).sign()


class Android(Phone):
    platform = "android"
    names = {"model": "Made-up 1", "product": "one_eea", "device": "one"}
    os_version, app_version = 16_00_00, 100
    patch_level = int(f"{datetime.now(UTC):%Y%m}")
    # 1 is the TEE, and 2 StrongBox.
    level = 1
    boot_key, boot_state, is_locked = bytes(32), 0, b"\xff"
    # Members of the hardware's list by tag, which add to the usual ones or replace them. None leaves one out.
    hardware = {}
    # It replaces the whole extension.
    description = None

    def __init__(self, backend, api_url=None, factory=False, **attributes):
        self.package, self.signer = backend.android_package, bytes.fromhex(backend.android_signer)
        self.google, self.factory = root(backend, "android"), factory
        self.issuer = self.new_issuer()
        super().__init__(backend, api_url, **attributes)

    def new_issuer(self, own_name=None):
        """An attestation key, with the CAs above it."""
        names = [subject(cn="Droid CA2", o="Google LLC"), "Droid CA3"]
        issuer = self.google
        for name in [*([subject(serial="f00d")] if self.factory else names), own_name or uuid.uuid4().hex]:
            issuer = issuer.issue(name, is_ca=True)
        return issuer

    @property
    def serial(self):
        """Of its attestation key, as Google lists one."""
        return f"{self.issuer.certificate.serial_number:x}"

    def registration(self, skip=None, **members):
        challenge = self.challenge()
        return self._request("register", challenge, self._members(self.key, challenge) | members, skip)

    def renewal(self, skip=None, **members):
        challenge, key = self.challenge(), jose.new_key()
        members = self._members(key, challenge) | members
        return self._request("renewal", challenge, members, skip, {"mdvm-reattest-sig": key})

    def attest(self, key, challenge):
        extension = x509.UnrecognizedExtension(KEY_DESCRIPTION, self.description or self._describe(challenge))
        return self.issuer.issue("Android Keystore Key", key=key, extensions=[(extension, False)]).chain

    def evidence(self, key, challenge):
        """For a key attestation."""
        return {"android_key_attestation": jose.x5c(self.attest(key, challenge))}

    def _members(self, key, challenge):
        return {"wi_device_class": self.names, "wi_android_key_attestation": jose.x5c(self.attest(key, challenge))}

    def _describe(self, challenge):
        package = der.sequence(der.octets(self.package.encode()), der.integer(self.app_version))
        app = der.sequence(der.set_of(package), der.set_of(der.octets(self.signer)))
        boot = der.octets(self.boot_key), der.value(1, self.is_locked), der.enumerated(self.boot_state)
        usual = {702: der.integer(0), 704: der.sequence(*boot), 705: der.integer(self.os_version)}
        hardware = usual | {706: der.integer(self.patch_level)} | self.hardware
        place = der.integer(300), der.enumerated(self.level)
        lists = der.explicit({709: der.octets(app)}), der.explicit(hardware)
        return der.sequence(*place, *place, der.octets(sha256(challenge.encode())), der.octets(b""), *lists)


class IPhone(Phone):
    platform = "ios"
    names = {"model": "iPhone", "hardwareModel": "iPhone17,1", "systemVersion": "18.5"}
    environment = b"appattest".ljust(16, b"\0")
    # The flags of its authenticator data, and what follows that.
    flags, extensions = b"\x40", b""
    system = b"iphoneos"

    def __init__(self, backend, api_url=None, **attributes):
        self.app_id, self.app_key, self.counters = backend.apple_app_id, jose.new_key(), iter(range(1, 1 << 32))
        self.issuer = root(backend, "apple").issue("App Attestation CA", is_ca=True)
        super().__init__(backend, api_url, **attributes)

    def registration(self, skip=None, **members):
        challenge = self.challenge()
        usual = self._members(challenge) | {"pap_devicecheck_attestation": encode(self.attest(challenge))}
        return self._request("register", challenge, usual | members, skip)

    def renewal(self, skip=None, **members):
        challenge = self.challenge()
        return self._request("renewal", challenge, self._members(challenge) | members, skip)

    def attest(self, challenge):
        key = point(self.app_key)
        cose_key = cbor2.dumps({1: 2, 3: -7, -1: 1, -2: key[1:33], -3: key[33:]})
        credential = self.environment + b"\0\x20" + sha256(key) + cose_key
        data, nonce = self._sign_over(self.key, challenge, 0, credential)
        extensions = [
            (x509.UnrecognizedExtension(APPLE_NONCE, der.explicit({1: der.octets(nonce)})), False),
            (x509.UnrecognizedExtension(APPLE_SYSTEM, der.explicit({1026: der.octets(self.system)})), False),
        ]
        chain = self.issuer.issue("App key", key=self.app_key, extensions=extensions).chain
        statement = {"x5c": [each.public_bytes(Encoding.DER) for each in chain[:2]], "receipt": b""}
        return cbor2.dumps({"fmt": "apple-appattest", "attStmt": statement, "authData": data})

    def evidence(self, key, challenge):
        """For a key attestation."""
        return {"public_key": encode(jose.spki(key)), "ios_assertion": self._assert(key, challenge)}

    def _members(self, challenge):
        return {"wi_device_class": self.names, "pap_devicecheck_assertion": self._assert(self.key, challenge)}

    def _assert(self, key, challenge):
        data, nonce = self._sign_over(key, challenge, next(self.counters))
        return encode(cbor2.dumps({"signature": self.app_key.sign(nonce, jose.ES256), "authenticatorData": data}))

    def _sign_over(self, key, challenge, counter, credential=b""):
        """The authenticator data, and the nonce."""
        key, asked = jose.encode(point(key)), jose.encode(sha256(challenge.encode()))
        members = {"purpose": "ios app-attest: secure enclave protected key", "publicKey": key, "challenge": asked}
        client = json.dumps(members, separators=(",", ":"))
        data = sha256(self.app_id.encode()) + self.flags + counter.to_bytes(4) + credential + self.extensions
        return data, sha256(data, sha256(client.encode()))


def signed_as(category):
    """What iOS 27 appends to its authenticator data."""
    return cbor2.dumps({"apple_bundle_version_01": "1", "apple_validation_category_01": category.to_bytes(4, "little")})


TESTFLIGHT, DEVELOPER, APP_STORE, AD_HOC = map(signed_as, (2, 3, 4, 5))
KINDS = Android, IPhone
