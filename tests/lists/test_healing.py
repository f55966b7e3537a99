"""The database goes back, and nobody runs a command."""

import secrets
import subprocess
import time

import pytest

from api.races import rewrite
from faults.database import program
from harness import timing
from harness.bucket import Bucket
from harness.process import eventually
from lists.loss import Loss
from lists.proxy import Hold

HEALING_SECONDS = 15


def check_dump_between_two_runs(site, before_the_dump=lambda: None):
    stolen, busy = site.start().attested_wallet(), site.attested_wallet()
    before_the_dump()
    dump = subprocess.run([program("pg_dump"), "--clean", site.database_url], check=True, stdout=subprocess.PIPE).stdout
    given = [busy.attest().entry for _ in range(600)]
    site.revoke_and_wait(stolen)

    site.kill_servers()
    subprocess.run(
        [program("psql"), "--set=ON_ERROR_STOP=1", site.database_url], input=dump, check=True, capture_output=True
    )
    site.shorten_lease()
    # An api-server alone, which nobody can have told.
    stolen.api_url = busy.api_url = site.start_api().url
    if (answer := busy.attestation().send()).status == 200:
        assert busy.attest().entry not in given, "an entry was given twice"
    assert answer.error == (503, "STATUS_LIST_UNAVAILABLE")
    assert busy.attest(busy.wia.instance).entry == busy.wia.entry
    site.start_publisher(at_status_url=True, ready=False)

    given += [eventually(busy.attest, "a WIA").entry for _ in range(300)]
    assert len(set(given)) == len(given)
    eventually(lambda: stolen.attestation().send().error == (403, "ACCOUNT_REVOKED"), "the wallet to be revoked again")


def test_invariants_1_and_4_hold_when_a_dump_is_restored_between_two_runs(site):
    check_dump_between_two_runs(site)


def test_invariant_1_fails_if_reservations_do_not_wait_for_a_mark(site):
    with pytest.raises(AssertionError, match="given twice"):
        check_dump_between_two_runs(site, lambda: rewrite(site, "granted", "ELSE 0 END", "ELSE 1 << 20 END"))


def test_invariants_4_and_5_bits_and_lists_are_taken_back_and_everybody_is_told(site, proxy):
    loss = Loss(site)
    uploads = len(proxy.exchanges)
    loss.resume({"WB_LIFETIMES__TTL": "3s"})

    eventually(lambda: site.sql("SELECT sum(revoked) FROM audit_log WHERE reason = 'RECOVERED'") == [(2,)])
    for wallet in loss.revoked, loss.deleted:
        assert wallet.attestation().send().error == (403, "ACCOUNT_REVOKED")
    assert loss.kept.attest().entry[0] not in loss.old_lists + loss.lost_lists
    for each in proxy.exchanges[uploads:]:
        assert not each.is_upload_of("aggregation") or all(uri.encode() in each.body for uri in loss.lost_lists)
    expiries = {uri: site.stored(uri).claims["exp"] for uri in loss.lost_lists}
    eventually(lambda: all(site.stored(uri).claims["exp"] > exp for uri, exp in expiries.items()), "newer tokens")
    assert all(site.is_invalid(wia) for wia in loss.invalid) and not site.is_invalid(loss.newcomer.wia)
    [(kept_until,)] = site.sql("SELECT min(promised_until) FROM status_lists WHERE state = 'closed'")
    assert kept_until.timestamp() >= loss.newcomer.wia.claims["client_status"]["exp"]

    assert site.sql("SELECT actor, reason FROM audit_log WHERE action = 'recover'") == [("publisher", "RELOADED")]
    eventually(lambda: site.publisher.log.count("the database has gone back in time") == 1, "one report")
    assert site.publisher.metric("wb_recoveries_total") == 1
    eventually(lambda: site.publisher.metric("wb_recovery_timestamp_seconds") > time.time() - 600, "the gauge")
    report = site.recover("--dry-run")
    assert (report["adopted_lists"], report["restored_entries"], report["revoked_accounts"]) == (0, 0, 0)


