"""The scripts and commands of docs/guides/move-in.md, on tables in the form of the German backend's."""

import hashlib
import os
import secrets
import subprocess
import time
import uuid
from pathlib import Path

import pytest

from api.codes import code_of, secret_of
from faults.database import program
from harness import jose, postgres
from harness.guide import blocks
from harness.pki import Party
from harness.process import BIN, ROOT, eventually
from revocation.admin import is_revoked
from transfer.folder import DAY, ENTRIES, LISTS, NOW, changes, import_into, read

GUIDE = blocks("move-in")
COPY_OUT, IMPORT, CATCH_UP, COMPARE = "copy-out.sql", "config.toml --dry-run", "--replace-deleted", "bit_count"
VERIFY, EXPORT, REHEARSE, CARRY_BACK = "old-wia.jwt", "wbctl export back", "end=ROLLBACK", "end=COMMIT"

TABLES = """
CREATE TABLE wpb_account (
    id uuid PRIMARY KEY, wpb_account_id uuid UNIQUE NOT NULL, wi_mdvm_auth_pubk_der bytea NOT NULL,
    wpb_wi_revocation_hash bytea UNIQUE, wi_handle text UNIQUE NOT NULL, revoked_at timestamptz,
    mdvm_wi_id uuid UNIQUE);
CREATE TABLE status_list (
    id uuid PRIMARY KEY, pool text NOT NULL, bits_per_entry smallint NOT NULL, size int NOT NULL, data bytea NOT NULL,
    cursor int NOT NULL, seed bytea NOT NULL, version int NOT NULL, created timestamp NOT NULL, exhausted_at timestamp);
CREATE UNIQUE INDEX ON status_list (pool) WHERE cursor < size;
CREATE TABLE status_list_entry (
    id uuid PRIMARY KEY, account_id uuid NOT NULL, list_id uuid NOT NULL, idx int NOT NULL, exp timestamp NOT NULL,
    created timestamp NOT NULL, client_instance_id uuid UNIQUE);
"""
TO_THE_NEWER_FORM = """
DELETE FROM wpb_account WHERE mdvm_wi_id IS NULL;
ALTER TABLE wpb_account DROP wi_handle, ALTER mdvm_wi_id SET NOT NULL;
ALTER TABLE status_list_entry DROP client_instance_id;
"""
# The guide's scripts must not rely on a database's defaults.
UNUSUAL_DEFAULTS = ["TimeZone = 'Europe/Berlin'", "DateStyle = 'German'", "bytea_output = 'escape'"]


