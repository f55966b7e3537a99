"""The paths of NIST's Public Key Interoperability Test Suite, which `scripts/setup pkits` puts into the cache.

Each file is signed again with its issuer's own key, after at most two changes. A leaf gets a P-256 key, as an MDVM
token needs. What would expire with the suite in 2030 lasts longer. That serves until 2047, when the certificates that
are meant to be not yet valid become valid.
"""

import email
import functools
import subprocess
from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from harness import jose
from harness.process import CACHE
from mdvm.drafts import POINTS, SCOPE, oid, sequence, tagged

FOLDER = CACHE / "pkits"
ANCHOR = "TrustAnchorRootCertificate.crt"
PASSWORD = "password"
END_OF_2030, END_OF_2049 = b"301231083000Z", b"491231083000Z"
FRESHEST_CRL = "2.5.29.46"
# RFC 5280 §4.1: the place of subjectPublicKeyInfo in a TBSCertificate that has a version.
PUBLIC_KEY_FIELD = 6

# Under the default settings of PKITS §3. Every other name that does not start with "Invalid" is of a valid path.
ALSO_INVALID = {"MissingCRLTest1", *(f"DifferentPoliciesTest{number}" for number in (4, 5, 7, 8, 9, 12))}
BADLY_SIGNED = {
    "BadCRLSignatureCACRL.crl",
    "BadSignedCACert.crt",
    "InvalidDSASignatureTest6EE.crt",
    "InvalidEESignatureTest3EE.crt",
}
# The suite's message for this test holds the files of test 19.
CORRECTED = {
    "ValidonlySomeReasonsTest18": (
        ["onlySomeReasonsCA3Cert.crt", "ValidonlySomeReasonsTest18EE.crt"],
        ["TrustAnchorRootCRL.crl", "onlySomeReasonsCA3compromiseCRL.crl", "onlySomeReasonsCA3otherreasonsCRL.crl"],
    )
}


@dataclass
class Case:
    """Certificates and CRLs are in DER. `x5c` starts with the leaf, whose private key is `key`."""

    name: str
    key: object
    anchor: bytes
    x5c: list
    crls: list

    @property
    def is_valid(self):
        return not self.name.startswith("Invalid") and self.name not in ALSO_INVALID


def cases():
    assert FOLDER.is_dir(), "PKITS is not installed. Run: scripts/setup pkits"
    return [_case(message) for message in sorted(FOLDER.glob("smime/*.eml"))]


def may_name_a_crl_url(der):
    """Errs towards yes, and needs no parser that would refuse the suite's odd files."""
    has_points = any(oid(extension) in der for extension in (POINTS, SCOPE, FRESHEST_CRL))
    return has_points and b"://" in der


def _case(message):
    name = message.stem.removeprefix("Signed")
    certificates, crls = CORRECTED.get(name) or _files_in(message)
    *authorities, leaf = certificates
    signers = [ANCHOR, *authorities]
    key = jose.new_key()
    return Case(
        name=name,
        key=key,
        anchor=_reissue(ANCHOR, signers),
        x5c=[_reissue(leaf, signers, key), *(_reissue(file, signers) for file in reversed(authorities))],
        crls=[_reissue(file, signers) for file in crls],
    )


def _files_in(message):
    """The names of the certificates, with the leaf last, and of the CRLs in a signed message (RFC 5652 §5.1)."""
    _, signature = email.message_from_bytes(message.read_bytes()).get_payload()
    _, content = _members(signature.get_payload(decode=True))
    [signed_data] = _members(content)
    _, _, _, certificates, crls, _ = _members(signed_data)
    names = {der: file for file, der in _originals().items()}
    return [names[der] for der in _members(certificates)], [names[der] for der in _members(crls)]


def _reissue(file, signers, subject_key=None):
    original, algorithm, signature = _members(_originals()[file])
    fields = _members(original.replace(END_OF_2030, END_OF_2049))
    if subject_key:
        fields[PUBLIC_KEY_FIELD] = jose.spki(subject_key)
    content = sequence(*fields)
    if file not in BADLY_SIGNED:
        keys = [key for key in map(_private_key, signers) if _has_signed(key, original, signature)]
        assert keys, f"none of {signers} has signed {file}"
        signature = tagged(3, b"\0", keys[0].sign(content, *_scheme(keys[0])))
    return sequence(content, algorithm, signature)


def _has_signed(key, content, bit_string):
    try:
        key.public_key().verify(_content(bit_string)[1:], content, *_scheme(key))
    except InvalidSignature:
        return False
    return True


def _scheme(key):
    """The suite has only RSA with SHA-256, and DSA with SHA-1."""
    return (padding.PKCS1v15(), hashes.SHA256()) if isinstance(key, rsa.RSAPrivateKey) else (hashes.SHA1(),)


@functools.cache
def _originals():
    files = [*FOLDER.glob("certs/*.crt"), *FOLDER.glob("crls/*.crl")]
    return {file.name: file.read_bytes() for file in sorted(files)}


@functools.cache
def _private_key(certificate):
    """The cryptography package cannot read the PKCS #12 file of a CA that inherits its DSA parameters."""
    file = (FOLDER / "pkcs12" / certificate).with_suffix(".p12")
    command = ["openssl", "pkcs12", "-in", file, "-passin", f"pass:{PASSWORD}", "-nocerts", "-noenc"]
    pem = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return serialization.load_pem_private_key(pem, None)


def _members(der):
    """The values in a constructed one."""
    rest = _content(der)
    members = []
    while rest:
        _, end = _bounds(rest)
        members.append(rest[:end])
        rest = rest[end:]
    return members


def _content(der):
    start, end = _bounds(der)
    return der[start:end]


def _bounds(der):
    """Where the first value's content starts and ends (X.690 §8.1.3)."""
    if der[1] < 0x80:
        return 2, 2 + der[1]
    start = 2 + der[1] - 0x80
    return start, start + int.from_bytes(der[2:start])
