"""One clock is wrong for a while."""

import time
from datetime import datetime

import pytest

from api.site import Site
from faults.database import Database
from harness import http, jose, timing
from harness.clock import Clock
from harness.pki import DAY, Party, pem
from harness.process import eventually, wbctl
from harness.stack import Stack
from revocation.admin import Client, is_revoked, selector, strangers

HOUR = 3600
WARNING = "so it deletes and retires nothing"
LONG = pytest.mark.long(part="faults")


@pytest.fixture
def site(parts, tmp_path):
    with Site(parts, tmp_path / "site", {"WB_RETENTION__AUDIT_LOG": "30d"}) as site:
        yield site


@pytest.fixture
def clock(tmp_path):
    return Clock(tmp_path / "clock")


def start(site, publisher_env):
    site.publisher = site.start_publisher(publisher_env, at_status_url=True)
    site.start_replicas()
    wallet = site.wallet().register()
    wallet.wia = wallet.attest()
    return wallet


def stored(site, wia):
    return jose.Token((site.bucket / wia.entry[0].rsplit("/", 1)[-1]).read_bytes())


def check(site):
    return wbctl("check", "--config", site.config, env=site.env)


def time_in(publisher):
    return datetime.fromisoformat(http.get(f"{publisher.url}/nothing").json["timestamp"]).timestamp()


def time_at(site, api):
    return jose.Token(site.wallet(api.url).challenge()).claims["iat"]


@pytest.mark.parametrize("days", [pytest.param(70, marks=LONG), 400])
def test_invariant_11_a_publisher_whose_clock_is_ahead_deletes_and_retires_nothing(site, clock, days):
    wallet = start(site, clock.env)
    site.revoke_as_admin({"mdvm_wi_id": site.wallet().mdvm_id})
    site.sql("UPDATE status_lists SET state = 'full' WHERE state = 'open'")

    def records():
        tables = "status_entries", "audit_log", "registration_bars", "status_lists WHERE state = 'full'"
        return [site.sql(f"SELECT count(*) FROM {table}")[0][0] for table in tables]

    clock.set(days * DAY)
    eventually(lambda: WARNING in site.publisher.log or records() != [1] * 4, "the publisher to notice")
    assert records() == [1] * 4
    assert site.publisher.metric("wb_clock_skew_seconds") == pytest.approx(days * DAY, abs=60)
    assert "WARNING clocks: the clock of one status-publisher is" in check(site).stderr

    # With no other publisher to leave its work to, it goes on signing.
    eventually(lambda: stored(site, wallet.wia).claims["iat"] > time.time() + DAY, "a token from the future")
    assert records() == [1] * 4
    clock.set(0)
    eventually(lambda: stored(site, wallet.wia).claims["iat"] <= time.time(), "a token of the present")
    wallet.revoke()
    eventually(lambda: wallet.wia.entry[1] in stored(site, wallet.wia).invalid, "the revocation")


@LONG
@pytest.mark.parametrize("seconds", [3 * HOUR, -2 * DAY])
def test_invariant_11_lists_that_were_signed_under_a_wrong_clock_are_signed_again(site, clock, seconds):
    label, certificate, authority = (
        f"status-{site.database}",
        site.folder / "status.crt",
        Party.root("old", valid=(-9 * DAY, DAY)),
    )
    request = wbctl("keys", "csr", "--generate", label, "--config", site.config).stdout
    certificate.write_bytes(pem(authority.answer(request, valid=(-9 * DAY, DAY))))
    site.env |= {"WB_STATUS_KEY__LABEL": label, "WB_STATUS_KEY__CERTIFICATE_FILE": str(certificate)}
    wallet = start(site, clock.env)
    clock.set(seconds)
    eventually(lambda: abs(time_in(site.publisher) - time.time()) > HOUR, "the clock to move")
    wallet.revoke()
    eventually(lambda: stored(site, wallet.wia).invalid, "the revocation")
    assert stored(site, wallet.wia).claims["iat"] == pytest.approx(time.time() + seconds, abs=300)
    eventually(lambda: "lists have expired or are not valid yet" in check(site).stderr, "the check to say so", 10)

    clock.set(0)
    eventually(lambda: abs(stored(site, wallet.wia).claims["iat"] - time.time()) < 60, "a new token", timing.limit(10))


def test_invariant_11_a_publisher_whose_clock_is_wrong_leaves_the_signing_to_one_whose_clock_is_right(site, clock):
    wallet = start(site, {})
    clock.set(3 * HOUR)
    wrong = site.start_publisher(clock.env)
    eventually(lambda: "its clock is far" in wrong.log or wrong.metric("wb_publications_total"))
    wallet.revoke()
    eventually(lambda: stored(site, wallet.wia).invalid, "the revocation")
    assert wrong.metric("wb_publications_total") == 0 and stored(site, wallet.wia).claims["iat"] <= time.time()


