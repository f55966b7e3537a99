"""`wbctl revoke` at the scale of a flaw in a whole model of phone."""

import contextlib
import itertools
import json
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from harness import jose
from harness.process import BIN, Process, eventually
from harness.stack import Stack
from revocation.admin import counts

WALLETS = 100_000
BATCH = 1000
PREFIX = "bulk"


@pytest.fixture(scope="module")
def stack(tmp_path_factory, s3):
    with Stack(tmp_path_factory.mktemp("bulk"), env=s3.server_env(prefix=PREFIX)) as stack:
        yield stack


def seed(stack, count):
    """Adds accounts with one entry each, in a list that no server hands out. Returns its URI, and each one's index."""
    take_spare = """UPDATE status_lists SET state = 'full', reserved = size, promised_until = now() + interval '62 days'
                    WHERE state = 'spare' AND number = (SELECT max(number) FROM status_lists WHERE state = 'spare')
                    RETURNING number, uri"""
    [(number, uri)] = eventually(lambda: stack.sql(take_spare), "a spare list")
    add = """WITH seeds AS (SELECT gen_random_uuid() id, gen_random_uuid() mdvm_id, n * 40503 %% 1048576 idx
                            FROM generate_series(1, %s::bigint) n),
             added AS (INSERT INTO accounts (id, registered_at, mdvm_id, key_thumbprint, public_key, code_hash)
                       SELECT id, now(), mdvm_id, sha256(uuid_send(id)), '', sha256(uuid_send(mdvm_id)) FROM seeds),
             given AS (INSERT INTO status_entries (account, client_instance, expires_at, list, idx)
                       SELECT id, id, now() + interval '62 days', %s, idx FROM seeds)
             SELECT mdvm_id::text, idx FROM seeds"""
    return uri, dict(stack.sql(add, [count, number]))


def start_revoking(stack, file, mdvm_ids):
    file.write_text("mdvm_wi_id\n" + "\n".join(mdvm_ids))
    command = [BIN / "wbctl", "revoke", "--stack", stack.file, "--reason", "mdvm-revoke", "--json", "--file", file]
    return Process(command, file.with_suffix(".log"))


def result(run):
    """A request that failed and was tried again would leave a line before the JSON."""
    assert run.child.wait(300) == 0, run.log
    assert run.log.startswith("{"), run.log
    return json.loads(run.log)


@contextlib.contextmanager
def issuing(stack, doomed):
    """Keeps wallets registering and asking for WIAs, the doomed ones too. Yields the WIAs of each kind."""
    spared, handed, stop = [], [], threading.Event()

    def newcomers():
        while not stop.is_set():
            spared.append(stack.wallet().register().attest())

    def victims():
        for wallet in itertools.takewhile(lambda _: not stop.is_set(), itertools.cycle(doomed)):
            answer = wallet.attestation().send()
            assert answer.error in [(200, None), (403, "ACCOUNT_REVOKED")]
            if answer.status == 200:
                handed.append(jose.Token(answer.json["wpb_wia"]))

    with ThreadPoolExecutor() as threads:
        loads = [threads.submit(newcomers), threads.submit(victims)]
        try:
            eventually(lambda: spared and handed, "the first WIAs")
            yield spared, handed
        finally:
            stop.set()
            for load in loads:
                load.result()


def invalid_in_bucket(stack, s3):
    uris = json.loads(s3.read("aggregation", PREFIX))["status_lists"]
    return {(uri, idx) for uri in uris for idx in jose.Token(s3.read(uri, PREFIX)).verify(stack.trust_anchor).invalid}


@pytest.mark.long(part="bulk")
def test_invariant_2_two_overlapping_runs_revoke_100_000_wallets_while_wias_are_issued(stack, s3, tmp_path, capsys):
    uri, indexes = seed(stack, WALLETS)
    doomed = [stack.wallet().register() for _ in range(20)]
    mdvm_ids = [*indexes, *(wallet.mdvm_id for wallet in doomed)]
    orders = [random.Random(order).sample(mdvm_ids, len(mdvm_ids)) for order in range(2)]

    with issuing(stack, doomed) as (spared, handed), contextlib.ExitStack() as running:
        started, issued_before = time.monotonic(), len(spared)
        runs = [running.enter_context(start_revoking(stack, tmp_path / str(at), orders[at])) for at in range(2)]
        first, second = map(result, runs)
        revoked_after = time.monotonic() - started
    assert {name: first[name] + second[name] for name in first} == counts(len(mdvm_ids), len(mdvm_ids))
    assert first["revoked"] and second["revoked"], "the runs did not overlap"
    assert len(spared) > issued_before

    expected = {(uri, idx) for idx in indexes.values()} | {wia.entry for wia in handed}
    eventually(lambda: expected <= invalid_in_bucket(stack, s3), "every entry to be INVALID in the bucket")
    published_after = time.monotonic() - started
    assert not invalid_in_bucket(stack, s3) & {wia.entry for wia in spared}
    assert stack.sql("SELECT sum(deadlocks) FROM pg_stat_database") == [(0,)]
    with capsys.disabled():
        print(
            f"\n{len(mdvm_ids):,} wallets, twice: revoked in {revoked_after:.1f} s, in the bucket after "
            f"{published_after:.1f} s, beside {len(spared) + len(handed):,} WIAs"
        )


def test_a_run_that_was_killed_halfway_is_finished_by_running_it_again(stack, s3, tmp_path):
    uri, indexes = seed(stack, 3 * BATCH)
    mdvm_ids = list(indexes)
    with psycopg.connect(stack.database_url) as blocker:
        blocker.execute("SELECT FROM accounts WHERE mdvm_id = %s FOR UPDATE", [mdvm_ids[BATCH + BATCH // 2]])
        with start_revoking(stack, tmp_path / "killed", mdvm_ids) as run:
            waiting = "SELECT pid FROM pg_stat_activity WHERE %s = ANY (pg_blocking_pids(pid))"
            eventually(lambda: stack.sql(waiting, [blocker.info.backend_pid]), "the second batch")
            run.stop(signal.SIGKILL)

    # The batch that the server had is finished whole, or given up whole.
    with start_revoking(stack, tmp_path / "again", mdvm_ids) as run:
        assert result(run) in [counts(BATCH, 2 * BATCH), counts(2 * BATCH, BATCH)]
    expected = set(indexes.values())
    eventually(lambda: jose.Token(s3.read(uri, PREFIX)).invalid == expected, "every entry to be INVALID in the bucket")
