"""With status.publish_every, changes are held, and published together when their window ends."""

import itertools
import time

import pytest

from api.races import Gate
from harness import jose, timing
from harness.process import eventually
from lists.loss import Loss
from lists.proxy import error, passes_all
from lists.site import name_of, served_by

KEY, SECONDS = "WB_STATUS__PUBLISH_EVERY", 3
AGE, WARNING = "wb_unpublished_revocation_age_seconds", "a revocation has waited"


@pytest.fixture
def window(site):
    """The seconds of a window of about 12 hours, whose start and end are both far away."""
    seconds = next(each for each in range(12 * 3600, 0, -600) if 1200 < time.time() % each < each - 1200)
    site.env[KEY] = f"{seconds}s"
    return seconds


class Traffic:
    """Wallets with entries in three lists end one after another, while two publishers are watched."""

    def __init__(self, site, proxy):
        self.site, self.indexes, self.uploads, self.served = site, itertools.count(), [], {}
        proxy.rule = lambda exchange: self.uploads.append((time.time(), exchange))
        self.publishers = [site.start().publisher, site.start_publisher()]
        site.add_full_lists([bytes(2048)] * 2)

    def delays(self, windows):
        """For each entry, the seconds from its window's end to its first upload. None may be seen before that end."""
        ends, until = {}, end_of_window() + (windows - 1) * SECONDS
        while time.time() < until:
            ends |= self._end_a_wallet()
            self._look()
        eventually(lambda: ends.keys() <= self._look(), "both publishers to serve every change")

        uploaded = {}
        for uri, (at, exchange) in itertools.product(self.site.states(), self.uploads):
            for idx in jose.Token(exchange.body).invalid if exchange.is_upload_of(uri) else ():
                uploaded.setdefault((uri, idx), at)
        early = [entry for entry, (end, _) in ends.items() if min(uploaded[entry], self.served[entry]) < end]
        assert not early
        return [uploaded[entry] - end for entry, (_, end) in ends.items()]

    def _end_a_wallet(self):
        """Its entries, with their window's end as it was before the call and after it."""
        wallet, idx = self.site.attested_wallet(), next(self.indexes)
        self.site.sql(
            """INSERT INTO status_entries SELECT %s, gen_random_uuid(), now() + interval '1 day', number, %s
               FROM status_lists WHERE state = 'full'""",
            [wallet.id, idx],
        )
        entries = [wallet.wia.entry, *((uri, idx) for uri, state in self.site.states().items() if state == "full")]
        before = end_of_window()
        (wallet.delete if idx % 2 else wallet.revoke)()
        return dict.fromkeys(entries, (before, end_of_window()))

    def _look(self):
        """The entries that both publishers serve as INVALID."""
        views = {publisher: set() for publisher in self.publishers}
        for publisher, uri in itertools.product(self.publishers, self.site.states()):
            views[publisher] |= {(uri, idx) for idx in jose.Token(served_by(publisher, uri).body).invalid}
            self.served = dict.fromkeys(views[publisher], time.time()) | self.served
        return set.intersection(*views.values())


def test_with_two_publishers_no_change_is_visible_before_its_window_ends_and_none_waits_for_another(site, proxy):
    site.env |= {KEY: f"{SECONDS}s", "WB_STATUS__LIST_SIZE": "16384"}
    traffic = Traffic(site, proxy)

    # A busy machine may make an upload late, and gets another try. Nothing excuses an early one.
    for _ in range(5):
        longest = max(traffic.delays(windows=4))
        assert longest < timing.limit(SECONDS)
        if longest < SECONDS:
            break
    assert longest < SECONDS
    assert site.recoveries() == []


def test_a_window_s_end_publishes_its_own_changes_and_not_those_of_the_next(site, proxy, window):
    earlier, later = site.start().attested_wallet(), site.attested_wallet()
    uri, idx = earlier.wia.entry
    earlier.revoke()
    site.publisher.stop()
    end_window(site, window)
    later.revoke()
    site.start_publisher(at_status_url=True)

    eventually(lambda: site.is_invalid(earlier.wia), "the earlier revocation")
    sign_again(site, proxy, uri)
    assert set().union(*proxy.history(uri)) == {idx}


