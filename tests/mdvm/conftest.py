import contextlib

import pytest

from compatibility.releases import old_release
from harness.clock import Clock
from harness.pki import pem
from harness.stack import Stack
from mdvm.crl_server import CrlServer
from mdvm.fetching import Authority
from mdvm.trust import configuration


@pytest.fixture(scope="session")
def old_stack(tmp_path_factory):
    """A dev stack of release 0.2.0. Servers that a test starts on it are of that release too."""
    with Stack(tmp_path_factory.mktemp("old"), programs=old_release("programs")) as stack:
        yield stack


@pytest.fixture
def trusting(shared_stack):
    """Starts an api-server that trusts the given issuers alone."""
    with contextlib.ExitStack() as servers:
        yield lambda *issuers, **options: servers.enter_context(
            shared_stack.start_api(config=configuration(shared_stack, issuers), **options)
        )


@pytest.fixture
def save(tmp_path):
    """Puts a whole file in place at once, and returns its path in a list, as the configuration takes it."""

    def save(name, content):
        (tmp_path / "partial").write_bytes(content)
        return [str((tmp_path / "partial").replace(tmp_path / name))]

    return save


@pytest.fixture
def crl_server():
    with CrlServer() as server:
        yield server


@pytest.fixture
def root(crl_server):
    return Authority(crl_server)


@pytest.fixture
def middle(crl_server, root):
    return Authority(crl_server, "middle", root)


@pytest.fixture
def clock(tmp_path):
    return Clock(tmp_path / "clock")


@pytest.fixture
def fetching(trusting, save, clock):
    """Starts a server on the test's clock that trusts the given parties and fetches CRLs."""
    return lambda *anchors, **settings: trusting(
        {"ca_files": save("ca", pem(*anchors)), "fetch_crls": True} | settings, env=clock.env
    )
