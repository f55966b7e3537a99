import json
from xml.etree import ElementTree

from harness.process import wbctl


def test_a_small_run_reports_every_operation_and_floor_as_a_table_as_json_and_as_a_plot(tmp_path):
    report, plot = tmp_path / "report.json", tmp_path / "latency.svg"
    table = wbctl("bench", "--accounts", "100,200", "--requests", "100", "--json", report, "--plot", plot).stdout
    figures = json.loads(report.read_text())
    operations = [operation["operation"] for operation in figures["operations"]]
    assert operations == ["registration", "first_wia", "renewal", "list_fetch", "revocation"]
    assert [scale["accounts"] for scale in figures["scales"]] == [100, 200]
    assert set(figures["floors"]) == {"cryptography", "statement_rate", "compression_millis"}
    assert "api-server CPU per first WIA" in table and "revocation to bucket, p99" in table
    assert len(ElementTree.parse(plot).findall("{*}polyline")) == 3


def test_sizes_that_do_not_rise_are_refused():
    done = wbctl("bench", "--accounts", "200,100", check=False)
    assert done.returncode == 1 and "--accounts must rise" in done.stderr
