"""What an imported wallet's app, its user and an administrator see."""

import pytest

from harness import jose
from harness.process import eventually
from harness.wallet import revoke
from revocation.admin import Client, counts, is_revoked
from transfer.folder import DAY, NOW, Folder, changes, import_into


@pytest.fixture
def site(running):
    return running


@pytest.fixture
def admin(site):
    return Client(site.parts, url=site.api.admin_url)


def wait_for_bits(site, uri, invalid):
    eventually(lambda: site.status_list(uri).invalid == invalid, f"exactly {invalid} to be INVALID")


def test_a_wallet_keeps_its_id_and_key_and_renews_each_entry_by_its_client_instance_id(site, folder):
    wallet = folder.add_wallet((folder.add_list(), 99_999), (folder.add_list(), 0))
    folder.move_in()

    for entry in wallet.entries:
        wia = wallet.attest(entry["client_instance_id"]).verify(site.trust_anchor)
        assert (wia.instance, wia.entry) == (entry["client_instance_id"], (entry["uri"], entry["idx"]))
        assert wia.claims["client_status"]["exp"] > (NOW + 60 * DAY).timestamp()
    assert wallet.registration().send().error == (409, "KEY_ALREADY_REGISTERED")
    wallet.key = jose.new_key()
    assert wallet.attestation().send().error == (404, "ACCOUNT_NOT_FOUND")


def test_an_old_code_revokes_its_wallet_and_its_old_and_new_entries_turn_invalid(site, folder):
    uri = folder.add_list()
    wallet, bystander = folder.add_wallet((uri, 7), (uri, 70)), folder.add_wallet((uri, 8))
    folder.move_in()
    wia = wallet.attest()
    wait_for_bits(site, uri, set())

    assert wallet.revoke().status == 202

    wait_for_bits(site, uri, {7, 70})
    eventually(lambda: site.is_invalid(wia), "the new entry to turn INVALID")
    assert is_revoked(wallet) and not is_revoked(bystander)


def test_an_administrator_finds_a_wallet_by_each_of_its_names(folder, admin):
    uri = folder.add_list()
    wallet = folder.add_wallet((uri, 5))
    folder.move_in()

    names = {"wpb_wi_id": wallet.id, "mdvm_wi_id": wallet.mdvm_id, "key_thumbprint": jose.thumbprint(wallet.key)}
    for kind, name in (names | {"status": {"uri": uri, "idx": 5}}).items():
        found = admin.look_up({kind: name}).json
        assert (found["wpb_wi_id"], found["state"]) == (wallet.id, "VALID"), kind
        assert found["registered_at"].startswith(f"{NOW - 90 * DAY:%Y-%m-%dT%H:%M:%S}")
    assert admin.revoke({"status": {"uri": uri, "idx": 5}}).json == counts(revoked=1)


def test_a_wallet_deletes_its_account_and_its_old_entry_turns_invalid(site, folder):
    uri = folder.add_list()
    wallet = folder.add_wallet((uri, 5))
    folder.move_in()

    wallet.delete()

    wait_for_bits(site, uri, {5})
    assert revoke(site.api_url, wallet.code).error == (404, "REVOCATION_CODE_NOT_FOUND")


def test_a_revoked_account_stays_revoked_and_its_entries_become_invalid_and_invalid_bits_stay(site, folder, admin):
    uri = folder.add_list(invalid=[1, 2])
    wallet = folder.add_wallet((uri, 2), (uri, 3), revoked_at=NOW - DAY, reason="Lost, says the owner")
    unexplained = folder.add_wallet((uri, 4), revoked_at=NOW - DAY)
    folder.move_in()

    wait_for_bits(site, uri, {1, 2, 3, 4})
    assert is_revoked(wallet) and is_revoked(unexplained) and wallet.revoke().status == 200
    found = admin.look_up({"wpb_wi_id": wallet.id}).json
    assert (found["state"], found["reason"]) == ("REVOKED", "Lost, says the owner")
    assert found["revoked_at"].startswith(f"{NOW - DAY:%Y-%m-%dT%H:%M:%S}")
    assert admin.look_up({"wpb_wi_id": unexplained.id}).json["state"] == "REVOKED"


def test_an_entry_whose_account_is_gone_is_counted_and_its_bit_stays_as_the_list_has_it(site, folder):
    uri = folder.add_list(invalid=[1])
    for idx in 1, 2:
        folder.accounts.remove(folder.add_wallet((uri, idx)).account)

    assert changes(folder.move_in()) == {"added_lists": 1, "ownerless_entries": 2}
    wait_for_bits(site, uri, {1})


