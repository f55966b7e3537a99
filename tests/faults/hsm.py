"""SoftHSM behind a shim that counts and misbehaves: in the server's process, or across mutual TLS."""

import contextlib
import signal
import socket
import subprocess
import tempfile
import tomllib
from collections import namedtuple
from pathlib import Path

from harness.process import Process, eventually, free_port, library

CKR_OK, CKR_PIN_INCORRECT, CKR_USER_ALREADY_LOGGED_IN = 0, 0xA0, 0x100
Call = namedtuple("Call", "detail result")


class Shim:
    """shim.c names the orders that it obeys."""

    def __init__(self, stack):
        self.folder = Path(tempfile.mkdtemp(prefix="shim-", dir=stack.folder))
        self.module = self.folder / "shim.so"
        self.softhsm = tomllib.loads(Path(stack.config).read_text())["hsm"]["module"]
        command = ["cc", "-shared", "-fPIC", "-Wall", "-Werror", "-I/usr/include/p11-kit-1"]
        command += [f'-DSOFTHSM="{self.softhsm}"', "-o", self.module, Path(__file__).with_name("shim.c")]
        subprocess.run(command, check=True)
        (self.folder / "calls").touch()
        self.env = {"WB_HSM__MODULE": str(self.module), "SHIM_FOLDER": str(self.folder)}

    def order(self, name):
        (self.folder / name).touch()

    def is_pending(self, name):
        return (self.folder / name).exists()

    @contextlib.contextmanager
    def ordered(self, name):
        self.order(name)
        try:
            yield
        finally:
            (self.folder / name).unlink()

    def calls(self, name):
        lines = (line.split() for line in (self.folder / "calls").read_text().splitlines())
        return [Call(int(detail), int(result)) for call, detail, result in lines if call == name]

    @property
    def refused_pins(self):
        return sum(call.result == CKR_PIN_INCORRECT for call in self.calls("C_Login"))


class NetworkHsm(Process):
    """The stack's TLS files must be those of `certificates.renew`. `client_env` points a server at it."""

    def __init__(self, stack):
        self.shim, self.port, tls = Shim(stack), free_port(), stack.folder / "tls"

        def identity(stem):
            return f"nodelay,cert={tls}/{stem}.crt,key={tls}/{stem}.key,cafile={tls}/ca.crt,verify=1"

        client = f"OPENSSL:127.0.0.1:{self.port},commonname=localhost,{identity('hsm-client')}"
        self.client_env = {
            "WB_HSM__MODULE": library("pkcs11/p11-kit-client.so"),
            "P11_KIT_SERVER_ADDRESS": f"|socat STDIO {client}",
        }
        listen = f"OPENSSL-LISTEN:{self.port},bind=127.0.0.1,reuseaddr,fork,backlog=64,{identity('hsm')}"
        command = ["socat", listen, f"EXEC:/usr/libexec/p11-kit/p11-kit-remote {self.shim.module}"]
        env = {"SOFTHSM2_CONF": stack.folder / "hsm" / "softhsm2.conf", "SHIM_FOLDER": self.shim.folder}
        super().__init__(command, stack.folder / "log" / "hsm.log", env)

    def start(self):
        super().start()
        eventually(lambda: socket.create_connection(("127.0.0.1", self.port)), "the HSM to listen").close()

    def stop(self, number=signal.SIGKILL):
        return super().stop(number)

    def restart(self):
        self.stop()
        self.start()
