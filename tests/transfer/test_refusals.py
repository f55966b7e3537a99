"""Folders that are refused: each names its file, line and column, and nothing is written."""

import re
import uuid

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519

from harness import jose
from transfer.folder import ACCOUNTS, DAY, ENTRIES, LISTS, NOW, Folder, changes, stored_rows

ID = "0953e816-c84e-4ae4-a955-d2190552f21b"
KEY = jose.spki(jose.new_key())
BAD_CELLS = {
    (ACCOUNTS, "wpb_wi_id"): {"empty": "", "a number": "17", "cut short": ID[:-1], "an error": "#NAME?"},
    (ACCOUNTS, "public_key"): {
        "empty": "",
        "not hex": "\\xzz",
        "half a byte": f"\\x{KEY.hex()}0",
        "cut short": KEY[:-1],
        "with more after it": KEY + b"\0",
        "off the curve": KEY[:-1] + bytes([KEY[-1] ^ 1]),
        "P-384": jose.spki(ec.generate_private_key(ec.SECP384R1())),
        "secp256k1": jose.spki(ec.generate_private_key(ec.SECP256K1())),
        "Ed25519": jose.spki(ed25519.Ed25519PrivateKey.generate()),
    },
    (ACCOUNTS, "revocation_code_hash"): {"31 bytes": bytes(31), "33 bytes": bytes(33), "no bytes": b""},
    (ACCOUNTS, "mdvm_wi_id"): {"a word": "device-7"},
    (ACCOUNTS, "registered_at"): {
        "no zone": "2026-03-01 10:00:00",
        "before 1970": "1969-12-31 23:59:59+00",
        "no such day": "2026-02-30 10:00:00+00",
        "two days ahead": NOW + 2 * DAY,
    },
    (ACCOUNTS, "revoked_at"): {"a flag": "true", "zero": "0", "a day alone": "2026-03-01"},
    (ACCOUNTS, "reason"): {"too long": "a" * 201, "a formula": "=1+1", "with a NUL": "a\0b"},
    (LISTS, "uri"): {
        "empty": "",
        "no scheme": f"example.org/{ID}",
        "another scheme": f"ftp://example.org/{ID}",
        "a query": f"https://example.org/{ID}?v=1",
        "a fragment": f"https://example.org/{ID}#1",
        "no UUID": "https://example.org/status/1",
        "a last slash": f"https://example.org/{ID}/",
        "256 characters": "https://example.org/".ljust(219, "a") + f"/{ID}",
    },
    (LISTS, "size"): {"empty": "", "zero": 0, "negative": -8, "too large": 2**24 + 1, "a fraction": "16.5"},
    (LISTS, "bits"): {"too few": bytes(1), "too many": bytes(3), "not hex": "\\x00zz", "past the size": b"\0\x80"},
    (ENTRIES, "wpb_wi_id"): {"a number": "17"},
    (ENTRIES, "uri"): {"empty": "", "not in lists.csv": f"https://example.org/{ID}"},
    (ENTRIES, "idx"): {"empty": "", "negative": -1, "the size": 15, "a fraction": "1.5", "past 32 bits": 2**32 + 3},
    (ENTRIES, "expires_at"): {
        "empty": "",
        "no zone": "2027-03-01T10:00:00",
        "the year 3000": "3000-01-01 00:00:00+00",
        "infinity": "infinity",
    },
    (ENTRIES, "client_instance_id"): {"a number": "17"},
}


@pytest.fixture(scope="module")
def site(idle):
    return idle


@pytest.fixture
def folder(site, tmp_path):
    """Sound, with two rows in each file. The second account is revoked."""
    folder = Folder(site, tmp_path)
    folder.add_wallet((folder.add_list(15), 1))
    folder.add_wallet((folder.add_list(15), 2), revoked_at=NOW)
    return folder


