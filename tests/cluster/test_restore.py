"""The runbook of docs/restore.md, with the commands that are written there."""

import re
import subprocess

import pytest

from cluster.kube import until
from harness.process import ROOT

pytestmark = pytest.mark.long(part="cluster")


def test_a_wallet_revoked_after_the_backup_is_revoked_again_by_the_runbook(evaluation):
    section = (ROOT / "docs" / "restore.md").read_text().split("### On Kubernetes")[1].split("\n## ")[0]
    stop, recover, start = re.findall(r"```sh\n(.*?)```", re.sub(r"\bwallet\b", "restored", section), re.DOTALL)
    backend = evaluation.add_backend("restored").wait_until_ready()
    kept, stolen = backend.wallet().register(), backend.wallet().register()
    before, wia = kept.attest(), stolen.attest()
    evaluation.execute("database", "pg_dump", "--format=custom", "--file=/tmp/backup.dump", "restored")
    stolen.revoke()
    until(lambda: evaluation.stack.is_invalid(wia), "the list to show the revocation")

    run(stop, backend.namespace)
    evaluation.sql("DROP DATABASE restored")
    evaluation.create_database("restored")
    evaluation.execute("database", "pg_restore", "--exit-on-error", "--dbname=restored", "/tmp/backup.dump")
    assert "1 accounts revoked" in run(recover, backend.namespace)
    run(start, backend.namespace)

    backend.wait_until_ready()
    assert until(kept.attest, "a new list").entry[0] != before.entry[0]
    assert stolen.attestation().send().error == (403, "ACCOUNT_REVOKED")
    assert evaluation.stack.is_invalid(wia) and not evaluation.stack.is_invalid(before)
    backend.delete()


def run(commands, namespace):
    script = f'kubectl() {{ command kubectl --namespace {namespace.name} "$@"; }}\n{commands}'
    done = subprocess.run(["bash", "-euo", "pipefail", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
