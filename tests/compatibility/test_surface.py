"""Every name that 0.2.0 has is still there. The names are read from that release's own programs and files."""

import json
import os
import re
import subprocess
from http import HTTPStatus
from urllib.parse import urlsplit

import pytest
import yaml

from compatibility.releases import old_release
from harness import http
from harness.process import BIN, ROOT, eventually, free_port
from harness.stack import Stack
from mdvm.trust import configuration

METHODS = "GET", "HEAD", "POST", "DELETE", "OPTIONS"


@pytest.fixture(scope="module")
def source():
    return old_release("source")


@pytest.fixture(scope="module")
def servers(old, tmp_path_factory):
    """The stack, and the api-server and the publisher of 0.2.0 and of today, after the same work."""
    with Stack(tmp_path_factory.mktemp("surface"), servers=False, programs=old) as stack:
        # These have metrics of their own.
        issuer = {"ca_files": ["mdvm/ca.crt"], "jwks_url": f"https://localhost:{free_port()}/keys"}
        fetching = {"issuer": "https://other.example.org", "ca_files": ["mdvm/ca.crt"], "fetch_crls": True}
        optional = {"WB_STATUS__PUBLISH_EVERY": "1s", "WB_RETENTION__AUDIT_LOG": "1d"}
        config, pairs = configuration(stack, [issuer, fetching]), []
        for programs in old, BIN:
            publisher = stack.start_publisher(optional, programs=programs)
            api = stack.start_api(config=config, programs=programs)
            stack.list_path = urlsplit(eventually(stack.wallet(api.url).register().attest).entry[0]).path
            assert http.get(publisher.url + stack.list_path).status == 200
            eventually(lambda own=publisher: keeps_house(stack, own), "a round of retention")
            pairs.append((api, publisher))
        yield stack, *pairs


def keeps_house(stack, publisher):
    """Gives it a chance to. Only a publisher that has done so counts deletions."""
    stack.sql("UPDATE housekeeping SET holder = NULL, leased_until = 'epoch'")
    return b"wb_retention_deletions_total{" in http.get(f"{publisher.monitoring_url}/metrics").body


def assert_kept(old, today, example):
    """The example shows that the names were read at all."""
    assert example in old
    assert sorted(set(old) - set(today), key=str) == []


def rust(root, *folders):
    return "".join(file.read_text() for folder in folders for file in (root / folder).rglob("*.rs"))


def run(*command, env=None):
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}))


def members(schema, path=""):
    """Each member of a JSON schema by its path: alone, with its type, and with each value that it is limited to."""
    yield path
    if "type" in schema:
        yield f"{path}: {schema['type']}"
    yield from (f"{path} = {value}" for value in schema.get("enum", []))
    for name, inner in schema.get("properties", {}).items():
        yield from members(inner, f"{path}.{name}")
    for key in "items", "additionalProperties":
        if isinstance(schema.get(key), dict):
            yield from members(schema[key], f"{path}[]")
    for inner in schema.get("oneOf", []) + schema.get("allOf", []):
        yield from members(inner, path)


def test_every_route_gives_an_empty_request_the_same_answer(servers, source):
    stack, old, today = servers
    paths = re.findall(r'(?:PATH: &str = |\.route\()"(/[^"]+)"', rust(source, "api-server", "crates"))
    paths += [stack.list_path, "/status/aggregation"]

    def routes(api, publisher):
        urls = {"api": api.url, "status": publisher.url}
        urls |= {"api monitoring": api.monitoring_url, "status monitoring": publisher.monitoring_url}
        for method, path in ((method, path) for method in METHODS for path in paths):
            answers = {port: http.call(method, url + path) for port, url in urls.items()}
            answers["admin"] = stack.admin(method, path, url=api.admin_url)
            yield from ((port, method, path, each.status) for port, each in answers.items())

    found = [route for route in routes(*old) if route[-1] not in (404, 405)]
    assert {path for _, _, path, _ in found} == set(paths)
    assert_kept(found, routes(*today), ("admin", "GET", "/admin/v1/audit-log", 200))


def test_every_member_of_a_request_or_an_answer_is_kept(source):
    def names(root):
        schemas = json.loads((root / "docs/openapi.json").read_text())["components"]["schemas"]
        # The codes have a schema of their own, so that generators name their enum.
        schemas["ErrorBody"]["properties"]["code"] |= schemas.get("ErrorCode", {})
        return {member for name, schema in schemas.items() for member in members(schema, name)}

    assert_kept(names(source), names(ROOT), "ErrorBody.code: string")


def test_every_error_code_is_kept_with_its_status(source):
    """No request can bring about some of them, so the tables in the source are read."""

    def codes(root):
        text = rust(root, "api-server", "status-publisher")
        yield from re.findall(r'\(\s*(\d{3}|StatusCode::\w+),\s*"([A-Z_]+)"', text)
        for status, names in re.findall(r"^    ([A-Z_]+): ([A-Z_,\s]+);", text, re.MULTILINE):
            yield from ((str(HTTPStatus[status].value), name) for name in re.findall(r"\w+", names))

    assert_kept(list(codes(source)), codes(ROOT), ("403", "ACCOUNT_REVOKED"))


