"""A published list is amended with what it lacks, and many lists are published at once."""

import contextlib
import itertools
import json
import random
import threading
import uuid
import zlib

import pytest

from harness import jose
from harness.process import eventually
from lists.proxy import ignores_conditions, passes_all, refuses_quoted_tags
from lists.site import bitmap, name_of

PLACES = 32


@pytest.mark.parametrize("store", [passes_all, refuses_quoted_tags])
def test_a_publisher_amends_its_own_token_without_reading_it_or_writing_the_bits(site, proxy, store):
    proxy.rule = store
    wallets = [site.start().attested_wallet(), site.attested_wallet(), site.attested_wallet()]
    uri, start = wallets[0].wia.entry[0], len(proxy.exchanges)
    for wallet in wallets:
        site.revoke_and_wait(wallet)
    audits = listings(proxy)
    eventually(lambda: listings(proxy) >= audits + 2, "a whole audit")

    indexes = {wallet.wia.entry[1] for wallet in wallets}
    assert site.stored(uri).invalid == indexes
    work = methods(proxy.exchanges[start:], uri), in_database(site, uri)
    assert work == (["PUT"] * 3, (set(), indexes)) or site.has_repeated_work()


def test_on_a_store_that_ignores_conditions_each_upload_follows_a_reading(site, proxy):
    proxy.rule = ignores_conditions
    site.start()
    stop_the_audit(site)
    for _ in range(3):
        wallet, start = site.attested_wallet(), len(proxy.exchanges)
        site.revoke_and_wait(wallet)
        assert methods(proxy.exchanges[start:], wallet.wia.entry[0])[0] == "GET"


@pytest.mark.parametrize(
    "occasion",
    [
        "UPDATE status_lists SET due_at = now()",
        "INSERT INTO invalidations SELECT number, generate_series(1000, 1256) FROM status_lists",
        """UPDATE status_lists SET fence = 127 - number;
           INSERT INTO invalidations SELECT number, 1000 FROM status_lists""",
    ],
    ids=["when due", "with 257 entries", "at each 128th lease"],
)
def test_amendments_are_folded_into_the_bits(site, occasion):
    uri = site.start().announced()[0]
    site.sql("INSERT INTO invalidations SELECT number, generate_series(0, 255) FROM status_lists")
    site.wait_until_at_rest()
    assert in_database(site, uri) == (set(), set(range(256))) or site.has_repeated_work()

    site.sql(occasion)
    site.wait_until_at_rest()
    assert in_database(site, uri) == (site.stored(uri).invalid, set())
    assert site.stored(uri).invalid >= set(range(256))


@pytest.mark.parametrize("store", [passes_all, ignores_conditions])
def test_invariant_4_a_revocation_keeps_every_earlier_bit_whatever_became_of_the_object(site, proxy, store):
    proxy.rule = store
    uri, other = site.start().announced()
    first, indexes = site.stored(uri).text, set()
    stop_the_audit(site)

    for body in first, None, first[:-40], site.stored(other).text:
        amended, following = site.attested_wallet(), site.attested_wallet()
        site.revoke_and_wait(amended)
        site.bucket.write(uri, body) if body else site.bucket.delete(uri)
        following.revoke()
        site.wait_until_at_rest()
        indexes |= {amended.wia.entry[1], following.wia.entry[1]}
        assert site.stored(uri).invalid == indexes
    assert all(earlier <= later for earlier, later in itertools.pairwise(proxy.history(uri)))
    assert site.recoveries() == []


