"""The current programs open the database, bucket, HSM token and configuration of every release."""

import itertools
import json
import shutil
import subprocess
import time
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from api.site import Site
from compatibility.make_fixture import CASE, FIXTURES, STATUS_URL, fetch_list
from faults.database import program
from harness import http, jose
from harness.phones import KINDS, IPhone
from harness.process import eventually
from harness.wallet import revoke


def restore(site, fixture):
    folder, config = site.stack.folder, Path(site.config)
    site.env["WB_HSM__MODULE"] = tomllib.loads(config.read_text())["hsm"]["module"]
    config.write_text((fixture / "config.toml").read_text().replace("/FOLDER", str(folder)))
    shutil.rmtree(folder / "hsm/tokens")
    for part in ("hsm", "signing", "phones"):
        if (fixture / part).exists():
            shutil.copytree(fixture / part, folder / part, dirs_exist_ok=True)
    shutil.copytree(fixture / "bucket", site.bucket)
    load = [program("psql"), "--no-psqlrc", "--set=ON_ERROR_STOP=1", "--file", fixture / "database.sql"]
    subprocess.run([*load, site.database_url], check=True, stdout=subprocess.DEVNULL)


def make_an_hour_old(site, made_at):
    """Moves every time in the database. So the lists are due, and nothing has lapsed, whatever today's date is."""
    columns = """SELECT table_name, column_name FROM information_schema.columns
                 WHERE table_schema = 'public' AND data_type = %s"""
    now, then = datetime.now(UTC), datetime.fromisoformat(made_at)
    shifts = {"timestamp with time zone": now - timedelta(hours=1) - then, "date": (now.date() - then.date()).days}
    for kind, shift in shifts.items():
        for table, column in site.sql(columns, [kind]):
            site.sql(f"UPDATE {table} SET {column} = {column} + %s", [shift])


def pass_off_as_restarted(site):
    """An upgrade finds the database where it was. A loaded dump would count as a restore, which closes the lists."""
    site.sql("""UPDATE wb_continuity SET lists_table = 'status_lists'::regclass,
                lists_file = pg_relation_filepath('status_lists'), written_by = pg_current_xact_id()::xid""")


def key_from(secret):
    return ec.derive_private_key(int(secret, 16), ec.SECP256R1())


def revive(site, saved):
    wallet = site.wallet()
    wallet.id, wallet.mdvm_id, wallet.code = saved["id"], saved["mdvm_id"], saved["code"]
    wallet.key = key_from(saved["key"])
    wallet.instance, wallet.wia = saved["instance"], jose.Token(saved["wia"])
    return wallet


def check_additions_of_0_2_0(site, wallets):
    """Revokes the imported wallet."""
    unsent = {mdvm_id for (mdvm_id,) in site.sql("SELECT mdvm_id::text FROM wb_unsent_events")}
    assert unsent == {wallets[fate].mdvm_id for fate in ("revoked", "barred", "unpublished")}
    assert site.sql("SELECT actor, named FROM wb_admin_usage") == [("admin", 1)]

    imported = wallets["imported"]
    uri, idx = imported.wia.entry
    assert imported.attest(imported.instance).entry == (uri, idx)
    assert site.revoke_as_admin({"wpb_wi_id": imported.id}).json["revoked"] == 1
    nested = site.bucket / uri.removeprefix(f"{STATUS_URL}/")
    eventually(lambda: jose.Token(nested.read_bytes()).invalid == {idx}, "the nested object to follow")


def admit_phones(site, fixture):
    """Made-up phones find their roots and their app in the site's attributes."""
    devices = tomllib.loads((fixture / "config.toml").read_text())["devices"]
    [site.android_package], [site.android_signer] = devices["android"]["packages"], devices["android"]["signers"]
    [site.apple_app_id] = devices["ios"]["app_ids"]
    for vendor in "android", "apple":
        setattr(site, f"{vendor}_root", fixture / f"phones/{vendor}-root.crt")
        setattr(site, f"{vendor}_root_key", fixture / f"phones/{vendor}-root.key")


