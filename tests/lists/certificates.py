"""Certificates for a new status key, and for a forger's."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from harness import jose


def self_signed(key, name):
    return _certify(key.public_key(), name, key, name)


def new_status_key(site):
    """Makes a key in the HSM, has the stack's CA certify it, and returns the settings that name it."""
    label, file = f"status-{site.database}", site.folder / "status.crt"
    request = x509.load_pem_x509_csr(site.wbctl("keys", "csr", "--generate", label).stdout.encode())
    (anchor,), anchor_key = jose.read_certificates(site.trust_anchor), site.trust_anchor.with_suffix(".key")
    certificate = _certify(request.public_key(), request.subject, jose.read_key(anchor_key), anchor.subject)
    file.write_bytes(b"".join(each.public_bytes(serialization.Encoding.PEM) for each in (certificate, anchor)))
    return {"WB_STATUS_KEY__LABEL": label, "WB_STATUS_KEY__CERTIFICATE_FILE": file}


def _certify(key, name, issuer_key, issuer):
    now = datetime.now(UTC)
    draft = x509.CertificateBuilder(
        issuer, name, key, x509.random_serial_number(), now - timedelta(hours=1), now + timedelta(days=90)
    )
    usage = x509.KeyUsage(True, *[False] * 8)
    return draft.add_extension(usage, critical=True).sign(issuer_key, hashes.SHA256())
