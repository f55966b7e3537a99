import contextlib

import pytest

from compatibility.releases import old_release
from harness.stack import Stack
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
