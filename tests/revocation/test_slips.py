"""Invariant 13: a call that may have meant less than it would do is refused."""

import pytest

from api.site import Site
from revocation.admin import REVOCATIONS, counts, is_revoked, selector

SWEEP = f"{REVOCATIONS}/all"
BAD_REQUEST = (400, "BAD_REQUEST")
MISSPELT = ["dryRun", "dry-run", "DRY_RUN", "dryrun", "Dry_Run"]


@pytest.mark.parametrize("name", MISSPELT)
def test_invariant_13_a_misspelt_dry_run_revokes_nothing(admin, wallet, name):
    answer = admin.revoke(selector("wpb_wi_id", wallet), **{name: True})
    assert answer.error == BAD_REQUEST and name in answer.json["description"] and not is_revoked(wallet)


@pytest.mark.parametrize("query", ["dry_run=true", "dryRun", "x=1"])
def test_invariant_13_a_call_with_a_query_revokes_nothing(admin, wallet, query):
    call = {"reason": "ADMIN_REVOKE", "wallets": [selector("wpb_wi_id", wallet)]}
    assert admin.call("POST", f"{REVOCATIONS}?{query}", call).error == BAD_REQUEST and not is_revoked(wallet)


@pytest.mark.parametrize("member", [{"dry_run": True}, {"mdvmWiId": "another"}, {"Status": {}}])
def test_invariant_13_a_slip_within_a_selector_revokes_nothing(admin, wallet, member):
    answer = admin.revoke(selector("wpb_wi_id", wallet) | member)
    assert answer.error == BAD_REQUEST and f"wallets[].{next(iter(member))}" in answer.json["description"]
    assert not is_revoked(wallet)


def test_the_answer_names_any_other_member_that_was_ignored_once_and_within_limits(admin, wallet):
    entry = selector("status", wallet)["status"]
    chosen = [{"status": entry | {"list": 1}, "note": "a"}, selector("wpb_wi_id", wallet) | {"note": "b"}]
    ignored = ["ticket", "wallets[].note", "wallets[].status.list"]
    assert admin.revoke(*chosen, ticket=7).json == counts(revoked=1, already_revoked=1) | {"ignored": ignored}

    many = admin.revoke(**{f"{number} {'x' * 500}": 0 for number in range(50)}).json["ignored"]
    assert len(many) == 20 and max(map(len, many)) == 100


def test_invariant_13_revoking_all_takes_no_member_and_no_query_that_it_does_not_know(shared_stack, tmp_path):
    with Site(shared_stack, tmp_path / "site") as site:
        wallet = site.start().wallet().register()
        call = {"reason": "ADMIN_REVOKE", "registered_before": "2100-01-01T00:00:00Z"}
        slips = [{name: True} for name in MISSPELT]
        slips += [{"wallets": [{"wpb_wi_id": site.wallet().mdvm_id}]}, {"wallet_version": "1.0"}, {"After": wallet.id}]
        for slip in slips:
            answer = site.admin("POST", SWEEP, call | slip)
            assert answer.error == BAD_REQUEST and next(iter(slip)) in answer.json["description"]
        assert site.admin("POST", f"{SWEEP}?dry_run=true", call).error == BAD_REQUEST
        assert not is_revoked(wallet)
        assert site.admin("POST", SWEEP, call | {"after": None, "dry_run": None}).json["revoked"] == 1