@pytest.fixture(scope="module")
def resident(site, tmp_path_factory):
    """The folder of a wallet that is in the database."""
    folder = Folder(site, tmp_path_factory.mktemp("resident"))
    folder.add_wallet((folder.add_list(15), 1))
    folder.move_in()
    return folder


def refusal(site, path, *options):
    before = stored_rows(site)
    done = site.wbctl("import", path, *options, check=False)
    assert done.returncode == 1, done.stdout + done.stderr
    assert stored_rows(site) == before
    return done.stderr


def assert_refused(folder, place, *options):
    assert re.search(place, message := refusal(folder.site, folder.write(), *options)), message


@pytest.mark.parametrize(
    ("file", "column", "value"),
    [
        pytest.param(file, column, value, id=f"{file} {column} {name}")
        for (file, column), values in BAD_CELLS.items()
        for name, value in values.items()
    ],
)
def test_a_bad_cell_is_named(folder, file, column, value):
    folder.rows()[file][1][column] = value
    assert_refused(folder, rf"{file}, line 3, column {column}: \S")


def test_values_at_the_limits_are_taken(folder):
    uri = folder.add_list(base="https://example.org/".ljust(218, "a"), below="")
    wallet = folder.add_wallet(registered_at=NOW + DAY / 2, revoked_at="1970-01-01 00:00:00+00", reason="ä" * 200)
    folder.add_entry(wallet.id, uri, 99_999, expires_at="2999-12-31 23:59:59+00")

    assert len(uri) == 255
    assert changes(folder.move_in()) == {"added_lists": 3, "added_accounts": 3, "added_entries": 3}


def test_a_reason_needs_a_revocation(folder):
    folder.accounts[0]["reason"] = "USER_REVOKE"
    assert_refused(folder, "accounts.csv, line 2, column (reason|revoked_at): ")


@pytest.mark.parametrize("below", ["a//b", "a%2Fb", "a b", "ä"])
def test_a_path_that_cannot_be_an_object_s_is_refused(folder, below):
    folder.add_list(below=below)
    assert_refused(folder, "lists.csv, line 4, column uri: ")


@pytest.mark.parametrize(
    ("file", "columns"),
    [
        *((ACCOUNTS, [name]) for name in ("wpb_wi_id", "public_key", "revocation_code_hash", "mdvm_wi_id")),
        (LISTS, ["uri"]),
        (ENTRIES, ["uri", "idx"]),
        (ENTRIES, ["wpb_wi_id", "client_instance_id"]),
    ],
    ids=str,
)
def test_two_rows_may_not_share_a_name(folder, file, columns):
    first, second = folder.rows()[file]
    second |= {name: first[name] for name in columns}
    if file == LISTS:
        folder.entries.pop()
    assert_refused(folder, rf"{file}, line [23], column ({'|'.join(columns)}): ")


def test_two_lists_may_not_share_an_id(folder):
    folder.lists.append(folder.lists[0] | {"uri": folder.lists[0]["uri"].replace("wpb-wia", "other")})
    assert_refused(folder, "lists.csv, line [24], column uri: ")


@pytest.mark.parametrize("column", ["public_key", "revocation_code_hash", "mdvm_wi_id"])
@pytest.mark.parametrize("options", [[], ["--dry-run"]], ids=["import", "dry run"])
def test_a_name_of_another_wallet_in_the_database_is_refused(folder, resident, column, options):
    folder.accounts[1][column] = resident.accounts[0][column]
    assert_refused(folder, f"accounts.csv, line 3, column {column}: ", *options)


@pytest.mark.parametrize("column", ["public_key", "revocation_code_hash", "mdvm_wi_id"])
def test_a_known_wallet_with_another_key_code_or_mdvm_id_is_refused(folder, resident, column):
    folder.accounts[1] = resident.accounts[0] | {column: folder.accounts[1][column]}
    assert_refused(folder, f"accounts.csv, line 3, column ({column}|wpb_wi_id): ")


