"""Release 0.2.0, made from this repository's history."""

import subprocess
from pathlib import Path

from harness.process import ROOT


def old_release(part):
    """The path of its `programs`, its `source` or its `image`."""
    command = [ROOT / "scripts/old-release", "0.2.0", part]
    return Path(subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip())
