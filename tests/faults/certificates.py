"""Renewing a stack's TLS files."""

import secrets

from harness.pki import DAY, Party

COMMON_NAMES = {
    "database": "localhost",
    "database-client": "wallet",
    "admin-server": "localhost",
    "admin": "admin",
    "key-service": "key-service",
    "hsm": "localhost",
    "hsm-client": "wallet",
}
# PostgreSQL checks its clients' certificates by its own clock, which another fault moves by weeks.
VALID = (-DAY, 365 * DAY)


def renew(folder):
    """Replaces the CA and all that it issued, so that whoever keeps an old file can connect no more."""
    authority = Party.root(f"TLS CA {secrets.token_hex(4)}", valid=VALID)
    authority.save(folder / "ca")
    for stem, name in COMMON_NAMES.items():
        authority.issue(name, alternatives=[name], valid=VALID).save(folder / stem)