def test_invariant_4_an_entry_that_a_stolen_wallet_got_meanwhile_turns_invalid(site, proxy):
    loss = Loss(site)
    hidden = loss.revoked.wia.entry[0].rsplit("/", 1)[-1]
    proxy.rule = lambda exchange: (503, b"") if hidden in exchange.path else None
    site.start()
    loss.revoked.api_url = site.api_url
    meanwhile = loss.revoked.attest()

    proxy.rule = lambda _: None
    eventually(lambda: site.is_invalid(meanwhile), "the new entry to turn INVALID", timing.limit(HEALING_SECONDS))


def test_invariant_4_a_publication_that_spans_the_restore_still_has_its_wallet_revoked(site, proxy):
    wallet = site.start().attested_wallet()
    uri = wallet.wia.entry[0]
    site.wait_until_at_rest()
    # As if the backup were taken between the lease and the revocation.
    site.sql("UPDATE status_lists SET fence = fence + 1 WHERE uri = %s", [uri])
    dump, hold = site.dump(), Hold(proxy, uri)
    site.sql("UPDATE status_lists SET fence = fence - 1 WHERE uri = %s", [uri])
    wallet.revoke()
    hold.wait()

    subprocess.run(
        [program("pg_restore"), "--clean", "--exit-on-error", "--dbname", site.database_url], input=dump, check=True
    )
    hold.release()
    eventually(lambda: wallet.attestation().send().error == (403, "ACCOUNT_REVOKED"), "the wallet to be revoked again")


def test_nothing_is_written_until_a_restore_has_finished(site):
    wallet, dump = site.start().attested_wallet(), site.dump()
    announced = site.announced()

    def restore(*options):
        command = [program("pg_restore"), "--exit-on-error", "--dbname", site.database_url, *options]
        subprocess.run(command, input=dump, check=True)

    with site.api.paused(), site.publisher.paused():
        site.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    for section in "pre-data", "data":
        restore(f"--section={section}")
        failures = site.publisher.metric("wb_publisher_failures_total")
        assert site.wallet().registration().send().error == (503, "DB_UNAVAILABLE")
        assert wallet.attestation().send().error == (503, "DB_UNAVAILABLE")
        eventually(lambda n=failures: site.publisher.metric("wb_publisher_failures_total") > n + 3, "some attempts")
        assert site.announced() == announced
    restore("--section=post-data")
    site.shorten_lease()

    assert "until a restore has finished" in site.api.log
    site.revoke_and_wait(eventually(site.attested_wallet))


@pytest.mark.parametrize("option", ["--single-transaction", "--jobs=3"])
def test_each_manner_of_pg_restore_succeeds_under_running_servers(site, option):
    stolen = site.start().attested_wallet()
    (dump := site.folder / "backup.dump").write_bytes(site.dump())
    site.revoke_and_wait(stolen)

    command = [program("pg_restore"), "--clean", "--exit-on-error", option, "--dbname", site.database_url, dump]
    subprocess.run(command, check=True)
    site.shorten_lease()
    eventually(lambda: stolen.attestation().send().error == (403, "ACCOUNT_REVOKED"), "the wallet to be revoked again")
    site.revoke_and_wait(eventually(site.attested_wallet))


@pytest.mark.parametrize("sequel", ["a restore", "wbctl recover", "an hour"])
def test_servers_that_start_on_an_empty_database_beside_a_used_bucket_wait(site, sequel):
    kept, stolen = site.start().attested_wallet(), site.attested_wallet()
    dump, lists = site.dump(), site.announced()
    site.revoke_and_wait(stolen)
    site.kill_servers()
    site.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    site.shorten_lease()

    publisher, api = site.start_publisher(at_status_url=True), site.start_api(ready=False)
    eventually(lambda: "the database is empty" in publisher.log, "the publisher to say why it waits")
    assert not api.is_ready and site.announced() == lists and not site.states()

    if sequel == "a restore":
        # It complains that the tables exist, and fills them.
        subprocess.run([program("pg_restore"), "--dbname", site.database_url], input=dump, capture_output=True)
        kept.api_url = stolen.api_url = api.url
        eventually(lambda: stolen.attestation().send().error == (403, "ACCOUNT_REVOKED"), "the revocation")
        assert kept.attest(kept.wia.instance).entry == kept.wia.entry
    elif sequel == "wbctl recover":
        site.recover()
    else:
        site.sql("UPDATE wb_continuity SET created_at = now() - interval '1 hour', written_by = DEFAULT")
    eventually(site.wallet(api.wait_until_ready().url).register().attest, "a WIA")
    assert set(lists) < set(site.announced()) and site.is_invalid(stolen.wia)


