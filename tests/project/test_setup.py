"""What `make test` does on a machine that lacks packages, and on which it cannot install them."""

import shutil
import subprocess

import pytest

from harness.process import ROOT

REFUSES = "#!/bin/sh\nexit 1\n"
AS_ROOT, AS_USER = ({"id": f"#!/bin/sh\necho {uid}\n"} for uid in (0, 1000))


@pytest.mark.parametrize(
    ("programs", "cause"),
    [
        (AS_ROOT, "there is no apt-get"),
        (AS_ROOT | {"apt-get": REFUSES}, "apt-get update failed"),
        (AS_USER | {"apt-get": REFUSES}, "cannot become root"),
        (AS_USER | {"apt-get": REFUSES, "sudo": REFUSES}, "cannot become root"),
    ],
    ids=["another distribution", "no mirror", "no sudo", "sudo refuses"],
)
def test_it_stops_before_it_builds_anything_and_lists_every_package(tmp_path, programs, cause):
    for name in "bash", "dirname":
        (tmp_path / name).symlink_to(shutil.which(name))
    for name, script in programs.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)

    env = {"PATH": str(tmp_path), "HOME": str(tmp_path)}
    command = [shutil.which("make"), "test"]
    done = subprocess.run(command, cwd=ROOT, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True)

    assert done.returncode != 0 and cause in done.stderr, done.stderr
    [packages] = (line.split(": ")[1].split() for line in done.stderr.splitlines() if line.startswith("Please"))
    assert {"build-essential", "softhsm2", "chromium", "python3-venv"} <= set(packages)
    assert len(packages) == len(set(packages))
    assert "cargo" not in done.stdout
