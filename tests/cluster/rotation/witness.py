"""What wallets and Credential Issuers see of a rotation."""

import contextlib

from cluster.kube import until
from cluster.load import Load
from cluster.rotation.signing_key import PURPOSES, SigningKey
from harness import http


@contextlib.contextmanager
def unnoticed_rotation(backend, *rotated):
    """The block rotates these keys. They must change, no other may, and nothing from before may stop working."""
    evaluation, stack = backend.evaluation, backend.evaluation.stack
    keys = [SigningKey.active(backend, purpose) for purpose in PURPOSES]
    labels, challenge_keys = evaluation.hsm_labels(), _challenge_keys(backend)
    wallet, revoked = backend.wallet().register(), backend.wallet().register()
    wia, revoked_wia = wallet.attest(), revoked.attest()
    revoked.revoke()
    replaced = [key for key in keys if key.purpose in rotated]

    with Load(backend, wallets=1) as load:
        challenge = wallet.challenge()
        yield
        for key in replaced:
            key.wait_for("Retired")
        if "challenge" in rotated:
            until(lambda: _challenge_keys(backend) != challenge_keys, "the next challenge key")
        wait_until_settled(backend)
        assert wallet.attest(wia.instance, challenge=challenge).entry == wia.entry

    wia_key, status_key = (key.successor if key in replaced else key for key in keys)
    assert (load.wias[0].chain, load.wias[-1].chain) == (keys[0].chain, wia_key.chain)
    wait_until_lists_are_signed_by(status_key)
    assert not stack.is_invalid(wia) and stack.is_invalid(revoked_wia)
    assert evaluation.hsm_labels() == sorted(labels + [key.successor.label for key in replaced])
    assert (_challenge_keys(backend) != challenge_keys) == ("challenge" in rotated)


def wait_until_settled(backend):
    """Ready, with no old pod left to answer."""

    def is_settled():
        pods = backend.namespace.list("pods", backend.server_labels)
        return backend.conditions()["Ready"]["status"] == "True" and len(pods) == backend.read()["spec"]["replicas"]

    backend.wait_for("Ready", seconds=300)
    until(is_settled, "the old pods to go")


def wait_until_lists_are_signed_by(key):
    stack = key.backend.evaluation.stack
    aggregation = stack.status_list(key.backend.issue().entry[0]).claims["status_list"]["aggregation_uri"]
    uris = http.get(aggregation).json["status_lists"]
    assert uris
    until(lambda: all(stack.status_list(uri).chain == key.chain for uri in uris), f"lists signed by {key.name}")


def _challenge_keys(backend):
    """The digest of those that every pod has."""

    def shared():
        pods = backend.pods().values()
        digests = {pod["metadata"]["annotations"]["walletbackend.dev/challenge-keys"] for pod in pods}
        return len(digests) == 1 and digests.pop()

    return until(shared, "all pods to have the same challenge keys", 300)
