"""The operator, installed by its chart."""

import json
import os
from pathlib import Path

from cluster.kube import Namespace, until
from harness import http
from harness.process import ROOT

CHART = ROOT / "charts" / "wallet-backend-operator"
NAME = "wallet-backend-operator"


class Operator:
    def __init__(self):
        self.namespace = Namespace("wallet-backend-system")

    def install(self, **values):
        """Or upgrades it. Values that are not given return to their defaults."""
        self.namespace.create()
        upgrade = ["upgrade", "--install", NAME, CHART, "--reset-values", "--values=-", "--wait", "--timeout=3m"]
        self.namespace.helm(*upgrade, input=json.dumps(values))
        return self

    def uninstall(self):
        """The pods go first. One that outlived its roles would leave refusals among the `requests`."""
        self.namespace.kubectl("scale", f"deployment/{NAME}", "--replicas=0")
        until(lambda: not self.pods(), "the operator's pods to go")
        self.namespace.helm("uninstall", NAME)

    @property
    def is_installed(self):
        return self.namespace.get("deployments", NAME) is not None

    def pods(self):
        return self.namespace.list("pods", f"app.kubernetes.io/name={NAME}")

    def leader(self):
        """The pod that holds the lease, once there is one. It can do so before its status has its address."""

        def holder():
            name = (self.namespace.get("leases", NAME) or {"spec": {}})["spec"].get("holderIdentity")
            pod = name and self.namespace.get("pods", name)
            return pod and "deletionTimestamp" not in pod["metadata"] and "podIP" in pod["status"] and pod

        return until(holder, "a leader")

    def kill(self):
        """Ends the leader with SIGKILL, so it hands nothing over. The kubelet starts it again in the same pod."""
        pod = self.leader()
        os.kill(self._process(pod), 9)
        return pod

    def log(self):
        return self.namespace.kubectl(
            "logs", f"--selector=app.kubernetes.io/name={NAME}", "--tail=30", "--ignore-errors"
        )

    def metrics(self):
        return http.get(f"http://{self.leader()['status']['podIP']}:9090/metrics").body.decode()

    def peak_memory_mib(self):
        status = Path(f"/proc/{self._process(self.leader())}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) / 1024

    def requests(self):
        """Everything that it has asked of the API server, as audit events."""
        lines = (Path(os.environ["CLUSTER_DIR"]) / "audit.log").read_text().split("\n")[:-1]
        user = f"system:serviceaccount:{self.namespace.name}:{NAME}"
        return [event for event in map(json.loads, lines) if event["user"]["username"] == user]

    def changes(self, backend):
        """What it has written, or tried in a dry run, of the objects that are named after this backend."""

        def concerns(target):
            return target.get("namespace") == backend.namespace.name and target.get("name", "").startswith(backend.name)

        asked = [each for each in self.requests() if concerns(each.get("objectRef", {}))]
        return [
            f"{each['verb']} {each['requestURI']}" for each in asked if each["verb"] not in ("get", "list", "watch")
        ]

    def _process(self, pod):
        def find():
            identity = f"WB_OPERATOR_IDENTITY={pod['metadata']['name']}\0".encode()
            for process in Path("/proc").glob("[0-9]*"):
                if (process / "comm").read_text() == "wb-operator\n" and identity in (process / "environ").read_bytes():
                    return int(process.name)

        return until(find, "the operator's process")
