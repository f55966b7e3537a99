"""A real Prometheus, scraping real servers with the shipped rules."""

import signal
from urllib.parse import urlencode

import pytest
import yaml

from harness import http, jose
from harness.phones import IPhone
from harness.process import Process, eventually, free_port
from harness.s3 import S3
from harness.stack import Stack
from monitoring.shipped import QUERIES, RULE_FILE

LABELS = {"namespace": "wallet", "backend": "example"}
OF_THE_OPERATOR = ("backend_namespace", "wb_reconciliations")


class Prometheus(Process):
    def __init__(self, folder, servers):
        folder.mkdir()
        targets = [server.monitoring_url.removeprefix("http://") for server in servers]
        job = {"job_name": "wallet", "static_configs": [{"targets": targets, "labels": LABELS}]}
        settings = {"global": {"scrape_interval": "1s"}, "rule_files": [str(RULE_FILE)], "scrape_configs": [job]}
        (folder / "prometheus.yaml").write_text(yaml.safe_dump(settings))
        self.address = f"127.0.0.1:{free_port()}"
        command = ["prometheus", f"--config.file={folder}/prometheus.yaml", f"--storage.tsdb.path={folder}/data"]
        super().__init__([*command, f"--web.listen-address={self.address}"], folder / "prometheus.log")

    def ask(self, route, **query):
        answer = http.get(f"http://{self.address}/api/v1/{route}?{urlencode(query)}")
        assert answer.status == 200, answer.body
        return answer.json["data"]

    def query(self, expression):
        return self.ask("query", query=expression)["result"]

    def firing(self):
        return [alert for alert in self.ask("alerts")["alerts"] if alert["state"] == "firing"]


@pytest.fixture
def s3(tmp_path):
    with S3(tmp_path / "s3") as s3:
        yield s3


@pytest.fixture
def stack(tmp_path):
    with Stack(tmp_path / "stack", servers=False, devices=True) as stack:
        yield stack


@pytest.mark.long(part="tools")
def test_the_stale_revocation_alert_fires_while_the_bucket_is_down_and_the_dashboard_has_data(s3, stack, tmp_path):
    publisher, api = stack.start_publisher(s3.server_env(), at_status_url=True), stack.start_api()
    wallet = IPhone(stack, api.url).register().wallet().register()
    uri, idx = wallet.attest().entry
    assert idx not in stack.status_list(uri).invalid

    with Prometheus(tmp_path / "prometheus", [api, publisher]) as prometheus:
        s3.send_signal(signal.SIGSTOP)
        wallet.revoke()
        assert wallet.attestation().send().status == 403
        stack.sql("UPDATE invalidations SET created_at = created_at - interval '1 minute'")
        [alert] = eventually(prometheus.firing, "the alert", 300)
        assert alert["labels"] == LABELS | {"alertname": "WalletRevocationStale", "severity": "critical"}
        assert alert["annotations"]["summary"].startswith("A revocation has waited ")

        for query in QUERIES:
            for name, value in (LABELS | {"__rate_interval": "1m"}).items():
                query = query.replace(f"${name}", value)
            assert prometheus.query(query) or any(name in query for name in OF_THE_OPERATOR), query

        s3.send_signal(signal.SIGCONT)
        eventually(lambda: not prometheus.firing(), "the alert to end", 300)
        assert idx in jose.Token(s3.read(uri)).invalid