def test_invariant_11_an_api_server_whose_clock_is_ahead_spoils_neither_a_daily_limit_nor_revoking_all(site, clock):
    site.env["WB_ADMIN__CLIENTS"] = (
        '[{name = "admin", role = "admin"}, {name = "mdvm", role = "admin", daily_limit = 2}]'
    )
    start(site, {})
    clock.set(3 * DAY)
    ahead = site.start_api(clock.env)
    newcomer, now = site.wallet(ahead.url), time_at(site, ahead)
    registration = newcomer.registration(token=site.mdvm.token(newcomer, iat=now, exp=now + HOUR))
    newcomer.id, newcomer.api_url = registration.send().json["wpb_wi_id"], site.api_url
    assert registration.send().error == (409, "KEY_ALREADY_REGISTERED")
    assert Client(site.stack, "mdvm", ahead.admin_url).revoke(*strangers(2)).status == 200

    limited = Client(site.stack, "mdvm", site.admin_url)
    assert limited.revoke(*strangers(1)).status == 429
    site.sql("UPDATE wb_admin_usage SET day = day - 1")
    assert limited.revoke(*strangers(1)).status == 200

    call = {"reason": "ADMIN_REVOKE", "dry_run": True}
    before = site.admin("POST", "/admin/v1/revocations/all", call).json["registered_before"]
    site.admin("POST", "/admin/v1/revocations/all", {"reason": "ADMIN_REVOKE", "registered_before": before})
    assert is_revoked(newcomer)
    eventually(lambda: WARNING in ahead.log, "the api-server to say so")


def test_invariant_11_times_that_a_wrong_clock_left_in_the_future_are_not_trusted(site):
    site.env["WB_ADMIN__CLIENTS"] = '[{name = "admin", role = "admin", daily_limit = 9}]'
    wallet, stranger = start(site, {}), site.wallet()
    site.revoke_as_admin(selector("mdvm_wi_id", stranger))
    site.sql("""UPDATE accounts SET registered_at = now() + interval '1 year';
                UPDATE registration_bars SET expires_at = now() + interval '1 year';
                UPDATE wb_admin_usage SET day = day + 365, named = 9""")

    def count(**filters):
        call = {"reason": "ADMIN_REVOKE", "dry_run": True} | filters
        return site.admin("POST", "/admin/v1/revocations/all", call).json.get("revoked")

    assert (count(), count(registered_before="2020-01-01T00:00:00Z")) == (1, 0)
    assert not is_revoked(wallet)
    bounded = "SELECT 1 FROM registration_bars WHERE expires_at BETWEEN now() AND now() + interval '25 hours'"
    eventually(lambda: site.sql(bounded), "the bar to last for a day")


@pytest.mark.parametrize("window", [None, pytest.param("1s", marks=LONG)])
def test_invariant_11_revocations_do_not_wait_for_a_time_that_the_database_s_clock_once_showed(tmp_path, window):
    with Stack(tmp_path, servers=False) as stack, Database(stack) as database:
        env = {"WB_DATABASE__URL": database.url} | ({"WB_STATUS__PUBLISH_EVERY": window} if window else {})
        publisher = stack.start_publisher(env, at_status_url=True)
        api = stack.start_api(env)
        first, second = (stack.wallet(api.url).register() for _ in range(2))
        wias = [first.attest(), second.attest()]

        database.move_clock(3 * HOUR)
        first.revoke()
        eventually(lambda: stack.is_invalid(wias[0]), "a revocation under the wrong clock")
        with publisher.paused():
            second.revoke()
            database.move_clock(0)
        eventually(lambda: stack.is_invalid(wias[1]), "the next revocation", timing.limit(15))
        stack.kill_servers()


@LONG
def test_invariant_11_a_crash_under_a_clock_that_is_ahead_keeps_nothing_for_longer_than_any_other(tmp_path):
    with Stack(tmp_path, servers=False) as stack, Database(stack) as database:
        stack.start_publisher({"WB_DATABASE__URL": database.url})
        eventually(lambda: database.sql("SELECT 1 FROM status_lists WHERE state = 'spare'"), "a list")
        database.move_clock(200 * DAY)
        database.primary.stop()
        database.primary.start()
        kept_until = """SELECT greatest(max(upper(doubt)), (SELECT max(promised_until) FROM status_lists))
                        FROM wb_continuity, unnest(doubts) doubt"""
        eventually(lambda: database.sql("SELECT 1 FROM wb_continuity WHERE doubts <> '{}'"), "the crash to be noticed")

        database.move_clock(0)
        eventually(lambda: 62 * DAY < database.sql(kept_until)[0][0].timestamp() - time.time() < 65 * DAY)
        stack.kill_servers()


def test_a_list_that_ends_with_its_certificate_is_signed_again_before_it_expires(site):
    label, certificate, authority = f"status-{site.database}", site.folder / "status.crt", Party.read(site.trust_anchor)
    request = wbctl("keys", "csr", "--generate", label, "--config", site.config).stdout
    certificate.write_bytes(pem(authority.answer(request, valid=(-DAY, 300))))
    site.env |= {"WB_STATUS_KEY__LABEL": label, "WB_STATUS_KEY__CERTIFICATE_FILE": str(certificate)}
    site.open_lists()

    margins = site.sql("SELECT extract(epoch FROM token_expires_at - due_at) FROM status_lists")
    assert all(60 < margin <= 150 for (margin,) in margins), margins
