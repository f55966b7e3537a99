"""Runs only when tests/cluster/run is given WB_CONFORMANCE, since the suite is not part of this repository."""

import os
import subprocess


def test_the_conformance_suite_passes_against_the_services(evaluation, capfd):
    with capfd.disabled():
        print("\n== The conformance suite, against the Services ==", flush=True)
        assert subprocess.run([os.environ["WB_CONFORMANCE"], evaluation.stack.file]).returncode == 0
