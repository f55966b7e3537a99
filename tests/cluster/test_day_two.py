"""One backend in the hands of those who keep it running."""

import json
import subprocess
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from cluster.kube import no_new_pods, until
from cluster.load import Load
from cluster.rotation.signing_key import PURPOSES, SigningKey, request_rotation
from cluster.rotation.witness import wait_until_settled
from cluster.wallet_backend import WalletBackend
from harness import http

pytestmark = pytest.mark.long(part="cluster")

ROLE = "example.org/role"


@pytest.fixture(scope="module")
def running(evaluation):
    """Its database takes as many connections as PostgreSQL does by default, from a user who is no superuser."""
    evaluation.create_database("kept")
    evaluation.sql("ALTER DATABASE kept CONNECTION LIMIT 97")
    evaluation.namespace.apply(evaluation.resource("kept", pod={"serviceAccountAnnotations": {ROLE: "first"}}))
    backend = WalletBackend(evaluation, "kept")
    yield backend
    backend.delete()


@pytest.fixture
def backend(running):
    wait_until_settled(running)
    return running.wait_until_ready()


def window(opens_in):
    """Two hours on one day of the week, in a zone that is further from UTC than that."""
    start = datetime.now(ZoneInfo("Asia/Kolkata")) + timedelta(hours=opens_in)
    return {"days": [f"{start:%a}"], "start": f"{start:%H:%M}", "duration": "2h", "timeZone": "Asia/Kolkata"}


def test_service_account_annotations_are_checked_put_back_while_that_fails_and_rolled_out(backend, evaluation):
    def role():
        return backend.namespace.get("serviceaccounts", backend.name)["metadata"]["annotations"][ROLE]

    pods = backend.pods().keys()
    try:
        with no_new_pods():
            backend.change(pod={"serviceAccountAnnotations": {ROLE: "second"}})
            until(lambda: backend.namespace.list("jobs", backend.labels), "the check", 60)
            assert role() == "second"
            evaluation.sql("ALTER DATABASE kept ALLOW_CONNECTIONS false")
        backend.wait_for("Ready", "False", "DatabaseUnavailable")
        until(lambda: role() == "first", "the annotations that are in force", 90)
        assert backend.pods().keys() == pods
    finally:
        evaluation.sql("ALTER DATABASE kept ALLOW_CONNECTIONS true")
    assert backend.wait_until_ready().pods().keys().isdisjoint(pods) and role() == "second"


def test_the_status_has_the_image_and_version_of_the_last_finished_rollout(backend):
    def shown():
        status = backend.read()["status"]
        return status["image"], status["version"]

    image, other = backend.read()["spec"]["image"], f"localhost/mirrored:{backend.namespace.name}"
    version = backend.namespace.kubectl("exec", "deployment/kept", "--", "wbctl", "--version").split()[1]
    subprocess.run(["ctr", "image", "tag", image, other], check=True)
    with no_new_pods():
        backend.change(image=other).wait_for("Ready", "False", "Unschedulable")
        assert shown() == (image, version)
    backend.wait_until_ready()
    assert shown() == (other, version)


def test_three_replicas_and_an_update_fit_the_default_of_postgresql_and_more_are_warned_of(backend):
    def scale(replicas):
        """The warnings that follow."""
        backend.namespace.kubectl("scale", "walletbackend", backend.name, f"--replicas={replicas}")
        until(backend.conditions, "the operator to see it")
        return " ".join(backend.read()["status"]["warnings"])

    # No Job can run, so these answers need no new check.
    with no_new_pods():
        # A replica takes 19. An update adds a quarter, while another quarter is terminating.
        assert "114 connections during an update, and the database's CONNECTION LIMIT allows 97" in scale(4)
        warnings = scale(3)
        assert "synchronous_standby_names" in warnings and "connections" not in warnings
    with Load(backend):
        wait_until_settled(backend.change(provider={"walletVersion": "2.0"}))
    assert "connections" not in " ".join(backend.read()["status"]["warnings"])
    scale(1)


