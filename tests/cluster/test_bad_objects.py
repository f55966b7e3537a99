"""One bad object harms only its own backend, and a failure of the API server that may pass fails no release."""

import contextlib
import json
import os

import pytest

from cluster.kube import kubectl, until

pytestmark = pytest.mark.long(part="cluster")

DEFINITION = "walletbackends.walletbackend.dev"
DAILY_LIMIT = "/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/admin/properties/clients"
DAILY_LIMIT += "/items/properties/dailyLimit"


@pytest.fixture
def neighbour(evaluation):
    backend = evaluation.add_backend(f"neighbour-{os.urandom(2).hex()}", replicas=1)
    yield backend
    backend.delete()
    evaluation.namespace.kubectl("delete", "signingkeys", f"--selector={backend.labels}")


def prove_it_is_looked_after(backend):
    backend.namespace.delete("networkpolicies", backend.name)
    until(lambda: backend.namespace.get("networkpolicies", backend.name), "its network policy to be back", 90)


def restarts(operator):
    return sum(pod["status"]["containerStatuses"][0]["restartCount"] for pod in operator.pods())


@contextlib.contextmanager
def any_daily_limit():
    """As before Kubernetes 1.36, which held no integer to its format."""

    def replace(path, value):
        patch = [{"op": "replace", "path": path, "value": value}]
        kubectl("patch", "crd", DEFINITION, "--type=json", f"--patch={json.dumps(patch)}")

    usual = json.loads(kubectl("get", "crd", DEFINITION, "--output=json", "--show-managed-fields"))
    managers = usual["metadata"]["managedFields"]
    for step in DAILY_LIMIT.split("/")[1:]:
        usual = usual[int(step) if step.isdigit() else step]
    replace(DAILY_LIMIT, {"type": "integer"})
    try:
        yield
    finally:
        replace(DAILY_LIMIT, usual)
        # Helm would refuse to upgrade a schema that kubectl manages.
        replace("/metadata/managedFields", managers)


@contextlib.contextmanager
def webhook_that_is_down(backend):
    webhook = {
        "name": "down.example.org",
        "admissionReviewVersions": ["v1"],
        "sideEffects": "None",
        "clientConfig": {"url": "https://127.0.0.1:1/"},
        "objectSelector": {"matchLabels": {"app.kubernetes.io/instance": backend.name}},
        "rules": [{"apiGroups": ["apps"], "apiVersions": ["v1"], "operations": ["*"], "resources": ["deployments"]}],
    }
    kind = {"apiVersion": "admissionregistration.k8s.io/v1", "kind": "ValidatingWebhookConfiguration"}
    backend.namespace.apply(kind | {"metadata": {"name": "down"}, "webhooks": [webhook]})
    try:
        annotate = ["annotate", f"deployment/{backend.name}", "example.org/probe=1", "--dry-run=server"]
        until(lambda: backend.namespace.kubectl(*annotate, fails=True), "the webhook to count")
        yield
    finally:
        kubectl("delete", "validatingwebhookconfiguration", "down")


def test_a_key_from_the_year_9999_harms_no_other_backend(operator, evaluation, neighbour):
    def activate_at(time):
        evaluation.namespace.patch("signingkeys", key, {"spec": {"activatedAt": time}})

    key = f"{neighbour.name}-wia-1"
    neighbour.wait_until_ready()
    before = restarts(operator)
    activate_at("9999-12-01T00:00:00Z")
    neighbour.change(replicas=2).wait_for("Ready", seconds=90)

    # This is later than the operator can count.
    activate_at("9999-12-31T23:59:59Z")
    message = neighbour.wait_for("Stalled", reason="InvalidObject", seconds=90)["message"]
    assert key in message and "spec.activatedAt" in message
    prove_it_is_looked_after(evaluation.backend)

    activate_at("2020-01-01T00:00:00Z")
    neighbour.wait_until_ready()
    assert restarts(operator) == before


def test_a_spec_that_cannot_be_read_says_so_and_hides_no_other_backend(operator, evaluation, neighbour):
    neighbour.wait_until_ready()
    client = {"name": "desk", "role": "admin", "dailyLimit": 1 << 40}
    admin = evaluation.namespace.get("walletbackends", evaluation.backend.name)["spec"]["admin"]
    with any_daily_limit():
        until(lambda: neighbour.change(admin=admin | {"clients": [client]}), "the changed definition")
        operator.namespace.kubectl("delete", "pod", operator.leader()["metadata"]["name"])
        prove_it_is_looked_after(evaluation.backend)
        message = neighbour.wait_for("Stalled", reason="InvalidObject", seconds=90)["message"]
        assert "spec.admin.clients[0].dailyLimit" in message
        neighbour.change(admin={"clients": [client | {"dailyLimit": 5}]}).wait_until_ready()


def test_a_webhook_that_is_down_does_not_stall_a_backend_at_once(neighbour):
    neighbour.wait_until_ready()
    with webhook_that_is_down(neighbour):
        neighbour.change(replicas=2)
        until(lambda: "down.example.org" in neighbour.wait_for("Ready", "False")["message"], "the cause", 90)
        conditions = neighbour.conditions()
    assert (conditions["Reconciling"]["status"], conditions["Stalled"]["status"]) == ("True", "False")
    neighbour.wait_until_ready()
