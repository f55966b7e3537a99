"""From the charts and the image of 0.2.0 to today's, back, and forth again, with the commands of the upgrade guide."""

import os
import re
import subprocess

import pytest
import yaml

from cluster import evaluation, operator_release
from cluster.evaluation import Evaluation
from cluster.kube import Namespace, until
from cluster.load import Load
from cluster.operator_release import Operator
from cluster.rotation.signing_key import PURPOSES, SigningKey, request_rotation
from cluster.rotation.witness import wait_until_lists_are_signed_by, wait_until_settled
from compatibility.releases import old_release
from harness.guide import blocks
from harness.process import ROOT

pytestmark = [pytest.mark.long(part="cluster"), pytest.mark.timeout(1800)]

IMAGE = "localhost/wallet-backend"
OLD = "0.2.0-released"
NEW = yaml.safe_load((operator_release.CHART / "Chart.yaml").read_text())["appVersion"]


class Revocations(Load):
    """One wallet after another gets a WIA and is revoked."""

    PAUSE = 0.5

    def __init__(self, backend):
        super().__init__(backend, wallets=1)
        self.wallets = []

    def _run(self):
        while not self.stopped.wait(self.PAUSE):
            try:
                wallet = self.backend.wallet().register()
                wia = wallet.attest()
                assert wallet.revoke().status == 202
                self.wallets.append(wallet)
                self.wias.append(wia)
            except Exception as error:
                self.failures.append(repr(error))


@pytest.fixture
def backend(tmp_path):
    """As 0.2.0 installs it. Its operator watches no other namespace, so the backends of other tests are left alone."""
    assert "CLUSTER_DIR" in os.environ, "this test needs a cluster of its own: start it with tests/cluster/run"
    subprocess.run(["ctr", "image", "import", old_release("image")], check=True)
    charts, operator = old_release("source") / "charts", Operator()
    namespace, was_installed = Namespace(f"upgrade-{os.urandom(2).hex()}").create(), operator.is_installed
    if was_installed:
        operator.uninstall()
    try:
        values = [f"--set=image.tag={OLD}", f"--set=watchNamespaces={{{namespace.name}}}"]
        chart = charts / operator_release.CHART.name
        operator.namespace.create().helm("install", operator_release.NAME, chart, *values, "--wait")
        # The database, the HSM and the bucket stand for outside services, which no upgrade touches.
        images = yaml.safe_load((evaluation.CHART / "values.yaml").read_text())["images"]
        values = [f"--set=images.{name}={image}" for name, image in (images | {"backend": f"{IMAGE}:{OLD}"}).items()]
        trial = Evaluation(namespace, tmp_path)
        namespace.helm("install", trial.name, charts / evaluation.CHART.name, *values)
        yield trial.backend.wait_until_ready()
    finally:
        namespace.remove()
        if was_installed:
            operator.install()
        elif operator.is_installed:
            operator.uninstall()


def follow(heading, backend):
    """Runs the commands under this heading of the guide, and returns what they print."""
    [commands] = (block.text for block in blocks("upgrade") if block.heading == heading)
    names = {"NAMESPACE": backend.namespace.name, "BACKEND": backend.name, "IMAGE": IMAGE, "OLD": OLD, "NEW": NEW}
    shell = ["bash", "-euo", "pipefail", "-c", commands]
    done = subprocess.run(shell, cwd=ROOT, env=os.environ | names, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def tags(pods):
    """Those of our image, in every container."""
    containers = [each for pod in pods for each in pod["spec"]["containers"] + pod["spec"].get("initContainers", [])]
    return {each["image"].removeprefix(f"{IMAGE}:") for each in containers}


def change_operator(heading, tag, backend):
    """Returns once the operator with this tag is the only one, and has found nothing left to do."""
    operator = Operator()
    follow(heading, backend)
    until(lambda: tags(operator.pods()) == {tag}, "the other operator to go")
    until(lambda: re.search(r"^wb_backend_ready\{.*\} 1$", operator.metrics(), re.MULTILINE), "it to settle")
    wait_until_settled(backend)


def change_image(heading, tag, backend):
    follow(heading, backend)
    assert tags(backend.pods().values()) == {tag}
    wait_until_settled(backend)


def upgrade_operator(backend):
    containers = backend.containers()
    change_operator("Upgrade the operator", NEW, backend)
    assert backend.containers() == containers


def upgrade_backend(backend):
    change_image("Upgrade each backend", NEW, backend)
    assert f"{IMAGE}:{NEW}" in follow("Check the result", backend).splitlines()


def keys(backend):
    """Those in the HSM, those on record, and the challenge keys."""
    records = {name: (key["spec"]["label"], key["status"]["phase"]) for name, key in backend.keys().items()}
    chains = [SigningKey.active(backend, purpose).chain for purpose in PURPOSES]
    return backend.evaluation.hsm_labels(), records, chains, backend.namespace.secret(f"{backend.name}-challenge")


def test_an_upgrade_a_rollback_and_a_second_upgrade_fail_no_request_make_no_key_and_lose_no_revocation(backend):
    stack, wallet = backend.evaluation.stack, backend.wallet().register()
    first_wia, first_keys = wallet.attest(), keys(backend)

    with Load(backend, wallets=1) as load, Revocations(backend) as revocations:
        upgrade_operator(backend)
        assert keys(backend) == first_keys

        # The Jobs of today's operator run in the old image, and the old operator will meet the keys that they make.
        replaced = [SigningKey.active(backend, purpose) for purpose in PURPOSES]
        request_rotation(backend, *PURPOSES)
        for key in replaced:
            key.wait_for("Retired")
        wait_until_settled(backend)
        assert tags(backend.pods().values()) == {OLD}
        rotated_keys = keys(backend)

        upgrade_backend(backend)
        change_image("Roll back a backend", OLD, backend)
        change_operator("Roll back the operator", OLD, backend)
        assert keys(backend) == rotated_keys
        upgrade_operator(backend)
        upgrade_backend(backend)

        containers = backend.containers()
        wait_until_settled(backend.evaluation.install().backend)
        assert backend.containers() == containers

    wia_key, status_key = (key.successor for key in replaced)
    assert keys(backend) == rotated_keys
    assert backend.evaluation.hsm_labels() == sorted([*first_keys[0], wia_key.label, status_key.label])
    assert (load.wias[0].chain, load.wias[-1].chain) == (first_wia.chain, wia_key.chain)
    wait_until_lists_are_signed_by(status_key)
    assert wallet.attest(first_wia.instance).entry == first_wia.entry

    entries, revoked = [wia.entry for wia in load.wias + revocations.wias], {wia.entry for wia in revocations.wias}
    assert len(set(entries)) == len(entries), "an entry was given twice"

    def invalid():
        return {(uri, idx) for uri in {uri for uri, _ in entries} for idx in stack.status_list(uri).invalid}

    until(lambda: invalid() == revoked, "exactly the revoked wallets to be INVALID", 60)
    assert all(each.attestation().send().error == (403, "ACCOUNT_REVOKED") for each in revocations.wallets)
