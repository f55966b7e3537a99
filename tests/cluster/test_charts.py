"""What the charts render."""

import json
import re
import tarfile

import pytest
import yaml

from cluster.evaluation import CHART as EVALUATION
from cluster.kube import helm
from cluster.operator_release import CHART as OPERATOR
from harness.process import ROOT


def render(chart, **values):
    text = helm("template", "release", chart, "--values=-", input=json.dumps(values))
    return [each for each in yaml.safe_load_all(text) if each]


def of_kind(objects, kind):
    return [each for each in objects if each["kind"] == kind]


def archived_images():
    """Each image's configuration by its name."""
    images = {}
    for path in (ROOT / "target" / "images").glob("*.tar"):
        with tarfile.open(path) as archive:
            [manifest] = json.load(archive.extractfile("manifest.json"))
            images[manifest["RepoTags"][0]] = json.load(archive.extractfile(manifest["Config"]))["config"]
    return images


@pytest.mark.parametrize("chart", [OPERATOR, EVALUATION], ids=lambda chart: chart.name)
def test_a_chart_passes_lint_and_refuses_a_misspelt_value(chart):
    helm("lint", "--strict", chart)
    assert "replicaCount" in helm("template", chart, "--set=replicaCount=2", fails=True)


def test_the_images_that_the_charts_name_are_those_that_are_built():
    text = json.dumps(render(OPERATOR) + render(EVALUATION))
    assert set(re.findall(r'"(?:image|moduleImage)": "([^"]+)"', text)) == set(archived_images())


def test_the_images_have_the_version_of_the_programs_and_a_numeric_user():
    version = re.search(r'^version = "(.+)"', (ROOT / "Cargo.toml").read_text(), re.MULTILINE)[1]
    assert archived_images()[f"localhost/wallet-backend:{version}"]["User"] == "65532:65532"


def test_the_chart_templates_the_generated_definitions_and_keeps_them():
    rendered = of_kind(render(OPERATOR), "CustomResourceDefinition")
    generated = [yaml.safe_load(file.read_text()) for file in sorted((ROOT / "crds").glob("*.yaml"))]
    assert len(generated) == 2 and [each["spec"] for each in rendered] == [each["spec"] for each in generated]
    assert all(each["metadata"]["annotations"]["helm.sh/resource-policy"] == "keep" for each in rendered)
    assert not (OPERATOR / "crds").exists()


def test_with_named_namespaces_and_no_definitions_nothing_is_cluster_wide():
    objects = render(OPERATOR, watchNamespaces=["one", "two"], crds={"install": False})
    assert {each["metadata"].get("namespace") for each in objects} == {"default", "one", "two"}
    assert {each["kind"] for each in objects} == {"Deployment", "Role", "RoleBinding", "ServiceAccount"}


def test_monitoring_carries_the_alerts_and_the_dashboard_unchanged():
    switches = {part: {"enabled": True} for part in ("podMonitor", "prometheusRule", "dashboard")}
    objects, files = render(OPERATOR, monitoring=switches), OPERATOR / "files"
    [rule], [dashboard] = of_kind(objects, "PrometheusRule"), of_kind(objects, "ConfigMap")
    assert rule["spec"]["groups"] == yaml.safe_load((files / "alerts.yaml").read_text())["groups"]
    assert json.loads(dashboard["data"]["wallet-backend.json"]) == json.loads((files / "dashboard.json").read_text())


def test_another_certificate_authority_replaces_that_of_the_evaluation():
    offline = {"offline": True, "trustAnchor": {"secret": "root", "key": "ca.crt"}}
    objects = render(EVALUATION, backend={"certificateAuthority": offline, "hsm": {"sessions": 2}, "replicas": 0})
    spec = of_kind(objects, "WalletBackend")[0]["spec"]
    assert spec["certificateAuthority"] == offline
    assert (spec["replicas"], spec["hsm"]["sessions"], spec["hsm"]["tokenLabel"]) == (0, 2, "wallet")
