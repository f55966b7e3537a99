"""Restores and drills: a backend destroys only its own keys, and a retired key never signs again."""

import os

import pytest

from cluster.evaluation import Evaluation
from cluster.kube import Namespace, until
from cluster.rotation.signing_key import SigningKey, request_rotation
from cluster.wallet_backend import WalletBackend

pytestmark = pytest.mark.long(part="cluster")


@pytest.fixture
def backend(trial):
    backend = trial.add_backend(f"restored-{os.urandom(2).hex()}").wait_until_ready(300)
    yield backend
    backend.delete()


def back_up(backend):
    """As docs/guides/back-up-keys.md does: SigningKeys first, the WalletBackend last, without status and uids."""

    def bare(resource):
        metadata = {name: resource["metadata"].get(name, {}) for name in ("name", "labels", "annotations")}
        return {name: resource[name] for name in ("apiVersion", "kind", "spec")} | {"metadata": metadata}

    return [bare(each) for each in (*backend.keys().values(), backend.read())]


def restore(backend, backup):
    """After the loss of the backend, of all that it owned, and of its SigningKeys."""
    keys, namespace = backend.keys(), backend.namespace
    backend.delete()
    until(lambda: not any(namespace.list(kind, backend.labels) for kind in ("pods", "secrets")), "all to go")
    assert backend.keys().keys() == keys.keys()
    namespace.kubectl("delete", "signingkeys", *keys)
    namespace.apply(*backup)
    backend.wait_until_ready(300)


def rotate(backend, purpose):
    old = SigningKey.active(backend, purpose)
    request_rotation(backend, purpose)
    return old.wait_for("Retired")


def test_a_current_backup_finds_the_same_keys_and_makes_none(backend, trial):
    rotate(backend, "status")
    wia, keys, labels = backend.issue(), backend.keys(), trial.hsm_labels()
    status_key = SigningKey.active(backend, "status")
    status_chain = status_key.chain
    restore(backend, back_up(backend))

    restored = backend.keys()
    assert {name: key["spec"] for name, key in restored.items()} == {name: key["spec"] for name, key in keys.items()}
    assert all(key["metadata"]["uid"] != keys[name]["metadata"]["uid"] for name, key in restored.items())
    assert trial.hsm_labels() == labels
    assert backend.issue().chain == wia.chain and status_key.chain == status_chain
    assert trial.stack.status_list(wia.entry[0]).chain == status_chain


@pytest.mark.parametrize("has_keys", [False, True], ids=["from Git", "from an earlier backup"])
def test_a_compromised_key_does_not_sign_again_when_the_backend_is_made_again(backend, has_keys):
    backup, stolen = back_up(backend), SigningKey.active(backend, "wia")
    used = [backend.issue().chain[0].public_key()]
    stolen.compromise().wait_for("Retired")
    used.append(backend.issue().chain[0].public_key())
    restore(backend, backup if has_keys else backup[-1:])

    assert backend.issue().chain[0].public_key() not in used
    assert SigningKey.active(backend, "wia").number == 3


def test_a_copy_in_another_namespace_signs_with_the_originals_key_and_never_destroys_it(backend, trial):
    live, drill = SigningKey.active(backend, "wia"), Namespace(f"drill-{os.urandom(2).hex()}").create()
    for secret in trial.namespace.list("secrets"):
        if (name := secret["metadata"]["name"]).startswith("trial-") and "ownerReferences" not in secret["metadata"]:
            drill.put_secret(name, trial.namespace.secret(name))
    copy = WalletBackend(Evaluation(drill, trial.folder), backend.name)
    *keys, resource = back_up(backend)
    trial.create_database("drill")
    own = trial.resource("drill", api={"publicUrl": copy.api_url}, status={"publicUrl": copy.status_url})["spec"]
    drill.apply(*keys, resource | {"spec": own | {"wiaKey": {"destroyAfter": "1s"}}})
    copy.evaluation.stack = trial.stack
    assert copy.wait_until_ready(300).issue().chain == live.chain

    given = rotate(copy, "wia")
    # A key that retires later and is destroyed shows that the first one's time has come and gone.
    request_rotation(copy, "wia")
    given.successor.wait_for("Destroyed")
    assert live.label in trial.hsm_labels()
    assert "restored or copied" in given.status["message"] and given.status["phase"] == "Retired"
    assert backend.issue().chain == live.chain
    drill.remove()


def test_signing_keys_are_marked_to_be_left_alone_by_argo_cd_and_flux(trial):
    for key in trial.backend.keys().values():
        annotations = key["metadata"].get("annotations", {})
        assert "Prune=false" in annotations.get("argocd.argoproj.io/sync-options", "")
        assert annotations["kustomize.toolkit.fluxcd.io/prune"] == "disabled"
