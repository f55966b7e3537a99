import pytest

from harness.stack import Stack
from lists.proxy import Proxy
from lists.site import Site


@pytest.fixture(scope="session")
def parts(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("parts"), servers=False) as stack:
        yield stack


@pytest.fixture
def site(parts, s3, tmp_path):
    with Site(parts, s3, tmp_path) as site:
        yield site


@pytest.fixture
def proxy(s3, site):
    """Stands between the site's publishers and the bucket."""
    with Proxy(s3) as proxy:
        site.env["AWS_ENDPOINT"] = proxy.endpoint
        yield proxy
