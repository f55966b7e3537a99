"""The three files as spreadsheets, Windows and scripts save them."""

import csv
import io
import re
import zipfile
from datetime import datetime, timedelta, timezone

import pytest

from transfer.folder import ACCOUNTS, ENTRIES, LISTS, NOW, Folder, contents, export, stored_rows

UUID, TIME, BYTES, NUMBER = r"[0-9a-f-]{36}", r"\d{4}-\d\d-\d\d .*", r"\\x.*", r"\d+"
TYPE = "#TYPE System.Management.Automation.PSCustomObject\r\n"
INDIA = timezone(timedelta(hours=5, minutes=30))


def text(table, **dialect):
    csv.writer(written := io.StringIO(), **dialect).writerows(table)
    return written.getvalue()


def cells(pattern, change):
    return lambda table: text(
        [[change(each) if re.fullmatch(pattern, each) else each for each in row] for row in table]
    )


def times(change):
    return cells(TIME, lambda each: change(datetime.fromisoformat(each)))


def headings(change):
    return lambda table: text([map(change, table[0]), *table[1:]])


def workbook(table):
    with zipfile.ZipFile(written := io.BytesIO(), "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", text(table))
    return written.getvalue()


READ = {
    "UTF-8 with a BOM": lambda table: text(table).encode("utf-8-sig"),
    "German Excel": lambda table: text(table, delimiter=";").encode("utf-8-sig"),
    "a title in a code page": lambda table: "Übersicht\r\n".encode("cp1252") + text(table).encode(),
    "Excel's Unicode text": lambda table: text(table, delimiter="\t").encode("utf-16"),
    "UTF-16 big-endian": lambda table: f"\ufeff{text(table)}".encode("utf-16-be"),
    "UTF-16 without a BOM": lambda table: text(table).encode("utf-16-le"),
    "CR": lambda table: text(table, lineterminator="\r"),
    "CR CR LF": lambda table: text(table, lineterminator="\r\r\n"),
    "no last line break": lambda table: text(table).rstrip(),
    "sep=": lambda table: "sep=;\r\n" + text(table, delimiter=";"),
    "Export-Csv": lambda table: (TYPE + text(table, quoting=csv.QUOTE_ALL)).encode("utf-16"),
    "20 title lines": lambda table: (
        "Wallets, as of Friday; see ExportOfTheWalletProviderBackend_v2\n" * 20 + text(table)
    ),
    "a title in a sheet": lambda table: text([["Wallets", *[""] * (len(table[0]) - 1)], [""] * len(table[0]), *table]),
    "empty rows": lambda table: text([*table[:2], [], [""] * len(table[0]), *table[2:], [""] * len(table[0]), []]),
    "empty columns": lambda table: text([["", *row, "", ""] for row in table]),
    "empty cells past the heading": lambda table: text([table[0], *([*row, ""] for row in table[1:])]),
    "columns reversed": lambda table: text([row[::-1] for row in table]),
    "pandas' index": lambda table: text([[number - 1 if number else "", *row] for number, row in enumerate(table)]),
    "columns id and index": lambda table: text([["id", "index", *table[0]], *([1, 2, *row] for row in table[1:])]),
    "a note of two lines": lambda table: text([[*table[0], "note"], *([*row, 'a;\r\n"b",c'] for row in table[1:])]),
    "spaces around cells": cells(r"[^ä]+", " {} ".format),
    "headings in words": headings(lambda name: name.replace("_", " ").title()),
    "headings in camel case": headings(lambda name: name.title().replace("_", "")),
    "text formulas": lambda table: "".join(",".join(f'="{c}"' if c else "" for c in row) + "\n" for row in table),
    "UUIDs in braces": cells(UUID, lambda each: f"{{{each.upper()}}}"),
    "numbers as floats": cells(NUMBER, "{}.0".format),
    "hex in upper case": cells(BYTES, lambda each: f"\\x{each[2:].upper()}"),
    "pgAdmin's NULL": cells("", lambda _: "NULL"),
    "DBeaver's NULL": cells("", lambda _: "[NULL]"),
    "COPY's NULL": cells("", lambda _: "\\N"),
    "DBeaver's bytes": cells(BYTES, lambda each: f"0x{each[2:].upper()}"),
    "DBeaver's times": times(lambda time: f"{time.astimezone(INDIA):%Y-%m-%d %H:%M:%S.%f %z}"),
    "times in UTC by name": times("{:%Y-%m-%d %H:%M:%S.%f} UTC".format),
    "every digit before an exponent": cells(NUMBER, lambda each: f"{int(each):.{len(each) - 1}e}"),
    "RFC 3339": times(lambda time: f"{time:%Y-%m-%dT%H:%M:%S.%f}Z"),
    "another zone": times(lambda time: str(time.astimezone(INDIA))),
}
# The file that is saved so, how, and what the message must hold.
REFUSED = {
    "a workbook": (ACCOUNTS, workbook, "workbook"),
    "an old workbook": (ENTRIES, lambda _: bytes.fromhex("d0cf11e0a1b11ae1") + bytes(504), "workbook"),
    "a reason in a code page": (ACCOUNTS, lambda table: text(table).encode("cp1252"), "line 3, column reason: .*UTF-8"),
    "no heading": (ENTRIES, lambda table: text(table[1:]), "heading"),
    "a row sorted above the heading": (
        ACCOUNTS,
        lambda table: text([table[1], table[0], *table[2:]]),
        "line 1.*heading",
    ),
    "a list sorted above the heading": (LISTS, lambda table: text([table[1], table[0], *table[2:]]), "line 1.*heading"),
    "a column twice": (ACCOUNTS, lambda table: text([[*row, row[5]] for row in table]), "revoked_at"),
    "a column twice, spelt otherwise": (ENTRIES, lambda table: text([[*row, row[2].upper()] for row in table]), "idx"),
    "a short row": (ACCOUNTS, lambda table: text([*table[:2], table[2][:5], *table[3:]]), "line 3.*cells"),
    "a long row": (ACCOUNTS, lambda table: text([*table[:2], [*table[2], "more"], *table[3:]]), "line 3.*cells"),
    "an open quote": (ACCOUNTS, lambda table: text(table).replace("Gerät", '"Gerät'), "line 3.*quot"),
    "times without a zone": (ENTRIES, times("{:%Y-%m-%d %H:%M:%S}".format), "line 2, column expires_at: .*zone"),
    "German times": (ENTRIES, times("{:%d.%m.%Y %H:%M}".format), "line 2, column expires_at: "),
    "American times": (ACCOUNTS, times("{:%m/%d/%Y %I:%M %p}".format), "line 2, column registered_at: "),
    "times as day numbers": (ENTRIES, times(lambda _: "46400.5"), "line 2, column expires_at: "),
    "rounded numbers": (ENTRIES, cells(NUMBER, lambda each: f"{int(each):.2E}"), r"line \d, column idx: "),
    "a full sheet": (ENTRIES, lambda t: text([t[0], *[[""] * 5] * (2**20 - len(t)), *t[1:]]), "1,?048,?576"),
    "a full cell": (LISTS, cells(BYTES, lambda each: each[:32_767]), "line 3, column bits: .*32,?767"),
}
# These may be read, if they are read rightly.
EITHER = {
    "thousands with a comma": cells(NUMBER, lambda each: f"{int(each):,}"),
    "thousands with a point": cells(NUMBER, lambda each: f"{int(each):,}".replace(",", ".")),
    "a decimal comma": cells(NUMBER, "{},0".format),
    "hex without its prefix": cells(BYTES, lambda each: each[2:]),
    "an apostrophe before text": cells(f"{UUID}|{BYTES}", "'{}".format),
    "the heading again": lambda table: text([*table[:2], table[0], *table[2:]]),
    "each row in one cell": lambda table: text([[",".join(row)] for row in table]),
    "psql's count of rows": lambda table: text([*table, [f"({len(table) - 1} rows)"]]),
    "a DOS end of file": lambda table: text(table) + "\x1a",
}


