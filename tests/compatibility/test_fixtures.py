"""The current programs open the database, bucket, HSM token and configuration of every release."""

import json
import shutil
import subprocess
import time
import tomllib
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from api.site import Site
from compatibility.make_fixture import FIXTURES, STATUS_URL, fetch_list
from faults.database import program
from harness import http, jose
from harness.process import eventually
from harness.wallet import revoke


def restore(site, fixture):
    folder, config = site.stack.folder, Path(site.config)
    site.env["WB_HSM__MODULE"] = tomllib.loads(config.read_text())["hsm"]["module"]
    config.write_text((fixture / "config.toml").read_text().replace("/FOLDER", str(folder)))
    shutil.rmtree(folder / "hsm/tokens")
    for part in ("hsm", "signing"):
        shutil.copytree(fixture / part, folder / part, dirs_exist_ok=True)
    shutil.copytree(fixture / "bucket", site.bucket)
    load = [program("psql"), "--no-psqlrc", "--set=ON_ERROR_STOP=1", "--file", fixture / "database.sql"]
    subprocess.run([*load, site.database_url], check=True, stdout=subprocess.DEVNULL)


def make_an_hour_old(site, made_at):
    """Moves every time in the database. So the lists are due, and nothing has lapsed, whatever today's date is."""
    columns = """SELECT table_name, column_name FROM information_schema.columns
                 WHERE table_schema = 'public' AND data_type = %s"""
    for kind, shift in [
        ("timestamp with time zone", "now() - interval '1 hour' - %s::timestamptz"),
        ("date", "current_date - %s::date"),
    ]:
        for table, column in site.sql(columns, [kind]):
            site.sql(f"UPDATE {table} SET {column} = {column} + ({shift})", [made_at])


def pass_off_as_restarted(site):
    """An upgrade finds the database where it was. A loaded dump would count as a restore, which closes the lists."""
    site.sql("""UPDATE wb_continuity SET lists_table = 'status_lists'::regclass,
                lists_file = pg_relation_filepath('status_lists'), written_by = pg_current_xact_id()::xid""")


def revive(site, saved):
    wallet = site.wallet()
    wallet.id, wallet.mdvm_id, wallet.code = saved["id"], saved["mdvm_id"], saved["code"]
    wallet.key = ec.derive_private_key(int(saved["key"], 16), ec.SECP256R1())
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
        assert valid.revoke().status == 202
        eventually(lambda: published_as_invalid() == entries | {added}, "the new revocation")
        assert not any('"ERROR"' in server.log for server in site.servers)
