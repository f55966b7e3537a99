"""SoftHSM behind a shim that counts and misbehaves: in the server's process, or across mutual TLS."""

import contextlib
import signal
import socket
import subprocess
import tempfile
import tomllib
from collections import namedtuple
from pathlib import Path

from api.hsm import pkcs11_tool
from harness.process import Process, eventually, free_port, library

CKR_OK, CKR_PIN_INCORRECT, CKR_USER_ALREADY_LOGGED_IN = 0, 0xA0, 0x100
CKR_GENERAL_ERROR, CKR_DEVICE_ERROR, CKR_VENDOR_DEFINED = 0x5, 0x30, 0x8000_0000
CKR_PIN_EXPIRED, CKR_USER_PIN_NOT_INITIALIZED, CKR_USER_TYPE_INVALID = 0xA3, 0x102, 0x103
Call = namedtuple("Call", "detail result")
Halves = namedtuple("Halves", "private public")


def softhsm(stack):
    return tomllib.loads(Path(stack.config).read_text())["hsm"]["module"]


def build_module(stack, source, folder):
    """Compiles a module in this folder that stands in front of the stack's SoftHSM."""
    module = folder / f"{Path(source).stem}.so"
    command = ["cc", "-shared", "-fPIC", "-Wall", "-Werror", "-I/usr/include/p11-kit-1"]
    command += [f'-DSOFTHSM="{softhsm(stack)}"', "-o", module, Path(__file__).with_name(source)]
    subprocess.run(command, check=True)
    return module


def count_new_halves(stack):
    """Returns a function that tells how many keys SoftHSM itself has gained since."""

    def count():
        listing = pkcs11_tool(stack, "--list-objects")
        return listing.count("Private Key Object"), listing.count("Public Key Object")

    before = count()
    return lambda: Halves(*(now - then for now, then in zip(count(), before, strict=True)))


class Shim:
    """shim.c names the orders that it obeys."""

    def __init__(self, stack):
        self.folder = Path(tempfile.mkdtemp(prefix="shim-", dir=stack.folder))
        self.module, self.softhsm = build_module(stack, "shim.c", self.folder), softhsm(stack)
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

    def fail(self, function, code):
        """Until `mend`, the function answers with this code, and the token's flags do not change."""
        (self.folder / function).write_text(str(code))

    def mend(self, function):
        (self.folder / function).unlink()

    def calls(self, name):
        lines = (line.split() for line in (self.folder / "calls").read_text().splitlines())
        return [Call(int(detail), int(result)) for call, detail, result in lines if call == name]

    @property
    def refused_pins(self):
        return sum(call.result == CKR_PIN_INCORRECT for call in self.calls("C_Login"))


class NetworkHsm(Process):
    """The stack's TLS files must be those of `certificates.renew`. `client_env` points a server at it."""

    def __init__(self, stack):
        self.stack, self.shim, self.port, tls = stack, Shim(stack), free_port(), stack.folder / "tls"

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
        self.send_signal(signal.SIGCONT)
        with self.stack.between_logins():
            return super().stop(number)

    def restart(self):
        self.stop()
        self.start()
