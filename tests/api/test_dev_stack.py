import contextlib
import os
import pwd
import shutil
import signal
import tempfile
from pathlib import Path

import pytest

from harness.process import BIN, Process, eventually, wbctl
from harness.stack import Backend, Stack


def processes():
    """The parent of each process that has not ended, by its id."""
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            state, parent = stat.read_text().rsplit(")", 1)[1].split()[:2]
            if state != "Z":
                parents[int(stat.parent.name)] = int(parent)
    return parents


def family(pid):
    parents, members = processes(), [pid]
    for member in members:
        members += [child for child, parent in parents.items() if parent == member]
    return members


def interrupt(stack):
    members = family(stack.process.child.pid)
    assert len(members) > 4
    assert stack.process.stop(signal.SIGINT) == 0
    assert not processes().keys() & members
    assert not stack.file.exists()


def kill(stack, count=None):
    members = family(stack.process.child.pid)
    for pid in members[:count]:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    stack.process.child.wait()
    return members


def test_a_stack_reopens_with_its_accounts_keys_and_ports_however_it_ended(tmp_path):
    private = tmp_path / "private"
    private.mkdir(mode=0o700)
    folder = private / "a folder with spaces & ümlauts"
    with Stack(folder, picks_ports=True) as first:
        wallet, revoked = first.wallet().register(), first.wallet().register()
        wia, revoked_wia = wallet.attest(), revoked.attest()
        revoked.revoke()
        interrupt(first)

    def check(stack):
        assert (stack.api_url, stack.status_url, stack.admin_url) == (first.api_url, first.status_url, first.admin_url)
        assert stack.sql("SELECT count(*) FROM accounts") == [(2,)]
        renewed = wallet.attest(wia.instance)
        assert (renewed.entry, renewed.chain) == (wia.entry, wia.chain)
        eventually(lambda: stack.is_invalid(revoked_wia))
        assert not stack.is_invalid(wia)

    with Stack(folder, picks_ports=True) as stack:
        check(stack)
        killed = kill(stack, count=1)
    with Stack(folder, picks_ports=True) as stack:
        check(stack)
        eventually(lambda: not processes().keys() & killed, "the orphans to end")
        kill(stack)
    with Stack(folder, picks_ports=True) as stack:
        check(stack)
        interrupt(stack)


def test_a_deleted_certificate_is_issued_again_and_costs_no_key(tmp_path):
    def keys():
        with Stack(tmp_path, servers=False) as stack:
            return wbctl("keys", "list", "--config", stack.config).stdout

    before, certificate = keys(), tmp_path / "signing/wia.crt"
    certificate.unlink()
    assert keys() == before and certificate.exists()


def test_a_second_stack_in_the_same_folder_is_refused_and_harms_nothing(shared_stack):
    second = wbctl("dev", "--dir", shared_stack.folder, check=False, timeout=60)
    assert second.returncode == 1 and "running" in second.stderr
    assert shared_stack.file.exists() and shared_stack.wallet().register().attest()


@pytest.fixture
def ordinary_user():
    """A home that holds the programs, and the options that start a process as its owner."""
    with tempfile.TemporaryDirectory() as name:
        home, user = Path(name), pwd.getpwnam("nobody")
        for program in ("wbctl", "wb-api-server", "wb-status-publisher"):
            shutil.copy(BIN / program, home)
        options = {"cwd": home}
        if os.geteuid() == 0:
            os.chown(home, user.pw_uid, user.pw_gid)
            options |= {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
        yield home, options


def test_an_ordinary_user_runs_a_stack_beside_another_and_sees_the_tour(ordinary_user, shared_stack):
    home, options = ordinary_user
    env = {"HOME": home, "PATH": os.defpath}
    with Process([home / "wbctl", "dev", "--tour", "--dir", "my stack"], home / "log", env, **options) as dev:
        eventually(lambda: "is ready" in dev.log or not dev.is_running, "the tour")
        assert 0 < dev.log.find("=> VALID") < dev.log.find("=> INVALID"), dev.log
        own = Backend(home / "my stack/stack.json")
        assert own.wallet().register().attest().chain != shared_stack.wallet().register().attest().chain
        members = family(dev.child.pid)
        assert dev.stop(signal.SIGINT) == 0
    assert not processes().keys() & members
