"""The forms in which other tools write certificates, CRLs and keys."""

import base64
import subprocess
import textwrap

from cryptography.hazmat.primitives.serialization import Encoding

from .der import value

DATA, SIGNED_DATA = (bytes.fromhex(f"06092a864886f70d0107{last}") for last in ("01", "02"))
SEQUENCE, SET, FIRST_FIELD, SECOND_FIELD = 0x30, 0x31, 0xA0, 0xA1


def der(party):
    return party.certificate.public_bytes(Encoding.DER)


def block(label, content):
    lines = textwrap.wrap(base64.b64encode(content).decode(), 64)
    return "\n".join([f"-----BEGIN {label}-----", *lines, f"-----END {label}-----\n"]).encode()


def trusted(party, *options):
    """A TRUSTED CERTIFICATE block. With -addtrust, more DER follows the certificate in it."""
    return openssl("x509", "-trustout", *options, input=party.pem)


def p7b(parties=(), crls=(), is_streamed=False):
    """A SignedData without signers (RFC 2315 §9.1). Streamed, it has indefinite lengths, as from Bouncy Castle."""
    wrap = _indefinite if is_streamed else value
    fields = [
        wrap(tag, *values) for tag, values in [(FIRST_FIELD, [*map(der, parties)]), (SECOND_FIELD, crls)] if values
    ]
    version, empty = b"\x02\x01\x01", value(SET)
    signed_data = wrap(SEQUENCE, version, empty, wrap(SEQUENCE, DATA), *fields, empty)
    return wrap(SEQUENCE, SIGNED_DATA, wrap(FIRST_FIELD, signed_data))


def with_spaces(text):
    """As a one-line form field keeps it."""
    return text.replace(b"\n", b" ")


def with_escapes(text):
    """As copied out of a JSON string."""
    return text.replace(b"\n", rb"\n")


def openssl(*arguments, **options):
    done = subprocess.run(["openssl", *map(str, arguments)], capture_output=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def _indefinite(tag, *values):
    return bytes([tag, 0x80]) + b"".join(values) + b"\0\0"
