"""CAs with distribution points, and the verdicts of a server that fetches their CRLs."""

import time

from cryptography.hazmat.primitives.serialization import Encoding

from harness.pki import Party, distribution_points
from harness.process import eventually
from harness.wallet import Mdvm, Wallet
from mdvm.trust import ACCEPTED, ISSUER, REFUSED

COMPLAINT = "cannot fetch a CRL"
FAILING, NEXT_UPDATE = "wb_mdvm_crls_failing", "wb_mdvm_crl_next_update_timestamp_seconds"
REFRESH_SECONDS, MOST_BYTES = 15 * 60, 8 << 20
HOUR = 3600


class Authority:
    """A CA, a root unless it has a parent, with its distribution point and a signer that names it."""

    def __init__(self, crl_server, name="root", parent=None):
        self.ca = parent.issue(name, is_ca=True) if parent else Party.root(name)
        self.point = crl_server.point(self.ca.crl(encoding=Encoding.DER))
        self.signer = self.issue("signer")

    def issue(self, name, urls=None, **options):
        return self.ca.issue(name, extensions=[distribution_points(*urls or [self.point.url])], **options)


def registration(server, party, issuer=ISSUER):
    """With a token that outlasts any move of the clock."""
    wallet = Wallet(server.url, Mdvm(issuer, party.key, party.chain))
    return wallet.registration(token=wallet.mdvm.token(wallet, exp=int(time.time()) + 20 * HOUR))


def verdict(server, party, issuer=ISSUER):
    """An empty text if the party's token is accepted, or else why not."""
    answer = registration(server, party, issuer).send()
    assert answer.error in (ACCEPTED, REFUSED), answer.body
    return answer.json["description"] if answer.error == REFUSED else ""


def wait_for(server, party, cause="", issuer=ISSUER):
    """Until the party is refused for that cause, or accepted if there is none."""

    def is_so():
        said = verdict(server, party, issuer)
        assert cause in said and bool(said) == bool(cause), said
        return True

    eventually(is_so, f"the verdict {cause!r}")


def revoked(name):
    return f'CN={name}" is revoked'


def uncovered(name):
    return f'no current CRL covers the certificate of "CN={name}"'


def gauge(server, name, issuer=ISSUER):
    return server.metric(f'{name}{{issuer="{issuer}"}}')
