"""Certificates for any key and any period."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding

from harness import jose

DAY = timedelta(days=1)


@dataclass
class Holder:
    """A certificate, and its private key unless that is in the HSM."""

    certificate: x509.Certificate
    key: object

    @classmethod
    def read(cls, stem):
        return cls(jose.read_certificates(f"{stem}.crt")[0], jose.read_key(f"{stem}.key"))


def certify(name, issuer=None, public_key=None, is_ca=False, starts=-DAY, ends=DAY):
    """Without an issuer it is self-signed, and without a public key it gets a new one."""
    key, now = None if public_key else jose.new_key(), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    usage = x509.KeyUsage(True, False, False, False, False, is_ca, is_ca, False, False)
    builder = x509.CertificateBuilder(
        issuer.certificate.subject if issuer else subject,
        subject,
        public_key or key.public_key(),
        x509.random_serial_number(),
        now + starts,
        now + ends,
    )
    builder = builder.add_extension(x509.BasicConstraints(is_ca, None), True).add_extension(usage, True)
    return Holder(builder.sign(issuer.key if issuer else key, hashes.SHA256()), key)


def pem(*holders):
    return b"".join(holder.certificate.public_bytes(Encoding.PEM) for holder in holders)