class German:
    """The German backend's database, and the folder in which someone follows the guide."""

    def __init__(self, site):
        self.site, self.folder, name = site, site.folder / "move", f"german_{secrets.token_hex(4)}"
        site.parts.sql(f"CREATE DATABASE {name}")
        for default in UNUSUAL_DEFAULTS:
            site.parts.sql(f"ALTER DATABASE {name} SET {default}")
        self.url, self.lists_url = site.database_url.replace(site.database, name), site.status_url
        self.sql(TABLES)
        self.root = Party.root("Former root")
        self.folder.mkdir()
        self.root.save(self.folder / "german-root")
        (self.folder / "root.crt").write_bytes(site.trust_anchor.read_bytes())
        # The configuration's relative paths start at its own folder.
        for each in Path(site.config).parent.iterdir():
            (self.folder / each.name).symlink_to(each)
        (self.folder / "examples").symlink_to(ROOT / "examples")

    def run(self, words, status=0):
        """Runs the guide's one block of commands that has these words, and returns what it printed."""
        [commands] = (block.text for block in GUIDE if block.language == "sh" and words in block.text)
        env = {"GERMAN_DATABASE": self.url, "LISTS_URL": self.lists_url, "PUBLISHER": self.site.publisher.url}
        env["PATH"] = f"{BIN}:{Path(program('psql')).parent}:{os.environ['PATH']}"
        options = {"cwd": self.folder, "env": os.environ | self.site.env | env, "text": True}
        done = subprocess.run(["sh", "-ec", commands], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)
        assert done.returncode == status, done.stdout
        return done.stdout

    def move_in(self, step=IMPORT):
        assert self.run(COPY_OUT).endswith("COMMIT\n")
        self.run(step)
        [(lists,)] = self.sql("SELECT count(*) FROM status_list WHERE pool = 'wpb-wia'")
        eventually(lambda: self.run(COMPARE).count(" ready\n") == lists, "every list to be ready")

    def sql(self, statement, parameters=None):
        return postgres.sql(self.url, statement, parameters, options="-c TimeZone=UTC -c DateStyle=ISO")

    def add_list(self, pool="wpb-wia", cursor=100_000):
        id = str(uuid.uuid4())
        row = "%s, %s, 1, 100000, %s, %s, 'seed', 0, now(), CASE WHEN %s THEN now() - interval '50 days' END"
        self.sql(f"INSERT INTO status_list VALUES ({row})", [id, pool, bytes(12_500), cursor, cursor == 100_000])
        return f"{self.lists_url}/{id}"

    def register(self, uri, idx, has_code=True, has_mdvm_id=True, key=None):
        """A harness wallet with one entry. It has that as `entry`, and the id that renews it as `instance`."""
        wallet, secret = self.site.wallet(), secrets.token_bytes(16)
        wallet.id, wallet.code = str(uuid.uuid4()), code_of(secret)
        wallet.key, wallet.mdvm_id = key or wallet.key, wallet.mdvm_id if has_mdvm_id else None
        code_hash = hashlib.sha256(secret).digest() if has_code else None
        row = [wallet.id, jose.spki(wallet.key), code_hash, jose.thumbprint(wallet.key), wallet.mdvm_id]
        self.sql("INSERT INTO wpb_account VALUES (gen_random_uuid(), %s, %s, %s, %s, NULL, %s)", row)
        wallet.entry, wallet.instance = (uri, idx), self.add_entry(wallet, uri, idx)
        return wallet

    def add_entry(self, wallet, uri, idx, expiry=NOW + 10 * DAY):
        row = [wallet.id, uri[-36:], idx, expiry, instance := str(uuid.uuid4())]
        self.sql("INSERT INTO status_list_entry VALUES (gen_random_uuid(), %s, %s, %s, %s, now(), %s)", row)
        return instance

    def revoke(self, wallet):
        self.sql("UPDATE wpb_account SET revoked_at = now() WHERE wpb_account_id = %s", [wallet.id])
        self.invalidate(*wallet.entry)

    def delete(self, wallet):
        self.sql("DELETE FROM wpb_account WHERE wpb_account_id = %s", [wallet.id])
        self.invalidate(*wallet.entry)

    def invalidate(self, uri, idx):
        change = "data = set_bit(data, %s, 1), version = version + 1"
        self.sql(f"UPDATE status_list SET {change} WHERE id = %s", [idx, uri[-36:]])

    def save_expired_wia(self, wallet):
        signer, issued = self.root.issue("Former WIA key"), int(time.time()) - 3600
        header = {"typ": "oauth-client-attestation+jwt", "alg": "ES256", "x5c": jose.x5c(signer.chain[:1])}
        entry = dict(zip(("uri", "idx"), wallet.entry, strict=True))
        claims = {"iss": "former", "sub": "wallet", "iat": issued, "exp": issued + 600}
        claims |= dict.fromkeys(["wallet_name", "wallet_version", "wallet_solution_certification_information"], "1")
        claims["cnf"] = {"jwk": jose.jwk(jose.new_key())}
        claims["client_status"] = {"status": {"status_list": entry}, "exp": issued + 864_000}
        (self.folder / "old-wia.jwt").write_text(jose.sign(signer.key, header, claims))

    def invalid_entries(self):
        lists = self.sql("SELECT id, data FROM status_list WHERE pool = 'wpb-wia'")
        return {(f"{self.lists_url}/{id}", idx) for id, data in lists for idx in jose.set_bits(data)}

    def rows(self):
        """Without the columns of a list that each run of the way back moves on."""
        tables = "wpb_account", "status_list_entry", "(SELECT id, data, cursor FROM status_list)"
        return [self.sql(f"SELECT * FROM {table} AS rows ORDER BY id") for table in tables]


@pytest.fixture
def german(site):
    site.status_url = site.env["WB_STATUS__PUBLIC_URL"] = f"{site.status_url}-lists/wpb/wpb-wia"
    return German(site.start())


def test_moved_wallets_renew_their_entries_and_an_old_code_revokes_at_the_old_uri(site, german):
    full, current, foreign = german.add_list(), german.add_list(cursor=64), german.add_list(pool="another")
    usual, stolen = german.register(full, 0), german.register(current, 99_999)
    without_code = german.register(full, 1, has_code=False)
    without_mdvm_id = german.register(full, 2, has_mdvm_id=False)
    german.revoke(revoked := german.register(full, 9))
    german.delete(deleted := german.register(full, 14))
    german.add_entry(usual, foreign, 3)
    german.add_entry(usual, full, 4, expiry=NOW - DAY)
    german.save_expired_wia(stolen)
    assert german.run(COMPARE).count(" WAIT\n") == 2

    german.move_in()

    assert {row["uri"] for row in read(german.folder / "wallets", LISTS)} == {full, current}
    assert len(read(german.folder / "wallets", ENTRIES)) == 6
    assert site.sql("SELECT DISTINCT expires_at FROM status_entries") == [(NOW + 10 * DAY,)]
    for wallet in usual, stolen, without_code, without_mdvm_id:
        wia = wallet.attest(wallet.instance).verify(site.trust_anchor)
        assert (wia.entry, wia.instance) == (wallet.entry, wallet.instance)
        assert wallet.attest().entry[0] not in (full, current)
    assert is_revoked(revoked) and deleted.attestation().send().error == (404, "ACCOUNT_NOT_FOUND")
    assert site.status_list(full).invalid == {9, 14} and site.status_list(full).claims["sub"] == full
    eventually(lambda: {full, current} < set(site.announced()), "the aggregation")
    assert german.run(VERIFY).count("=> VALID") == 2

    stolen.revoke()

    eventually(lambda: site.status_list(current).invalid == {99_999}, "the old entry to turn INVALID")
    assert german.run(VERIFY, status=3).endswith("=> INVALID (revoked)\n") and is_revoked(stolen)