def test_no_account_that_the_folder_still_has_is_replaced(folder, resident):
    folder.accounts[1]["mdvm_wi_id"] = resident.accounts[0]["mdvm_wi_id"]
    folder.accounts.append(resident.accounts[0] | {"mdvm_wi_id": None})
    assert_refused(folder, "accounts.csv, line 3, column mdvm_wi_id: ", "--replace-deleted")


def test_a_later_registration_does_not_excuse_another_key(folder, resident):
    folder.accounts[1] |= {"wpb_wi_id": resident.accounts[0]["wpb_wi_id"], "registered_at": NOW}
    assert_refused(folder, "accounts.csv, line 3, column (public_key|wpb_wi_id): ")


def test_an_entry_of_another_wallet_in_the_database_is_refused(folder, resident):
    folder.lists += resident.lists
    folder.entries[1] |= {name: resident.entries[0][name] for name in ("uri", "idx")}
    assert_refused(folder, "entries.csv, line 3, column (idx|wpb_wi_id): ")


def test_a_client_instance_id_of_another_entry_in_the_database_is_refused(folder, resident):
    folder.accounts += resident.accounts
    folder.entries[1] |= {name: resident.entries[0][name] for name in ("wpb_wi_id", "client_instance_id")}
    assert_refused(folder, "entries.csv, line 3, column client_instance_id: ")


@pytest.mark.parametrize("column", ["uri", "size"])
def test_a_known_list_with_another_uri_or_size_is_refused(folder, resident, column):
    [known] = resident.lists
    other = {"uri": known["uri"].replace("wpb-wia", "other")} if column == "uri" else {"size": 24, "bits": bytes(3)}
    folder.lists.append(known | other)
    assert_refused(folder, f"lists.csv, line 4, column {column}: ")


def test_a_fault_in_the_last_row_of_a_large_folder_keeps_the_first_out(folder):
    folder.add_crowd(2500)
    folder.entries.append(folder.entries[0] | {"client_instance_id": uuid.uuid4()})
    assert_refused(folder, f"entries.csv, line (2|{len(folder.entries) + 1}), column ")


def test_the_first_20_faults_are_shown(folder):
    for _ in range(30):
        folder.add_wallet(mdvm_wi_id="none")
    lines = re.findall(r"accounts.csv, line (\d+), column mdvm_wi_id: ", refusal(folder.site, folder.write()))
    assert list(map(int, lines)) == list(range(4, 24))


def test_a_line_is_counted_as_an_editor_counts_it(folder):
    folder.accounts[1]["mdvm_wi_id"] = "none"
    heading, first, second = (folder.write() / ACCOUNTS).read_text().splitlines()
    (folder.path / ACCOUNTS).write_text(f'Wallets\r\n\r\n{heading},note\r\n{first},"two\r\nlines"\r\n\r\n{second},\r\n')
    assert "accounts.csv, line 7, column mdvm_wi_id: " in refusal(folder.site, folder.path)


def test_more_than_10_000_lists_are_refused(folder):
    while len(folder.lists) <= 10_000:
        folder.add_list(8)
    assert_refused(folder, "lists.csv.*10,?000")


def test_a_row_of_more_than_5_mib_is_refused(folder):
    folder.lists[1]["bits"] = bytes(3 << 20)
    assert_refused(folder, "lists.csv, line 3.*5 MiB")


@pytest.mark.parametrize("file", [ACCOUNTS, LISTS, ENTRIES])
def test_a_missing_or_empty_file_is_named(folder, file):
    (folder.write() / file).write_text("")
    assert file in refusal(folder.site, folder.path)
    (folder.path / file).unlink()
    assert file in refusal(folder.site, folder.path)


@pytest.mark.parametrize(("file", "column"), [(ACCOUNTS, "public_key"), (LISTS, "size"), (ENTRIES, "expires_at")])
def test_a_missing_column_is_named(folder, file, column):
    message = refusal(folder.site, folder.write(without=[column]))
    assert file in message and column in message
