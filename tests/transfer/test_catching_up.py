"""An import on Friday, and another from the same source at the switch."""

import hashlib
import uuid

import pytest

from transfer.folder import (
    ACCOUNTS,
    DAY,
    ENTRIES,
    NOW,
    cell,
    changes,
    contents,
    export,
    import_into,
    invalid_entries,
    read,
    stored_rows,
)


@pytest.fixture
def uri(folder):
    return folder.add_list(1003, invalid=[1000])


def account_of(site, wallet):
    return next(row for row in read(export(site), ACCOUNTS) if row["wpb_wi_id"] == wallet.id)


def live_through_a_weekend(folder, uri):
    """Writes Friday's folder and returns its path. `folder` is then as on Monday."""
    renewing, revoked, _ = (folder.add_wallet((uri, idx)) for idx in range(3))
    friday = folder.write(folder.path.with_name("friday"))
    renewing.entries[0]["expires_at"] += 3 * DAY
    folder.add_entry(renewing.id, uri, 10)
    revoked.account |= {"revoked_at": NOW, "reason": "USER_REVOKE"}
    folder.invalidate(uri, 1)
    folder.invalidate(uri, 1001)
    folder.add_wallet((folder.add_list(), 0))
    return friday


def test_catching_up_adds_what_is_new_and_ends_as_one_import_of_the_later_folder(site, other_site, folder, uri):
    import_into(site, live_through_a_weekend(folder, uri))
    before, predicted = stored_rows(site), folder.move_in("--dry-run")
    assert stored_rows(site) == before

    assert folder.move_in() == predicted

    assert predicted["changed_accounts"] <= 1
    assert changes(predicted | {"changed_accounts": 0}) == {
        "added_lists": 1,
        "changed_lists": 1,
        "added_accounts": 1,
        "revoked_accounts": 1,
        "added_entries": 2,
        "changed_entries": 1,
    }
    import_into(other_site, folder.path)
    assert contents(export(site)) == contents(export(other_site))
    assert changes(folder.move_in()) == {}


def test_an_older_folder_after_a_newer_one_undoes_nothing(site, folder, uri):
    friday = live_through_a_weekend(folder, uri)
    folder.move_in()
    before = contents(export(site))

    assert changes(import_into(site, friday)) == {}
    assert contents(export(site)) == before


def test_the_first_revocation_s_time_and_reason_stay(site, folder):
    wallet = folder.add_wallet(revoked_at=NOW - DAY, reason="USER_REVOKE")
    folder.move_in()
    before = account_of(site, wallet)

    wallet.account |= {"revoked_at": NOW, "reason": "MDVM_REVOKE"}

    assert changes(folder.move_in()) == {}
    assert account_of(site, wallet) == before


def test_an_account_that_the_source_deleted_is_deleted_if_its_entry_shows_it(site, folder, uri):
    deleted, erased, unseen = folder.add_wallet((uri, 1)), folder.add_wallet((uri, 2)), folder.add_wallet((uri, 3))
    folder.move_in()

    folder.delete(deleted)
    folder.delete(erased)
    folder.entries.remove(erased.entries[0])
    folder.accounts.remove(unseen.account)

    assert folder.move_in("--dry-run")["deleted_accounts"] == folder.move_in()["deleted_accounts"] == 2
    path = export(site)
    assert [(row["wpb_wi_id"], row["revoked_at"]) for row in read(path, ACCOUNTS)] == [(unseen.id, "")]
    assert invalid_entries(path) == {(uri, 1), (uri, 2), (uri, 1000)}
    assert folder.move_in()["deleted_accounts"] == 0


def test_an_older_folder_does_not_bring_back_an_account_that_the_source_has_deleted(site, folder, uri):
    wallet = folder.add_wallet((uri, 1))
    friday = folder.write(folder.path.with_name("friday"))
    folder.delete(wallet)
    folder.move_in()

    assert changes(import_into(site, friday)) == {"skipped_accounts": 1, "ownerless_entries": 1}
    assert read(export(site), ACCOUNTS) == []


def test_the_later_registration_s_code_and_mdvm_id_win_in_either_order(site, folder):
    wallet = folder.add_wallet()
    folder.move_in()
    friday = folder.write(folder.path.with_name("friday"))
    later = {"revocation_code_hash": hashlib.sha256().digest(), "mdvm_wi_id": uuid.uuid4(), "registered_at": NOW}
    wallet.account |= later

    assert changes(folder.move_in()) == {"changed_accounts": 1}
    assert changes(import_into(site, friday)) == {}
    account = account_of(site, wallet)
    assert all(account[name] == cell(later[name]) for name in ("revocation_code_hash", "mdvm_wi_id"))


@pytest.mark.parametrize("column", ["revocation_code_hash", "mdvm_wi_id"])
def test_a_value_that_the_database_lacks_is_filled_in_and_never_emptied(site, folder, column):
    wallet = folder.add_wallet()
    lacking = folder.write(folder.path.with_name("lacking"), without=[column])
    import_into(site, lacking)

    assert changes(folder.move_in()) == {"changed_accounts": 1}
    assert changes(import_into(site, lacking)) == {}
    assert account_of(site, wallet)[column] == cell(wallet.account[column])


def test_a_new_entry_of_an_account_that_is_only_in_the_database_is_added_and_shares_its_fate(site, folder, uri):
    valid, revoked = folder.add_wallet(), folder.add_wallet(revoked_at=NOW)
    folder.move_in()

    folder.accounts.clear()
    folder.add_entry(valid.id, uri, 1)
    folder.add_entry(revoked.id, uri, 2)

    assert changes(folder.move_in()) == {"added_entries": 2}
    assert invalid_entries(export(site)) == {(uri, 2), (uri, 1000)}


def test_a_client_instance_id_that_was_derived_is_the_same_in_every_backend(site, other_site, folder, uri):
    folder.add_wallet((uri, 1), (uri, 2), (folder.add_list(), 1))
    for each in site, other_site:
        import_into(each, folder.write(without=["client_instance_id"]))
        folder.lists.reverse()

    entries = read(export(site), ENTRIES)
    assert entries == read(export(other_site), ENTRIES)
    assert len({uuid.UUID(row["client_instance_id"]) for row in entries}) == 3


def test_an_older_folder_does_not_put_a_replaced_account_in_the_place_of_its_successor(site, folder, uri):
    former = folder.add_wallet((uri, 1))
    folder.move_in()
    friday = folder.write(folder.path.with_name("friday"))
    folder.delete(former)
    folder.add_wallet((uri, 2), public_key=former.account["public_key"])
    folder.move_in()
    before = contents(export(site))

    assert import_into(site, friday, "--replace-deleted")["skipped_accounts"] == 1

    assert contents(export(site)) == before
