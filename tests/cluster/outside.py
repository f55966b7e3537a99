"""Stand-ins for what the production guide expects outside the cluster, and the files that its reader gathers."""

import contextlib
import io
import json
import os
import tarfile

import yaml

from cluster.evaluation import CHART, Evaluation
from cluster.kube import Namespace, install_definitions, kubectl, until
from cluster.traefik import API_HOST, STATUS_HOST, Traefik
from harness import http
from harness.phones import Android
from harness.pki import DAY, Party, distribution_points
from harness.process import ROOT, Process
from harness.stack import Backend

IMAGES = ROOT / "target" / "images"
# containerd needs no CA for a registry of this name.
REGISTRY = "localhost:5000"
PASSWORD, PASSWORD_IN_BCRYPT = "stand-in", "$2b$04$irlHW0HtF006OCczLqvVnOTJ/.dJjo4vTrn7YYZCQUYohanhMLMeC"
HSM = "services-hsm.outside.svc:1792"
YEARS = {"valid": (-DAY, 3650 * DAY)}

# p11-kit's client runs this. It goes through the daemon in a pod that has one.
CONNECT = f"""#!/bin/sh
if [ -d /run/hsm ]; then exec /opt/hsm/bin/socat STDIO UNIX-CONNECT:/run/hsm/daemon.sock; fi
exec /opt/hsm/bin/hsm-connect {HSM} /etc/wallet-backend/hsm/hsm-config
"""
DAEMON = f"""#!/bin/sh
cd /etc/hsm-daemon
exec /opt/hsm/bin/socat -d -d UNIX-LISTEN:/run/hsm/daemon.sock,fork,unlink-early \\
  OPENSSL:{HSM},nodelay,cert=tls.crt,key=tls.key,cafile=ca.crt
"""


