import base64
import itertools
import json
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519

from harness import jose

DAY = 86_400


def standard(data):
    return base64.b64encode(data).decode()


def test_a_wia_has_the_specified_claims_and_nothing_that_names_the_wallet(backend, wallet):
    key, before = jose.new_key(), int(time.time())
    wia = wallet.attest(wia_key=key).verify(backend.trust_anchor)
    (uri, idx), issued, kept_until = wia.entry, wia.claims["iat"], wia.claims["client_status"]["exp"]
    assert wia.header.keys() == {"typ", "alg", "x5c", "iat", "x5t#S256", "kid"}
    assert (wia.header["typ"], wia.header["alg"]) == ("oauth-client-attestation+jwt", "ES256")
    assert jose.read_certificates(backend.trust_anchor)[0] not in wia.chain
    assert wia.claims == {
        "iss": "https://wallet.example.org",
        "sub": "org.example.wallet",
        "iat": issued,
        "exp": issued + 600,
        "cnf": {"jwk": jose.jwk(key) | {"alg": "ES256"}},
        "client_status": {"status": {"status_list": {"uri": uri, "idx": idx}}, "exp": kept_until},
        "wallet_name": "Example Wallet",
        "wallet_version": "1.0",
        "wallet_solution_certification_information": "not certified: a dev stack",
    }
    assert type(issued) is int and before <= issued <= time.time()
    assert kept_until % DAY == 0 and 62 * DAY <= kept_until - issued < 63 * DAY


def test_an_app_s_version_and_preferred_period_count_only_where_the_backend_is_configured_for_them(backend, wallet):
    def claims(server, **members):
        answer = wallet.attestation(members=members).send(server.url)
        if answer.status != 200:
            return answer.error
        wia = jose.Token(answer.json["wpb_wia"])
        days = (wia.status["exp"] - wia.claims["iat"]) // DAY
        return wia.claims["wallet_version"], wia.claims["wallet_solution_certification_information"], days

    usual = "1.0", "not certified: a dev stack", 62
    for version in "1.1", 7, None:
        assert claims(backend.one, wallet_version=version, preferred_client_status_period=90 * DAY) == usual
    settings = {"WB_PROVIDER__OTHER_VERSIONS": '[{version = "1.1", certification = "certificate 2"}]'}
    with backend.start_api(settings | {"WB_LIFETIMES__MAX_STATUS": "80d"}) as api:
        assert claims(api) == claims(api, wallet_version="1.0") == claims(api, wallet_version=None) == usual
        assert claims(api, wallet_version="1.1", preferred_client_status_period=9e9) == ("1.1", "certificate 2", 80)
        assert claims(api, wallet_version="1.2") == (403, "OUTDATED_APP_VERSION")
        assert claims(api, wallet_version=1.1) == (400, "BAD_REQUEST") and wallet.attest()


def test_the_list_that_a_wia_names_is_signed_by_a_key_of_its_own(backend, wallet):
    wia = wallet.attest()
    token = backend.status_list(wia.entry[0])
    assert (token.claims["sub"], token.claims["iss"]) == (wia.entry[0], wia.claims["sub"])
    assert (token.claims["ttl"], token.claims["exp"] - token.claims["iat"]) == (1800, DAY)
    assert token.chain[0].public_key() != wia.chain[0].public_key()
    assert not backend.is_invalid(wia)


def test_the_configuration_adds_a_link_and_sets_iat_back_for_slow_clocks(backend, wallet):
    env = {"WB_PROVIDER__WALLET_LINK": "https://example.org/app", "WB_LIFETIMES__BACKDATE": "30s"}
    with backend.start_api(env) as server:
        wallet.api_url = server.url
        claims = wallet.attest().claims
    assert claims["wallet_link"] == "https://example.org/app"
    assert claims["iat"] <= time.time() - 30 and claims["exp"] - claims["iat"] == 630


def test_a_wia_ends_within_a_day_of_the_mdvm_token(backend, wallet):
    issued = int(time.time()) - DAY + 120
    assert issued + DAY - 60 < wallet.attest(token=backend.mdvm.token(wallet, iat=issued)).claims["exp"] < issued + DAY


def test_a_renewal_keeps_the_entry_and_moves_its_expiry_forward(backend, wallet):
    first = wallet.attest()
    backend.sql("UPDATE status_entries SET expires_at = now() + interval '1 day' WHERE account = %s", [wallet.id])
    wallet.api_url = backend.other.url
    renewed = wallet.attest(first.instance)
    assert (renewed.instance, renewed.entry) == (first.instance, first.entry)
    stored = backend.sql("SELECT extract(epoch FROM expires_at) FROM status_entries WHERE account = %s", [wallet.id])
    assert stored == [(renewed.claims["client_status"]["exp"],)]


