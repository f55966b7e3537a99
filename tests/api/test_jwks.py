"""The keys that sign WIAs, for issuers that cannot follow a chain."""

from harness import http, jose
from harness.process import eventually


def key_ids(server):
    return {key["kid"] for key in http.get(f"{server.url}/v1/wpb/jwks").json["keys"]}


def test_it_has_the_key_of_a_wia_under_its_kid(backend, wallet):
    wia = wallet.attest()
    key = jose.jwk(wia.chain[0]) | {"alg": "ES256", "use": "sig", "kid": wia.header["kid"]}
    assert http.get(f"{backend.api_url}/v1/wpb/jwks").json == {"keys": [key]}


def test_a_new_key_is_listed_before_its_server_is_ready_and_an_old_one_until_its_wias_have_expired(site, tmp_path):
    old, next_key = site.open_lists().start_api(), site.next_key("WIA", tmp_path)
    [first] = key_ids(old)
    new = site.start_api(next_key, ready=False)
    eventually(lambda: len(key_ids(old)) == 2, "the new key")
    eventually(lambda: site.sql("SELECT max(shared_at) < now() - interval '6 s' FROM wb_token_keys") == [(True,)])
    assert "readers of the JWKS" in http.get(f"{new.monitoring_url}/readyz").body.decode()

    site.sql("UPDATE wb_token_keys SET shared_at = shared_at - interval '35 seconds'")
    second = site.wallet(new.wait_until_ready().url).register().attest().header["kid"]
    old.stop()
    assert key_ids(new) == {first, second}
    oldest = "shared_at = (SELECT min(shared_at) FROM wb_token_keys)"
    site.sql(f"UPDATE wb_token_keys SET used_at = now() - interval '13 minutes' WHERE {oldest}")
    eventually(lambda: key_ids(new) == {second}, "the old key to go")
