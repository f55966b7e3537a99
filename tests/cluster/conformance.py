"""Runs only when tests/cluster/run is given WB_CONFORMANCE and WB_PHONES: those suites are not in this repository."""

import os
import subprocess

import pytest

from cluster.traefik import PUBLIC_URLS, ROUTES, Traefik, apply_example, route_by


@pytest.fixture(scope="module")
def public(new_evaluation, tmp_path_factory):
    """A backend with the examples' public URLs, and no route yet."""
    backend = new_evaluation("public", checks_phones=True, backend=PUBLIC_URLS).backend
    with Traefik(tmp_path_factory.mktemp("traefik")) as traefik:
        traefik.certify(backend.namespace, "wallet-tls")
        apply_example(backend, "traefik/gateway.yaml")
        yield backend.at_public_urls()
    backend.namespace.remove()


def passes(evaluation, way, capfd):
    with capfd.disabled():
        print(f"\n== The conformance suite and the phones' suite, {way} ==", flush=True)
        suites = os.environ["WB_CONFORMANCE"], os.environ["WB_PHONES"]
        return all(subprocess.run([suite, evaluation.stack.file]).returncode == 0 for suite in suites)


def test_both_suites_pass_against_the_services(evaluation, capfd):
    assert passes(evaluation, "against the Services", capfd)


@pytest.mark.parametrize("route", ROUTES)
def test_both_suites_pass_through_traefik_over_tls(public, route, capfd):
    assert passes(route_by(public, route).evaluation, f"through Traefik by {route}", capfd)
