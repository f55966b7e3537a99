import pytest

from cluster.rotation.offline_ca import OfflineCa


@pytest.fixture(scope="package")
def trial(new_evaluation):
    """An evaluation whose backend, with its two replicas, may be changed. A challenge outlasts any test."""
    trial = new_evaluation("rotation", backend={"lifetimes": {"challenge": "30m"}})
    trial.backend.wait_until_ready(300)
    yield trial
    trial.namespace.remove()


@pytest.fixture(scope="package")
def root(trial, tmp_path_factory):
    """The chart's CA. Every other CA is below it, so one trust anchor verifies all tokens."""
    return OfflineCa.from_secret(tmp_path_factory.mktemp("root"), trial.namespace.secret("trial-signing-ca"))
