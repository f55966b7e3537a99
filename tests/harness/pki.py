"""The tests' one builder of certificates and CRLs, on the cryptography package alone."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from harness import jose

DAY = 86_400


class Party:
    """A key, unless that is in the HSM, and its chain, leaf first, up to and with the root."""

    def __init__(self, key, chain):
        self.key, self.chain, self.certificate = key, chain, chain[0]

    @classmethod
    def root(cls, name, is_ca=True, key=None, **options):
        key = key or jose.new_key()
        return cls(key, [_certify(key.public_key(), name, key, None, is_ca, **options)])

    @classmethod
    def read(cls, path):
        """From the files that `path` names with the suffixes .crt and .key."""
        return cls(jose.read_key(path.with_suffix(".key")), jose.read_certificates(path.with_suffix(".crt")))

    def issue(self, name, public_key=None, key=None, **options):
        """Certifies the given public key, the given key pair, or a new one."""
        key = None if public_key else key or jose.new_key()
        certificate = _certify(public_key or key.public_key(), name, self.key, self.certificate, **options)
        return Party(key, [certificate, *self.chain])

    def answer(self, request, **options):
        """Certifies the key in a request, which is text in PEM, under the request's common name."""
        request = x509.load_pem_x509_csr(request.encode())
        [name] = request.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
        return self.issue(name.value, request.public_key(), **options)

    @property
    def pem(self):
        return self.certificate.public_bytes(Encoding.PEM)

    def save(self, stem):
        """Replaces and returns STEM.crt and STEM.key."""
        key = self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        return _replace(Path(f"{stem}.crt"), self.pem), _replace(Path(f"{stem}.key"), key)

    def crl(
        self, *revoked, encoding=Encoding.PEM, number=None, valid=(-DAY, DAY), issuer_name=None, extensions=(), **how
    ):
        """`revoked` holds parties, or finished entries. `extensions` and `how` are as for a certificate."""
        crl = x509.CertificateRevocationListBuilder(issuer_name or self.certificate.subject, *map(_after, valid))
        for extension in [*([(x509.CRLNumber(number), False)] if number else []), *extensions]:
            crl = crl.add_extension(*extension)
        for each in revoked:
            crl = crl.add_revoked_certificate(crl_entry(each) if isinstance(each, Party) else each)
        return _sign(crl, self.key, **how).public_bytes(encoding)


def crl_entry(party, *extensions):
    entry = x509.RevokedCertificateBuilder(party.certificate.serial_number, _after(-DAY))
    for extension in extensions:
        entry = entry.add_extension(*extension)
    return entry.build()


def distribution_points(*urls):
    """The extension, for `extensions`."""
    points = [x509.DistributionPoint([x509.UniformResourceIdentifier(url)], None, None, None) for url in urls]
    return x509.CRLDistributionPoints(points), False


def pem(*parties):
    return b"".join(party.pem for party in parties)


def _certify(
    public_key,
    name,
    signer,
    issuer,
    is_ca=False,
    may_sign=True,
    valid=(-DAY, DAY),
    alternatives=(),
    issuer_name=None,
    extensions=(),
    without=(),
    **how,
):
    """Without an issuer it is self-signed. `valid` is in seconds from now.

    `extensions` holds pairs of a value and whether it is critical, which replace the usual one of their kind.
    `without` holds the classes of usual ones to leave out.
    """
    serial, issuer_name = x509.random_serial_number(), issuer_name or (issuer.subject if issuer else _name(name))
    builder = x509.CertificateBuilder(issuer_name, _name(name), public_key, serial, *map(_after, valid))
    usage = dict.fromkeys(
        ["content_commitment", "key_encipherment", "data_encipherment", "encipher_only", "decipher_only"], False
    )
    usage |= {"digital_signature": may_sign and not is_ca, "key_agreement": not may_sign}
    usual = [
        (x509.KeyUsage(**usage, key_cert_sign=is_ca, crl_sign=is_ca), True),
        (x509.BasicConstraints(is_ca, None), True),
        (x509.SubjectKeyIdentifier.from_public_key(public_key), False),
    ]
    for each in issuer.extensions if issuer else []:
        if isinstance(each.value, x509.SubjectKeyIdentifier):
            usual.append((x509.AuthorityKeyIdentifier(each.value.digest, None, None), False))
    if alternatives:
        usual.append((x509.SubjectAlternativeName([_alternative(each) for each in alternatives]), False))
    usual = [extension for extension in usual if type(extension[0]) not in without]
    for extension in {extension[0].oid: extension for extension in [*usual, *extensions]}.values():
        builder = builder.add_extension(*extension)
    return _sign(builder, signer, **how)


def _sign(builder, key, digest=hashes.SHA256, rsa_padding=None):
    """An Edwards key takes the digest None."""
    return builder.sign(key, digest and digest(), rsa_padding=rsa_padding)


def _alternative(name):
    try:
        return x509.IPAddress(ip_address(name))
    except ValueError:
        return (x509.UniformResourceIdentifier if "://" in name else x509.DNSName)(name)


def _replace(path, content):
    """Whole or not at all, and for its owner alone."""
    draft = path.with_name(f"{path.name}.new")
    draft.touch(0o600)
    draft.write_bytes(content)
    return draft.replace(path)


def _name(name):
    """A whole name, or a common name."""
    return name if isinstance(name, x509.Name) else x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])


def _after(seconds):
    return datetime.now(UTC).replace(tzinfo=None) + timedelta(seconds=seconds)
