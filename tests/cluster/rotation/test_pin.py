"""An HSM locks a partition after a few wrong PINs. These tests count them on the HSM's side."""

import pytest

from cluster.kube import no_new_pods, until
from cluster.load import Load
from cluster.rotation.signing_key import SigningKey, request_rotation
from cluster.rotation.witness import wait_until_settled

pytestmark = pytest.mark.long(part="cluster")


@pytest.fixture(scope="module")
def backend(new_evaluation):
    """With an HSM of its own, since its PIN changes."""
    evaluation = new_evaluation("pin", backend={"replicas": 1})
    yield evaluation.backend.wait_until_ready(300)
    evaluation.namespace.remove()


def test_invariant_7_a_wrong_pin_is_tried_once_reaches_no_pod_and_is_healed_by_the_right_one(backend):
    evaluation, namespace = backend.evaluation, backend.namespace
    right, refused = namespace.secret("trial-hsm-pin")["pin"], evaluation.refused_pins()
    put_pin(backend, "wrong-pin")
    until(
        lambda: namespace.list("jobs", backend.labels) or evaluation.refused_pins() > refused, "the Job that tries it"
    )
    backend.change(hsm={"sessions": 5})
    until(lambda: evaluation.refused_pins() > refused, "the HSM to refuse it")
    backend.change(hsm={"sessions": None}, log={"level": "warn"})
    message = backend.wait_for("Stalled", reason="PinRefused")["message"]
    assert "spec.hsm.pin" in message and "wrong-pin" not in message
    assert backend.issue()

    (pod,) = backend.pods()
    namespace.delete("pods", pod)
    until(lambda: not namespace.get("pods", pod), "the pod to go")
    assert until(backend.issue, "its replacement to serve")
    put_pin(backend, "wrong-pin\n")
    backend.change(log=None)
    backend.wait_for("Stalled", reason="PinRefused")

    containers = backend.containers()
    put_pin(backend, right)
    backend.wait_until_ready()
    assert backend.containers() == containers
    assert evaluation.refused_pins() == refused + 1


def test_a_pin_changed_on_the_hsm_and_then_in_the_secret_is_never_refused_and_fails_no_request(backend):
    evaluation, pods = backend.evaluation, backend.pods()
    refused = evaluation.refused_pins()
    with Load(backend, wallets=1):
        evaluation.pkcs11_tool("--change-pin", "--new-pin=second-pin")
        put_pin(backend, "second-pin")
        until(lambda: backend.pods().keys().isdisjoint(pods), "a new pod")
        wait_until_settled(backend)
    assert evaluation.refused_pins() == refused


def test_a_pin_put_in_the_secret_too_early_is_tried_again_only_on_request(backend):
    evaluation, key = backend.evaluation, SigningKey.active(backend, "wia")
    present, refused = backend.namespace.secret("trial-hsm-pin")["pin"].decode(), evaluation.refused_pins()
    put_pin(backend, "third-pin")
    assert "retry-pin" in backend.wait_for("Stalled", reason="PinRefused")["message"]
    evaluation.pkcs11_tool("--change-pin", "--new-pin=third-pin", pin=present)
    backend.annotate({"walletbackend.dev/retry-pin": "1"})
    backend.wait_for("Stalled", "False")
    backend.wait_until_ready()

    request_rotation(backend, "wia")
    key.successor.wait_for("Active")
    assert evaluation.refused_pins() == refused + 1


def test_invariant_7_neither_a_lost_job_pod_nor_the_removal_of_the_annotation_brings_another_try(backend):
    evaluation, namespace = backend.evaluation, backend.namespace
    right, refused = namespace.secret("trial-hsm-pin")["pin"], evaluation.refused_pins()
    wait_until_settled(backend)

    def tries_after_a_change(version):
        """A Job would keep Stalled from showing for the new spec until it had run."""
        backend.change(provider={"walletVersion": version}).wait_for("Stalled", reason="PinRefused")
        until(lambda: not namespace.list("jobs", backend.labels), "no Job to be left")
        return evaluation.refused_pins() - refused

    with no_new_pods():
        put_pin(backend, "lost-pin")
        until(lambda: namespace.list("jobs", backend.labels), "the Job that tries it")
        until(backend.change(suspend=True).conditions, "the operator to see that it is suspended")
    namespace.kubectl("wait", "job", f"--selector={backend.labels}", "--for=condition=Failed", "--timeout=5m")
    namespace.kubectl("delete", "pods", f"--selector={backend.labels},app.kubernetes.io/component=job")
    backend.change(suspend=False)
    counts = [tries_after_a_change("a")]

    backend.annotate({"walletbackend.dev/retry-pin": "once"})
    until(lambda: evaluation.refused_pins() > refused + counts[0], "the try that was asked for")
    tries_after_a_change("b")
    backend.annotate({"walletbackend.dev/retry-pin": None})
    assert [*counts, tries_after_a_change("c")] == [1, 2]
    put_pin(backend, right)
    backend.wait_until_ready()


def put_pin(backend, pin):
    backend.namespace.put_secret("trial-hsm-pin", backend.namespace.secret("trial-hsm-pin") | {"pin": pin})