def test_a_held_wallet_is_refused_at_once(site, window):
    revoked, deleted = site.start().attested_wallet(), site.attested_wallet()
    revoked.revoke()
    deleted.delete()

    for instance in None, revoked.wia.instance:
        assert revoked.attestation(instance).send().error == (403, "ACCOUNT_REVOKED")
    assert deleted.attestation().send().error == (404, "ACCOUNT_NOT_FOUND")
    assert not site.is_invalid(revoked.wia) and not site.is_invalid(deleted.wia)


def test_signing_again_neither_leaks_nor_loses_a_held_entry(site, proxy, window):
    wallet = site.start({"WB_LIFETIMES__TTL": "1s"}).attested_wallet()
    uri = wallet.wia.entry[0]
    wallet.revoke()

    uploads = len(proxy.history(uri))
    eventually(lambda: len(proxy.history(uri)) >= uploads + 3, "the list to be signed again")
    assert not any(proxy.history(uri))
    end_window(site, window)
    eventually(lambda: site.is_invalid(wallet.wia), "the revocation")


@pytest.mark.parametrize("event", ["damage", "loss", "restart"])
def test_a_held_entry_is_neither_leaked_nor_taken_for_a_database_that_went_back_after(site, proxy, window, event):
    published, held = site.start().attested_wallet(), site.attested_wallet()
    uri, idx = published.wia.entry
    published.revoke()
    end_window(site, window)
    site.wait_until_invalid(published.wia)
    held.revoke()

    if event == "restart":
        site.kill_servers()
        sign_again(site.start(), proxy, uri)
    else:
        site.bucket.write(uri, "damaged") if event == "damage" else site.bucket.delete(uri)
        eventually(lambda: site.publisher.metric("wb_list_repairs_total"), "the repair")
    assert set().union(*proxy.history(uri)) == site.stored(uri).invalid == site.status_list(uri).invalid == {idx}

    end_window(site, window)
    site.wait_until_invalid(held.wia)
    assert_nothing_was_recovered(site)


def test_turning_the_window_off_publishes_what_was_held(site, proxy, window):
    wallet = site.start().attested_wallet()
    uri = wallet.wia.entry[0]
    wallet.revoke()
    sign_again(site, proxy, uri)
    assert not site.is_invalid(wallet.wia)

    site.publisher.stop()
    site.publisher = site.start_publisher({KEY: None})
    site.wait_until_invalid(wallet.wia)
    assert_nothing_was_recovered(site)


def test_an_entry_that_is_held_here_and_already_in_the_bucket_stays_invalid_and_starts_no_recovery(site, proxy, window):
    wallet = site.start().attested_wallet()
    uri, idx = wallet.wia.entry
    wallet.revoke()
    end_window(site, window)
    site.wait_until_invalid(wallet.wia)

    # As when a publisher without a window has died between its upload and its record.
    site.sql("UPDATE invalidations SET created_at = now(); UPDATE status_lists SET token_digest = ''")
    sign_again(site, proxy, uri)
    assert site.stored(uri).invalid == {idx}
    assert_nothing_was_recovered(site)


def test_one_publisher_counts_a_window_s_wallets_and_not_its_entries_or_calls(site, window):
    publishers = [site.start().publisher, site.start_publisher()]
    *bulk, by_code, deleted = wallets = [site.attested_wallet() for _ in range(5)]
    for wallet in wallets:
        wallet.attest()
    eventually(lambda: total(publishers, "wb_window_wallets_count") == 1, "the window before the start to end")

    call = {"reason": "MDVM_REVOKE", "wallets": [{"wpb_wi_id": wallet.id} for wallet in bulk]}
    assert site.admin("POST", "/admin/v1/revocations", call, url=site.api.admin_url).json["revoked"] == 3
    end_window(site, window)
    site.wait_until_at_rest()
    eventually(lambda: total(publishers, "wb_window_wallets_sum") == 3, "the wallets of the call to be counted")

    by_code.revoke()
    deleted.delete()
    end_window(site, window)
    site.wait_until_at_rest()
    eventually(lambda: total(publishers, "wb_window_wallets_sum") == 5, "the other two to be counted")
    assert total(publishers, "wb_window_wallets_count") == 3
    assert len(site.stored(deleted.wia.entry[0]).invalid) == 10


