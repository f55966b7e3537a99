"""`wbctl revoke --all`, for a compromised app or solution."""

import json
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from api.site import Site
from harness import timing
from harness.process import BIN, eventually, wbctl
from revocation.admin import counts, is_revoked

SWEEP = "/admin/v1/revocations/all"
NIL = "00000000-0000-0000-0000-000000000000"


@pytest.fixture
def site(shared_stack, tmp_path):
    with Site(shared_stack, tmp_path / "site") as site:
        yield site.start()


def arguments(site, *more, identity="admin"):
    tls = site.stack.folder / "tls"
    server = [f"--url={site.admin_url}", f"--ca={site.admin_ca}", f"--cert={tls}/{identity}.crt"]
    return ["revoke", "--all", "--reason=admin-revoke", "--json", *server, f"--key={tls}/{identity}.key", *more]


def seed(site, count, age="1 day"):
    """Each has an entry in a list that does not exist."""
    statement = """
        WITH seeds AS (SELECT id, sha256(uuid_send(id)) hash, row_number() OVER () n
                       FROM (SELECT gen_random_uuid() id FROM generate_series(1, %s) ORDER BY id) ids),
        added AS (INSERT INTO accounts (id, registered_at, mdvm_id, key_thumbprint, public_key, code_hash)
                  SELECT id, now() - %s::interval, id, hash, '', hash FROM seeds)
        INSERT INTO status_entries (account, client_instance, expires_at, list, idx)
        SELECT id, id, now() + interval '62 days', -(SELECT count(*) + 1 FROM accounts), n FROM seeds"""
    site.sql(statement, [count, age])


def revoked(site):
    return site.sql("SELECT count(revoked_at) FROM accounts")[0][0]


def test_it_shows_the_count_and_revokes_only_once_that_is_repeated(site):
    wallet = site.wallet().register()
    wia = wallet.attest()
    seed(site, 2499)
    # An import may bring the lowest id of all.
    site.sql("UPDATE accounts SET id = %s WHERE id = (SELECT id FROM accounts WHERE public_key = '' LIMIT 1)", [NIL])
    for more, typed in ([], ""), ([], "yes\n"), ([], "2499\n"), (["--confirm=2501"], "2500\n"):
        refused = wbctl(*arguments(site, *more), input=typed, check=False)
        assert refused.returncode == 1 and "2500 wallets" in refused.stderr and "nothing was revoked" in refused.stderr
    assert json.loads(wbctl(*arguments(site, "--dry-run")).stdout) == counts(revoked=2500)
    assert revoked(site) == 0

    assert json.loads(wbctl(*arguments(site), input="2500\r\n").stdout) == counts(revoked=2500)
    assert revoked(site) == 2500 and is_revoked(wallet)
    eventually(lambda: site.is_invalid(wia), "the entry to turn INVALID")
    assert site.sql("SELECT sum(revoked), max(revoked) FROM audit_log WHERE action = 'revoke_all'") == [(2500, 1000)]
    assert json.loads(wbctl(*arguments(site), input="").stdout) == counts()


def test_it_can_be_kept_to_a_few_old_wallets_among_many(site):
    seed(site, 30, "9 days")
    seed(site, 45_000)
    [(before,)] = site.sql("SELECT now() - interval '5 days'")

    done = wbctl(*arguments(site, f"--registered-before={before.isoformat()}", "--confirm=30"))
    assert json.loads(done.stdout) == counts(revoked=30)
    assert site.sql("SELECT count(*), max(registered_at) < %s FROM accounts WHERE reason > ''", [before]) == [
        (30, True)
    ]


def test_it_is_for_the_role_admin_and_no_single_call_takes_every_wallet_unasked(site):
    seed(site, 1)
    for identity in "mdvm", "pid-provider":
        refused = wbctl(*arguments(site, "--confirm=1", identity=identity), check=False)
        assert refused.returncode == 1 and "role admin" in refused.stderr
    for call in {}, {"registered_before": "soon"}, {"registered_before": "-009000-01-01T00:00:00Z"}:
        assert site.admin("POST", SWEEP, {"reason": "ADMIN_REVOKE"} | call).error == (400, "BAD_REQUEST")
    assert revoked(site) == 0


@pytest.mark.parametrize("count", [30_000, pytest.param(1_000_000, marks=pytest.mark.long(part="bulk"))])
def test_it_survives_an_interruption_while_new_wallets_register(site, count):
    seed(site, count)
    [(before,)] = site.sql("SELECT now()")
    command, stop, newcomers = arguments(site, f"--registered-before={before.isoformat()}"), threading.Event(), []

    def arrive():
        while not stop.wait(0.02):
            start, wallet = time.monotonic(), site.wallet().register()
            wallet.attest()
            newcomers.append(time.monotonic() - start)

    with ThreadPoolExecutor(1) as thread:
        arrivals = thread.submit(arrive)
        try:
            with subprocess.Popen([BIN / "wbctl", *command, f"--confirm={count}"]) as first:
                eventually(lambda: site.sql("SELECT 1 FROM audit_log WHERE action = 'revoke_all'"), "a first page")
                first.kill()
            active = "SELECT 1 FROM pg_stat_activity WHERE state = 'active' AND query ~ 'sweep_[w]allets'"
            eventually(lambda: not site.sql(active), "its last call to end")
            left, start = count - revoked(site), time.monotonic()
            assert 0 < left < count
            assert json.loads(wbctl(*command, f"--confirm={left}").stdout) == counts(revoked=left)
        finally:
            stop.set()
    arrivals.result()

    print(f"{left} in {time.monotonic() - start:.0f} s; {len(newcomers)} newcomers, the slowest {max(newcomers):.2f} s")
    assert revoked(site) == count and site.sql("SELECT count(*) FROM invalidations") == [(count,)]
    assert max(newcomers) < timing.limit(3)
