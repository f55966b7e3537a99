"""Floods and slow clients. `python -m faults.capacity` measures the rates; these tests are about behaviour."""

import contextlib
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from faults.flood import SLOW_CAPACITY, Flood, address, is_open, slow_clients, start_slow_api, statuses
from harness import timing
from harness.process import eventually

MEMORY_MIB = 200
REQUEST_SECONDS = 10
HEAD = b"POST /v1/wpb/revoke HTTP/1.1\r\nhost: localhost\r\n"
MANNERS = {
    "silent": {},
    "dripping headers": {"opening": HEAD + b"x-slow: ", "drip": b"a"},
    "dripping a large body": {"opening": HEAD + b"content-length: 65536\r\n\r\n" + b" " * 60_000, "drip": b" "},
}


@pytest.mark.long(part="floods")
def test_at_ten_times_its_capacity_the_server_sheds_load_lets_revocations_through_and_recovers_at_once(stack, shim):
    api = start_slow_api(stack, shim)
    flood, wallets = Flood(stack, api), [stack.wallet(api.url).register() for _ in range(11)]
    with ThreadPoolExecutor(1) as thread:
        flooding = thread.submit(flood.at_rate, 10 * SLOW_CAPACITY, 6)
        eventually(lambda: api.metric('wb_requests_total{operation="create_wia",outcome="OVERLOADED"'))
        for wallet in wallets[1:]:
            assert wallet.revoke().status == 202
        stack.wallet(api.url).register().delete()
        assert not flooding.done()
    outcomes = flooding.result()
    wallets[0].attest()

    assert set(statuses(outcomes)) == {200, 503}
    assert all("retry-after: " in outcome.text for outcome in outcomes if outcome.status == 503)
    shed = [outcome.at for outcome in outcomes if '"OVERLOADED"' in outcome.text]
    assert len(shed) > len(outcomes) / 2
    assert any(outcome.status == 200 and min(shed) + 2 < outcome.at < max(shed) for outcome in outcomes)
    assert api.peak_memory_mib() < MEMORY_MIB


@pytest.mark.long(part="floods")
def test_an_hsm_too_slow_for_its_queue_signs_for_callers_who_are_still_waiting(stack, shim):
    shim.order("slower")
    outcomes = Flood(stack, start_slow_api(stack, shim)).at_rate(2 * SLOW_CAPACITY, 5)
    assert statuses(outcomes)[200] > 0.8 * len(shim.calls("C_SignInit")), statuses(outcomes)


@pytest.mark.long(part="floods")
@pytest.mark.parametrize("manner", MANNERS)
def test_5000_slow_connections_keep_no_wallet_out_and_take_bounded_memory(stack, manner):
    api = stack.start_api()
    with slow_clients(api, 5000, **MANNERS[manner]):
        for _ in range(10):
            wallet = stack.wallet(api.url).register()
            wallet.attest()
            wallet.revoke()
            # Spread over several rounds of dripping and reconnecting.
            time.sleep(0.25)
        assert api.is_ready
    assert api.peak_memory_mib() < MEMORY_MIB


def test_a_request_that_is_not_whole_after_ten_seconds_is_cut_off_on_every_port(stack):
    api, start, lasted = stack.start_api(), time.monotonic(), {}
    clients = {name: (address(api.url), manner) for name, manner in MANNERS.items()}
    clients["the publisher"] = address(stack.status_url), MANNERS["dripping headers"]
    clients["monitoring"] = address(api.monitoring_url), MANNERS["dripping headers"]
    clients["half a TLS handshake"] = address(api.admin_url), {"opening": b"\x16\x03\x01\x10\x00", "drip": b"\x01"}
    with contextlib.ExitStack() as sockets:
        connections = {name: sockets.enter_context(socket.create_connection(clients[name][0])) for name in clients}
        for name, connection in connections.items():
            connection.sendall(clients[name][1].get("opening", b""))
            connection.setblocking(False)

        def all_are_closed():
            for name, connection in connections.items():
                if not is_open(connection, clients[name][1].get("drip")):
                    lasted.setdefault(name, time.monotonic() - start)
            return len(lasted) == len(clients)

        eventually(all_are_closed, "the server to close them", timing.limit(3 * REQUEST_SECONDS))
    assert min(lasted.values()) >= REQUEST_SECONDS, lasted
