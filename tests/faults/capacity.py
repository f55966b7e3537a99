"""Measures how much of its peak rate of WIAs an api-server keeps when it is overloaded. Use a quiet machine.

python -m faults.capacity
"""

import sys
import tempfile

from faults.flood import Flood, slow_clients, start_slow_api, statuses
from faults.hsm import Shim
from harness.stack import Stack

WARM_UP, SECONDS = 2, 10
CALLERS, CONNECTIONS = 8, 5000
DRIPPING = {"opening": b"POST /v1/wpb/attestation HTTP/1.1\r\nx-slow: ", "drip": b"a"}
LEAST_SHARE = 0.8


def main():
    with tempfile.TemporaryDirectory() as folder, Stack(folder, servers=False) as stack:
        stack.start_publisher(at_status_url=True)
        shares = [*with_slow_hsm(stack), *at_full_speed(stack)]
    sys.exit(min(shares) < LEAST_SHARE)


def with_slow_hsm(stack):
    print("With one HSM session and 40 ms a signature")
    api = start_slow_api(stack, Shim(stack))
    flood = Flood(stack, api)
    peak = show("peak", api, flood.in_turn(CALLERS, SECONDS))
    yield show("ten times the peak", api, flood.at_rate(10 * peak, SECONDS), peak)
    with slow_clients(api, CONNECTIONS, **DRIPPING):
        yield show("and 5,000 dripping connections", api, flood.at_rate(10 * peak, SECONDS), peak)
    yield show("straight afterwards", api, flood.in_turn(CALLERS, SECONDS), peak)


def at_full_speed(stack):
    print("At full speed, sharing the processors with the database and this generator")
    api = stack.start_api()
    flood = Flood(stack, api)
    peak = show("peak", api, flood.in_turn(CALLERS, SECONDS))
    for name, manner in ("5,000 idle connections", {}), ("5,000 dripping connections", DRIPPING):
        with slow_clients(api, CONNECTIONS, **manner):
            yield show(name, api, flood.in_turn(CALLERS, SECONDS), peak)


def show(name, api, outcomes, peak=None):
    """Prints one line, and returns the share of `peak`, or without one the rate."""
    rate = sum(outcome.status == 200 and WARM_UP <= outcome.at < SECONDS for outcome in outcomes) / (SECONDS - WARM_UP)
    memory = f"at most {api.peak_memory_mib():.0f} MiB"
    print(f"  {name:32}{rate:7.1f} WIAs/s {rate / (peak or rate):5.0%}  {memory}  {statuses(outcomes)}", flush=True)
    return rate / peak if peak else rate


if __name__ == "__main__":
    main()
