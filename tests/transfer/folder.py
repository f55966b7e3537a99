"""The wallets of another backend, as the three files of `wbctl import`."""

import csv
import hashlib
import json
import secrets
import tempfile
import uuid
from datetime import UTC, datetime, timedelta
from pathlib import Path

from api.codes import code_of
from harness import jose
from harness.bucket import Bucket
from harness.process import BIN, Process

ACCOUNTS, LISTS, ENTRIES = "accounts.csv", "lists.csv", "entries.csv"
COLUMNS = {
    ACCOUNTS: [
        "wpb_wi_id",
        "public_key",
        "revocation_code_hash",
        "mdvm_wi_id",
        "registered_at",
        "revoked_at",
        "reason",
    ],
    LISTS: ["uri", "size", "bits"],
    ENTRIES: ["wpb_wi_id", "uri", "idx", "expires_at", "client_instance_id"],
}
NESTED = "wpb/wpb-wia"
NOW, DAY = datetime.now(UTC).replace(microsecond=0), timedelta(days=1)

csv.field_size_limit(8 << 20)


class Folder:
    """`accounts`, `lists` and `entries` hold rows, as dicts by column. A test may change them before it writes them."""

    def __init__(self, site, path):
        self.site, self.path = site, Path(path)
        self.accounts, self.lists, self.entries = [], [], []

    def add_list(self, size=100_000, below=NESTED, base=None, invalid=()):
        """Returns its URI. `below` is the path between the public URL, or `base`, and the list's id."""
        uri = "/".join(filter(None, [base or self.site.status_url, below, str(uuid.uuid4())]))
        self.lists.append({"uri": uri, "size": size, "bits": bytearray((size + 7) // 8)})
        for idx in invalid:
            self.invalidate(uri, idx)
        return uri

    def add_wallet(self, *entries, **columns):
        """A harness wallet that owns each (uri, idx). It has its row as `account` and its entries' as `entries`."""
        wallet, secret = self.site.wallet(), secrets.token_bytes(16)
        wallet.id, wallet.code = str(uuid.uuid4()), code_of(secret)
        wallet.account = {
            "wpb_wi_id": wallet.id,
            "public_key": jose.spki(wallet.key),
            "revocation_code_hash": hashlib.sha256(secret).digest(),
            "mdvm_wi_id": wallet.mdvm_id,
            "registered_at": NOW - 90 * DAY,
            "revoked_at": None,
            "reason": None,
        } | columns
        self.accounts.append(wallet.account)
        wallet.entries = [self.add_entry(wallet.id, *entry) for entry in entries]
        return wallet

    def add_entry(self, wpb_wi_id, uri, idx, **columns):
        row = {"wpb_wi_id": wpb_wi_id, "uri": uri, "idx": idx}
        self.entries.append(row | {"expires_at": NOW + 20 * DAY, "client_instance_id": str(uuid.uuid4())} | columns)
        return self.entries[-1]

    def add_crowd(self, count):
        """So many wallets in three new lists, with none to two entries each. Some are revoked, or lack a value."""
        uris, wallets = [self.add_list(2 * count + extra) for extra in range(3)], []
        for number in range(count):
            wallet = self.add_wallet(*((uris[(number + n) % 3], 2 * number + n) for n in range(number % 3)))
            if number % 7 == 1:
                wallet.account |= {"revoked_at": NOW - DAY, "reason": "MDVM_REVOKE"}
            if number % 5 == 4:
                wallet.account |= dict.fromkeys(["revocation_code_hash", "mdvm_wi_id", "registered_at"])
            wallets.append(wallet)
        return wallets

    def delete(self, wallet):
        """As the German backend does: the account goes, and its entries stay and turn INVALID."""
        self.accounts.remove(wallet.account)
        for entry in wallet.entries:
            self.invalidate(entry["uri"], entry["idx"])

    def invalidate(self, uri, idx):
        next(row for row in self.lists if row["uri"] == uri)["bits"][idx // 8] |= 1 << idx % 8

    def rows(self):
        return {ACCOUNTS: self.accounts, LISTS: self.lists, ENTRIES: self.entries}

    def tables(self, without=()):
        """For each file, its heading and rows as lists of cells."""
        columns = {file: [name for name in names if name not in without] for file, names in COLUMNS.items()}
        return {
            file: [columns[file], *([cell(row[name]) for name in columns[file]] for row in rows)]
            for file, rows in self.rows().items()
        }

    def write(self, path=None, without=()):
        """As psql writes them. Returns the folder's path."""
        path = path or self.path
        path.mkdir(parents=True, exist_ok=True)
        for file, table in self.tables(without).items():
            with (path / file).open("w", encoding="utf-8", newline="") as text:
                csv.writer(text, lineterminator="\n").writerows(table)
        return path

    def move_in(self, *options):
        """Writes the files and imports them."""
        return import_into(self.site, self.write(), *options)


def cell(value):
    if isinstance(value, bytes | bytearray):
        return f"\\x{value.hex()}"
    if isinstance(value, datetime):
        return str(value).replace("+00:00", "+00")
    return "" if value is None else str(value)


def import_into(site, path, *options):
    """The counts that `--json` prints."""
    return json.loads(site.wbctl("import", path, "--json", *options).stdout)


def start_import(site, path):
    """In the background, with the counts and any message in its `log`."""
    command = [BIN / "wbctl", "import", path, "--json", "--config", site.config]
    return Process(command, site.folder / "log" / f"import-{secrets.token_hex(4)}.log", site.env)


def changes(report):
    """The counts of an import that are not 0, without those of the files' rows."""
    return {name: count for name, count in report.items() if count and "_" in name}


def export(site):
    """A new folder with the site's export."""
    path = Path(tempfile.mkdtemp(dir=site.folder)) / "export"
    site.wbctl("export", path)
    return path


def contents(path):
    return {file: (path / file).read_bytes() for file in COLUMNS}


def read(path, file):
    with (path / file).open(encoding="utf-8", newline="") as text:
        return list(csv.DictReader(text))


def invalid_entries(path):
    """Each (uri, idx) that a folder's lists have as INVALID."""
    return {(row["uri"], idx) for row in read(path, LISTS) for idx in jose.set_bits(bytes.fromhex(row["bits"][2:]))}


def stored_rows(site):
    """A digest of each table that an import writes, for a site with no publisher at work."""
    tables = "accounts", "audit_log", "invalidations", "registration_bars", "status_entries", "status_lists"
    digests = (f"(SELECT md5(string_agg(t::text, '' ORDER BY t::text)) FROM {table} t)" for table in tables)
    return dict(zip(tables, site.sql(f"SELECT {', '.join(digests)}")[0], strict=True))


def audit_records(site):
    return site.sql("SELECT actor, action, reason, revoked FROM audit_log ORDER BY id")


def bucket_of(site, uri):
    """The part of the bucket in which a list below the public URL lies."""
    return Bucket(site.store, site.prefix + uri.removeprefix(site.status_url).rsplit("/", 1)[0])