def test_an_unknown_lapsed_or_foreign_id_gets_a_new_id_and_entry(backend, wallet):
    lapsed, foreign = wallet.attest(), backend.wallet().register().attest()
    backend.sql("UPDATE status_entries SET expires_at = now() - interval '1 minute' WHERE account = %s", [wallet.id])
    given = [lapsed.instance, foreign.instance, str(uuid.uuid4())]
    wias = [wallet.attest(instance) for instance in given]
    assert len({*given, *(wia.instance for wia in wias)}) == 6
    assert len({wia.entry for wia in [lapsed, foreign, *wias]}) == 5


def test_a_replay_on_any_replica_uses_up_nothing(backend, wallet):
    request = wallet.attestation()
    with ThreadPoolExecutor(6) as threads:
        answers = [answer.json for answer in threads.map(request.send, [each.url for each in backend.replicas] * 3)]
    answers.append(request.sign().send().json)
    assert len({(each["wpb_client_instance_id"], jose.Token(each["wpb_wia"]).entry) for each in answers}) == 1
    assert backend.sql("SELECT count(*) FROM status_entries WHERE account = %s", [wallet.id]) == [(1,)]


def test_entries_are_distinct_and_in_no_order_even_for_one_wia_key(wallet):
    key = jose.new_key()
    indexes = [wallet.attest(wia_key=key).entry[1] for _ in range(30)]
    assert len(set(indexes)) == 30
    assert len({after - before for before, after in itertools.pairwise(indexes)}) > 20


def test_an_account_holds_ten_thousand_live_entries_and_can_still_renew(backend):
    wallet = backend.wallet().register()
    filler = "INSERT INTO status_entries SELECT %s, gen_random_uuid(), 'infinity', 0, generate_series(1, 9999)"
    backend.sql(filler, [wallet.id])
    try:
        last = wallet.attest()
        assert wallet.attestation().send().error == (429, "TOO_MANY_STATUS_ENTRIES")
        assert wallet.attest(last.instance).entry == last.entry
        backend.sql("UPDATE status_entries SET expires_at = now() - interval '1 minute' WHERE list = 0 AND idx = 1")
        assert wallet.attest().entry != last.entry
    finally:
        backend.sql("DELETE FROM status_entries WHERE list = 0")


def test_a_coordinate_with_a_leading_zero_is_written_in_32_bytes(wallet):
    key = next(key for key in iter(jose.new_key, None) if key.public_key().public_numbers().x < 1 << 248)
    assert wallet.attest(wia_key=key).claims["cnf"]["jwk"] == jose.jwk(key) | {"alg": "ES256"}


def test_a_body_may_have_escapes_nulls_unknown_members_and_a_charset(wallet):
    key = next(key for key in iter(jose.new_key, None) if "/" in standard(jose.spki(key)))
    body = json.dumps({"new": [{}], "wpb_client_instance_id": None, "wi_wia_pubk": standard(jose.spki(key))}, indent=2)
    request = wallet.attestation(wia_key=key, body=body.replace("=", r"\u003d").replace("/", r"\/").encode())
    request.headers |= {"content-type": "application/json; charset=UTF-8", "x-auth-token": "for the gateway"}
    assert request.send().status == 200


UNFIT_KEYS = {
    "P-384": standard(jose.spki(ec.generate_private_key(ec.SECP384R1()))),
    "secp256k1": standard(jose.spki(ec.generate_private_key(ec.SECP256K1()))),
    "Ed25519": standard(jose.spki(ed25519.Ed25519PrivateKey.generate())),
    "a bare point": standard(jose.spki(jose.new_key())[-65:]),
    "off the curve": standard(jose.spki(jose.new_key())[:-32] + bytes(32)),
    "trailing bytes": standard(jose.spki(jose.new_key()) + b"\0"),
    "not base64": "?",
    "empty": "",
}


@pytest.mark.parametrize("kind", UNFIT_KEYS)
def test_the_wia_key_must_be_a_p256_subject_public_key_info(wallet, refused, kind):
    body = json.dumps({"wi_wia_pubk": UNFIT_KEYS[kind]}).encode()
    refused(wallet.attestation(body=body), 400, "MALFORMED_WIA_PUB_KEY", "wi_wia_pubk")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "JSON object"),
        (b'["key"]', "JSON object"),
        (b"{", "EOF"),
        (b"{}", "wi_wia_pubk"),
        (b'{"wi_wia_pubk": null}', "wi_wia_pubk"),
        (b'{"wi_wia_pubk": "\xff"}', "wi_wia_pubk"),
        (b'{"wi_wia_pubk": "", "wpb_client_instance_id": "7"}', "wpb_client_instance_id"),
    ],
)
def test_a_malformed_body_is_refused_with_its_cause(wallet, refused, body, cause):
    refused(wallet.attestation(body=body), 400, "BAD_REQUEST", cause)
