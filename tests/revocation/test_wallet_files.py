"""`wbctl revoke --file` revokes the wallets that a file means, or none."""

import base64
import csv
import io
import json
import os
import random
import subprocess
import uuid

import pytest

from harness.process import BIN
from revocation.admin import Client, counts, is_revoked, selector

BY = ["--by", "mdvm-wi-id"]
LONG = "Microsoft_Management_Infrastructure_CimInstance"


@pytest.fixture(scope="module")
def values(shared_stack):
    """The cells of three wallets that files mean, and of three bystanders, by heading.

    The meant ones are revoked already, so in a dry run a bystander shows as one that would be revoked.
    """
    wallets = [shared_stack.wallet().register() for _ in range(6)]
    rows = [{"mdvm_wi_id": each.mdvm_id, "wpb_wi_id": each.id} for each in wallets]
    for row, wallet in zip(rows, wallets, strict=True):
        row |= selector("status", wallet)["status"] | selector("key_thumbprint", wallet)
    assert Client(shared_stack).revoke(*({"wpb_wi_id": each.id} for each in wallets[:3])).json == counts(revoked=3)
    return rows


@pytest.fixture
def dry_run(revoke):
    return lambda content, *arguments: revoke(*arguments, "--dry-run", "--json", content=content, check=False)


def fill(form, values):
    """`a` and `b` are meant, and `x` is a bystander."""
    return form.format(a=values[0], b=values[1], x=values[3], long=LONG, titles="A title\n" * 20)


def test_a_rows_number_is_not_taken_for_its_idx(shared_stack, revoke):
    meant, bystander = (shared_stack.wallet().register() for _ in range(2))
    entry, other = (selector("status", each)["status"] for each in (meant, bystander))
    revoke(content=f"index,uri,status_idx\n{other['idx']},{entry['uri']},{entry['idx']}\n")
    assert (is_revoked(meant), is_revoked(bystander)) == (True, False)


@pytest.mark.parametrize(
    ("form", "arguments"),
    [
        ("{{{a[mdvm_wi_id]}}}\n({b[mdvm_wi_id]})\n", BY),
        ('urn:uuid:{a[mdvm_wi_id]}\n="{b[mdvm_wi_id]}"\n', BY),
        ("Export of {long}\nmdvm_wi_id\n{a[mdvm_wi_id]}\n{b[mdvm_wi_id]}\n", []),
        ("Report {x[wpb_wi_id]} of May\nmdvm_wi_id\n{a[mdvm_wi_id]}\n{b[mdvm_wi_id]}\n", []),
        ('#TYPE Selected.{long}\n"mdvm_wi_id"\n"{a[mdvm_wi_id]}"\n"{b[mdvm_wi_id]}"\n', []),
        ('#TYPE Selected.{long}\n"Device"\n"{a[mdvm_wi_id]}"\n"{b[mdvm_wi_id]}"\n', BY),
        ("{titles}mdvm_wi_id\n{a[mdvm_wi_id]}\n{b[mdvm_wi_id]}\n", []),
        ("sep=;\n{titles}\n;;\nn;mdvm_wi_id\n1;{a[mdvm_wi_id]}\n2;{b[mdvm_wi_id]}\n", []),
        (",uri,idx\n0,{a[uri]},{a[idx]}.0\n1,{b[uri]},{b[idx]}.0\n", []),
        ("uri;idx\n{a[uri]};{a[idx]},0\n{b[uri]};{b[idx]},00\n", []),
        ("index,uri,idx\n0,{a[uri]},{a[idx]}\n1,{b[uri]},{b[idx]}\n", []),
        ("uri,index\n{a[uri]},{a[idx]}\n{b[uri]},{b[idx]}\n", []),
        ("{a[uri]},1,{a[idx]}\n{b[uri]},2,{b[idx]}\n", ["--idx-column", "3"]),
        ("index,uri\n{a[idx]},{a[uri]}\n{b[idx]},{b[uri]}\n", ["--idx-column", "index"]),
        ("mdvm_wi_id,mdvm_wi_id\n{x[mdvm_wi_id]},{a[mdvm_wi_id]}\n,{b[mdvm_wi_id]}\n", [*BY, "--column", "2"]),
        ("Report,{x[mdvm_wi_id]}\nmdvm_wi_id\n{a[mdvm_wi_id]}\n{b[mdvm_wi_id]}\n", ["--skip-lines", "1"]),
    ],
)
def test_these_files_name_the_meant_wallets(dry_run, values, form, arguments):
    done = dry_run(fill(form, values), *arguments)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == counts(already_revoked=2)


