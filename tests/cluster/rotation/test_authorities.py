"""Rotation under load, on two replicas, with each kind of CA."""

import base64
from datetime import UTC, datetime

import pytest
from cryptography import x509

from cluster.kube import install_definitions, kubectl, until
from cluster.rotation.offline_ca import OfflineCa, openssl
from cluster.rotation.signing_key import PURPOSES, SigningKey, request_rotation
from cluster.rotation.witness import unnoticed_rotation
from harness.pki import DAY, Party
from harness.process import Process

pytestmark = pytest.mark.long(part="cluster")

ANCHOR = {"secret": "trial-signing-ca", "key": "tls.crt"}
ALL = (*PURPOSES, "challenge")


@pytest.fixture
def backend(trial):
    """Its CA and its keys' policies are put back afterwards."""
    yield trial.backend
    authority = {"secret": "trial-signing-ca", "certManager": None, "offline": False, "trustAnchor": None}
    trial.backend.change(certificateAuthority=authority, wiaKey=None, statusKey=None)


@pytest.fixture
def start_cert_manager(tmp_path):
    """The cluster is without cert-manager before and after."""
    controllers = []
    yield lambda: controllers.append(Process(["cert-manager"], tmp_path / "cert-manager.log"))
    for controller in controllers:
        controller.stop()
    definitions = kubectl("get", "customresourcedefinitions", "--output=name").split()
    if installed := [name for name in definitions if name.endswith(".cert-manager.io")]:
        kubectl("delete", *installed)


def test_the_schedule_rotates_the_status_key_and_fails_no_request(backend):
    with unnoticed_rotation(backend, "status"):
        successor = SigningKey.active(backend, "status").successor
        backend.change(statusKey={"rotateAfter": "1m"})
        until(lambda: successor.status, "the rotation to begin")
        backend.change(statusKey=None)
    assert f"{successor.name} is begun: rotateAfter has passed" in [event["message"] for event in backend.events()]


def test_all_keys_rotate_through_a_cert_manager_that_is_missing_awaits_approval_is_silent_and_denies(
    backend, root, start_cert_manager, tmp_path
):
    namespace, ca = backend.namespace, OfflineCa.create(tmp_path / "issuing", root)
    namespace.put_secret("issuing", {"tls.crt": ca.certificate.read_bytes(), "tls.key": ca.key.read_bytes()})
    old = [SigningKey.active(backend, purpose) for purpose in PURPOSES]

    def check_warning(reason):
        message = backend.wait_for("RotationBlocked", reason=reason)["message"]
        until(lambda: ("Warning", reason) in [(each["type"], each["reason"]) for each in backend.events()], "an Event")
        assert backend.issue().chain == old[0].chain
        return message

    with unnoticed_rotation(backend, *ALL):
        backend.change(certificateAuthority={"secret": None, "certManager": {"name": "ca"}, "trustAnchor": ANCHOR})
        request_rotation(backend, *ALL)
        check_warning("CertManagerMissing")

        install_definitions("cert-manager")
        for key in old:
            key.successor.wait_for("AwaitingCertificate", "approval")
        assert f" --namespace {namespace.name}`" in check_warning("CertificateAwaitingApproval")

        decide(namespace, "Approved", "go ahead")
        assert "has no answer" in check_warning("CertificatePending")

        decide(namespace, "Denied", "not on a Friday")
        assert "not on a Friday" in check_warning("CertificateDenied")

        issuer = {"metadata": {"name": "ca"}, "spec": {"ca": {"secretName": "issuing"}}}
        namespace.create_many("issuers", [{"apiVersion": "cert-manager.io/v1", "kind": "Issuer"} | issuer])
        start_cert_manager()

    assert {key.successor.chain[0].issuer.rfc4514_string() for key in old} == {"CN=issuing"}
    assert backend.conditions()["RotationBlocked"]["status"] == "False"
    assert namespace.list("certificaterequests") == []


