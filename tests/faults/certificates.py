"""Renewing a stack's TLS files."""

import secrets
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from harness import jose

COMMON_NAMES = {
    "database": "localhost",
    "database-client": "wallet",
    "admin-server": "localhost",
    "admin": "admin",
    "hsm": "localhost",
    "hsm-client": "wallet",
}


def renew(folder):
    """Replaces the CA and all that it issued, so that whoever keeps an old file can connect no more."""
    authority, issuer = jose.new_key(), _name(f"TLS CA {secrets.token_hex(4)}")

    def issue(stem, key, subject, extension):
        now = datetime.now(UTC)
        certificate = x509.CertificateBuilder(
            issuer, subject, key.public_key(), x509.random_serial_number(), now - timedelta(1), now + timedelta(1)
        ).add_extension(extension, critical=key is authority)
        _replace(folder / f"{stem}.key", key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
        _replace(folder / f"{stem}.crt", certificate.sign(authority, hashes.SHA256()).public_bytes(Encoding.PEM))

    issue("ca", authority, issuer, x509.BasicConstraints(ca=True, path_length=None))
    for stem, name in COMMON_NAMES.items():
        issue(stem, jose.new_key(), _name(name), x509.SubjectAlternativeName([x509.DNSName(name)]))


def _name(common_name):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])


def _replace(path, content):
    draft = path.with_suffix(".new")
    draft.touch(0o600)
    draft.write_bytes(content)
    draft.replace(path)
