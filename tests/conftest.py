import pytest

from harness.s3 import S3
from harness.stack import Stack


@pytest.fixture(scope="session")
def shared_stack(tmp_path_factory):
    """One dev stack for all tests that do no harm to it."""
    with Stack(tmp_path_factory.mktemp("shared")) as stack:
        yield stack


@pytest.fixture(scope="session")
def parts(tmp_path_factory):
    """A dev stack without servers, on which tests build sites with a database and servers of their own."""
    with Stack(tmp_path_factory.mktemp("parts"), servers=False) as stack:
        yield stack


@pytest.fixture(scope="session")
def phone_parts(tmp_path_factory):
    """The same with the device checks on."""
    with Stack(tmp_path_factory.mktemp("phones"), servers=False, devices=True) as stack:
        yield stack


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    """One S3 server for all tests that do no harm to it, and keep to a prefix of their own."""
    with S3(tmp_path_factory.mktemp("shared") / "s3") as server:
        yield server


@pytest.fixture
def bare_stack(tmp_path):
    """A database, an HSM and a bucket folder of the test's own. The test starts the servers that it wants."""
    with Stack(tmp_path / "stack", servers=False) as stack:
        yield stack
