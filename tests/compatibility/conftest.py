import pytest

from compatibility.releases import old_release
from harness.stack import Stack
from lists.site import Site


@pytest.fixture(scope="session")
def old():
    """The folder with the programs of 0.2.0."""
    return old_release("programs")


@pytest.fixture(scope="session")
def old_parts(old, tmp_path_factory):
    """The keys, certificates and configuration that 0.2.0 makes."""
    with Stack(tmp_path_factory.mktemp("old"), servers=False, programs=old) as stack:
        yield stack


@pytest.fixture
def site(old_parts, s3, tmp_path):
    with Site(old_parts, s3, tmp_path) as site:
        site.env["WB_STATUS__LIST_SIZE"] = "16384"
        yield site
