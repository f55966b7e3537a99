"""The audit log."""

from datetime import UTC, datetime

import pytest

from harness.pki import Party
from revocation.admin import AUDIT_LOG, KINDS, Client, counts, selector, strangers


def test_every_call_is_recorded_with_who_when_why_and_how_many(shared_stack, admin, wallet, tmp_path):
    mdvm, chosen = Client(shared_stack, "mdvm"), selector("mdvm_wi_id", wallet)
    unknown = selector("mdvm_wi_id", shared_stack.wallet())
    stranger = Party.read(shared_stack.folder / "tls" / "ca").issue("stranger").save(tmp_path / "stranger")
    started = datetime.now(UTC)

    admin.audit_log()
    mdvm.revoke(chosen, reason="MDVM_REVOKE", dry_run=True)
    mdvm.revoke(chosen, chosen, unknown, reason="MDVM_REVOKE")
    mdvm.look_up(chosen)
    admin.look_up(chosen)
    admin.look_up(unknown)
    admin.revoke({})
    Client(shared_stack, stranger).audit_log()
    shared_stack.wallet().register().revoke()
    expected = [
        ("admin", "read_audit_log", None, counts()),
        ("mdvm", "dry_run", "MDVM_REVOKE", counts(revoked=1)),
        ("mdvm", "revoke", "MDVM_REVOKE", counts(1, 1, 1)),
        ("mdvm", "refused", "FORBIDDEN", counts()),
        ("admin", "look_up", None, counts()),
        ("admin", "look_up", None, counts(unknown=1)),
        ("admin", "refused", "BAD_REQUEST", counts()),
        ('"stranger"', "refused", "FORBIDDEN", counts()),
        ("user", "revoke", "USER_REVOKE", counts(revoked=1)),
    ]

    records = admin.audit_log(f"limit={len(expected)}").json["records"]
    for record, (actor, action, reason, numbers) in zip(reversed(records), expected, strict=True):
        assert started <= datetime.fromisoformat(record.pop("at")) <= datetime.now(UTC)
        assert record == {"id": record["id"], "actor": actor, "action": action, "reason": reason} | numbers


def test_pages_hold_each_record_once_newest_first_while_the_log_grows(shared_stack, admin):
    for _ in range(5):
        admin.revoke(*strangers(1))
    stored = [number for (number,) in shared_stack.sql("SELECT id FROM audit_log ORDER BY id DESC")]
    limit = min(len(stored) // 4, 1000)
    pages = [admin.audit_log(f"limit={limit}").json]
    while before := pages[-1]["next_before"]:
        pages.append(admin.audit_log(f"limit={limit}&before={before}").json)
    assert [record["id"] for page in pages for record in page["records"]] == stored
    assert {len(page["records"]) for page in pages[:-1]} == {limit}


@pytest.mark.parametrize("query", ["limit=0", "limit=1001", "limit=-1", "before=yesterday"])
def test_a_page_out_of_bounds_is_refused(admin, query):
    assert admin.audit_log(query).error == (400, "BAD_REQUEST")


def test_invariant_8_neither_the_audit_log_nor_the_servers_log_names_a_wallet(shared_stack, wallet):
    chosen = [selector(kind, wallet) for kind in KINDS]
    with shared_stack.start_api() as server:
        admin, mdvm = (Client(shared_stack, role, server.admin_url) for role in ("admin", "mdvm"))
        assert admin.revoke(*chosen).status == 200
        assert admin.revoke(*chosen, reason=wallet.id).status == 400
        assert admin.call("GET", f"{AUDIT_LOG}/{wallet.id}").status == 404
        for each in chosen:
            assert (admin.look_up(each).status, mdvm.look_up(each).status) == (200, 403)
    written = str(shared_stack.sql("SELECT * FROM audit_log")) + server.log
    assert "admin_look_up" in written
    for name in [wallet.id, wallet.mdvm_id, chosen[1]["key_thumbprint"]]:
        assert name not in written
