"""The rules, the dashboard and the runbook, as the project ships them."""

import json

import yaml

from harness.process import ROOT

RULE_FILE = ROOT / "charts/wallet-backend-operator/files/alerts.yaml"
RULES = [rule for group in yaml.safe_load(RULE_FILE.read_text())["groups"] for rule in group["rules"]]
PANELS = json.loads(RULE_FILE.with_name("dashboard.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]
RUNBOOKS = (ROOT / "docs/reference/alerts.md").read_text()
METRICS_PAGE = (ROOT / "docs/reference/metrics.md").read_text()