def test_all_keys_rotate_through_an_offline_ca_whose_unfit_chains_are_refused_and_replaced(backend, root, tmp_path):
    ca, stranger = OfflineCa.create(tmp_path / "offline", root), OfflineCa.create(tmp_path / "stranger")
    wia, status = (SigningKey.active(backend, purpose).successor for purpose in PURPOSES)
    profile = {
        "subject": ["C=DE", "O=Büro für Beispiele", "organizationIdentifier=NTRDE-1", "CN=WIA"],
        "dnsNames": ["wallet.example.org"],
        "uris": ["https://wallet.example.org"],
        "extendedKeyUsages": ["2.999.1"],
        "extensions": {"2.999.2": base64.b64encode(b"\x05\x00").decode()},
    }

    with unnoticed_rotation(backend, *ALL):
        backend.change(
            certificateAuthority={"secret": None, "offline": True, "trustAnchor": ANCHOR},
            wiaKey={"certificate": profile, "activationDelay": "1h"},
            statusKey={"activationDelay": "1h"},
        )
        request_rotation(backend, *ALL)
        request, other_request = (key.wait_for("AwaitingCertificate").status["csr"] for key in (wia, status))
        backend.wait_for("RotationBlocked", reason="AwaitingOfflineCertificate")

        for chain, cause in [
            (ca.sign(other_request), "it is for another key"),
            (stranger.sign(request), "it does not lead to the trust anchor"),
            (ca.sign(request, days=1), "it is too short-lived"),
            (request.encode(), "no certificate"),
        ]:
            wia.supply(chain).wait_for("AwaitingCertificate", cause)
            assert backend.wait_for("RotationBlocked", reason="CertificateRefused")

        check_accepted(wia, root.sign(request), lambda pem: openssl("x509", "-outform", "DER", input=pem))
        for form in ("PEM", "DER"):
            bundle = ["crl2pkcs7", "-nocrl", "-certfile", "/dev/stdin", "-outform", form]
            check_accepted(wia, ca.sign(request), lambda pem, bundle=bundle: openssl(*bundle, input=pem))
        check_accepted(status, ca.sign(other_request), lambda pem: root.certificate.read_bytes() + pem)
        backend.change(wiaKey={"activationDelay": "0s"}, statusKey={"activationDelay": "0s"})

    leaf, issuer = backend.issue().chain
    assert issuer.subject.rfc4514_string() == "CN=offline"
    assert leaf.subject.rfc4514_string() == "CN=WIA,2.5.4.97=NTRDE-1,O=Büro für Beispiele,C=DE"
    extensions = {each.oid.dotted_string: each.value for each in leaf.extensions}
    assert [name.value for name in extensions["2.5.29.17"]] == profile["dnsNames"] + profile["uris"]
    assert [usage.dotted_string for usage in extensions["2.5.29.37"]] == profile["extendedKeyUsages"]
    assert extensions["2.999.2"].value == b"\x05\x00"


def test_a_ca_in_a_secret_whose_subject_repeats_an_attribute_is_refused_by_name(backend, root):
    subject = x509.Name.from_rfc4514_string("CN=repeating,OU=one,OU=two")
    ca = Party.read(root.certificate).issue(subject, is_ca=True, valid=(-DAY, 1000 * DAY))
    certificate, key = ca.save(root.certificate.with_name("repeating"))
    backend.namespace.put_secret("repeating", {"tls.crt": certificate.read_bytes(), "tls.key": key.read_bytes()})
    old = SigningKey.active(backend, "wia")

    with unnoticed_rotation(backend, "wia"):
        backend.change(certificateAuthority={"secret": "repeating", "trustAnchor": ANCHOR})
        request_rotation(backend, "wia")
        assert "has an attribute twice" in backend.wait_for("RotationBlocked", reason="CertificateFailed")["message"]
        assert backend.issue().chain == old.chain
        backend.change(certificateAuthority={"secret": "trial-signing-ca"})


def check_accepted(key, pem, convert):
    key.supply(convert(pem))
    leaf = x509.load_pem_x509_certificate(pem)
    until(lambda: key.wait_for("Staged").chain[0] == leaf, f"{key.name} to take the chain")


def decide(namespace, verdict, message):
    """On every CertificateRequest, as an approver does."""
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    condition = {"type": verdict, "status": "True", "reason": "Policy", "message": message, "lastTransitionTime": now}
    for request in namespace.list("certificaterequests"):
        namespace.patch(
            "certificaterequests", f"{request['metadata']['name']}/status", {"status": {"conditions": [condition]}}
        )
