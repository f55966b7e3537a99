import pytest

from devices.site import Site
from harness.phones import KINDS


@pytest.fixture(scope="session")
def backend(phone_parts, tmp_path_factory):
    """A running site for tests that do no harm to it."""
    with Site(phone_parts, tmp_path_factory.mktemp("devices")) as site:
        yield site.start()


@pytest.fixture
def site(phone_parts, tmp_path):
    """An empty database and bucket. The test starts the servers that it wants."""
    with Site(phone_parts, tmp_path / "site") as site:
        yield site


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param