def test_a_valid_account_with_an_invalid_entry_stays_valid_and_is_warned_of(site, folder):
    uri = folder.add_list(invalid=[1])
    wallet = folder.add_wallet((uri, 1), (uri, 2))

    assert folder.move_in("--dry-run")["valid_accounts_with_invalid_entries"] == 1
    assert "WARNING" in site.wbctl("import", folder.path).stderr
    assert folder.move_in()["revoked_accounts"] == 0

    wait_for_bits(site, uri, {1})
    assert not is_revoked(wallet)


def test_wallets_need_none_of_the_optional_columns(site, folder, admin):
    uri = folder.add_list()
    wallet, other = folder.add_wallet((uri, 1), (uri, 2)), folder.add_wallet((uri, 3))
    optional = ["revocation_code_hash", "mdvm_wi_id", "registered_at", "revoked_at", "reason", "client_instance_id"]

    notes = site.wbctl("import", folder.write(without=optional)).stderr

    assert [name for name in optional if name not in notes] == []
    assert changes(import_into(site, folder.path)) == {}
    assert not is_revoked(wallet) and not is_revoked(other)
    assert revoke(site.api_url, wallet.code).error == (404, "REVOCATION_CODE_NOT_FOUND")
    assert admin.look_up({"wpb_wi_id": wallet.id}).json["registered_at"].startswith("1970-01-01")
    assert admin.revoke({"wpb_wi_id": wallet.id}).json == counts(revoked=1)
    wait_for_bits(site, uri, {1, 2})


def test_a_wallet_whose_entry_has_lapsed_gets_a_new_one(folder):
    uri = folder.add_list()
    wallet = folder.add_wallet()
    lapsed = folder.add_entry(wallet.id, uri, 1, expires_at=NOW - DAY)
    folder.move_in()

    assert wallet.attest(lapsed["client_instance_id"]).entry[0] != uri


@pytest.mark.parametrize("kind", ["mdvm_wi_id", "key_thumbprint"])
def test_a_wallet_that_was_revoked_here_before_it_arrived_is_added_as_revoked(site, folder, admin, kind):
    uri = folder.add_list()
    wallet, bystander = folder.add_wallet((uri, 1)), folder.add_wallet((uri, 2))
    name = wallet.mdvm_id if kind == "mdvm_wi_id" else jose.thumbprint(wallet.key)
    assert admin.revoke({kind: name}).json == counts(unknown=1)

    assert folder.move_in("--dry-run")["revoked_accounts"] == folder.move_in()["revoked_accounts"] == 1

    assert is_revoked(wallet) and not is_revoked(bystander)
    assert admin.look_up({"wpb_wi_id": wallet.id}).json["reason"] == "IMPORT"
    wait_for_bits(site, uri, {1})
    assert changes(folder.move_in()) == {}


def test_a_later_import_undoes_no_revocation_deletion_or_renewal_that_happened_here(site, folder):
    uri = folder.add_list()
    revoked, deleted, renewed = (folder.add_wallet((uri, idx)) for idx in range(3))
    folder.move_in()
    revoked.revoke()
    deleted.delete()
    promised = renewed.attest(renewed.entries[0]["client_instance_id"]).claims["client_status"]["exp"]

    at_once = changes(folder.move_in())
    wait_for_bits(site, uri, {0, 1})
    site.wait_until_at_rest()

    assert at_once == changes(folder.move_in()) == {"skipped_accounts": 1, "ownerless_entries": 1}
    assert is_revoked(revoked) and deleted.attestation().send().error == (404, "ACCOUNT_NOT_FOUND")
    [[expires_at]] = site.sql("SELECT expires_at FROM status_entries WHERE account = %s", [renewed.id])
    assert expires_at.timestamp() == promised


def test_a_revocation_or_deletion_in_a_later_folder_reaches_the_entries_that_the_wallet_got_here(site, folder):
    uri = folder.add_list()
    revoked, deleted = folder.add_wallet((uri, 1)), folder.add_wallet((uri, 2))
    folder.move_in()
    wias = revoked.attest(), deleted.attest()
    wait_for_bits(site, uri, set())

    revoked.account["revoked_at"] = NOW
    folder.delete(deleted)
    folder.invalidate(uri, 3)
    report = folder.move_in()

    assert (report["revoked_accounts"], report["deleted_accounts"]) == (1, 1)
    wait_for_bits(site, uri, {1, 2, 3})
    eventually(lambda: all(map(site.is_invalid, wias)), "the newer entries to turn INVALID")
    assert is_revoked(revoked) and deleted.attestation().send().error == (404, "ACCOUNT_NOT_FOUND")
    assert not site.sql("SELECT 1 FROM status_lists WHERE was_behind")


