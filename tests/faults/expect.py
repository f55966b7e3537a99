"""What the focused tests ask of an api-server, again and again."""

import time

from faults.checker import ANSWER_SECONDS
from harness import http, timing
from harness.process import eventually


def outage(request, *codes):
    """Sends the request, and expects a 503 that keeps the contract."""
    start = time.monotonic()
    answer = request.send(timeout=timing.GENEROUS_SECONDS)
    assert answer.status == 503 and answer.json["code"] in codes, answer.body
    assert int(answer.headers["retry-after"]) > 0
    assert time.monotonic() - start < timing.limit(ANSWER_SECONDS)


def service(stack, api):
    """Waits until a new wallet gets a WIA that verifies, and can revoke itself."""

    def tour():
        wallet = stack.wallet(api.url).register()
        wallet.attest().verify(stack.trust_anchor)
        return wallet.revoke()

    eventually(tour, "service", timing.limit(30))


def readiness(*servers):
    for server in servers:
        assert server.is_ready and http.get(f"{server.monitoring_url}/livez").status == 200
