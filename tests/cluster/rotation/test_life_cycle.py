"""Crashes, adoption, destruction and compromise, on one replica."""

import base64
import os

import pytest

from cluster.kube import no_new_pods, until
from cluster.operator_release import NAME
from cluster.rotation.signing_key import PURPOSES, SigningKey, request_rotation
from cluster.rotation.witness import wait_until_lists_are_signed_by, wait_until_settled

pytestmark = pytest.mark.long(part="cluster")


@pytest.fixture(scope="module")
def single(trial):
    single = trial.add_backend("single").wait_until_ready(300)
    yield single
    single.delete()


@pytest.fixture
def backend(single):
    """Its CA and its keys' policies are put back afterwards."""
    yield single
    authority = {"secret": "trial-signing-ca", "offline": False, "trustAnchor": None}
    single.change(certificateAuthority=authority, wiaKey=None, statusKey=None)


def test_with_the_operator_killed_in_each_phase_a_rotation_makes_exactly_one_key(backend, trial, operator, root):
    old = SigningKey.active(backend, "wia")
    new, labels = old.successor, trial.hsm_labels()

    def is_counted(phase):
        labels = f'backend_namespace="{trial.namespace.name}",backend="single",purpose="wia",phase="{phase}"'
        return f"wb_signing_keys{{{labels}}} 1\n" in operator.metrics()

    def check_shown(key, phase):
        key.wait_for(phase)
        assert trial.namespace.kubectl("get", "signingkeys", key.name).splitlines()[1].split()[1:3] == ["wia", phase]
        until(lambda: is_counted(phase) and phase in key.events(), f"a metric and an Event for {phase}")

    def crash(key, phase):
        pod = operator.kill()
        assert key.status["phase"] == phase
        # This spares the kubelet's back-off, and the wait for the dead holder's lease.
        operator.namespace.delete("pods", pod["metadata"]["name"])
        operator.namespace.delete("leases", NAME)

    anchor = {"secret": "trial-signing-ca", "key": "tls.crt"}
    backend.change(
        certificateAuthority={"secret": None, "offline": True, "trustAnchor": anchor}, wiaKey={"activationDelay": "1h"}
    )
    # A Job takes only two seconds, so it is held until the operator is dead.
    with no_new_pods():
        request_rotation(backend, "wia")
        until(lambda: new.has_job() and is_counted("Generating") and "Generating" in new.events(), "the key's Job")
        crash(new, "Generating")

    check_shown(new, "AwaitingCertificate")
    crash(new, "AwaitingCertificate")
    new.supply(root.sign(new.status["csr"]))

    check_shown(new, "Staged")
    assert backend.issue().chain == old.chain
    crash(new, "Staged")
    backend.change(wiaKey={"activationDelay": "0s"})

    # An Event follows the status, and a crash between the two loses it.
    until(lambda: "Active" in new.events(), "an Event for Active")
    crash(new, "Active")
    check_shown(old, "Retired")
    check_shown(new, "Active")
    assert trial.hsm_labels() == sorted([*labels, new.label])

    backend.change(wiaKey={"destroyAfter": "1h"})
    old.wait_for("Retired", "it will be destroyed at")
    assert old.label in trial.hsm_labels()
    with no_new_pods():
        backend.change(wiaKey={"destroyAfter": "1s"})
        until(old.has_job, "the Job that destroys the old key")
        crash(old, "Retired")

    check_shown(old, "Destroyed")
    assert trial.hsm_labels() == sorted({*labels, new.label} - {old.label})
    assert backend.issue().chain == new.chain and not new.successor.status


def test_a_key_is_adopted_by_its_label_and_never_destroyed(backend, trial):
    own = SigningKey.active(backend, "wia")
    adopted, labels = own.successor, trial.hsm_labels()
    backend.change(wiaKey={"adopt": "ceremony", "destroyAfter": "1s"})
    assert "ceremony" in backend.wait_for("RotationBlocked", reason="KeyJobFailed")["message"]
    assert "ceremony" not in trial.hsm_labels()

    generate = ["--keypairgen", "--key-type=EC:prime256v1", "--label=ceremony", "--id=01", "--usage-sign"]
    trial.pkcs11_tool(*generate, "--sensitive")
    own.wait_for("Destroyed")
    assert adopted.label == "ceremony" and backend.issue().chain == adopted.chain

    request_rotation(backend, "wia")
    backend.wait_for("RotationBlocked", reason="NoKeyToAdopt")
    backend.change(wiaKey={"adopt": None})
    adopted.wait_for("Retired")

    # A key that retires later and is destroyed shows that the adopted one's time has come and gone.
    request_rotation(backend, "wia")
    adopted.successor.wait_for("Destroyed")
    assert adopted.status["phase"] == "Retired"
    assert set(trial.hsm_labels()) - set(labels) == {"ceremony", adopted.successor.successor.label}


def test_compromised_keys_are_replaced_despite_the_delay_and_every_list_is_signed_again(backend):
    wallet = backend.wallet().register()
    wia = wallet.attest()
    wallet.revoke()
    backend.change(wiaKey={"activationDelay": "7d"}, statusKey={"activationDelay": "7d"})
    wia_key, status_key = (SigningKey.active(backend, purpose).compromise() for purpose in PURPOSES)
    for key in (wia_key, status_key):
        key.wait_for("Retired")

    assert backend.issue().chain == wia_key.successor.chain
    wait_until_lists_are_signed_by(status_key.successor)
    assert backend.evaluation.stack.is_invalid(wia)
    undo = ["patch", "signingkey", wia_key.name, "--type=merge", '--patch={"spec": {"compromised": false}}']
    assert "cannot be taken back" in backend.namespace.kubectl(*undo, fails=True)


def test_overwriting_the_challenge_secret_ends_every_earlier_challenge(backend):
    wallet, pods = backend.wallet().register(), backend.pods()
    challenge = wallet.challenge()
    keys = {f"challenge-{name}": base64.b64encode(os.urandom(32)) for name in ("current", "next", "previous")}
    backend.namespace.put_secret("single-challenge", keys)
    until(lambda: backend.pods().keys().isdisjoint(pods), "a new pod")
    wait_until_settled(backend)

    assert wallet.attestation(challenge=challenge).send().error == (400, "CHALLENGE_VERIFICATION_FAILURE")
    assert wallet.attest().verify(backend.evaluation.stack.trust_anchor)
