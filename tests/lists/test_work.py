"""The publisher's work is in proportion to change."""

import contextlib
import resource
import socket
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from harness import http, timing
from harness.process import eventually
from lists.proxy import Hold, error
from lists.site import bitmap, name_of, served_by


def test_a_burst_of_revocations_is_coalesced(site, proxy):
    site.start()
    wallets = [site.attested_wallet() for _ in range(30)]
    uri = wallets[0].wia.entry[0]
    hold = Hold(proxy, uri)

    wallets[0].revoke()
    hold.wait()
    # Frozen, or it would give the upload up after 5 s.
    with site.publisher.paused():
        hold.release()
        for wallet in wallets[1:]:
            wallet.revoke()
    site.wait_until_at_rest()

    # A deadline or a lease that passed meanwhile repeats an upload.
    sizes = [len(invalid) for invalid in proxy.history(uri)]
    assert sorted(set(sizes)) == [0, 1, 30] and len(sizes) <= 5


def test_serving_needs_no_database_and_few_readings_of_the_bucket(site, proxy):
    started = time.monotonic()
    uri = site.start(site.without_proxy).announced()[0]
    newcomer = site.start_publisher()
    site.parts.sql(f"ALTER DATABASE {site.database} ALLOW_CONNECTIONS false")
    site.parts.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s", [site.database])
    eventually(lambda: newcomer.metric("wb_database_failures_total") > 0, "the database to be gone")

    assert {served_by(newcomer, name).status for name in [uri, "aggregation"] * 300} == {200}
    # A copy is fresh for a second.
    readings = [each for each in proxy.exchanges if name_of(each.path) == name_of(uri)]
    assert len(readings) < 10 + time.monotonic() - started


def test_requests_for_unknown_ids_do_not_queue_with_those_for_real_lists(site, proxy):
    uri = site.start(site.without_proxy).announced()[0]
    real, released = {*map(name_of, site.states()), "aggregation", "mark"}, threading.Event()
    proxy.rule = lambda each: error(403, "NotYet") if name_of(each.path) == name_of(uri) else None
    newcomer, held = site.start_publisher(), []

    def holds_strangers(exchange):
        if exchange.method == "GET" and "?" not in exchange.path and name_of(exchange.path) not in real:
            held.append(exchange)
            released.wait(60)
        return error(403, "NotYet") if name_of(exchange.path) == name_of(uri) and len(held) < 4 else None

    proxy.rule = holds_strangers
    with ThreadPoolExecutor(64) as threads:
        strangers = [threads.submit(served_by, newcomer, str(uuid.uuid4())) for _ in range(64)]
        eventually(lambda: len(held) >= 4, "the strangers to queue")
        answer, have_waited = served_by(newcomer, uri), not any(each.done() for each in strangers)
        released.set()
    assert answer.status == 200 and (have_waited or not timing.IS_TIMED)


@pytest.mark.long(part="floods")
def test_1800_slow_readers_of_large_lists_fit_into_half_of_the_publisher_s_pod(site):
    publisher = site.start().publisher
    site.add_full_lists([bitmap(share=0.25)] * 60, seconds=400)
    uris, address = site.announced()[2:], urlsplit(publisher.url)
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    with contextlib.ExitStack() as readers:
        for uri in uris * 30:
            reader = readers.enter_context(socket.socket())
            # As on a slow path, where the kernel takes only the start of an answer.
            reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            reader.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 536)
            reader.connect((address.hostname, address.port))
            reader.sendall(f"GET /{name_of(uri)} HTTP/1.1\r\nhost: lists\r\n\r\n".encode())
            assert reader.recv(12) == b"HTTP/1.1 200"
        assert all(served_by(publisher, uri).body == site.bucket.read(uri) for uri in uris)
    print(f"{publisher.peak_memory_mib():.0f} MiB")
    assert publisher.peak_memory_mib() < 128


@pytest.mark.long(part="bulk")
def test_with_500_live_lists_the_publisher_stays_under_64_mib_and_a_revocation_signs_one(site):
    wallet, publisher = site.start().attested_wallet(), site.publisher
    site.add_full_lists([bitmap(share=0.01)] * 398 + [bitmap(share=0.25)] * 100, seconds=400)
    assert len(site.announced()) == 500
    for uri in site.announced():
        assert http.get(uri, {"accept-encoding": "gzip"}).status == 200

    digests = "SELECT uri, token_digest FROM status_lists"
    before, publications = set(site.sql(digests)), publisher.metric("wb_publications_total")
    site.revoke_and_wait(wallet)
    assert [uri for uri, _ in set(site.sql(digests)) - before] == [wallet.wia.entry[0]]
    assert publisher.metric("wb_publications_total") == publications + 1

    waits = [wait for (wait,) in site.sql("SELECT extract(epoch FROM due_at - published_at) FROM status_lists")]
    assert max(waits) < 1800 and max(waits) - min(waits) > 300, "signing again is spread out within the ttl"
    assert publisher.peak_memory_mib() < 64
