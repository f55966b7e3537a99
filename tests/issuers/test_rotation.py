"""Keycloak knows the WIA keys only from our JWKS, which it caches and does not ask for again at once."""

import signal
from urllib.parse import urlsplit

import pytest

from devices.site import Site
from faults.relay import Relay
from harness import jose
from harness.phones import Android
from harness.process import eventually

pytestmark = pytest.mark.long(part="issuers")

GRANT = {"grant_type": "client_credentials"}


@pytest.fixture
def site(stack, tmp_path):
    with Site(stack, tmp_path / "site") as site:
        yield site.start()


def test_a_rotation_of_the_wia_key_fails_no_request_at_keycloak(site, keycloak):
    old, variables, wia_key = site.one, site.next_key("WIA", site.folder), jose.new_key()
    wallet = Android(site).register().wallet().register()

    def get_token(wia=None):
        wia = wia or wallet.attest(wia_key=wia_key)
        answer = realm.ask_for_token(GRANT, wia, wia_key)
        assert answer.status == 200, answer.body
        return wia

    with Relay(urlsplit(old.url).port) as balancer:
        realm = keycloak.new_realm(f"http://127.0.0.1:{balancer.port}/v1/wpb/jwks")
        # The worst moment: Keycloak has only just read the JWKS.
        first = get_token()
        new = site.start_api(variables, ready=False)
        eventually(lambda: new.dependencies, "the new server to listen")
        while not new.is_ready:
            get_token()

        wallet.api_url = new.url
        assert get_token().header["kid"] != first.header["kid"]
        balancer.target = urlsplit(new.url).port
        old.send_signal(signal.SIGTERM)
        while old.is_running:
            get_token()

        # The new server alone still lists the old key, whose WIAs are in force.
        realm.forget_keys()
        get_token(first)
        get_token()
