"""What the focused tests ask of an api-server, again and again."""

from harness import http
from harness.process import eventually


def outage(request, *codes):
    """Sends the request, and expects a 503 that keeps the contract. How soon it comes is the checker's business."""
    answer = request.send()
    assert answer.status == 503 and answer.json["code"] in codes, answer.body
    assert int(answer.headers["retry-after"]) > 0


def service(stack, api):
    """Waits until a new wallet gets a WIA that verifies, and can revoke itself."""

    def tour():
        wallet = stack.wallet(api.url).register()
        wallet.attest().verify(stack.trust_anchor)
        return wallet.revoke()

    eventually(tour, "service")


def readiness(*servers):
    for server in servers:
        assert server.is_ready and http.get(f"{server.monitoring_url}/livez").status == 200