def check_additions_of_0_3_0(site, phones):
    """Revokes the phones' wallets, and returns their entries."""
    records = site.admin("GET", f"/admin/v1/audit-log?case={CASE}").json["records"]
    assert [each["reason"] for each in records] == ["ADMIN_REVOKE"]
    entries = set()
    for kind in KINDS:
        saved = phones[kind.platform]
        wallet = revive(site, saved)
        wallet.mdvm = phone = kind(site, id=wallet.mdvm_id, key=wallet.key)
        if kind is IPhone:
            phone.app_key, phone.counters = key_from(saved["app_key"]), itertools.count(saved["next_counter"] - 1)
            assert "counter is not above" in phone.renewal().send().json["description"]
        phone.renew()
        assert wallet.attest(wallet.instance).entry == wallet.wia.entry
        assert wallet.revoke().status == 202
        assert phone.renewal().send().error == (403, "ACCOUNT_REVOKED")
        entries |= {wallet.wia.entry, jose.Token(saved["key_attestation"]).entry}
    return entries


@pytest.mark.parametrize("version", sorted(path.name for path in FIXTURES.iterdir()))
def test_nothing_that_a_release_wrote_is_lost(bare_stack, tmp_path, version):
    fixture, started = FIXTURES / version, int(time.time())
    record = json.loads((fixture / "record.json").read_text())
    with Site(bare_stack, tmp_path / "site", {"WB_STATUS__PUBLIC_URL": STATUS_URL}) as site:
        restore(site, fixture)
        make_an_hour_old(site, record["made_at"])
        if version != "0.1.0":
            pass_off_as_restarted(site)
        site.start()
        wallets = {fate: revive(site, saved) for fate, saved in record["wallets"].items()}
        valid, entries = wallets["valid"], {wallet.wia.entry for wallet in wallets.values()}

        imported = wallets.get("imported")
        still_valid = {wallet.wia.entry for wallet in (valid, imported) if wallet}

        def published_as_invalid():
            lists = json.loads((fixture / "bucket/aggregation").read_text())["status_lists"]
            assert http.get(f"{site.status_url}/aggregation").json["status_lists"] == lists
            tokens = [fetch_list(site, uri) for uri in lists]
            assert all(started <= token.claims["iat"] <= time.time() for token in tokens)
            return {(token.claims["sub"], idx) for token in tokens for idx in token.invalid}

        eventually(lambda: published_as_invalid() == entries - still_valid, "the lists to be signed again")
        audit_log = site.admin("GET", "/admin/v1/audit-log").json["records"]
        assert [each["reason"] for each in audit_log if each["revoked"]] == ["ADMIN_REVOKE", *["USER_REVOKE"] * 2]

        renewed = valid.attest(valid.instance).verify(site.trust_anchor)
        assert (renewed.instance, renewed.entry, renewed.chain) == (valid.instance, valid.wia.entry, valid.wia.chain)
        added = valid.attest().entry
        assert added not in entries and added[0] == valid.wia.entry[0]
        assert valid.registration().send().error == (409, "KEY_ALREADY_REGISTERED")
        for fate in ("revoked", "unpublished"):
            assert wallets[fate].attestation().send().error == (403, "ACCOUNT_REVOKED")
            assert wallets[fate].revoke().status == 200
        assert wallets["deleted"].attestation().send().error == (404, "ACCOUNT_NOT_FOUND")
        assert revoke(site.api_url, wallets["deleted"].code).status == 404
        assert wallets["barred"].registration().send().error == (403, "ACCOUNT_REVOKED")

        if version != "0.1.0":
            check_additions_of_0_2_0(site, wallets)
        if "phones" in record:
            admit_phones(site, fixture)
            entries |= check_additions_of_0_3_0(site, record["phones"])
        assert valid.revoke().status == 202
        eventually(lambda: published_as_invalid() == entries | {added}, "the new revocation")
        assert not any('"ERROR"' in server.log for server in site.servers)
