"""Certificates and CRLs written field by field, since `harness.pki` cannot make those that break the rules."""

import base64
import functools
import textwrap
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, padding, rsa

from harness import jose
from harness.pki import DAY

UTF8, PRINTABLE, TELETEX, IA5, UNIVERSAL, BMP = 12, 19, 20, 22, 28, 30
COUNTRY, ORGANIZATION, UNIT, COMMON_NAME, EMAIL = "2.5.4.6", "2.5.4.10", "2.5.4.11", "2.5.4.3", "1.2.840.113549.1.9.1"
KEY_ID, KEY_USAGE, ALTERNATIVES, BASIC, CRL_NUMBER, REASON = (f"2.5.29.{arc}" for arc in (14, 15, 17, 19, 20, 21))
DELTA, SCOPE, ENTRY_ISSUER, NAME_CONSTRAINTS, POINTS = (f"2.5.29.{arc}" for arc in (27, 28, 29, 30, 31))
POLICIES, MAPPINGS, AUTHORITY_ID, POLICY_CONSTRAINTS, PURPOSES = (f"2.5.29.{arc}" for arc in (32, 33, 35, 36, 37))
INHIBIT_ANY_POLICY = "2.5.29.54"
SIGN, AGREE, SIGN_CERTIFICATES, SIGN_CRLS = 0x80, 0x08, 0x04, 0x02
NULL, TRUE = b"\x05\x00", b"\x01\x01\xff"

CURVES = {
    "P-256": ec.SECP256R1,
    "P-384": ec.SECP384R1,
    "P-521": ec.SECP521R1,
    "secp256k1": ec.SECP256K1,
    "brainpoolP256r1": ec.BrainpoolP256R1,
    "brainpoolP384r1": ec.BrainpoolP384R1,
    "brainpoolP512r1": ec.BrainpoolP512R1,
}
EDWARDS = {"Ed25519": (ed25519.Ed25519PrivateKey, "1.3.101.112"), "Ed448": (ed448.Ed448PrivateKey, "1.3.101.113")}
# The hash, and the identifiers of itself, of ECDSA with it and of PKCS #1 with it.
DIGESTS = {
    "SHA-1": (hashes.SHA1, "1.3.14.3.2.26", "1.2.840.10045.4.1", "1.2.840.113549.1.1.5"),
    "SHA-224": (hashes.SHA224, "2.16.840.1.101.3.4.2.4", "1.2.840.10045.4.3.1", "1.2.840.113549.1.1.14"),
    "SHA-256": (hashes.SHA256, "2.16.840.1.101.3.4.2.1", "1.2.840.10045.4.3.2", "1.2.840.113549.1.1.11"),
    "SHA-384": (hashes.SHA384, "2.16.840.1.101.3.4.2.2", "1.2.840.10045.4.3.3", "1.2.840.113549.1.1.12"),
    "SHA-512": (hashes.SHA512, "2.16.840.1.101.3.4.2.3", "1.2.840.10045.4.3.4", "1.2.840.113549.1.1.13"),
}


@dataclass(eq=False, kw_only=True)
class Signed:
    """What certificates and CRLs share. A field that is None follows the issuer.

    A name is a list of RDNs, each a list of (type, string tag, text). `extensions` maps an identifier to whether it
    is critical and its value, which is DER or a function that gives it once all else is settled. Those in `repeated`
    are written twice. Times are in seconds from now.
    """

    issuer: "Certificate" = None
    respell_issuer: object = None
    signer: object = None
    digest: str = "SHA-256"
    inner_algorithm: bytes = None
    has_bad_signature: bool = False
    valid: tuple = (-DAY, DAY)
    has_long_times: bool = False
    extensions: dict = field(default_factory=dict)
    repeated: list = field(default_factory=list)

    @property
    def issuer_name(self):
        return name(self.respell_issuer(self.issuer.name) if self.respell_issuer else self.issuer.name)

    @functools.cached_property
    def der(self):
        algorithm, sign = _scheme(self.signer or self.issuer.key, self.digest, self.issuer.pss_salt)
        content = sequence(*self.fields(self.inner_algorithm or algorithm))
        signature = sign(content + b"other" * self.has_bad_signature)
        return sequence(content, algorithm, tagged(3, b"\0", signature))

    @property
    def pem(self):
        lines = textwrap.fill(base64.b64encode(self.der).decode(), 64)
        return f"-----BEGIN {self.LABEL}-----\n{lines}\n-----END {self.LABEL}-----\n".encode()

    def times(self):
        return [_time(seconds, self.has_long_times) for seconds in self.valid if seconds is not None]

    def written_extensions(self, tag):
        written = _extensions(self.extensions, self.repeated)
        return written and tagged(tag, written)


