"""The device checks on the cluster: the third key, and files that change under running pods."""

import pytest

from cluster.kube import until
from cluster.load import Load
from cluster.rotation.signing_key import SigningKey, request_rotation
from cluster.rotation.witness import wait_until_settled
from devices.site import rules
from harness import http, jose
from harness.phones import Android, IPhone


class PhoneLoad(Load):
    """Each request may reach another pod than the one that signed its token. Each token is used again later."""

    def __init__(self, backend):
        super().__init__(backend)
        self.wallets = []

    def issue(self):
        kind = (Android, IPhone)[len(self.wallets) % 2]
        wallet = kind(self.stack, self.backend.api_url).register().renew().wallet().register()
        self.wallets.append(wallet)
        self.wallets[len(self.wallets) // 2].attest()
        return wallet.attest()


def signer(wallet):
    return jose.Token(wallet.mdvm.mdvm_token).chain


def test_the_third_key_rotates_under_load_and_no_token_is_refused(evaluation):
    backend = evaluation.add_backend("phones", replicas=2, mdvm=None, **evaluation.device_checks()).wait_until_ready()
    old, wia_key = SigningKey.active(backend, "mdvm"), SigningKey.active(backend, "wia")
    with PhoneLoad(backend) as load:
        request_rotation(backend, "mdvm")
        old.wait_for("Retired")
        wait_until_settled(backend)

    first, last = load.wallets[0], load.wallets[-1]
    assert (signer(first), signer(last)) == (old.chain, old.successor.chain)
    assert first.attest().chain == wia_key.chain and old.chain[0].issuer != wia_key.chain[0].issuer
    backend.delete()


@pytest.mark.long(part="cluster")
def test_a_running_backend_gains_the_checks_with_no_failed_request_and_follows_its_rules_with_no_restart(evaluation):
    backend, namespace = evaluation.add_backend("later").wait_until_ready(), evaluation.namespace
    assert http.call("POST", f"{backend.api_url}/v1/mdvm/challenge").status == 404
    assert sorted(backend.keys()) == ["later-status-1", "later-wia-1"]
    namespace.put_secret("rules", {"rules.json": rules().encode()})
    spec = evaluation.device_checks()
    spec["devices"] = spec["devices"] | {"rules": [{"secret": "rules", "key": "rules.json"}]}
    with Load(backend):
        backend.change(**spec)
        SigningKey(backend, "mdvm", 1).wait_for("Active")
        wait_until_settled(backend)

    phone, containers = Android(evaluation.stack, backend.api_url).register(), backend.containers()
    broken = rules(("boot ROM", "UNFIXABLE", {"attestationIdModel": Android.names["model"]}))
    namespace.put_secret("rules", {"rules.json": broken.encode()})
    until(lambda: phone.renewal().send().error == (403, "DEVICE_VULNERABLE_UNFIXABLE"), "the new rule", 300)
    assert backend.containers() == containers
    backend.delete()
