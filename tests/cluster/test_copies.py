"""Drills and second backends beside one that serves."""

import os

import pytest

from cluster.kube import Namespace, until
from cluster.rotation.signing_key import SigningKey
from cluster.rotation.witness import wait_until_lists_are_signed_by, wait_until_settled
from harness.guide import Reader, blocks

pytestmark = pytest.mark.long(part="cluster")

OTHER_PROVIDER = {"issuer": "https://other.example.org", "clientId": "other-wallet"}


@pytest.fixture
def backend(new_evaluation):
    """The only backend in its namespace, as the guide has it."""
    evaluation = new_evaluation("copies", backend={"replicas": 1})
    yield evaluation.backend.wait_until_ready()
    evaluation.namespace.remove()


@pytest.fixture
def drill(backend):
    """An empty namespace with the backend's Secrets."""
    drill = Namespace(f"drill-{os.urandom(2).hex()}").create()
    for secret in backend.namespace.list("secrets"):
        if (name := secret["metadata"]["name"]).startswith("trial-") and "ownerReferences" not in secret["metadata"]:
            drill.put_secret(name, backend.namespace.secret(name))
    yield drill
    drill.remove()


def commands(heading, backend, drill):
    texts = (block.text for block in blocks("back-up-keys") if block.heading == heading)
    names = {"wallet-drill": drill.name, "--namespace wallet ": f"--namespace {backend.namespace.name} "}
    for text in texts:
        for name, own in names.items():
            text = text.replace(name, own)
        yield text


def test_invariant_12_the_guide_s_drill_finds_the_keys_and_leaves_production_alone(backend, drill, tmp_path):
    evaluation, wia = backend.evaluation, backend.issue()
    evaluation.create_database("drill")
    own = evaluation.resource("drill")["spec"]
    values = {"DRILL_DATABASE_URL": own["database"]["url"], "DRILL_BUCKET_URL": own["bucket"]["url"]}
    reader, labels = Reader(tmp_path, env=values | {"KUBECONFIG": os.environ["KUBECONFIG"]}), evaluation.hsm_labels()
    [back_up], (start, end) = commands("1. Make the backup", backend, drill), commands("Practise it", backend, drill)

    reader.run(back_up)
    printed = reader.run(start)
    assert all(label in printed for label in labels) and printed.count("Active") == 2
    assert evaluation.sql("SELECT count(*) FROM status_lists WHERE uri ~ 'drill.invalid'", "drill") == ["2"]
    drill_pods = {pod["status"]["podIP"] for pod in drill.list("pods")}
    databases = evaluation.sql("SELECT host(client_addr), datname FROM pg_stat_activity WHERE client_addr IS NOT NULL")
    assert {row.split("|")[1] for row in databases if row.split("|")[0] in drill_pods} == {"drill"}
    reader.run(end)

    assert evaluation.hsm_labels() == labels and backend.issue().chain == wia.chain


def test_invariant_9_a_copy_on_production_s_database_signs_no_list_with_a_key_that_was_compromised(
    backend, drill, tmp_path
):
    reader, stack = Reader(tmp_path, env={"KUBECONFIG": os.environ["KUBECONFIG"]}), backend.evaluation.stack
    reader.run(*commands("1. Make the backup", backend, drill))
    drill.kubectl("apply", "--filename", reader.checkout / "backup.json")
    drill.kubectl("wait", "walletbackends", "--all", "--for=condition=Ready", "--timeout=5m")

    stolen = SigningKey.active(backend, "status")
    stolen.compromise().wait_for("Retired")
    wait_until_settled(backend)
    wait_until_lists_are_signed_by(stolen.successor)
    publisher = [f"deployment/{backend.name}", "--container=status-publisher"]
    until(lambda: "status key was replaced" in drill.kubectl("logs", *publisher), "the copy to stand by")
    for _ in range(10):
        wallet = backend.wallet().register()
        wia = wallet.attest()
        wallet.revoke()
        until(lambda wia=wia: stack.is_invalid(wia), "the revocation")
        assert stack.status_list(wia.entry[0]).chain == stolen.successor.chain


@pytest.mark.parametrize(
    ("part", "provider", "cause"),
    [
        ("database", OTHER_PROVIDER, "the database belongs to the backend"),
        ("bucket", OTHER_PROVIDER, "the prefix in bucket.url belongs to the backend"),
        ("bucket", {}, "another database writes marks"),
    ],
)
def test_invariant_12_a_second_backend_is_refused_what_is_the_first_one_s_before_a_pod_starts(
    evaluation, part, provider, cause
):
    taken = {part: {"url": evaluation.backend.read()["spec"][part]["url"]}}
    second = evaluation.add_backend(f"second-{os.urandom(2).hex()}", provider=provider, **taken)
    try:
        assert cause in second.wait_for("Ready", "False", f"{part.title()}Unavailable")["message"]
        assert not second.pods() and not any(key["spec"].get("activatedAt") for key in second.keys().values())
    finally:
        second.delete()


def test_a_backend_changes_all_its_names_and_then_its_key(backend):
    wallet = backend.wallet().register()
    wia = wallet.attest()
    wait_until_settled(backend.change(provider=OTHER_PROVIDER, status={"publicUrl": f"{backend.status_url}/new"}))
    assert backend.issue().claims["sub"] == OTHER_PROVIDER["clientId"]

    replaced = SigningKey.active(backend, "status").compromise().wait_for("Retired")
    wallet.revoke()
    until(lambda: backend.evaluation.stack.is_invalid(wia), "the revocation")
    wait_until_lists_are_signed_by(replaced.successor)


def test_deleting_the_active_signing_key_brings_no_new_key_into_service(backend):
    wait_until_settled(backend.change(wiaKey={"activationDelay": "2d"}))
    key, chain, containers = SigningKey.active(backend, "wia"), backend.issue().chain, backend.containers()
    labels = backend.evaluation.hsm_labels()
    backend.namespace.kubectl("delete", "signingkey", key.name)

    key.wait_for("Active")
    wait_until_settled(backend)
    assert (backend.issue().chain, backend.containers(), backend.evaluation.hsm_labels()) == (chain, containers, labels)
    assert "ActiveKeyDeleted" in key.events() | {event["reason"] for event in backend.events()}
