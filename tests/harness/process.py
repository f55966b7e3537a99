"""Finding the programs, running them, and waiting for conditions."""

import contextlib
import functools
import itertools
import os
import random
import signal
import socket
import subprocess
import time
from pathlib import Path

from .timing import GENEROUS_SECONDS

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(os.environ.get("WB_TEST_BIN", ROOT / "target" / "release"))
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wallet-backend"


def eventually(condition, what="a condition", seconds=GENEROUS_SECONDS):
    """Returns the condition's first true result. A failed assertion or connection counts as not yet."""
    deadline, last = time.monotonic() + seconds, None
    while time.monotonic() < deadline:
        try:
            if result := condition():
                return result
        except (AssertionError, OSError) as error:
            last = error
        time.sleep(0.05)
    raise AssertionError(f"gave up waiting for {what}") from last


def free_port():
    """A port that nobody else picks, however long it stays unbound."""
    _, ports = _claim_ports()
    for port in ports:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


@functools.cache
def _claim_ports():
    """A block above the ports of `wbctl dev` and of outgoing connections. Listening on its first port claims it."""
    for first in range(61_000, 65_500, 500):
        with contextlib.suppress(OSError):
            claim, others = socket.create_server(("127.0.0.1", first)), range(first + 1, first + 500)
            return claim, itertools.cycle(random.sample(others, len(others)))
    raise RuntimeError("other test processes hold every block of ports")


def library(name):
    """One of Debian's libraries, whatever the architecture."""
    found = sorted(Path("/usr/lib").glob(f"*/{name}"))
    assert found, f"{name} is not installed"
    return str(found[0])


def wbctl(*arguments, check=True, env=None, **options):
    command = [BIN / "wbctl", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}), **options)
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


class Process:
    """A child in a process group of its own, with its output in a file."""

    def __init__(self, command, log, env=None, **options):
        self.command, self.log_file = [str(part) for part in command], Path(log)
        self.env, self.options = os.environ | {name: str(value) for name, value in (env or {}).items()}, options
        self.start()

    def start(self):
        with self.log_file.open("ab") as log:
            self.child = subprocess.Popen(
                self.command, stdout=log, stderr=log, env=self.env, start_new_session=True, **self.options
            )

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    @property
    def is_running(self):
        return self.child.poll() is None

    def send_signal(self, number):
        if self.is_running:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.child.pid, number)

    @contextlib.contextmanager
    def paused(self):
        self.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.send_signal(signal.SIGCONT)

    def peak_memory_mib(self):
        status = Path(f"/proc/{self.child.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) / 1024

    def stop(self, number=signal.SIGTERM):
        self.send_signal(number)
        self.send_signal(signal.SIGCONT)
        try:
            return self.child.wait(60)
        except subprocess.TimeoutExpired:
            self.send_signal(signal.SIGKILL)
            return self.child.wait()
        finally:
            # libfaketime removes these only at an orderly exit, and fails in a later process with the same id.
            for stem in ("faketime_shm", "sem.faketime_sem") if "FAKETIME_TIMESTAMP_FILE" in self.env else ():
                Path(f"/dev/shm/{stem}_{self.child.pid}").unlink(missing_ok=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
