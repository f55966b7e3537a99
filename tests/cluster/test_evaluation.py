"""From two Helm installs to a serving backend."""

import os
import socket
import ssl

import psycopg
import pytest
import yaml

from cluster.kube import kubectl, until
from cluster.operator_release import CHART
from cluster.plugin import Plugin
from harness import http
from harness.process import wbctl


def test_two_installs_with_no_values_lead_to_two_ready_replicas(evaluation):
    backend = evaluation.backend.wait_until_ready()
    row = dict(zip(*map(str.split, evaluation.namespace.kubectl("get", "wb", backend.name).splitlines()), strict=True))
    assert (row["READY"], row["PODS"], row["URL"]) == ("True", "2", backend.api_url)
    assert row["VERSION"] == wbctl("--version").stdout.split()[1]
    assert not {"Reconciling", "Stalled"} & {
        type for type, it in backend.conditions().items() if it["status"] == "True"
    }
    phases = {name: key["status"]["phase"] for name, key in backend.keys().items()}
    assert phases == {"trial-wia-1": "Active", "trial-status-1": "Active", "trial-mdvm-1": "Active"}
    untagged = {label.rsplit("-", 1)[0] for label in evaluation.hsm_labels()}
    assert {f"{evaluation.namespace.name}/trial/{key}/1" for key in ("wia", "status", "mdvm")} <= untagged


def test_the_plugin_shows_the_status_and_writes_a_report(evaluation, tmp_path):
    backend, plugin = evaluation.backend.wait_until_ready(), Plugin(evaluation.namespace, tmp_path)
    status = plugin.run("status", backend.name)
    for part in backend.api_url, *backend.pods(), *backend.keys(), "Nothing to do":
        assert part in status
    files, pin = plugin.report(backend.name), evaluation.namespace.secret("trial-hsm-pin")["pin"]
    assert {"status.txt", *(f"logs/{pod}/api-server.log" for pod in backend.pods())} <= files.keys()
    assert [name for name, content in files.items() if pin.decode() in content] == []


def test_the_plugin_is_in_the_image(evaluation):
    assert "certify" in evaluation.namespace.kubectl(
        "exec", "deployment/trial", "--", "kubectl-wallet_backend", "--help"
    )


def test_helm_test_takes_a_wallet_through_its_life(evaluation):
    report = evaluation.namespace.helm("test", evaluation.name, "--logs")
    assert "Succeeded" in report and "A made-up Android phone passes" in report


def test_the_stack_secret_opens_the_admin_api(evaluation):
    wallet = evaluation.backend.wallet().register()
    wia = wallet.attest()
    call = {"reason": "ADMIN_REVOKE", "wallets": [{"mdvm_wi_id": wallet.mdvm_id}]}
    assert evaluation.stack.admin("POST", "/admin/v1/revocations", call).status == 200
    until(lambda: evaluation.stack.is_invalid(wia), "the list to show the revocation")


def test_it_says_that_it_is_not_for_production(evaluation):
    assert "NOT FOR PRODUCTION" in evaluation.namespace.helm("get", "notes", evaluation.name)


def test_an_upgrade_keeps_every_secret_and_restarts_nothing(evaluation):
    def secrets():
        found = evaluation.namespace.list("secrets", "app.kubernetes.io/name=wallet-backend-evaluation")
        return {each["metadata"]["name"]: each["data"] for each in found}

    before, containers = secrets(), evaluation.backend.containers()
    evaluation.install().backend.wait_until_ready()
    assert before and secrets() == before and evaluation.backend.containers() == containers


def test_the_database_refuses_a_client_with_no_certificate(evaluation):
    host = f"trial-database.{evaluation.namespace.name}.svc"
    for mode, complaint in [("disable", "no encryption"), ("require", "requires a valid client certificate")]:
        with pytest.raises(psycopg.OperationalError, match=complaint):
            psycopg.connect(host=host, user="wallet", sslmode=mode)


def test_the_hsm_refuses_a_client_with_no_certificate(evaluation):
    host, tls = (
        f"trial-hsm.{evaluation.namespace.name}.svc",
        ssl.create_default_context(cafile=evaluation.stack.admin_ca),
    )
    with (
        pytest.raises(ssl.SSLError, match="certificate required"),
        tls.wrap_socket(socket.create_connection((host, 1792), 30), server_hostname=host) as connection,
    ):
        connection.recv(1)


def test_the_bucket_refuses_a_client_with_no_credentials(evaluation):
    assert http.get(f"http://trial-bucket.{evaluation.namespace.name}.svc:8333/lists/trial/aggregation").status == 403


def test_the_pod_monitor_finds_the_metrics_of_both_servers(operator, evaluation):
    options = "--set=monitoring.podMonitor.enabled=true", "--show-only=templates/pod-monitors.yaml"
    _, monitor = (each["spec"] for each in yaml.safe_load_all(operator.namespace.helm("template", CHART, *options)))
    labels = ",".join(f"{name}={value}" for name, value in monitor["selector"]["matchLabels"].items())
    [components] = monitor["selector"]["matchExpressions"]
    labels += f",{components['key']} in ({','.join(components['values'])})"
    pod = evaluation.namespace.list("pods", f"{labels},app.kubernetes.io/instance=trial")[0]
    containers = pod["spec"]["initContainers"] + pod["spec"]["containers"]
    ports = {port["name"]: port["containerPort"] for container in containers for port in container["ports"]}
    # The relays have pods of their own, and this backend has none.
    for name in {endpoint["port"] for endpoint in monitor["podMetricsEndpoints"]} - {"relay-metrics"}:
        assert b"wb_" in http.get(f"http://{pod['status']['podIP']}:{ports[name]}/metrics").body


@pytest.mark.long(part="cluster")
def test_with_a_storage_class_keys_and_data_outlast_their_pods(new_evaluation, tmp_path):
    storage_class = f"by-hand-{os.urandom(2).hex()}"
    for number in range(3):
        (folder := tmp_path / str(number)).mkdir()
        folder.chmod(0o777)
        spec = {"storageClassName": storage_class, "accessModes": ["ReadWriteOnce"], "capacity": {"storage": "1Gi"}}
        volume = {"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": f"{storage_class}-{number}"}}
        kubectl(
            "create", "--filename=-", input=yaml.dump(volume | {"spec": spec | {"hostPath": {"path": str(folder)}}})
        )
    evaluation = new_evaluation("stored", storage={"className": storage_class}, backend={"replicas": 1})
    wallet = evaluation.backend.wait_until_ready().wallet().register()
    first = wallet.attest()

    evaluation.namespace.kubectl("delete", "pods", "trial-database-0", "trial-hsm-0", "trial-bucket-0")
    assert until(wallet.attest, "the backend to find its parts again").chain == first.chain
    until(wallet.revoke, "the revocation")
    until(lambda: evaluation.stack.is_invalid(first), "the list to show the revocation")
    evaluation.namespace.remove()
