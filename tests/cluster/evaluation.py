"""An install of the evaluation chart, and further backends on its database server, HSM and bucket."""

import functools
import json

import yaml

from cluster.kube import until
from cluster.wallet_backend import WalletBackend
from harness.process import ROOT
from harness.stack import Backend

CHART = ROOT / "charts" / "wallet-backend-evaluation"
DEVICE_FIELDS = "devices", "mdvmCertificateAuthority"


class Evaluation:
    """`backend` is the release's own WalletBackend. `folder` receives the files of the Secret NAME-stack."""

    def __init__(self, namespace, folder, name="trial", checks_phones=False):
        self.namespace, self.folder, self.name, self.checks_phones = namespace, folder, name, checks_phones
        self.backend = WalletBackend(self, name)

    def install(self, **values):
        """Or upgrades it. Does not wait."""
        values = values if self.checks_phones else values | {"devices": {"enabled": False}}
        upgrade = ["upgrade", "--install", self.name, CHART, "--reset-values", "--force-conflicts", "--values=-"]
        self.namespace.helm(*upgrade, input=json.dumps(values))
        return self

    @functools.cached_property
    def stack(self):
        for name, content in self.namespace.secret(f"{self.name}-stack").items():
            (self.folder / name).write_bytes(content)
        return Backend(self.folder / "stack.json")

    def add_backend(self, name, **changes):
        """One with a database and a bucket prefix of its own. Does not wait."""
        self.create_database(name)
        self.namespace.apply(self.resource(name, **changes))
        return WalletBackend(self, name)

    def resource(self, name, **changes):
        """A WalletBackend with one replica, and none of the optional parts. `changes` is a merge patch."""
        backend = WalletBackend(self, name)
        own = {
            "replicas": 1,
            "admin": None,
            **dict.fromkeys(DEVICE_FIELDS),
            "keyStores": None,
            "lifetimes": {"maxStatus": None},
            "api": {"publicUrl": backend.api_url},
            "status": {"publicUrl": backend.status_url},
            "database": {"url": f"postgres://wallet@{self.name}-database.{self.namespace.name}.svc/{name}"},
            "bucket": {"url": f"s3://lists/{name}"},
        }
        spec = merged(merged(self._spec, own), changes)
        return {
            "apiVersion": "walletbackend.dev/v1alpha1",
            "kind": "WalletBackend",
            "metadata": {"name": name},
            "spec": spec,
        }

    def device_checks(self):
        """The part of the release's spec that turns them on."""
        return {field: self._spec[field] for field in DEVICE_FIELDS}

    def create_database(self, name):
        until(lambda: self.sql("SELECT 1"), "the database")
        self.sql(f'CREATE DATABASE "{name}" OWNER wallet')

    def sql(self, statement, database="postgres"):
        """As the superuser. Returns the rows as lines."""
        return self.execute("database", "psql", "-At", "--dbname", database, "--command", statement).splitlines()

    def execute(self, part, *command):
        """In the pod of the database, the hsm or the bucket."""
        return self.namespace.kubectl("exec", f"{self.name}-{part}-0", "--", *command)

    def refused_pins(self):
        """As the HSM counts them."""
        return self.namespace.kubectl("logs", f"{self.name}-hsm-0").count("refused a PIN")

    def hsm_labels(self):
        """The labels of the private keys, sorted, as the HSM's own tool reads them."""
        lines = self.pkcs11_tool("--list-objects", "--type=privkey").splitlines()
        return sorted(line.split(":", 1)[1].strip() for line in lines if line.strip().startswith("label:"))

    def pkcs11_tool(self, *arguments, pin=None):
        """On the HSM itself, by default with the PIN in the Secret."""
        pin = pin or self.namespace.secret(f"{self.name}-hsm-pin")["pin"].decode()
        tool = ["pkcs11-tool", "--module=/usr/lib/softhsm/libsofthsm2.so", "--token-label=wallet", f"--pin={pin}"]
        return self.execute("hsm", *tool, *arguments)

    @functools.cached_property
    def _spec(self):
        objects = yaml.safe_load_all(self.namespace.helm("get", "manifest", self.name))
        return next(each["spec"] for each in objects if each and each["kind"] == "WalletBackend")


def merged(original, changes):
    """RFC 7386."""
    if not isinstance(changes, dict):
        return changes
    original = original if isinstance(original, dict) else {}
    changed = {name: merged(original.get(name), value) for name, value in changes.items()}
    return {name: value for name, value in (original | changed).items() if value is not None}
