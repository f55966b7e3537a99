import pytest

from faults.hsm import Shim
from harness.stack import Stack


@pytest.fixture(scope="module")
def published_stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("published"), servers=False) as stack:
        stack.start_publisher(at_status_url=True)
        yield stack


@pytest.fixture
def stack(published_stack):
    """A database, an HSM and a publisher for one module. The servers that a test adds end with it."""
    before = len(published_stack.servers)
    yield published_stack
    published_stack.kill_servers(since=before)


@pytest.fixture
def shim(stack):
    return Shim(stack)
