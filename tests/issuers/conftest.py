import pytest

from harness.stack import Stack
from issuers.credo import running_credo
from issuers.keycloak import Keycloak


@pytest.fixture(scope="package")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack"), devices=True) as stack:
        yield stack


@pytest.fixture(scope="package")
def credo(stack, tmp_path_factory):
    with running_credo(tmp_path_factory.mktemp("credo"), stack.trust_anchor) as credo:
        yield credo


@pytest.fixture(scope="package")
def keycloak(stack, tmp_path_factory):
    with Keycloak(tmp_path_factory.mktemp("keycloak"), stack.trust_anchor) as keycloak:
        yield keycloak.wait_until_ready()


@pytest.fixture(scope="package")
def realm(stack, keycloak):
    return keycloak.new_realm(f"{stack.api_url}/v1/wpb/jwks")


@pytest.fixture(params=["credo", "realm"], ids=["Credo", "Keycloak"])
def issuer(request):
    return request.getfixturevalue(request.param)
