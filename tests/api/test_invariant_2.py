"""No WIA escapes a revocation."""

import itertools
from functools import partial

import pytest

from api.races import Gate, hold_new_entries, remove_account_lock, repeated_if_slow
from api.tables import is_invalid
from harness import jose
from harness.wallet import revoke


def endings(site, wallet):
    """Each way to end a wallet, on the other replica."""
    return {
        "user": partial(revoke, site.other.url, wallet.code),
        "admin": partial(site.revoke_as_admin, {"mdvm_wi_id": wallet.mdvm_id}, site.other.admin_url),
        "deletion": partial(wallet.deletion().send, site.other.url),
    }


@repeated_if_slow
def check_race(site, ending, first):
    wallet = site.wallet().register()
    wias, attest, end = [wallet.attest()], wallet.attestation().send, endings(site, wallet)[ending]
    if first == "attestation":
        with hold_new_entries(site) as gate:
            attested, ended = gate.start(attest), gate.start(end)
    else:
        with Gate(site, "TRIGGER gate AFTER INSERT ON invalidations FOR EACH ROW") as gate:
            ended, attested = gate.start(end), gate.start(attest)
    assert ended.result().status < 300
    if attested.result().status == 200:
        wias.append(jose.Token(attested.result().json["wpb_wia"]))
    assert all(is_invalid(site, wia) for wia in wias), "a WIA escaped"
    return attested.result().status


RACES = list(itertools.product(["user", "admin", "deletion"], ["attestation", "ending"]))


def test_invariant_2_a_wia_that_races_a_revocation_or_deletion_is_invalid_or_never_issued(site):
    site.start()
    statuses = [check_race(site, ending, first) for ending, first in RACES]
    assert statuses == [200, 403, 200, 403, 200, 404]


def test_invariant_2_fails_without_the_lock_on_the_account(site):
    remove_account_lock(site.start())
    for ending, first in RACES:
        with pytest.raises(AssertionError, match="a WIA escaped"):
            check_race(site, ending, first)
