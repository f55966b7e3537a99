import pytest

from lists.site import Site
from transfer.folder import Folder


@pytest.fixture
def site(parts, s3, tmp_path):
    """An empty database, with no server yet."""
    with Site(parts, s3, tmp_path) as site:
        yield site


@pytest.fixture
def other_site(parts, s3, tmp_path_factory):
    with Site(parts, s3, tmp_path_factory.mktemp("other")) as site:
        yield site


@pytest.fixture(scope="module")
def running(parts, s3, tmp_path_factory):
    """A site with servers, for a module's tests that keep to wallets and lists of their own."""
    with Site(parts, s3, tmp_path_factory.mktemp("running")) as site:
        yield site.start()


@pytest.fixture(scope="module")
def idle(parts, s3, tmp_path_factory):
    """A site with tables and no servers, for a module's tests."""
    with Site(parts, s3, tmp_path_factory.mktemp("idle")) as site:
        Folder(site, site.folder / "empty").move_in()
        yield site


@pytest.fixture
def folder(site, tmp_path):
    return Folder(site, tmp_path / "folder")
