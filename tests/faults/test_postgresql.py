"""What real PostgreSQL installations do to their clients."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from faults import expect
from faults.database import Database
from harness import timing
from harness.process import eventually
from harness.stack import Stack
from harness.wallet import revoke


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("replicated"), servers=False) as stack, Database(stack) as database:
        yield database


@pytest.fixture(scope="module")
def published_stack(database):
    database.stack.start_publisher({"WB_DATABASE__URL": database.url}, at_status_url=True)
    return database.stack


@pytest.fixture
def api(stack, database):
    """With several connections in its pool."""
    api = stack.start_api({"WB_DATABASE__URL": database.url})
    # After an earlier test's crash, a new api-server has entries only once the next mark is written.
    expect.service(stack, api)
    crowd(stack, api)
    return api


def crowd(stack, api, size=8):
    """Wallets that register and attest all at once, and must all succeed."""

    def arrive(_):
        wallet = stack.wallet(api.url).register()
        return wallet, wallet.attest()

    with ThreadPoolExecutor(8) as threads:
        return list(threads.map(arrive, range(size)))


def start_with_url_alone(stack, database, host, ca):
    tls, config = stack.folder / "tls", stack.folder / "url-alone.toml"
    head, rest = (stack.folder / "config.toml").read_text().split("[database]\n")
    url = f"postgresql://wallet@{host}:{database.primary.port}/postgres?sslmode=verify-full&sslrootcert={ca}"
    url += f"&sslcert={tls}/database-client.crt&sslkey={tls}/database-client.key"
    config.write_text(f'{head}[database]\nurl = "{url}"\n{rest[rest.index("[") :]}')
    return stack.start_api(config=config, ready=False)


def test_the_tls_parameters_of_a_url_for_psql_are_enough(stack, database):
    expect.service(stack, start_with_url_alone(stack, database, "localhost", stack.admin_ca))


@pytest.mark.parametrize(("host", "ca"), [("127.0.0.1", "tls/ca.crt"), ("localhost", "mdvm/ca.crt")])
def test_a_database_with_the_wrong_name_or_from_another_ca_is_refused(stack, database, host, ca):
    api = start_with_url_alone(stack, database, host, stack.folder / ca)
    eventually(lambda: "invalid peer certificate" in api.log)
    assert not api.is_ready


def test_behind_pgbouncer_in_transaction_mode_no_request_fails_and_revocations_are_published(stack, database):
    with database.behind_pgbouncer() as pgbouncer:
        api = stack.start_api({"WB_DATABASE__URL": database.url})
        wallets = crowd(stack, api, 40)
        for wallet, _ in wallets:
            wallet.revoke()
        body = {"reason": "ADMIN_REVOKE", "wallets": [{"wpb_wi_id": wallet.id}]}
        assert stack.admin("POST", "/admin/v1/revocations", body, url=api.admin_url).json["already_revoked"] == 1
        wallet.delete()
        eventually(lambda: all(stack.is_invalid(wia) for _, wia in wallets))
        assert "login attempt: db=postgres user=wallet" in pgbouncer.log
        assert api.metric("wb_database_failures") == 0


def test_a_pool_leaves_a_demoted_primary_that_still_answers_without_a_failed_request(stack, database, api):
    [(wallet, wia)] = crowd(stack, api, 1)
    wallet.revoke()
    eventually(lambda: stack.is_invalid(wia))
    database.configure("default_transaction_read_only", "on")
    with database.beside_demoted_primary():
        for wallet, wia in crowd(stack, api):
            wallet.revoke()
            eventually(lambda wia=wia: stack.is_invalid(wia))
        assert database.standby.sql("SELECT 1")


def test_a_publisher_listens_for_revocations_on_the_new_primary_while_the_demoted_one_still_answers(stack, database):
    def is_listening():
        return database.sql("SELECT 1 FROM pg_stat_activity WHERE query LIKE 'LISTEN%'")

    eventually(is_listening)
    database.configure("default_transaction_read_only", "on")
    with database.beside_demoted_primary():
        eventually(is_listening, "the publisher to listen on the new primary")


def test_silent_connections_cost_one_deadline_and_are_all_replaced(stack, database, api):
    database.primary.relay.silence_open_connections()
    expect.outage(stack.wallet(api.url).registration(), "DB_UNAVAILABLE")
    crowd(stack, api)


def test_a_silent_first_host_does_not_hide_the_second(stack, database):
    hosts = f"localhost:{database.standby.relay.port},localhost:{database.primary.relay.port}"
    with database.standby.relay.silence():
        crowd(stack, stack.start_api({"WB_DATABASE__URL": f"postgres://wallet@{hosts}/postgres"}))


def test_no_revocation_is_acknowledged_before_the_standby_has_it_not_even_a_repeated_one(stack, database, api):
    wallet = stack.wallet(api.url).register()
    with database.without_standby():
        assert revoke(api.url, wallet.code).error == (503, "DB_UNAVAILABLE")
        # A restart ends the wait for the standby, and the revocation shows on the primary alone.
        database.primary.stop()
        database.primary.start()
        assert database.sql("SELECT revoked_at IS NOT NULL FROM accounts WHERE id = %s", [wallet.id]) == [(True,)]
        assert revoke(api.url, wallet.code).error == (503, "DB_UNAVAILABLE")
    assert eventually(wallet.revoke).status == 200


@pytest.fixture(params=["notice", "error"])
def client_min_messages(request, database):
    database.sql(f"ALTER ROLE wallet SET client_min_messages = {request.param}")
    yield
    database.sql("ALTER ROLE wallet RESET client_min_messages")


@pytest.mark.usefixtures("client_min_messages")
def test_a_revocation_whose_wait_for_the_standby_is_cancelled_is_not_acknowledged(stack, database, api):
    wallet = stack.wallet(api.url).register()
    cancel = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND query ~ 'revoke_by'"
    with database.without_standby(), ThreadPoolExecutor(1) as thread:
        revocation = thread.submit(revoke, api.url, wallet.code)
        eventually(lambda: database.sql(cancel), "the revocation to wait for the standby")
    assert revocation.result().error == (503, "DB_UNAVAILABLE")


@pytest.mark.parametrize("setting", ["off", "local"])
def test_a_revocation_waits_for_the_standby_whatever_the_session_s_setting(stack, database, setting):
    api = stack.start_api({"WB_DATABASE__URL": f"{database.url}?options=-c%20synchronous_commit%3D{setting}"})
    wallet = stack.wallet(api.url).register()
    with database.without_standby():
        assert revoke(api.url, wallet.code).error == (503, "DB_UNAVAILABLE")


def test_behind_pgbouncer_a_role_s_other_isolation_is_overridden(stack, database):
    database.sql("ALTER ROLE wallet SET default_transaction_isolation = serializable")
    try:
        with database.behind_pgbouncer():
            api = stack.start_api({"WB_DATABASE__URL": database.url})
            for wallet, wia in crowd(stack, api, 40)[:3]:
                wallet.revoke()
                eventually(lambda wia=wia: stack.is_invalid(wia))
            assert "each transaction now sets that itself" in api.log and api.metric("wb_database_failures") == 0
    finally:
        database.sql("ALTER ROLE wallet RESET default_transaction_isolation")


def test_a_call_that_is_given_up_does_not_stay_behind_in_the_database_waiting_for_its_lock(stack, database, api):
    wallet = stack.wallet(api.url).register()
    waiting = "SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
    with contextlib.closing(database.primary.connect()) as holder:
        holder.execute("SELECT FROM accounts WHERE id = %s FOR UPDATE", [wallet.id])
        expect.outage(wallet.attestation(), "DB_UNAVAILABLE")
        eventually(lambda: not database.sql(waiting), "the abandoned call to end", timing.limit(10))
