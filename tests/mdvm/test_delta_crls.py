"""Delta CRLs, which list what was revoked since a base CRL (RFC 5280 §5.2.4)."""

import pytest
from cryptography import x509

from harness.pki import Party, distribution_points
from harness.process import eventually
from mdvm.fetching import COMPLAINT, FAILING, REFRESH_SECONDS, gauge, revoked, verdict, wait_for


def freshest_crl(url):
    points, is_critical = distribution_points(url)
    return x509.FreshestCRL(list(points)), is_critical


def delta(ca, *parties, number=6, base=5):
    return ca.crl(*parties, number=number, extensions=[(x509.DeltaCRLIndicator(base), True)])


@pytest.fixture
def delta_point(crl_server, root):
    """Named by the root's base CRL, as Vault and AD CS do."""
    point = crl_server.point(delta(root.ca))
    root.point.body = root.ca.crl(number=5, extensions=[freshest_crl(point.url)])
    return point


def test_a_signer_on_the_delta_crl_is_refused_from_its_first_token(fetching, root, delta_point):
    delta_point.body = delta(root.ca, root.signer)
    server = fetching(root.ca)
    assert verdict(server, root.signer)
    wait_for(server, root.signer, revoked("signer"))
    assert verdict(server, root.issue("sibling")) == ""


def test_a_certificate_may_name_the_delta_crl(fetching, crl_server, root):
    point = crl_server.point()
    signer = root.ca.issue("signer", extensions=[distribution_points(root.point.url), freshest_crl(point.url)])
    root.point.body, point.body = root.ca.crl(number=5), delta(root.ca, signer)
    wait_for(fetching(root.ca), signer, revoked("signer"))


def test_a_delta_crl_counts_until_a_newer_crl_takes_its_place(fetching, clock, root, delta_point):
    """Each bad one is reported, and neither lifts a revocation nor locks anyone out."""
    server, sibling = fetching(root.ca), root.issue("sibling")
    wait_for(server, root.signer)
    delta_point.body = delta(root.ca, root.signer, number=7)
    clock.set(REFRESH_SECONDS + 1)
    wait_for(server, root.signer, revoked("signer"))

    bad_answers = {
        "older": delta(root.ca, number=6),
        "signature": delta(Party.root("root"), number=8),
        "no delta CRL that completes": delta(root.ca, number=9, base=8),
    }
    for round, (cause, body) in enumerate(bad_answers.items(), 2):
        delta_point.body = body
        clock.set(round * (REFRESH_SECONDS + 60))
        eventually(lambda cause=cause: cause in server.log.partition(COMPLAINT)[2], cause)
        eventually(lambda: gauge(server, FAILING) == 1, "the gauge")
        assert revoked("signer") in verdict(server, root.signer)
        assert verdict(server, sibling) == ""

    root.point.body = root.ca.crl(number=10)
    wait_for(server, root.signer)