@pytest.mark.parametrize(
    ("form", "arguments", "complaint"),
    [
        *[(f"{damage}\n{{a[key_thumbprint]}}\n", [], ["line 1"]) for damage in ["#NAME?", "#N/A", "NULL", "nan", "-"]],
        ("#WERT!,lost\n{a[key_thumbprint]},lost\n", [], ["line 1", "#WERT!"]),
        (",lost\n{a[key_thumbprint]},lost\n", [], ["line 1", "--skip-lines 1"]),
        ("mdvm_wi_id,mdvm_wi_id\n{a[mdvm_wi_id]},{b[mdvm_wi_id]}\n", [], ["line 1", "column 2", "--column"]),
        ("mdvm_wi_id,mdvm_wi_id.1\n{a[mdvm_wi_id]},{b[mdvm_wi_id]}\n", BY, ["column 2", "--column"]),
        ("lost,Lost\n{a[mdvm_wi_id]},{b[mdvm_wi_id]}\n", [*BY, "--column", "lost"], ["column 1", "column 2"]),
        ("uri,idx,idx\n{a[uri]},{x[idx]},{a[idx]}\n", [], ["column 2", "column 3", "--idx-column"]),
        ("idx,uri,status_idx\n{x[idx]},{a[uri]},{a[idx]}\n", [], ['"status_idx"', "--idx-column"]),
        ("idx,uri,position\n0,{a[uri]},{a[idx]}\n1,{b[uri]},{b[idx]}\n", [], ['"position"', "--idx-column"]),
        ("index,uri\n{x[idx]},{a[uri]}\n", [], ['"index"', "--idx-column"]),
        ("uri,index\n{a[uri]},0\n{b[uri]},1\n", [], ["--idx-column"]),
        ("uri,count,position\n{a[uri]},{x[idx]},{a[idx]}\n", [], ["--idx-column"]),
        ("{a[uri]},{x[idx]},{a[idx]}\n", [], ["column 2", "column 3", "--idx-column"]),
        ("uri,idx\n{a[uri]},731.000\n", [], ["line 2", '"731.000"']),
        ("uri,idx\n{a[uri]},7.31E+05\n", [], ["line 2", '"7.31E+05"']),
        ("lost,new\n,{x[mdvm_wi_id]}\n{a[mdvm_wi_id]},{x[mdvm_wi_id]}\n", BY, ['"lost"', '"new"', "--column"]),
        ("n,mdvm_wi_id,new\n1,{a[mdvm_wi_id]},{x[mdvm_wi_id]}\n{b[mdvm_wi_id]},{x[mdvm_wi_id]}\n", [], ["line 3"]),
        ("n,old,mdvm_wi_id,note\n1,2,{x[mdvm_wi_id]},,\n1,{x[mdvm_wi_id]},{a[mdvm_wi_id]},\n", [], ["line 2"]),
        ("{a[mdvm_wi_id]}\nmdvm_wi_id\n{b[mdvm_wi_id]}\n", [], ["line 1", "--skip-lines 1"]),
    ],
)
def test_these_are_refused_with_the_candidates_and_the_flag(dry_run, values, form, arguments, complaint):
    done = dry_run(fill(form, values), *arguments)
    assert done.returncode == 1, done.stdout
    assert [part for part in complaint if part not in done.stderr] == [], done.stderr


def test_a_heading_that_is_known_by_its_looks_alone_is_mentioned(dry_run, values):
    done = dry_run(fill("Device\n{a[mdvm_wi_id]}\n", values), *BY)
    assert done.returncode == 0 and 'line 1 is taken for a heading: "Device"' in done.stderr


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(2**30 + 1)
    command = [BIN / "wbctl", "revoke", "--reason", "admin-revoke", "--file", file.name]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        assert "larger than 1 GiB" in child.stderr.read()
        _, _, usage = os.wait4(child.pid, 0)
    assert usage.ru_maxrss < 512 * 1024


def disguised(chance, values):
    """A file that means the first three wallets, among columns that hold the bystanders' values."""
    kind = chance.choice(["mdvm_wi_id", "key_thumbprint", "status", "status"])
    meant, bystanders = values[:3], values[3:]

    def column(heading, rows, name):
        return [heading, *(row[name] for row in rows)]

    if kind == "status":
        columns = [column("uri", meant, "uri"), column(chance.choice(["idx", "status_idx", "n"]), meant, "idx")]
        decoys = [column(name, bystanders, "idx") for name in ["index", "count", "old_idx", "", "Unnamed: 0"]]
        decoys += [[name, 0, 1, 2] for name in ["index", "idx", "#", ""]]
    else:
        columns = [column(chance.choice([kind, kind.upper().replace("_", " "), "lost"]), meant, kind)]
        decoys = [column(name, bystanders, kind) for name in ["successor", f"new_{kind}"]]
        decoys += [column(kind, bystanders, kind)] if columns[0][0] != "lost" else []
    noise = [["note", "a, b", 'said "no"', "two\nlines"], ["order", *(uuid.UUID(int=n) for n in range(3))], [""] * 4]
    noise.append(["digest", *(base64.urlsafe_b64encode(chance.randbytes(32))[:43].decode() for _ in range(3))])
    columns += chance.sample(decoys + noise, chance.randrange(4))
    chance.shuffle(columns)

    file, has_heading = io.StringIO(), chance.random() < 0.8
    titles = ["Lost phones, May", f"#TYPE {LONG}", "", f"Run {uuid.UUID(int=7)} of 2026", '5" and up;;']
    file.writelines(f"{title}\r\n" for title in chance.choices(titles, k=chance.choice([0, 0, 1, 20]) * has_heading))
    quoting = chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    rows = list(zip(*columns, strict=True))[not has_heading :]
    csv.writer(file, delimiter=chance.choice(",;\t"), quoting=quoting).writerows(rows)
    return file.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16"])), kind.replace("_", "-")


@pytest.mark.parametrize("seeds", [30, pytest.param(400, marks=pytest.mark.long(part="bulk"))])
def test_among_shuffled_columns_titles_and_noise_it_finds_the_meant_wallets_or_refuses(dry_run, values, seeds):
    read = 0
    for seed in range(seeds):
        content, kind = disguised(random.Random(seed), values)
        done = dry_run(content, "--by", kind)
        assert done.returncode in (0, 1), (seed, done.stderr)
        if done.returncode == 0:
            assert json.loads(done.stdout) == counts(already_revoked=3), (seed, content)
            read += 1
    assert read > seeds / 4
