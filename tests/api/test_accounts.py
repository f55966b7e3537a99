import hashlib
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from api.challenges import challenge
from api.codes import secret_of
from harness import jose
from harness.process import eventually
from harness.wallet import revoke

TAKEN = 409, "KEY_ALREADY_REGISTERED"
REVOKED = 403, "ACCOUNT_REVOKED"
UNKNOWN = 404, "ACCOUNT_NOT_FOUND"


def sharing(backend, wallet, attribute):
    """A new wallet with the same `key` or `mdvm_id`."""
    other = backend.wallet()
    setattr(other, attribute, getattr(wallet, attribute))
    return other


def test_registration_answers_with_an_id_and_a_code_of_which_only_the_hash_is_stored(backend):
    answer = backend.wallet().registration().send().json
    assert answer.keys() == {"wpb_wi_id", "wpb_wi_revocation_code"}
    code = answer["wpb_wi_revocation_code"]
    assert (len(code), len(secret_of(code))) == (36, 16)
    stored = backend.sql("SELECT code_hash FROM accounts WHERE id = %s", [uuid.UUID(answer["wpb_wi_id"])])
    assert stored == [(hashlib.sha256(secret_of(code)).digest(),)]


@pytest.mark.parametrize("attribute", ["key", "mdvm_id"])
def test_a_key_and_an_mdvm_id_each_have_one_account(backend, refused, attribute):
    first, issued = backend.wallet(), challenge(backend)
    first.register()
    refused(sharing(backend, first, attribute).registration(challenge=issued), *TAKEN)


def test_of_registrations_that_race_on_two_replicas_one_wins(backend):
    request = backend.wallet().registration()
    with ThreadPoolExecutor(8) as threads:
        answers = threads.map(request.send, [replica.url for replica in backend.replicas] * 4)
    assert sorted(answer.status for answer in answers) == [200] + [409] * 7


def test_an_app_that_lost_the_answer_gets_the_same_id_and_a_new_code(backend, wallet):
    answer = wallet.registration(challenge=challenge(backend, age=-6)).send().json
    assert answer["wpb_wi_id"] == wallet.id
    assert revoke(backend.api_url, wallet.code).error == (404, "REVOCATION_CODE_NOT_FOUND")
    assert revoke(backend.api_url, answer["wpb_wi_revocation_code"]).status == 202


def test_registering_again_needs_a_challenge_from_five_seconds_later(backend, refused):
    # A challenge from ahead of the server's clock sets the time of the registration exactly.
    wallet, start = backend.wallet(), jose.Token(challenge(backend, age=-60)).claims["iat"]
    first, early, second = (wallet.registration(challenge=challenge(backend, iat=start + gap)) for gap in (0, 4, 5))
    assert first.send().status == 200
    refused(early, *TAKEN)
    assert second.send().status == 200
    for replay in (first, early, second):
        refused(replay, *TAKEN)


@pytest.mark.parametrize("use", ["attest", "revoke"])
def test_an_account_that_was_used_or_revoked_cannot_register_again(backend, wallet, refused, use):
    getattr(wallet, use)()
    refused(wallet.registration(challenge=challenge(backend, age=-6)), *TAKEN)


def test_another_key_cannot_take_over_an_unused_account(backend, wallet, refused):
    refused(sharing(backend, wallet, "mdvm_id").registration(challenge=challenge(backend, age=-6)), *TAKEN)


@pytest.mark.parametrize("operation", ["attestation", "deletion"])
def test_an_account_with_another_key_looks_like_no_account(backend, wallet, refused, operation):
    stranger = backend.wallet().register()
    for stranger.id in (wallet.id, str(uuid.uuid4())):
        refused(getattr(stranger, operation)(), *UNKNOWN, "no account has this id and key")


def test_ids_are_read_in_either_letter_case(wallet):
    wia = wallet.attest()
    wallet.id = wallet.id.upper()
    assert wallet.attest(wia.instance.upper()).instance == wia.instance


def test_deletion_ends_the_account_and_its_entries_stay_invalid(backend, wallet, refused):
    wia, old_id = wallet.attest(), wallet.id
    answer = wallet.deletion().send()
    assert (answer.status, answer.body) == (204, b"")
    refused(wallet.attestation(), *UNKNOWN)
    refused(wallet.deletion(), *UNKNOWN)
    assert revoke(backend.api_url, wallet.code).status == 404
    assert wallet.register().id != old_id
    renewed = wallet.attest(wia.instance)
    eventually(lambda: backend.is_invalid(wia))
    assert not backend.is_invalid(renewed)


@pytest.mark.parametrize("attribute", ["key", "mdvm_id"])
def test_deleting_a_revoked_account_bars_it_for_a_day_from_the_revocation(backend, wallet, refused, attribute):
    backend.sql("DELETE FROM registration_bars")
    wallet.revoke()
    wallet.delete()
    returning = sharing(backend, wallet, attribute)
    backend.sql("UPDATE registration_bars SET expires_at = expires_at - interval '23 hours 55 minutes'")
    refused(returning.registration(), *REVOKED)
    backend.sql("UPDATE registration_bars SET expires_at = expires_at - interval '10 minutes'")
    assert returning.registration().send().status == 200
    # Else the purge would change the table under a later test.
    backend.sql("DELETE FROM registration_bars")
