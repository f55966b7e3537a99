"""An operator whose clock is wrong. It runs outside the cluster, where libfaketime reaches it."""

import contextlib

import pytest

from cluster.kube import until
from cluster.rotation.signing_key import SigningKey, request_rotation
from harness import http
from harness.clock import Clock
from harness.pki import DAY
from harness.process import BIN, Process, free_port

pytestmark = pytest.mark.long(part="cluster")


@contextlib.contextmanager
def in_place_of(operator, namespace, clock, log):
    """Runs an operator for this namespace alone. Yields the URL of its metrics."""
    address = f"127.0.0.1:{free_port()}"
    command = [BIN / "wb-operator", "--namespace", namespace.name, "--lease-namespace", namespace.name]
    command += ["--identity", "outside", "--monitoring-listen", address]
    operator.uninstall()
    try:
        with Process(command, log, clock.env):
            yield f"http://{address}/metrics"
    finally:
        operator.install()


def skew(url):
    lines = http.get(url).body.decode().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("wb_clock_skew_seconds "))


def test_invariant_11_an_operator_whose_clock_is_ahead_destroys_no_key_early(operator, trial, tmp_path):
    backend = trial.add_backend("clock", wiaKey={"destroyAfter": "1d"}).wait_until_ready()
    retired = SigningKey.active(backend, "wia")
    request_rotation(backend, "wia")
    retired.wait_for("Retired", "it will be destroyed at")
    backend.wait_until_ready()
    clock = Clock(tmp_path / "clock")
    clock.set(2 * DAY)

    def has_warned():
        return any(event["reason"] == "ClockWrong" for event in backend.events())

    with in_place_of(operator, trial.namespace, clock, tmp_path / "operator.log") as metrics:
        until(lambda: has_warned() or retired.status["phase"] == "Destroyed", "the operator's first passes")
        assert retired.label in trial.hsm_labels() and not retired.has_job()
        assert skew(metrics) == pytest.approx(2 * DAY, abs=60)

        clock.set(0)
        backend.change(wiaKey={"destroyAfter": "1s"})
        retired.wait_for("Destroyed")
        assert abs(skew(metrics)) < 60
    backend.delete()
