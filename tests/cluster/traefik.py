"""Traefik on the node, as the cluster's ingress controller and Gateway, for the hosts that the examples name."""

import contextlib
import os
import subprocess
from pathlib import Path

import pytest

from cluster.kube import Namespace, install_definitions, kubectl, until
from harness import http
from harness.pki import Party
from harness.process import ROOT, Process

EXAMPLES = ROOT / "examples"
API_HOST, STATUS_HOST, ADMIN_HOST = (f"{name}.wallet.example.org" for name in ("api", "status", "admin"))
PUBLIC_URLS = {"api": {"publicUrl": f"https://{API_HOST}"}, "status": {"publicUrl": f"https://{STATUS_HOST}/lists"}}
ROUTES = {"ingress": "ingresses", "http-route": "httproutes"}

# A provider of Traefik serves nothing until it can list every kind that it knows.
GATEWAY_KINDS = "backendtlspolicies gatewayclasses gateways grpcroutes httproutes referencegrants tlsroutes"
OWN_KINDS = (
    "IngressRoute IngressRouteTCP IngressRouteUDP Middleware MiddlewareTCP ServersTransport ServersTransportTCP "
    "TLSOption TLSStore TraefikService"
)


class Traefik:
    """Within the `with` block, the hosts resolve to it, and this process and its children trust its CA."""

    def __init__(self, folder):
        self.folder, self.ca = folder, Party.root("public CA")

    def __enter__(self):
        assert "CLUSTER_CGROUP" in os.environ, "this needs private namespaces: start it with tests/cluster/run"
        address = os.environ["NODE_IP"]
        _install_kinds()
        with contextlib.ExitStack() as undo:
            hosts = self.folder / "hosts"
            hosts.write_text(f"{Path('/etc/hosts').read_text()}\n{address} {API_HOST} {STATUS_HOST} {ADMIN_HOST}\n")
            subprocess.run(["mount", "--bind", hosts, "/etc/hosts"], check=True)
            undo.callback(subprocess.run, ["umount", "--lazy", "/etc/hosts"], check=True)
            trusted, _ = self.ca.save(self.folder / "ca")
            undo.enter_context(pytest.MonkeyPatch.context()).setenv("SSL_CERT_FILE", str(trusted))
            command = [
                "traefik",
                "--global.checkNewVersion=false",
                "--global.sendAnonymousUsage=false",
                f"--entryPoints.websecure.address={address}:443",
                "--providers.kubernetesIngress",
                "--providers.kubernetesGateway",
                "--providers.kubernetesCRD",
                "--log.level=INFO",
                "--log.noColor",
            ]
            undo.callback(Process(command, Path(os.environ["CLUSTER_DIR"]) / "traefik.log").stop)
            self.undo = undo.pop_all()
        return self

    def __exit__(self, *_):
        self.undo.close()

    def certify(self, namespace, secret, *hosts):
        """Makes a TLS Secret, by default for the two public hosts."""
        files = self.ca.issue(secret, alternatives=hosts or (API_HOST, STATUS_HOST)).save(self.folder / secret)
        namespace.put_secret(secret, {f"tls{file.suffix}": file.read_bytes() for file in files})


def apply_example(backend, name):
    """As docs/guides/ingress.md does it."""
    if name.endswith(".patch.yaml"):
        backend.namespace.kubectl("patch", "wb", backend.name, "--type=merge", f"--patch-file={EXAMPLES / name}")
    else:
        backend.namespace.kubectl("apply", "--validate=false", f"--filename={EXAMPLES / name}")


def delete_example(backend, name):
    backend.namespace.kubectl("delete", "--ignore-not-found", f"--filename={EXAMPLES / name}")


def route_by(backend, route):
    """Returns once Traefik serves the backend by this one of ROUTES, and by nothing from before."""
    remove_route(backend)
    apply_example(backend, f"traefik/{route}.patch.yaml")
    return wait_until_served(backend)


def remove_route(backend):
    backend.change(ingress=None, httpRoute=None)
    until(lambda: not any(backend.namespace.get(kind, backend.name) for kind in ROUTES.values()), "the route to go")
    until(lambda: not _is_served(f"{backend.api_url}/revoke"), "Traefik to drop the route", 60)


def wait_until_served(backend):
    backend.wait_for("Ready")
    urls = f"{backend.api_url}/revoke", f"{backend.status_url}/aggregation"
    until(lambda: all(map(_is_served, urls)), "Traefik to serve the route", 60)
    return backend


def _is_served(url):
    # With no route, Traefik has no certificate for the host either.
    with contextlib.suppress(OSError):
        return http.get(url).status == 200


def _install_kinds():
    for kind in GATEWAY_KINDS.split():
        install_definitions("gateway-api", kind)
    definitions = [_definition(kind) for kind in OWN_KINDS.split()]
    Namespace("default").apply(
        *definitions,
        _class("networking.k8s.io/v1", "IngressClass", controller="traefik.io/ingress-controller"),
        _class("gateway.networking.k8s.io/v1", "GatewayClass", controllerName="traefik.io/gateway-controller"),
    )
    names = [each["metadata"]["name"] for each in definitions]
    until(lambda: kubectl("wait", "--for=condition=Established", "crd", *names), "Traefik's definitions")


def _definition(kind):
    """It takes any content. Traefik's own definitions do not come with the program."""
    plural = f"{kind.lower()}s"
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.traefik.io"},
        "spec": {
            "group": "traefik.io",
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [{"name": "v1alpha1", "served": True, "storage": True, "schema": schema}],
        },
    }


def _class(version, kind, **spec):
    return {"apiVersion": version, "kind": kind, "metadata": {"name": "traefik"}, "spec": spec}
