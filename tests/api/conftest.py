import pytest

from api.site import Site
from api.tables import contents
from harness.stack import Stack


@pytest.fixture(scope="session")
def backend(shared_stack, tmp_path_factory):
    """A running site for tests that do no harm to it."""
    with Site(shared_stack, tmp_path_factory.mktemp("backend")) as site:
        yield site.start()


@pytest.fixture(scope="session")
def hsm_stack(tmp_path_factory):
    """A stack without servers, for tests that add keys to its HSM."""
    with Stack(tmp_path_factory.mktemp("hsm"), servers=False) as stack:
        yield stack


@pytest.fixture
def site(shared_stack, tmp_path):
    """An empty database and bucket. The test starts the servers that it wants."""
    with Site(shared_stack, tmp_path / "site") as site:
        yield site


@pytest.fixture
def wallet(backend):
    return backend.wallet().register()


@pytest.fixture(params=["registration", "attestation", "deletion"])
def build(request, backend):
    """Builds each signed request in turn. `build.wallet` is a wallet for which it would succeed."""
    wallet = backend.wallet() if request.param == "registration" else backend.wallet().register()

    def build(**given):
        return getattr(wallet, request.param)(**given)

    build.wallet = wallet
    return build


@pytest.fixture
def refused(backend):
    """Sends a request, and checks the error, that its description has `cause`, and that no row has changed."""

    def refused(request, status, code, cause=""):
        before = contents(backend)
        answer = request.send()
        assert answer.error == (status, code), answer.body
        assert cause in answer.json["description"]
        assert contents(backend) == before

    return refused
