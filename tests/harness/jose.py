"""Keys, tokens and status lists, on the cryptography package alone."""

import base64
import hashlib
import json
import re
import time
import zlib
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils

ES256 = ec.ECDSA(hashes.SHA256())


def encode(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def decode(text):
    return base64.urlsafe_b64decode(text + "=" * (-len(text) % 4))


def new_key():
    return ec.generate_private_key(ec.SECP256R1())


def read_key(path):
    return serialization.load_pem_private_key(Path(path).read_bytes(), None)


def read_certificates(path):
    return x509.load_pem_x509_certificates(Path(path).read_bytes())


def spki(key):
    return key.public_key().public_bytes(serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)


def jwk(key):
    point = key.public_key().public_numbers()
    return {"crv": "P-256", "kty": "EC", "x": encode(point.x.to_bytes(32)), "y": encode(point.y.to_bytes(32))}


def thumbprint(key):
    return encode(hashlib.sha256(json.dumps(jwk(key), separators=(",", ":")).encode()).digest())


def x5c(certificates):
    return [base64.b64encode(each.public_bytes(serialization.Encoding.DER)).decode() for each in certificates]


def sign_raw(key, message):
    return b"".join(part.to_bytes(32) for part in utils.decode_dss_signature(key.sign(message, ES256)))


def sign(key, header, claims):
    signed = ".".join(encode(json.dumps(part).encode()) for part in (header, claims))
    return f"{signed}.{encode(sign_raw(key, signed.encode()))}"


class Token:
    """A WIA, a key attestation or a status list token."""

    def __init__(self, text):
        self.text = text.decode() if isinstance(text, bytes) else text
        self.header, self.claims = (json.loads(decode(part)) for part in self.text.split(".")[:2])

    @property
    def chain(self):
        return [x509.load_der_x509_certificate(base64.b64decode(each)) for each in self.header["x5c"]]

    def verify(self, anchor_file):
        """Checks the signature, the chain up to the file's first certificate, and the expiry."""
        signed, signature = self.text.rsplit(".", 1)
        raw, chain = decode(signature), self.chain
        der = utils.encode_dss_signature(int.from_bytes(raw[:32]), int.from_bytes(raw[32:]))
        chain[0].public_key().verify(der, signed.encode(), ES256)
        for subject, issuer in zip(chain, [*chain[1:], read_certificates(anchor_file)[0]], strict=True):
            subject.verify_directly_issued_by(issuer)
        assert time.time() < self.claims["exp"] <= chain[0].not_valid_after_utc.timestamp()
        return self

    @property
    def status(self):
        return self.claims.get("client_status") or self.claims["key_storage_status"]

    @property
    def entry(self):
        """The (uri, idx) of a WIA or a key attestation."""
        entry = self.status["status"]["status_list"]
        return entry["uri"], entry["idx"]

    @property
    def invalid(self):
        """A list's INVALID indexes."""
        return set_bits(zlib.decompress(decode(self.claims["status_list"]["lst"])))


def set_bits(data):
    places = (match.start() for match in re.finditer(rb"[^\0]", data))
    return {8 * at + bit for at in places for bit in range(8) if data[at] >> bit & 1}