@pytest.mark.parametrize("program", ["wbctl", "wb-api-server", "wb-status-publisher", "wb-operator"])
def test_every_subcommand_and_flag_is_kept_with_its_values_and_its_environment_variable(old, program):
    def names(folder, *command):
        text = run(folder / program, *command, "-h").stdout
        for entry in re.split(r"\n(?= {2}-\w| {6}--\w| {2}[<\[])|\n\n", text):
            if match := re.match(r"\s+((?:-\w, )?--[\w-]+|[<\[][A-Z_]+)", entry):
                entry, flags = " ".join(entry.split()), match[1].lstrip("<[").split(", ")
                values = "".join(re.findall(r"\[possible values: (.*?)\]", entry)).split(", ")
                details = [*values, *re.findall(r"\[env: (\w+)=", entry)]
                yield from (" ".join([*command, flag, detail]).strip() for flag in flags for detail in ["", *details])
        for name in re.findall(r"^  (\w[\w-]*)", text.partition("Commands:\n")[2].split("\n\n")[0], re.MULTILINE):
            if name != "help":
                yield from names(folder, *command, name)

    examples = {"wbctl": "keys csr --config WB_CONFIG", "wb-operator": "--identity WB_OPERATOR_IDENTITY"}
    assert_kept(set(names(old)), names(BIN), examples.get(program, "--config WB_CONFIG"))


def test_every_configuration_key_is_kept_and_can_be_set_from_the_environment(source, tmp_path):
    def keys(page):
        """From the table of keys and their types, which is generated from the programs."""
        rows = re.findall(r"^\| `([\w.\[\]]+)` \| (\w.*?) \|", page.read_text(), re.MULTILINE)
        return {(key, kind) for key, kinds in rows for kind in kinds.split(", ")}

    def is_unknown(key):
        variable = {f"WB_{key.replace('.', '__').upper()}": "1"}
        return "no key called" in run(BIN / "wb-api-server", "--config", tmp_path / "empty", env=variable).stderr

    old = keys(source / "docs/reference/configuration.md")
    assert_kept(old, keys(ROOT / "docs/reference/configuration.md"), ("hsm.sessions", "integer"))
    (tmp_path / "empty").write_text("# No server can start with this.")
    settable = [key for key, _ in old if "." in key and "[" not in key]
    assert list(filter(is_unknown, [*settable, "hsm.other"])) == ["hsm.other"]


def test_the_environment_variables_of_every_kind_of_bucket_are_still_read(source):
    def prefixes(root):
        return re.findall(r'"([A-Z]+_)"', rust(root, "crates/bucket"))

    assert_kept(prefixes(source), prefixes(ROOT), "AWS_")


def test_every_field_of_the_resources_is_kept(source):
    def fields(root):
        for file in (root / "crds").iterdir():
            spec = yaml.load(file.read_text(), yaml.CSafeLoader)["spec"]
            for version in spec["versions"]:
                kind = f"{spec['group']}/{version['name']} {spec['names']['kind']}"
                yield from members(version["schema"]["openAPIV3Schema"], kind)
                yield from (f"{kind} as {name}" for name in spec["names"].get("shortNames", []))
                yield from (f"{kind} shows {column['name']}" for column in version["additionalPrinterColumns"])

    assert_kept(set(fields(source)), fields(ROOT), "walletbackend.dev/v1alpha1 WalletBackend.spec.hsm.pin.key: string")


@pytest.mark.parametrize(
    ("chart", "example"), [("wallet-backend-operator", ".image.tag"), ("wallet-backend-evaluation", ".storage.size")]
)
def test_every_value_of_the_charts_is_kept(source, chart, example):
    def defaults(values, path=""):
        for name, value in values.items() if isinstance(values, dict) else ():
            yield f"{path}.{name} has a default"
            yield from defaults(value, f"{path}.{name}")

    def names(root):
        folder = root / "charts" / chart
        schema, values = (yaml.safe_load((folder / name).read_text()) for name in ("values.schema.json", "values.yaml"))
        return {*members(schema), *defaults(values)}

    assert_kept(names(source), names(ROOT), example)


def test_every_metric_is_kept_with_its_type_and_its_labels(servers, source):
    def metrics(pair):
        text = "".join(http.get(f"{server.monitoring_url}/metrics").body.decode() for server in pair)
        samples = re.findall(r"^(wb_\w+)\{(.*)\}", text, re.MULTILINE)
        labels = {(name, label) for name, labels in samples for label in re.findall(r'(\w+)="', labels)}
        return labels | set(re.findall(r"^# TYPE (\w+) (\w+)", text, re.MULTILINE))

    def check():
        exported = metrics(old)
        assert {name.removesuffix("_total") for name in of_servers} <= {name for name, _ in exported}
        assert_kept(exported, metrics(today), ("wb_requests_total", "outcome"))
        return True

    _, old, today = servers
    tables = (source / "docs/reference/metrics.md").read_text().split("## Metrics of the ")[1:]
    of_servers, of_relay, of_operator = (re.findall(r"^\| `(wb_\w+)`", table, re.MULTILINE) for table in tables)
    eventually(check, "all metrics")
    # The operator exports its own only in a cluster, so its source is read, and the relay's with it.
    names = [name.removeprefix("wb_").removesuffix("_total") for name in of_operator + of_relay]
    sources = "".join((ROOT / folder / "src/metrics.rs").read_text() for folder in ("operator", "event-relay"))
    assert_kept(names, re.findall(r'"(\w+)"', sources), "backend_ready")


def test_every_alert_is_kept(source):
    def alerts(root):
        return re.findall(r"alert: (\w+)", (root / "charts/wallet-backend-operator/files/alerts.yaml").read_text())

    assert_kept(alerts(source), alerts(ROOT), "WalletRequestsFailing")
