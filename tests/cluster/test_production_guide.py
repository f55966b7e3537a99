"""The commands of docs/guides/production.md and vendor-library.md, run as they are printed."""

import os
import re
import subprocess

import pytest

from cluster.kube import Namespace, kubectl, until
from cluster.operator_release import Operator
from cluster.outside import Outside
from cluster.rotation.witness import wait_until_settled
from cluster.wallet_backend import WalletBackend
from harness import jose
from harness.guide import Reader, blocks
from harness.phones import IPhone
from harness.process import ROOT

PRODUCTION, VENDOR_LIBRARY = blocks("production"), blocks("vendor-library")
STAND_INS = {
    "2. Install cert-manager, CloudNativePG and Traefik": Outside.install_controllers,
    "5. Create the database": Outside.create_database,
}
# What the reader does by hand before the last block of a section.
BY_HAND = {
    "9. Create the backend": Outside.replace_status_list,
    "12. Get a WIA and a key attestation": Outside.use_app,
}
on_the_cluster = pytest.mark.long(part="cluster")


class Installation:
    """What the reader has after the production guide. `printed` is the output of each section."""

    def __init__(self, outside, reader):
        self.outside, self.reader, self.printed = outside, reader, {}
        self.follow(PRODUCTION)
        self.namespace, self.stack = Namespace("wallet"), outside.stack()
        self.backend = WalletBackend(self, "wallet").at_public_urls()
        # For a moment, Traefik still sends requests to the pods that do not know the outside MDVM.
        wait_until_settled(self.backend)

    def follow(self, guide, *headings):
        """All of it, or the sections with these headings."""
        for block in guide:
            if headings and block.heading not in headings:
                continue
            is_last = block == [each for each in guide if each.heading == block.heading][-1]
            if is_last and block.heading in BY_HAND:
                BY_HAND[block.heading](self.outside)
            if block.is_untried:
                STAND_INS[block.heading](self.outside)
            elif block.language == "text":
                assert block.text in self.printed[block.heading]
            else:
                self.printed[block.heading] = self.reader.follow(block)


@pytest.fixture(scope="module")
def installation(tmp_path_factory):
    """The guide installs the operator itself, so the other tests' release makes way and is put back."""
    assert "CLUSTER_DIR" in os.environ, "these tests need a cluster of their own: start them with tests/cluster/run"
    operator, home = Operator(), tmp_path_factory.mktemp("reader")
    if operator.is_installed:
        operator.uninstall()
    kubectl("delete", "namespace", operator.namespace.name, "wallet", "--ignore-not-found")
    with Outside(tmp_path_factory.mktemp("outside"), home / "wallet-files") as outside:
        outside.callback(Namespace("wallet").remove)
        outside.callback(operator.install)
        outside.start()
        yield Installation(outside, Reader(home, outside.values, outside.env, outside.images))


def test_each_block_is_run_or_is_marked_untried_and_has_a_stand_in():
    assert {block.language for block in PRODUCTION + VENDOR_LIBRARY} == {"sh", "text"}
    assert [block.heading for block in PRODUCTION + VENDOR_LIBRARY if block.is_untried] == list(STAND_INS)
    assert {block.heading for block in VENDOR_LIBRARY} == {"Without image volumes", "With a daemon", "Check the result"}


def test_the_guides_set_every_variable_of_the_examples():
    values = "".join(block.text for block in PRODUCTION + VENDOR_LIBRARY if block.sets_values)
    examples = "".join(file.read_text() for file in (ROOT / "examples").rglob("*.yaml"))
    assert set() < set(re.findall(r"\$\{(\w+)\}", examples)) <= set(re.findall(r"export (\w+)=", values))


@on_the_cluster
def test_the_guide_ends_with_lists_that_verify_through_the_ingress(installation):
    last = installation.printed["11. Check it from outside"]
    assert "ok https://status.wallet.example.org/lists/" in last and last.endswith("=> VALID\n")
    assert len(installation.backend.pods()) == 3


@on_the_cluster
def test_a_checked_phone_gets_a_wia_and_a_key_attestation(installation):
    printed = installation.printed["12. Get a WIA and a key attestation"]
    assert printed.count("=> VALID\n") == 2 and "iso_18045_basic" in printed
    wallet = IPhone(installation.stack).register().wallet().register()
    assert wallet.attest_keys().verify(installation.stack.trust_anchor)


@on_the_cluster
def test_a_wallet_gets_a_wia_under_the_saved_chain_and_is_revoked_from_a_laptop(installation):
    stack, wallet = installation.stack, installation.backend.wallet().register()
    wia = wallet.attest().verify(stack.trust_anchor)
    assert wia.chain == jose.read_certificates(installation.outside.files / "wallet-wia-1.crt")
    installation.reader.values["WALLET_ID"] = wallet.id
    installation.follow(blocks("revoke"), "From a laptop")
    assert "1 revoked" in installation.printed["From a laptop"]
    until(lambda: stack.is_invalid(wia), "the list to show the revocation")


@on_the_cluster
def test_the_node_pulled_both_images_from_a_registry_that_demands_the_pull_secret(installation):
    answers = re.findall(r'/wallet/([\w-]+)/manifests/.*" (\d+) .*"containerd/', installation.outside.registry.log)
    assert set(answers) == {(name, status) for name in ("wallet-backend", "hsm-client") for status in ("401", "200")}


@on_the_cluster
def test_the_egress_policy_selects_the_servers(installation):
    wanted = installation.namespace.get("networkpolicies", "wallet-egress")["spec"]["podSelector"]["matchLabels"]
    pods = installation.backend.pods().values()
    assert pods and all(wanted.items() <= pod["metadata"]["labels"].items() for pod in pods)


if "WB_CONFORMANCE" in os.environ:

    @on_the_cluster
    def test_the_conformance_suite_passes_through_the_ingress(installation, capfd):
        # Its hundreds of requests come from one address, and on a fast machine would use up the example's allowance.
        burst = '{"spec": {"rateLimit": {"burst": 3000}}}'
        installation.namespace.kubectl("patch", "middlewares.traefik.io/rate-limit", "--type=merge", "--patch", burst)
        with capfd.disabled():
            print("\n== The conformance suite, after the production guide ==", flush=True)
            assert subprocess.run([os.environ["WB_CONFORMANCE"], installation.stack.file]).returncode == 0


@on_the_cluster
def test_the_combined_image_needs_no_image_volume(installation):
    installation.follow(VENDOR_LIBRARY, "Without image volumes", "Check the result")
    volumes = [volume for pod in installation.backend.pods().values() for volume in pod["spec"]["volumes"]]
    assert volumes and not any("image" in volume for volume in volumes)
    assert until(installation.backend.issue, "a WIA")


@on_the_cluster
def test_the_servers_reach_the_hsm_through_a_daemon(installation):
    installation.follow(VENDOR_LIBRARY)
    assert until(installation.backend.issue, "a WIA")
    logs = [
        installation.namespace.kubectl("logs", pod, "--container=hsm-daemon") for pod in installation.backend.pods()
    ]
    assert logs and all("accepting connection" in log for log in logs)
