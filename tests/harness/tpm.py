"""A second PKCS#11 module: tpm2-pkcs11, over a software TPM and a resource manager on Unix sockets of their own."""

import contextlib
import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path

from .process import Process, eventually, library

BUS = """<busconfig>
  <listen>{address}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy>
</busconfig>"""
TCTI = "tabrmd:bus_type=session"


class Tpm(contextlib.ExitStack):
    """`env` points a program at its token. The module keeps the token's keys in the folder `store`."""

    def __init__(self):
        super().__init__()
        # Not pytest's folder, which may be too long for a socket's name.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="tpm-")))
        self.store, pin_file = self.folder / "store", self.folder / "pin"
        self.store.mkdir()
        pin_file.write_text(pin := secrets.token_hex(8))
        self.env = {
            "WB_HSM__MODULE": library("libtpm2_pkcs11.so.1"),
            "WB_HSM__TOKEN_LABEL": "tpm",
            "WB_HSM__PIN_FILE": str(pin_file),
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={self.folder}/bus",
            "TPM2_PKCS11_STORE": str(self.store),
            "TPM2_PKCS11_TCTI": TCTI,
            "TPM2TOOLS_TCTI": TCTI,
            # Or the module would look for the user's own store, and its other backend for the machine's own TPM.
            "HOME": str(self.folder),
            "TSS2_FAPICONF": str(self.folder / "no-fapi.json"),
        }
        try:
            self._start()
            self.run("tpm2_ptool", "init")
            self.run("tpm2_ptool", "addtoken", "--pid=1", "--label=tpm", f"--userpin={pin}", f"--sopin={pin}")
        except BaseException:
            self.close()
            raise

    def run(self, *command):
        done = subprocess.run(command, env=os.environ | self.env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def objects(self):
        """How many halves of keys the store holds, by the module's own tool."""
        return self.run("tpm2_ptool", "listobjects", "--label=tpm").count("CKA_CLASS")

    def _start(self):
        socket, bus = self.folder / "tpm", self.folder / "bus.xml"
        bus.write_text(BUS.format(address=self.env["DBUS_SESSION_BUS_ADDRESS"]))
        self._serve("dbus-daemon", "--nofork", f"--config-file={bus}")
        channels = "--server", f"type=unixio,path={socket}", "--ctrl", f"type=unixio,path={socket}.ctrl"
        state = "--tpmstate", f"dir={self.folder}", "--flags", "not-need-init,startup-clear"
        self._serve("swtpm", "socket", "--tpm2", *channels, *state)
        eventually(lambda: all((self.folder / name).exists() for name in ("bus", "tpm", "tpm.ctrl")), "the sockets")
        self._serve("tpm2-abrmd", "--session", "--allow-root", f"--tcti=swtpm:path={socket}")
        eventually(lambda: self.run("tpm2", "getrandom", "--hex", "1"), "the TPM")

    def _serve(self, program, *arguments):
        path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
        assert path, f"{program} is not installed: run scripts/setup tpm"
        self.enter_context(Process([path, *arguments], self.folder / f"{program}.log", self.env))
