"""One SigningKey resource, which need not exist yet."""

import base64
import json
import os

from cryptography import x509

from cluster.kube import until

PURPOSES = "wia", "status"


class SigningKey:
    def __init__(self, backend, purpose, number):
        self.backend, self.namespace, self.purpose, self.number = backend, backend.namespace, purpose, number
        self.name = f"{backend.name}-{purpose}-{number}"

    @classmethod
    def active(cls, backend, purpose):
        return cls(backend, purpose, backend.keys()[backend.read()["status"][f"{purpose}Key"]]["spec"]["number"])

    @property
    def successor(self):
        return SigningKey(self.backend, self.purpose, self.number + 1)

    @property
    def label(self):
        return self.namespace.get("signingkeys", self.name)["spec"]["label"]

    @property
    def status(self):
        return (self.namespace.get("signingkeys", self.name) or {}).get("status", {})

    @property
    def chain(self):
        return x509.load_pem_x509_certificates(self.status["chain"].encode())

    def wait_for(self, phase, message=""):
        def holds():
            status = self.status
            assert status.get("phase") == phase and message in status.get("message", ""), status
            return self

        return until(holds, f"{self.name} to be {phase} {message}", 300)

    def supply(self, chain):
        """The command of docs/guides/rotate-keys.md."""
        return self._patch(certificate=base64.b64encode(chain).decode())

    def compromise(self):
        return self._patch(compromised=True)

    def events(self):
        """Their reasons."""
        fields = f"involvedObject.kind=SigningKey,involvedObject.name={self.name}"
        return {event["reason"] for event in self.namespace.list("events", fields=fields)}

    def has_job(self):
        return any(job["metadata"]["name"].startswith(f"{self.name}-") for job in self.namespace.list("jobs"))

    def _patch(self, **spec):
        self.namespace.kubectl("patch", "signingkey", self.name, "--type=merge", "--patch", json.dumps({"spec": spec}))
        return self


def request_rotation(backend, *keys):
    """Each is wia, status or challenge."""
    backend.annotate({f"walletbackend.dev/rotate-{key}-key": os.urandom(4).hex() for key in keys})
