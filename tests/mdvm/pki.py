"""Certificates and CRLs, on the cryptography package alone."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from harness import jose

DAY = 86_400


class Party:
    """A key and its chain, leaf first, up to and with the root."""

    def __init__(self, key, chain):
        self.key, self.chain, self.certificate = key, chain, chain[0]

    @classmethod
    def root(cls, name, **options):
        key = jose.new_key()
        return cls(key, [_certify(key, name, None, is_ca=True, **options)])

    @classmethod
    def read(cls, stem):
        return cls(jose.read_key(f"{stem}.key"), jose.read_certificates(f"{stem}.crt"))

    def issue(self, name, **options):
        key = jose.new_key()
        return Party(key, [_certify(key, name, self, **options), *self.chain])

    @property
    def pem(self):
        return self.certificate.public_bytes(Encoding.PEM)

    def save(self, stem):
        """Writes and returns STEM.crt and STEM.key."""
        certificate, key = Path(f"{stem}.crt"), Path(f"{stem}.key")
        certificate.write_bytes(self.pem)
        key.write_bytes(self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
        return certificate, key

    def crl(self, *revoked, encoding=Encoding.PEM):
        crl = x509.CertificateRevocationListBuilder(self.certificate.subject, _after(-DAY), _after(DAY))
        for party in revoked:
            entry = x509.RevokedCertificateBuilder(party.certificate.serial_number, _after(-DAY))
            crl = crl.add_revoked_certificate(entry.build())
        return crl.sign(self.key, hashes.SHA256()).public_bytes(encoding)


def _certify(key, name, issuer, is_ca=False, may_sign=True, valid=(-DAY, DAY), alternatives=()):
    """Without an issuer it is self-signed. `valid` is in seconds from now."""
    serial, issuer_name = x509.random_serial_number(), issuer.certificate.subject if issuer else _name(name)
    builder = x509.CertificateBuilder(issuer_name, _name(name), key.public_key(), serial, *map(_after, valid))
    usage = dict.fromkeys(
        ["content_commitment", "key_encipherment", "data_encipherment", "encipher_only", "decipher_only"], False
    )
    usage |= {"digital_signature": may_sign and not is_ca, "key_agreement": not may_sign}
    builder = builder.add_extension(x509.KeyUsage(**usage, key_cert_sign=is_ca, crl_sign=is_ca), True)
    builder = builder.add_extension(x509.BasicConstraints(is_ca, None), True)
    builder = builder.add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
    if issuer:
        issuer_id = issuer.certificate.extensions.get_extension_for_class(x509.SubjectKeyIdentifier).value
        builder = builder.add_extension(x509.AuthorityKeyIdentifier(issuer_id.digest, None, None), False)
    if alternatives:
        names = [(x509.UniformResourceIdentifier if "://" in each else x509.DNSName)(each) for each in alternatives]
        builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
    return builder.sign(issuer.key if issuer else key, hashes.SHA256())


def _name(common_name):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])


def _after(seconds):
    return datetime.now(UTC).replace(tzinfo=None) + timedelta(seconds=seconds)
