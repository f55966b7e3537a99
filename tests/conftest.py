import pytest

from harness.stack import Stack


@pytest.fixture(scope="session")
def shared_stack(tmp_path_factory):
    """One dev stack for all tests that do no harm to it."""
    with Stack(tmp_path_factory.mktemp("shared")) as stack:
        yield stack


@pytest.fixture
def bare_stack(tmp_path):
    """A database, an HSM and a bucket folder of the test's own. The test starts the servers that it wants."""
    with Stack(tmp_path / "stack", servers=False) as stack:
        yield stack
