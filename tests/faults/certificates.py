"""Renewing a stack's TLS files."""

import secrets

from harness.pki import Party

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
    authority = Party.root(f"TLS CA {secrets.token_hex(4)}")
    authority.save(folder / "ca")
    for stem, name in COMMON_NAMES.items():
        authority.issue(name, alternatives=[name]).save(folder / stem)
