import os

import pytest

from harness.azurite import Azurite
from harness.s3 import Minio
from lists.proxy import Proxy
from lists.site import Site


@pytest.fixture(scope="session")
def object_store(request, tmp_path_factory):
    """The one that WB_TEST_STORE names: seaweedfs, minio or azurite."""
    name = os.environ.get("WB_TEST_STORE", "seaweedfs")
    if name == "seaweedfs":
        yield request.getfixturevalue("s3")
    else:
        with {"minio": Minio, "azurite": Azurite}[name](tmp_path_factory.mktemp("shared") / name) as server:
            yield server


@pytest.fixture
def site(parts, object_store, tmp_path):
    with Site(parts, object_store, tmp_path) as site:
        yield site


@pytest.fixture
def proxy(object_store, site):
    """Stands between the site's publishers and the bucket."""
    with Proxy(object_store) as proxy:
        site.env |= object_store.options_env(endpoint=proxy.endpoint)
        yield proxy