def test_bits_that_0_1_0_took_back_have_their_owners_revoked(site):
    wallet = site.start().attested_wallet()
    uri, idx = wallet.wia.entry
    statement = """UPDATE status_lists SET was_behind = true, state = 'closed',
                   bits = set_bit(decode(repeat('00', size / 8), 'hex'), %s, 1) WHERE uri = %s"""
    site.sql(statement, [idx, uri])

    eventually(lambda: wallet.attestation().send().error == (403, "ACCOUNT_REVOKED"), "the revocation")
    eventually(lambda: not site.sql("SELECT 1 FROM status_lists WHERE was_behind"), "the report to end")


def test_a_million_lost_entries_are_taken_back_at_once_and_not_row_by_row(site):
    stolen = site.start().attested_wallet()
    dump = site.dump()
    site.revoke_and_wait(stolen)
    site.recover("--invalidate-unowned")
    site.wait_until_at_rest()
    site.restore(dump)
    site.sql("""
        CREATE SEQUENCE rows_added;
        CREATE FUNCTION count_row() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN PERFORM nextval(''rows_added''); RETURN NULL; END';
        CREATE TRIGGER count_row AFTER INSERT ON invalidations FOR EACH ROW EXECUTE FUNCTION count_row()""")

    stolen.api_url = site.start_api().url
    site.start_publisher(at_status_url=True, ready=False)
    refused = (403, "ACCOUNT_REVOKED")
    eventually(lambda: stolen.attestation(stolen.wia.instance).send().error == refused, seconds=timing.limit(5))
    assert site.sql("SELECT last_value FROM rows_added") == [(1,)]


def test_a_list_that_a_retired_key_has_signed_is_not_adopted(site):
    wallet = site.start().attested_wallet()
    with site.copy() as thief:
        thief.env["WB_BUCKET__URL"] += "-of-the-thief"
        thief.bucket = Bucket(site.store, f"{site.prefix}-of-the-thief")
        thief.start_publisher()
        forged = eventually(lambda: "aggregation" in thief.objects() and thief.announced(), "a list")[0]
        token = thief.bucket.read(forged)
    site.publisher.stop()
    successor = site.start_publisher(site.new_status_key(), at_status_url=True)
    eventually(lambda: site.sql("SELECT min(signed_by) FROM status_lists") == [(2,)], "the new key to take over")

    site.bucket.write(forged, token)
    eventually(lambda: "not ours" in successor.log or "adopted" in successor.log, "the audit")
    assert forged not in site.states() and site.recoveries() == []
    assert site.states()[wallet.wia.entry[0]] == "open"


@pytest.mark.long(part="bulk")
def test_240_lists_in_a_store_100_ms_away_are_healed_within_15_seconds(site, proxy):
    site.start()
    site.add_full_lists([secrets.token_bytes(1300).ljust(2**17, b"\0")] * 238, seconds=300)
    site.sql("""
        INSERT INTO accounts (id, registered_at, key_thumbprint, public_key, code_hash)
        SELECT id, now(), uuid_send(id), '', uuid_send(id) FROM status_lists;
        INSERT INTO status_entries SELECT id, id, now() + interval '9 days', number, size - 1 FROM status_lists""")
    dump = site.dump()
    site.sql("INSERT INTO invalidations SELECT number, size - 1 FROM status_lists")
    site.wait_until_at_rest(300)
    site.restore(dump)

    proxy.rule, start = lambda _: time.sleep(0.1), time.monotonic()
    for _ in range(2):
        site.start_publisher(ready=False)
    revoked = "SELECT count(*) FROM accounts WHERE reason = 'RECOVERED'"
    eventually(lambda: site.sql(revoked) == [(240,)], "every owner to be revoked", timing.limit(HEALING_SECONDS))
    print(f"healed in {time.monotonic() - start:.1f} s")
