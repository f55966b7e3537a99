import json
from xml.etree import ElementTree

import pytest

from compatibility.releases import old_release
from harness.process import wbctl
from harness.s3 import S3

SMALL = ("bench", "--accounts", "100,200", "--lists", "5,6", "--requests", "100")


@pytest.mark.long(part="bulk")
def test_a_small_run_reports_every_operation_and_floor_as_a_table_as_json_and_as_a_plot(tmp_path):
    report, plot = tmp_path / "report.json", tmp_path / "latency.svg"
    table = wbctl(*SMALL, "--json", report, "--plot", plot).stdout
    figures = json.loads(report.read_text())
    operations = [operation["operation"] for operation in figures["operations"]]
    assert operations == ["registration", "first_wia", "renewal", "list_fetch", "revocation"]
    assert [scale["accounts"] for scale in figures["scales"]] == [100, 200]
    assert [(row["store"], row["lists"]) for row in figures["publication"]] == [("folder", 5), ("folder", 6)]
    assert [row["rate"] for row in figures["cost"]] == [None, 560]
    assert [row["wallets"] for row in figures["import"]] == [100, 200] and "of a plain COPY" in table
    assert [row["platform"] for row in figures["devices"]["renewals"]] == ["android", "ios"]
    assert [row["keys"] for row in figures["key_attestations"]] == [1, 20] * 2
    assert set(figures["floors"]) == {"cryptography", "statement_rate", "compression_millis"}
    assert "CPU per first WIA" in table and "revocation to bucket, p99" in table
    assert len(ElementTree.parse(plot).findall("{*}polyline")) == 3


@pytest.mark.long(part="bulk")
def test_the_last_release_takes_turns_on_the_folder_and_on_a_far_s3_server(tmp_path):
    report = tmp_path / "report.json"
    with S3(tmp_path / "s3") as store:
        options = (
            "--parts=publication,cost",
            f"--baseline={old_release('programs')}",
            f"--s3={store.endpoint}/{store.BUCKET}",
        )
        wbctl(*SMALL, *options, "--json", report, env=store.settings | store.credentials)
    figures = json.loads(report.read_text())
    far = [row for row in figures["publication"] if row["store"] == "S3 + 30 ms"]
    assert [row["release"] for row in far] == ["this", "baseline"]
    assert all(row["quiet_p50_millis"]["least"] >= 15 for row in far)
    assert [bool(row["database_to_baseline"]) for row in figures["cost"]] == [True, False] * 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--accounts=200,100"], "--accounts must rise"),
        (["--lists=9,8"], "--lists must rise"),
        (["--parts=cost", "--plot=latency.svg"], "--plot needs the part capacity"),
        (["--baseline=."], "--baseline has no wb-api-server"),
        (["--s3=http://127.0.0.1:9"], "--s3 must be http://HOST:PORT/BUCKET"),
    ],
)
def test_options_that_cannot_work_are_refused_before_anything_is_measured(tmp_path, options, cause):
    done = wbctl("bench", *options, check=False, cwd=tmp_path)
    assert done.returncode == 1 and cause in done.stderr
