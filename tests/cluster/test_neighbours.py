"""Two backends in one namespace, one of whose names begins with the other's."""

import pytest

from cluster.kube import until
from cluster.load import Load

pytestmark = pytest.mark.long(part="cluster")

KINDS = ["deployments", "jobs", "networkpolicies", "pods", "secrets", "serviceaccounts", "services"]


def test_a_backend_comes_and_goes_beside_another_and_leaves_its_keys_and_data(evaluation):
    namespace, first = evaluation.namespace, evaluation.backend
    containers = first.containers()
    with Load(first, wallets=1) as load:
        second = evaluation.add_backend("trial-two").wait_until_ready()
        wallet = second.wallet().register()
        wia, labels = wallet.attest(), evaluation.hsm_labels()
        assert wia.chain[0].public_key() != load.wias[0].chain[0].public_key()
        assert first.wallet().registration(challenge=wallet.challenge()).send().error == (
            400,
            "CHALLENGE_VERIFICATION_FAILURE",
        )

        second.delete()
        until(lambda: not any(namespace.list(kind, second.labels) for kind in KINDS), "its objects to go")
        assert set(second.keys()) == {"trial-two-wia-1", "trial-two-status-1"}

        namespace.apply(evaluation.resource(second.name))
        second.wait_until_ready()
        assert wallet.attest().chain == wia.chain and not evaluation.stack.is_invalid(wia)
        assert evaluation.hsm_labels() == labels
        second.delete()
    assert first.containers() == containers


@pytest.mark.parametrize("name", ["trial-admin", "trial-hsm"])
def test_a_backend_does_not_take_a_service_that_belongs_to_someone_else(evaluation, name):
    before = evaluation.namespace.get("services", name)
    intruder = evaluation.add_backend(name)
    try:
        assert name in intruder.wait_for("Stalled")["message"]
    finally:
        intruder.delete()
    assert evaluation.namespace.get("services", name) == before