def test_wallets_that_were_imported_before_any_server_ran_are_served(other_site, tmp_path):
    folder = Folder(other_site, tmp_path)
    uri = folder.add_list(invalid=[9])
    wallet = folder.add_wallet((uri, 1))
    folder.move_in()

    wallet.api_url = other_site.start().api_url

    assert wallet.attest(wallet.entries[0]["client_instance_id"]).entry == (uri, 1)
    assert wallet.attest().entry[0] != uri
    wallet.revoke()
    wait_for_bits(other_site, uri, {1, 9})
    assert not any('"ERROR"' in server.log for server in other_site.servers)


@pytest.mark.parametrize("shared", ["public_key", "mdvm_wi_id"])
@pytest.mark.parametrize("had_entry", [True, False], ids=["its entry shows it", "on request"])
def test_a_wallet_that_registered_again_at_the_source_replaces_its_account(site, folder, shared, had_entry):
    uri = folder.add_list()
    former, bystander = folder.add_wallet(*[(uri, 1)] * had_entry), folder.add_wallet((uri, 2))
    folder.move_in()
    wia = former.attest()
    folder.delete(former)
    folder.accounts.remove(bystander.account)
    successor = folder.add_wallet((uri, 3), **{shared: former.account[shared]})
    successor.key = former.key if shared == "public_key" else successor.key
    successor.mdvm_id = successor.account["mdvm_wi_id"]
    options = [] if had_entry else ["--replace-deleted"]
    if options:
        refused = site.wbctl("import", folder.write(), check=False)
        assert refused.returncode == 1 and "--replace-deleted" in refused.stderr
    predicted = folder.move_in(*options, "--dry-run")
    assert not is_revoked(former)

    assert folder.move_in(*options) == predicted

    assert (predicted["deleted_accounts"], predicted["added_accounts"]) == (1, 1)
    assert former.attestation().send().error == (404, "ACCOUNT_NOT_FOUND")
    assert not is_revoked(successor) and not is_revoked(bystander)
    wait_for_bits(site, uri, {1} if had_entry else set())
    eventually(lambda: site.is_invalid(wia), "the newer entry to turn INVALID")
    assert changes(folder.move_in()).keys() <= {"ownerless_entries"}


def test_a_wallet_that_the_source_deleted_can_register_here(folder):
    wallet = folder.add_wallet((folder.add_list(), 1))
    folder.move_in()
    folder.delete(wallet)
    folder.move_in()

    assert not is_revoked(wallet.register())


@pytest.mark.parametrize("had_entry", [True, False], ids=["with an entry", "without"])
def test_an_import_never_replaces_an_account_that_was_registered_here(site, folder, had_entry):
    wallet = folder.add_wallet(*[(folder.add_list(), 1)] * had_entry)
    folder.move_in()
    wallet.delete()
    wallet.register()

    done = site.wbctl("import", folder.path, "--replace-deleted", check=False)

    assert done.returncode == (0 if had_entry else 1), done.stderr
    assert not is_revoked(wallet)


def test_an_entry_that_the_source_gave_to_a_wallet_that_has_ended_here_turns_invalid(site, folder):
    uri = folder.add_list()
    wallet = folder.add_wallet((uri, 1))
    folder.move_in()
    wallet.revoke()
    wallet.delete()

    folder.add_entry(wallet.id, uri, 50)

    assert folder.move_in()["skipped_accounts"] == 1
    wait_for_bits(site, uri, {1, 50})


def test_replacing_an_account_that_was_just_revoked_here_does_not_undo_the_revocation(site, folder):
    former = folder.add_wallet()
    folder.move_in()
    former.revoke()
    folder.delete(former)
    successor = folder.add_wallet(public_key=former.account["public_key"])
    successor.key = former.key

    predicted = folder.move_in("--replace-deleted", "--dry-run")

    assert folder.move_in("--replace-deleted") == predicted
    assert is_revoked(successor) and predicted["revoked_accounts"] == 1