def test_a_revocation_is_late_only_from_the_end_of_its_window(site, proxy, window):
    wallet = site.start().attested_wallet()
    proxy.rule = lambda exchange: error(403, "AccessDenied") if exchange.is_upload_of(wallet.wia.entry[0]) else None
    wallet.revoke()
    site.sql("UPDATE invalidations SET created_at = now() - interval '10 minutes'")

    newcomer = site.start_publisher()
    eventually(lambda: newcomer.metric("wb_lists{"), "its first reading of the database")
    assert newcomer.metric(AGE) == 0
    assert WARNING not in site.wbctl("check").stderr

    since_the_end = time.time() % window
    end_window(site, window)
    assert since_the_end - 1 <= eventually(lambda: newcomer.metric(AGE), "the age") <= time.time() % window + 1
    assert WARNING in site.wbctl("check").stderr

    proxy.rule = passes_all
    site.wait_until_invalid(wallet.wia)
    eventually(lambda: newcomer.metric(AGE) == 0, "the age to be gone")
    assert WARNING not in site.wbctl("check").stderr


def test_a_window_is_from_a_second_to_12_hours(site):
    for period in "0s", "43201s", "1d", "-3s", "soon":
        refused = site.start_publisher({KEY: period}, ready=False)
        assert refused.child.wait(timing.GENEROUS_SECONDS) != 0
        assert "status.publish_every" in refused.log, period
    for period in "1s", "12h":
        site.start_publisher({KEY: period}).stop()


def test_a_revocation_that_is_being_committed_as_its_window_ends_appears_with_the_others(site, proxy):
    site.start({KEY: "6s"})
    # Once the uploads have waited for 3 s they go ahead, so a slow machine gets another try.
    for _ in range(5):
        early, late = site.attested_wallet(), site.attested_wallet()
        (uri, early_idx), late_idx = early.wia.entry, late.wia.entry[1]
        eventually(lambda: 4 < time.time() % 6 < 5, "the end of a window to be near")
        end = time.time() // 6 * 6 + 6
        early.revoke()
        with Gate(site, "TRIGGER gate AFTER INSERT ON invalidations FOR EACH ROW") as gate:
            gate.start(late.revoke)
            is_in_time = time.time() < end
            eventually(lambda end=end: time.time() > end + 0.5, "the window to be over")
        is_in_time &= time.time() < end + 2.5
        site.wait_until_invalid(late.wia)
        if is_in_time:
            break
    assert is_in_time and all((early_idx in invalid) == (late_idx in invalid) for invalid in proxy.history(uri))


def test_invariant_4_an_entry_that_a_stolen_wallet_got_after_a_restore_waits_for_no_window(site, proxy, window):
    setting = site.env.pop(KEY)
    loss = Loss(site)
    hidden = name_of(loss.revoked.wia.entry[0])
    proxy.rule = lambda exchange: error(503, "ServiceUnavailable") if hidden in exchange.path else None
    loss.revoked.api_url = site.start({KEY: setting}).api_url
    meanwhile = loss.revoked.attest()

    proxy.rule = passes_all
    eventually(lambda: site.is_invalid(meanwhile), "the new entry to turn INVALID", timing.limit(15))


def end_of_window():
    """The database runs on this machine, and so by this clock."""
    return (time.time() // SECONDS + 1) * SECONDS


def end_window(site, seconds):
    """Moves what is held into the window before, which is then still to be ended."""
    site.sql(f"""UPDATE invalidations SET created_at = created_at - interval '{seconds} s';
                 UPDATE wb_progress SET window_end = window_end - interval '{seconds} s'""")


def sign_again(site, proxy, uri):
    eventually(lambda: not site.sql("SELECT 1 FROM status_lists WHERE leased_until > now()"), "the leases to end")
    uploads = len(proxy.history(uri))
    site.sql("UPDATE status_lists SET due_at = now() WHERE uri = %s", [uri])
    eventually(lambda: len(proxy.history(uri)) > uploads, "the list to be signed again")


def assert_nothing_was_recovered(site):
    assert site.recoveries() == []
    assert not any("took INVALID entries back" in server.log for server in site.servers)
    assert not site.sql("SELECT 1 FROM status_lists WHERE was_behind OR state = 'closed'")


def total(publishers, metric):
    return sum(publisher.metric(metric) for publisher in publishers)