def test_invariant_4_a_lost_bucket_is_rebuilt_with_the_amendments(site):
    folded, amended = site.start().attested_wallet(), site.attested_wallet()
    uri = folded.wia.entry[0]
    site.revoke_and_wait(folded)
    site.sql("UPDATE status_lists SET due_at = now()")
    site.wait_until_at_rest()
    site.revoke_and_wait(amended)
    assert in_database(site, uri) == ({folded.wia.entry[1]}, {amended.wia.entry[1]}) or site.has_repeated_work()

    site.publisher.stop()
    for name in site.objects():
        site.bucket.delete(name)
    # With no mark at all, a new publisher would first watch for half a minute.
    site.bucket.write("mark", json.dumps({"run": str(uuid.uuid4()), "serial": 0, "lease_seconds": 1}))
    site.start_publisher()
    eventually(lambda: name_of(uri) in site.objects(), "the list to be rebuilt")
    assert site.stored(uri).invalid == {folded.wia.entry[1], amended.wia.entry[1]}


def test_the_32_lists_whose_revocations_have_waited_longest_are_uploaded_at_once(site, proxy):
    site.start().add_full_lists([bytes(2048)] * 38)
    uris, indexes = random.Random(1).sample(list(site.states()), 40), itertools.count()

    def leased_while_32_uploads_are_held():
        leased = set()

        def look():
            leased.update(uri for (uri,) in site.sql("SELECT uri FROM status_lists WHERE leased_until > now()"))
            proxy.rule = passes_all

        def holds(exchange):
            if any(exchange.is_upload_of(uri) for uri in uris):
                with contextlib.suppress(threading.BrokenBarrierError):
                    barrier.wait()

        # It breaks before the publisher would give an upload up and begin another. A busy machine then tries again.
        barrier, proxy.rule = threading.Barrier(PLACES, look, timeout=4), holds
        site.sql("UPDATE status_lists SET leased_until = 'epoch'")
        site.sql(
            """INSERT INTO invalidations SELECT number, %s, now() - (50 - place) * interval '1 second'
               FROM status_lists JOIN unnest(%s::text[]) WITH ORDINALITY given (uri, place) USING (uri)""",
            [next(indexes), uris],
        )
        site.wait_until_at_rest()
        return leased

    assert eventually(leased_while_32_uploads_are_held, "32 uploads at once") == set(uris[:PLACES])
    assert all(0 in site.stored(uri).invalid for uri in uris)


@pytest.mark.parametrize("sizes", [[2**17], pytest.param([2**19, 2**20], marks=pytest.mark.long(part="bulk"))], ids=str)
def test_at_any_density_a_list_has_the_header_of_zlib_level_9_and_nearly_its_size(site, sizes):
    shares = [0, 0.0003, 0.001, 0.0019, 0.003, 0.004, 0.005, 0.006, 0.01, 0.016, 0.05, 0.5, 0.995, 1]
    cases = list(itertools.product(sizes, shares))
    bitmaps = [bitmap(share, size) for size, share in cases]
    site.start().add_full_lists(bitmaps)

    for case, bits, uri in zip(cases, bitmaps, site.announced()[2:], strict=True):
        served, best = jose.decode(site.status_list(uri).claims["status_list"]["lst"]), len(zlib.compress(bits, 9))
        assert served[:2] == b"\x78\xda" and zlib.decompress(served) == bits, case
        assert len(served) <= best + max(best / 10, 100), case


def in_database(site, uri):
    """The indexes in the list's bits, and those that are published as amendments."""
    [(bits, amended)] = site.sql(
        """SELECT bits, ARRAY(SELECT idx FROM invalidations WHERE list = number AND created_at = 'infinity')
           FROM status_lists WHERE uri = %s""",
        [uri],
    )
    return jose.set_bits(bits or b""), set(amended)


def methods(exchanges, uri):
    """Without the conditional readings that keep the served copy fresh."""
    ours = [each for each in exchanges if name_of(each.path) == name_of(uri)]
    return [each.method for each in ours if "if-none-match" not in each.headers]


def listings(proxy):
    return sum("prefix=" in each.path for each in proxy.exchanges)


def stop_the_audit(site):
    site.sql("UPDATE housekeeping SET holder = gen_random_uuid(), leased_until = now() + interval '1 hour'")
