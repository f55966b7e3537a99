"""Credo as a Credential Issuer, with the pre-authorized code flow."""

import contextlib
import shutil
from pathlib import Path

from harness import http
from harness.process import CACHE, Process, eventually, free_port
from issuers.issuer import Issuer

GRANT_TYPE = "urn:ietf:params:oauth:grant-type:pre-authorized_code"
PACKAGES = CACHE / "issuers" / "node_modules"


class Credo(Issuer):
    def __init__(self, origin):
        super().__init__(origin, "/credo/issuer")

    def grant(self):
        offer = http.call("POST", f"{self.origin}/offers").json
        return {"grant_type": GRANT_TYPE} | offer["grants"][GRANT_TYPE]


@contextlib.contextmanager
def running_credo(folder, trust_anchor):
    assert PACKAGES.exists(), "run scripts/setup issuers"
    # Node looks for packages beside the file that imports them.
    (folder / "node_modules").symlink_to(PACKAGES)
    for name in "credo.js", "memory.js", "package.json":
        shutil.copy(Path(__file__).with_name(name), folder)
    port = free_port()
    with Process(["node", folder / "credo.js", port, trust_anchor], folder / "credo.log") as process:
        credo = eventually(lambda: not process.is_running or Credo(f"http://127.0.0.1:{port}"), "Credo")
        assert process.is_running, process.log
        yield credo