class Outside(contextlib.ExitStack):
    """`files` is the guide's folder, and its reader gets `values`, `env` and `images`."""

    def __init__(self, folder, files):
        super().__init__()
        self.folder, self.files, self.images = folder, files, folder / "images"
        self.services = Evaluation(Namespace("outside"), folder, "services")
        self.values = {
            "REGISTRY": f"{REGISTRY}/wallet",
            "HSM_VARIABLE": "P11_KIT_SERVER_ADDRESS",
            "HSM_VARIABLE_VALUE": "|/opt/hsm/bin/connect",
            "BUCKET_ENDPOINT": "http://services-bucket.outside.svc:8333",
        }

    def start(self):
        self.files.mkdir()
        self.traefik = Traefik(self.folder)
        self._start_services()
        self._start_registry()
        self._copy_image()
        self._unpack_hsm_client()
        self._make_certificates()
        storage = self.folder / "storage.conf"
        storage.write_text(
            f'[storage]\ndriver = "vfs"\ngraphroot = "{self.folder}/storage"\nrunroot = "{self.folder}/run"\n'
        )
        trusted, _ = self.traefik.ca.save(self.folder / "trusted")
        self.env = {
            "CONTAINERS_STORAGE_CONF": str(storage),
            "REGISTRY_AUTH_FILE": str(self.folder / "logins.json"),
            "CURL_CA_BUNDLE": str(trusted),
        }
        return self

    def install_controllers(self):
        """Traefik with its host names, and cert-manager."""
        self.enter_context(self.traefik)
        install_definitions("cert-manager")
        names = kubectl("get", "customresourcedefinitions", "--output=name").split()
        self.callback(kubectl, "delete", *(name for name in names if name.endswith(".cert-manager.io")))
        self.enter_context(Process(["cert-manager"], self.folder / "cert-manager.log"))

    def create_database(self):
        """What CloudNativePG makes for the Cluster wallet-db: a Service, a CA, and a user with a password."""
        services, wallet = self.services, Namespace("wallet")
        until(lambda: services.sql(f"ALTER ROLE wallet PASSWORD '{PASSWORD}'"), "the database")
        services.execute("database", "sed", "--in-place", "s/ cert$/ scram-sha-256/", "/data/postgres/pg_hba.conf")
        services.sql("SELECT pg_reload_conf()")
        wallet.put_secret("wallet-db-app", {"username": "wallet", "password": PASSWORD})
        wallet.put_secret("wallet-db-ca", {"ca.crt": self.database_ca.pem})
        spec = {"type": "ExternalName", "externalName": "services-database.outside.svc.cluster.local"}
        wallet.apply({"apiVersion": "v1", "kind": "Service", "metadata": {"name": "wallet-db-rw"}, "spec": spec})

    def replace_status_list(self):
        """Edits wallet.yaml, since Google cannot be reached."""
        Namespace("wallet").put_secret("google-status", {"status.json": '{"entries": {}}'})
        file = self.files / "wallet.yaml"
        backend = yaml.safe_load(file.read_text())
        android = backend["spec"]["devices"]["android"]
        del android["statusListUrl"]
        android["statusList"] = {"secret": "google-status", "key": "status.json"}
        file.write_text(yaml.safe_dump(backend))

    def use_app(self):
        """A made-up phone gets both attestations."""
        phone = Android(self.stack()).register()
        wallet = phone.wallet().register()
        (self.files / "wia.jwt").write_text(wallet.attest().text)
        (self.files / "key-attestation.jwt").write_text(wallet.attest_keys().text)

    def stack(self):
        """The backend as phones, an outside MDVM and an administrator reach it."""
        for name, content in Namespace("wallet").secret("admin-client").items():
            (self.folder / f"admin-{name}").write_bytes(content)
        stack = {
            "api_url": f"https://{API_HOST}",
            "status_url": f"https://{STATUS_HOST}/lists",
            "trust_anchor": str(self.files / "root.crt"),
            "mdvm_issuer": "https://mdvm.example.org",
            "mdvm_key": "mdvm.key",
            "mdvm_chain": "mdvm.crt",
            "android_root": "android-root.crt",
            "android_root_key": "android-root.key",
            "android_package": "org.example.wallet",
            "android_signer": "0123456789abcdef" * 4,
            "apple_root": "apple-root.crt",
            "apple_root_key": "apple-root.key",
            "apple_app_id": "A1B2C3D4E5.org.example.wallet",
            "admin_url": "https://wallet-admin.wallet.svc:8443",
            "admin_ca": "admin-ca.crt",
            "admin_cert": "admin-tls.crt",
            "admin_key": "admin-tls.key",
        }
        (file := self.folder / "stack.json").write_text(json.dumps(stack))
        return Backend(file)

    def _start_services(self):
        """The database, the HSM and the bucket of the evaluation chart, without its backend."""
        namespace = self.services.namespace.create()
        self.callback(namespace.remove)
        objects = [each for each in yaml.safe_load_all(namespace.helm("template", "services", CHART)) if each]
        namespace.apply(*(each for each in objects if each["kind"] in ("Secret", "Service")))
        self.database_ca = Party.root("wallet-db")
        server = self.database_ca.issue("wallet-db-rw", alternatives=["wallet-db-rw.wallet.svc"])
        tls = {f"tls{file.suffix}": file.read_bytes() for file in server.save(self.folder / "database")}
        namespace.put_secret("services-database-server", tls | {"ca.crt": self.database_ca.pem})
        namespace.apply(*(each for each in objects if each["kind"] == "StatefulSet"))

        (self.files / "hsm-pin").write_bytes(namespace.secret("services-hsm-pin")["pin"] + b"\n")
        for folder in self.files / "hsm-config", self.files / "hsm-daemon":
            folder.mkdir()
            for name, content in namespace.secret("services-hsm-client").items():
                (folder / name).write_bytes(content)
        options = namespace.secret("services-bucket") | {"AWS_ALLOW_HTTP": b"true"}
        (self.files / "bucket.env").write_text("".join(f"{name}={value.decode()}\n" for name, value in options.items()))

    def _start_registry(self):
        certificate, key = self.traefik.ca.issue("registry", alternatives=["localhost"]).save(self.folder / "registry")
        users = self.folder / "users"
        users.write_text(f"wallet-push:{PASSWORD_IN_BCRYPT}\nwallet-pull:{PASSWORD_IN_BCRYPT}\n")
        for name in "push-password", "pull-password":
            (self.files / name).write_text(f"{PASSWORD}\n")
        settings = {
            "version": "0.1",
            "storage": {"filesystem": {"rootdirectory": str(self.folder / "registry")}},
            "http": {"addr": REGISTRY, "tls": {"certificate": str(certificate), "key": str(key)}},
            "auth": {"htpasswd": {"realm": "registry", "path": str(users)}},
        }
        (file := self.folder / "registry.yaml").write_text(yaml.safe_dump(settings))
        self.registry = self.enter_context(Process(["docker-registry", "serve", file], self.folder / "registry.log"))
        until(lambda: "listening on" in self.registry.log, "the registry", 60)

    def _copy_image(self):
        """Under another id: once the kubelet has pulled an id with a password, it asks every later pod for one."""
        self.images.mkdir()
        name = "wallet-backend.tar"
        with tarfile.open(IMAGES / name) as image, tarfile.open(self.images / name, "w") as copy:
            config = json.load(image.extractfile("manifest.json"))[0]["Config"]
            for member in image:
                content = image.extractfile(member) if member.isfile() else None
                if member.name == config:
                    content, member.size = io.BytesIO(content.read() + b"\n"), member.size + 1
                copy.addfile(member, content)

    def _unpack_hsm_client(self):
        """From the one layer of the evaluation's image. As from many an installer, only the owner may read it."""
        client = self.files / "hsm-client"
        with tarfile.open(IMAGES / "wallet-backend-hsm-client.tar") as image:
            [layer] = json.load(image.extractfile("manifest.json"))[0]["Layers"]
            with tarfile.open(fileobj=image.extractfile(layer)) as files:
                files.extractall(client)
        (client / "lib" / "p11-kit-client.so").rename(client / "lib" / "libvendor-pkcs11.so")
        (client / "bin" / "connect").write_text(CONNECT)
        (client / "bin" / "vendor-daemon").write_text(DAEMON)
        for path in client.rglob("*"):
            path.chmod(0o700)

    def _make_certificates(self):
        root, mdvm = Party.root("root", **YEARS), Party.root("MDVM CA")
        for name, party in {"root": root, "mdvm": mdvm}.items():
            (self.files / f"{name}.crt").write_bytes(party.pem)
        root.issue("issuing CA", is_ca=True, **YEARS).save(self.files / "issuing-ca")
        self.traefik.ca.issue("public", alternatives=[API_HOST, STATUS_HOST]).save(self.files / "public")
        google, apple = Party.root("Google"), Party.root("Apple")
        google.save(self.folder / "android-root")
        apple.save(self.folder / "apple-root")
        (self.files / "google-roots.json").write_text(json.dumps([google.pem.decode()]))
        (self.files / "apple-root.pem").write_bytes(apple.pem)

        address = os.environ["NODE_IP"]
        url = f"http://{address}/mdvm.crl"
        mdvm.issue("MDVM", extensions=[distribution_points(url)]).save(self.folder / "mdvm")
        (served := self.folder / "crls").mkdir()
        (served / "mdvm.crl").write_bytes(mdvm.crl())
        command = ["python3", "-m", "http.server", "--bind", address, "--directory", served, 80]
        self.enter_context(Process(command, self.folder / "crls.log"))
        until(lambda: http.get(url).status == 200, "the CRL", 60)
