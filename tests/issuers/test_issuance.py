"""From a phone's registration to a credential, at issuers that others wrote."""

import pytest

from harness import jose
from harness.phones import KINDS, Android
from harness.pki import Party
from harness.wallet import key_attestation_in
from issuers.issuer import PROOF_TYPES, holder_key_in

pytestmark = pytest.mark.long(part="issuers")


@pytest.fixture
def wallet(stack):
    return Android(stack).register().wallet().register()


def signed_by_a_stranger(token):
    stranger = Party.root("Another CA").issue("Another wallet provider")
    header = {"typ": token.header["typ"], "alg": "ES256", "x5c": jose.x5c([stranger.certificate])}
    header |= {"kid": jose.thumbprint(stranger.key)} if "kid" in token.header else {}
    return jose.Token(jose.sign(stranger.key, header, token.claims))


@pytest.mark.parametrize("proof_type", PROOF_TYPES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_phone_gets_a_credential_that_is_bound_to_its_attested_key(stack, issuer, kind, proof_type):
    wallet = kind(stack).register().wallet().register()
    token, key, nonce = issuer.token(wallet), jose.new_key(), issuer.nonce()
    proofs = issuer.proofs(proof_type, key, nonce, wallet.attest_keys([key], nonce=nonce))
    assert holder_key_in(issuer.ask_for_credential(token, proofs)) == jose.jwk(key)


@pytest.mark.parametrize("proof_type", PROOF_TYPES)
def test_a_credential_is_bound_to_a_key_that_the_key_service_holds(stack, issuer, wallet, proof_type):
    token, key, nonce = issuer.token(wallet), jose.new_key(), issuer.nonce()
    attestation = key_attestation_in(stack.attest_remote_keys(wallet, [key], nonce=nonce))
    proofs = issuer.proofs(proof_type, key, nonce, attestation)
    assert holder_key_in(issuer.ask_for_credential(token, proofs)) == jose.jwk(key)


def test_credo_refuses_a_proof_without_a_key_attestation(credo, wallet):
    answer = credo.ask_for_credential(credo.token(wallet), credo.proofs("jwt", jose.new_key(), credo.nonce()))
    assert (answer.status, answer.json["error"]) == (400, "invalid_proof")
    assert "Missing required key attestation" in answer.json["error_description"]


@pytest.mark.parametrize("proof_type", PROOF_TYPES)
def test_another_provider_s_key_attestation_gets_no_credential(issuer, wallet, proof_type):
    token, key, nonce = issuer.token(wallet), jose.new_key(), issuer.nonce()
    attestation = signed_by_a_stranger(wallet.attest_keys([key], nonce=nonce))
    answer = issuer.ask_for_credential(token, issuer.proofs(proof_type, key, nonce, attestation))
    assert (answer.status, answer.json["error"]) == (400, "invalid_proof")


def test_there_is_no_token_without_a_wia_or_with_another_provider_s(issuer, wallet):
    key = jose.new_key()
    for wia in None, signed_by_a_stranger(wallet.attest(wia_key=key)):
        answer = issuer.ask_for_token(issuer.grant(), wia, key)
        assert answer.status in (400, 401) and answer.json["error"].startswith("invalid_client"), answer.body