@pytest.fixture(scope="module")
def folder(idle, tmp_path_factory):
    folder = Folder(idle, tmp_path_factory.mktemp("saved"))
    small, large = folder.add_list(1003, invalid=[4]), folder.add_list(2**20, invalid=[2**20 - 1])
    folder.add_wallet((small, 1000), (large, 731_204))
    folder.add_wallet((large, 12_000), revoked_at=NOW.replace(month=2, day=1, microsecond=500), reason="Gerät verloren")
    folder.add_wallet((small, 0), revocation_code_hash=None, mdvm_wi_id=None, registered_at=None)
    return folder


@pytest.fixture(scope="module")
def clean(folder):
    assert save_and_import(folder, text).returncode == 0
    return contents(export(folder.site))


def save_and_import(folder, form, only=None):
    """Into empty tables."""
    folder.site.sql("TRUNCATE accounts, audit_log, invalidations, status_entries, status_lists")
    for file, table in folder.tables().items():
        saved = (form if only in (None, file) else text)(table)
        (folder.path / file).write_bytes(saved.encode() if isinstance(saved, str) else saved)
    return folder.site.wbctl("import", folder.path, check=False)


@pytest.mark.parametrize("form", READ)
def test_saved_files_give_the_same_result_as_clean_ones(folder, clean, form):
    done = save_and_import(folder, READ[form])

    assert done.returncode == 0, done.stderr
    assert contents(export(folder.site)) == clean


@pytest.mark.parametrize("form", REFUSED)
def test_a_file_that_has_lost_something_is_refused_with_the_cause(folder, form):
    file, save, cause = REFUSED[form]

    done = save_and_import(folder, save, only=file)

    assert done.returncode == 1 and re.search(f"{file}.*{cause}", done.stderr), done.stderr
    assert not any(stored_rows(folder.site).values())


@pytest.mark.parametrize("form", EITHER)
def test_a_rarer_form_is_read_rightly_or_refused(folder, clean, form):
    done = save_and_import(folder, EITHER[form])

    if done.returncode == 0:
        assert contents(export(folder.site)) == clean
    else:
        assert done.returncode == 1 and re.search(r"\w+\.csv", done.stderr), done.stderr
        assert not any(stored_rows(folder.site).values())


@pytest.mark.parametrize(
    "misspelt", ["revoked", "is_revoked", "revoked_on", "Revocation date", "rvoked_at", "reovked_at"]
)
def test_revocations_under_another_heading_stop_the_import(folder, misspelt):
    renamed = {"revoked_at": misspelt, "reason": "note"}
    done = save_and_import(folder, headings(lambda name: renamed.get(name, name)))

    assert done.returncode == 1 and misspelt in done.stderr and "revoked_at" in done.stderr
    assert not any(stored_rows(folder.site).values())


def test_a_misspelt_optional_column_is_named_as_ignored_and_as_missing(folder):
    done = save_and_import(folder, headings(lambda name: name.replace("mdvm_wi_id", "mvdm_id")))

    assert done.returncode == 0 and "mvdm_id" in done.stderr and "mdvm_wi_id" in done.stderr