@dataclass(eq=False, kw_only=True)
class Certificate(Signed):
    """`serial` is the content of the INTEGER. `crl` is the one that covers it. With `pss_salt` an RSA key uses PSS."""

    LABEL = "CERTIFICATE"

    name: list
    key: object
    key_id: bytes
    serial: bytes
    version: int = 3
    pss_salt: object = None
    rewrite_key: object = None
    crl: "Crl" = None

    def fields(self, algorithm):
        version = tagged(0xA0, integer(self.version - 1)) if self.version > 1 else b""
        key = self.rewrite_key(self.key) if self.rewrite_key else jose.spki(self.key)
        issuance = [tagged(2, self.serial), algorithm, self.issuer_name, sequence(*self.times())]
        return [version, *issuance, name(self.name), key, self.written_extensions(0xA3)]


@dataclass(eq=False, kw_only=True)
class Crl(Signed):
    """`entries` holds pairs of a serial number and extensions."""

    LABEL = "X509 CRL"

    url: str
    version: int = 2
    entries: list = field(default_factory=list)

    def fields(self, algorithm):
        entries = [sequence(tagged(2, serial), _time(-DAY), _extensions(more)) for serial, more in self.entries]
        head = [integer(1) if self.version > 1 else b"", algorithm, self.issuer_name, *self.times()]
        return [*head, sequence(*entries) if entries else b"", self.written_extensions(0xA0)]


def new_key(kind, slot=0):
    """RSA keys are slow to make, so there is one for each size and slot."""
    if kind in CURVES:
        return ec.generate_private_key(CURVES[kind]())
    return EDWARDS[kind][0].generate() if kind in EDWARDS else _rsa_key(int(kind.removeprefix("RSA ")), slot)


def tagged(tag, *parts):
    content = b"".join(parts)
    size = len(content).to_bytes((len(content).bit_length() + 7) // 8 or 1)
    return bytes([tag]) + (size if len(content) < 128 else bytes([0x80 + len(size)]) + size) + content


def sequence(*parts):
    return tagged(0x30, *parts)


def integer(value, tag=2):
    return tagged(tag, value.to_bytes(value.bit_length() // 8 + 1, signed=True))


def oid(dotted):
    first, second, *rest = map(int, dotted.split("."))
    content = bytearray()
    for arc in [40 * first + second, *rest]:
        content += bytes(0x80 | arc >> shift & 0x7F for shift in range((arc.bit_length() - 1) // 7 * 7, 0, -7))
        content.append(arc & 0x7F)
    return tagged(6, content)


def bits(byte, tag=3):
    return tagged(tag, bytes([(byte & -byte).bit_length() - 1, byte]))


def name(rdns):
    def attribute(kind, tag, text):
        encoding = {TELETEX: "latin-1", UNIVERSAL: "utf-32-be", BMP: "utf-16-be"}.get(tag, "utf-8")
        return sequence(oid(kind), tagged(tag, text.encode(encoding)))

    return sequence(*(tagged(0x31, *sorted(attribute(*each) for each in rdn)) for rdn in rdns))


@functools.cache
def _rsa_key(size, _slot):
    return rsa.generate_private_key(65537, size)


def _scheme(key, digest, pss_salt):
    """The AlgorithmIdentifier, and a function that signs."""
    hashing, plain, with_ecdsa, with_rsa = DIGESTS[digest]
    if isinstance(key, ec.EllipticCurvePrivateKey):
        return sequence(oid(with_ecdsa)), lambda data: key.sign(data, ec.ECDSA(hashing()))
    for kind, identifier in EDWARDS.values():
        if isinstance(key, kind):
            return sequence(oid(identifier)), key.sign
    if pss_salt is None:
        return sequence(oid(with_rsa), NULL), lambda data: key.sign(data, padding.PKCS1v15(), hashing())
    salt = min(pss_salt(hashing.digest_size), key.key_size // 8 - hashing.digest_size - 2)
    inner = sequence(oid(plain), NULL)
    # RFC 4055 §3.1: the defaults, SHA-1 and 20 bytes of salt, are left out.
    masking = tagged(0xA0, inner) + tagged(0xA1, sequence(oid("1.2.840.113549.1.1.8"), inner))
    parameters = sequence(masking * (digest != "SHA-1"), tagged(0xA2, integer(salt)) * (salt != 20))
    pss = padding.PSS(padding.MGF1(hashing()), salt)
    return sequence(oid("1.2.840.113549.1.1.10"), parameters), lambda data: key.sign(data, pss, hashing())


def _extensions(extensions, repeated=()):
    def write(identifier):
        is_critical, value = extensions[identifier]
        return sequence(oid(identifier), TRUE * is_critical, tagged(4, value() if callable(value) else value))

    written = [write(identifier) for identifier in [*extensions, *repeated] if identifier in extensions]
    return sequence(*written) if written else b""


def _time(when, is_long=False):
    """Seconds from now, or the text of a GeneralizedTime."""
    if isinstance(when, str):
        return tagged(24, when.encode())
    when = datetime.now(UTC) + timedelta(seconds=when)
    is_long = is_long or not 1950 <= when.year < 2050
    return tagged(24 if is_long else 23, when.strftime("%Y%m%d%H%M%SZ" if is_long else "%y%m%d%H%M%SZ").encode())
