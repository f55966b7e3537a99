import pytest

from events.site import Site
from harness.kafka import Kafka


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    """It is stopped after each file, since even an idle broker takes time from the other tests."""
    with Kafka(tmp_path_factory.mktemp("kafka")) as kafka:
        yield kafka


@pytest.fixture
def site(shared_stack, kafka, tmp_path):
    """With its servers running, and no relay yet."""
    with Site(shared_stack, tmp_path / "site", kafka) as site:
        yield site.start()