def test_a_language_from_a_config_map_is_served_once_it_has_every_text(backend):
    def put(texts):
        toml = "".join(f"{name} = {json.dumps(text)}\n" for name, text in texts.items())
        backend.namespace.apply(
            {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "languages"}, "data": {"fr.toml": toml}}
        )

    names = ["title", "lead", "warning", "label", "hint", "button", "no_code", "next", "support", "imprint", "privacy"]
    for outcome in "revoked", "already_revoked", "mistyped", "unknown", "outage":
        names += [f"{outcome}.title", f"{outcome}.text"]
    texts = {"language": "fr", "language_name": "Français", "consequences": ["fini"], "next_steps": ["ensuite"]}
    texts |= {name: f"voilà {name}" for name in names}
    containers = backend.containers()

    put({name: text for name, text in texts.items() if name != "mistyped.title"})
    backend.change(
        revocationPage={"languageFiles": [{"configMap": "languages", "key": "fr.toml"}], "languages": ["fr", "en"]}
    )
    assert "mistyped.title" in backend.wait_for("Stalled", reason="InvalidFile")["message"]
    assert backend.containers() == containers

    put(texts)
    wait_until_settled(backend)
    page = http.get(f"{backend.api_url}/revoke").body.decode()
    assert 'lang="fr"' in page and "voilà button" in page


def test_an_unknown_time_zone_is_named(backend):
    backend.change(maintenanceWindow=window(0) | {"timeZone": "Europe/Atlantis"})
    try:
        assert "Europe/Atlantis" in backend.wait_for("Stalled", reason="InvalidSpec", seconds=60)["message"]
    finally:
        backend.change(maintenanceWindow=None)


def test_planned_rotation_and_destruction_wait_for_the_window_and_what_is_urgent_does_not(backend, evaluation):
    stolen, planned = (SigningKey.active(backend, purpose) for purpose in PURPOSES)
    containers, closed, open_now = backend.containers(), window(opens_in=23), window(opens_in=-1)
    backend.change(
        maintenanceWindow=closed,
        wiaKey={"destroyAfter": "1s"},
        statusKey={"rotateAfter": "1m", "activationDelay": "1h"},
    )
    planned.wait_for("Active", "maintenance window")
    assert backend.wait_until_ready().containers() == containers

    stolen.compromise().wait_for("Destroyed")
    request_rotation(backend, "wia")
    retired = stolen.successor.wait_for("Retired", "maintenance window")
    assert retired.label in evaluation.hsm_labels() and not planned.successor.status

    backend.change(maintenanceWindow=open_now)
    retired.wait_for("Destroyed")
    planned.successor.wait_for("Staged")
    assert retired.label not in evaluation.hsm_labels()

    backend.change(maintenanceWindow=closed, statusKey={"activationDelay": "0s"})
    planned.successor.wait_for("Staged", "maintenance window")
    backend.change(maintenanceWindow=open_now)
    planned.successor.wait_for("Active")
    backend.change(maintenanceWindow=None, wiaKey=None, statusKey=None)
    planned.wait_for("Retired")


def test_secrets_that_a_restore_left_without_their_owner_go_with_the_backend(backend):
    """It comes last, since it deletes the backend."""

    def secrets():
        return [secret["metadata"] for secret in backend.namespace.list("secrets", backend.labels)]

    assert {each["name"].split("-")[1] for each in secrets()} == {"challenge", "config", "settings"}
    until(backend.change(suspend=True).conditions, "the operator to see that it is suspended")
    for each in secrets():
        backend.namespace.patch("secrets", each["name"], {"metadata": {"ownerReferences": None}})
    backend.change(suspend=False)
    until(lambda: all(each.get("ownerReferences") for each in secrets()), "their owner references", 60)
    backend.delete()
    until(lambda: not secrets(), "them to go")