def test_the_catch_up_brings_what_happened_since_the_early_import(site, german):
    first = german.add_list()
    kept, revoked, deleted, replaced = (german.register(first, idx) for idx in range(4))
    german.move_in()
    german.revoke(revoked)
    german.delete(deleted)
    german.delete(replaced)
    second = german.add_list(cursor=64)
    successor = german.register(second, 4, key=replaced.key)
    late, instance = german.register(second, 5), german.add_entry(kept, second, 6)
    assert german.run(COMPARE).count(" WAIT\n") == 2

    german.move_in(CATCH_UP)

    assert successor.attest(successor.instance).entry == (second, 4)
    assert replaced.attestation().send().error == (404, "ACCOUNT_NOT_FOUND")
    assert late.attest(late.instance).entry == (second, 5) and kept.attest(instance).entry == (second, 6)
    assert is_revoked(revoked) and deleted.attestation().send().error == (404, "ACCOUNT_NOT_FOUND")
    assert site.status_list(first).invalid == {1, 2, 3} and site.status_list(second).invalid == set()
    assert changes(import_into(site, german.folder / "wallets", "--dry-run")).keys() <= {"ownerless_entries"}


@pytest.mark.parametrize("form", ["older", "newer"])
def test_the_way_back_carries_new_wallets_revocations_and_deletions(site, german, form):
    old = german.add_list(cursor=64)
    kept, revoked, deleted = (german.register(old, idx) for idx in (0, 9, 99_999))
    if form == "newer":
        german.sql(TO_THE_NEWER_FORM)
    german.move_in()
    renewed = kept.attest(kept.instance)
    assert (renewed.entry == kept.entry) == (form == "older")
    new, new_and_revoked = site.attested_wallet(), site.attested_wallet()
    revoked.revoke()
    new_and_revoked.revoke()
    deleted.delete()
    german.invalidate(old, 10)
    german.run(EXPORT)
    before = german.rows()

    assert german.run(REHEARSE).startswith("1 accounts deleted\n1 accounts revoked or given a new code\n2 accounts")
    assert german.rows() == before
    german.run(CARRY_BACK)

    columns = "wpb_account_id::text, wi_mdvm_auth_pubk_der, wpb_wi_revocation_hash, mdvm_wi_id::text"
    assert set(german.sql(f"SELECT {columns}, revoked_at IS NULL FROM wpb_account")) == {
        (each.id, jose.spki(each.key), hashlib.sha256(secret_of(each.code)).digest(), each.mdvm_id, each in (kept, new))
        for each in (kept, new, revoked, new_and_revoked)
    }
    assert german.invalid_entries() == {revoked.entry, deleted.entry, new_and_revoked.wia.entry, (old, 10)}
    for wallet, wia in (kept, renewed), (new, new.wia):
        [(owner, expiry, list_is_kept_and_closed)] = german.sql(
            """SELECT account_id::text, extract(epoch FROM exp), exhausted_at >= exp AND cursor = size
               FROM status_list_entry JOIN status_list l ON l.id = list_id WHERE list_id = %s AND idx = %s""",
            [wia.entry[0][-36:], wia.entry[1]],
        )
        assert (owner, expiry) == (wallet.id, wia.claims["client_status"]["exp"]) and list_is_kept_and_closed
    if form == "older":
        found = "SELECT wi_handle, client_instance_id::text FROM wpb_account, status_list_entry"
        found += " WHERE wpb_account_id = %s AND account_id = wpb_account_id"
        assert german.sql(found, [new.id]) == [(jose.thumbprint(new.key), new.wia.instance)]
    after = german.rows()
    german.run(CARRY_BACK)
    assert german.rows() == after


def test_the_way_back_writes_nothing_if_the_german_backend_could_not_serve_a_list(site, german):
    german.lists_url = "http://127.0.0.1:1/status-lists/wpb/wpb-wia"
    german.register(german.add_list(), 0)
    german.run(COPY_OUT)
    assert "WARNING" in german.run(IMPORT)
    site.attested_wallet()
    german.run(EXPORT)
    before = german.rows()

    assert "list_is_under_lists_url" in german.run(CARRY_BACK, status=3)

    assert german.rows() == before
