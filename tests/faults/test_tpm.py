"""The servers and wbctl on tpm2-pkcs11, which keeps its keys in a file and reads that only when it is initialised."""

import json
import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from faults import expect
from harness.pki import Party
from harness.process import eventually, wbctl
from harness.stack import Stack
from harness.tpm import Tpm

pytestmark = pytest.mark.long(part="tpm")
WIA, STATUS = "wallet/backend/wia/1", "wallet/backend/status/1"


@pytest.fixture
def tpm():
    with Tpm() as tpm:
        yield tpm


@pytest.fixture
def stack(tmp_path):
    with Stack(tmp_path / "stack", servers=False) as stack:
        yield stack


@pytest.fixture
def keys(stack, tpm):
    return partial(wbctl, "keys", "--config", stack.config, env=tpm.env)


@pytest.fixture
def certify(stack, tpm, keys):
    """Generates both keys, and returns the environment of servers that sign with them."""

    def certify():
        env = dict(tpm.env)
        for section, label in ("WIA_KEY", WIA), ("STATUS_KEY", STATUS):
            file = stack.folder / f"{section}.crt"
            file.write_bytes(Party.read(stack.trust_anchor).answer(keys("csr", label, "--generate").stdout).pem)
            env |= {f"WB_{section}__LABEL": label, f"WB_{section}__CERTIFICATE_FILE": str(file)}
        return env

    return certify


@pytest.fixture
def serving(stack, certify):
    """Both servers, at the addresses in stack.json."""
    env = certify()
    wbctl("check", "--config", stack.config, env=env)
    ports = json.loads((stack.folder / "ports.json").read_text())
    stack.start_publisher(env, at_status_url=True)
    stack.start_api(env | {f"WB_{name.upper()}__LISTEN": f"127.0.0.1:{ports[name]}" for name in ("api", "admin")})
    return stack


def test_a_key_is_generated_once_counted_and_destroyed_whole(tpm, keys):
    series, tagged = "wallet/backend/wia", "wallet/backend/wia/2-c0ffee"
    for label in WIA, WIA, tagged, tagged:
        keys("csr", label, "--generate")
    assert tpm.objects() == 4
    listed = json.loads(keys("list", "--json").stdout)
    assert [(key["label"], key["protected"]) for key in listed] == [(WIA, True), (tagged, True)]
    assert [keys("newest", series, *more).stdout for more in ([], ["--except", tagged])] == ["2\n", "1\n"]
    keys("destroy", tagged, "--yes")
    assert tpm.objects() == 2 and keys("newest", series).stdout == "1\n"


def test_wallets_side_by_side_get_wias_and_see_their_revocation(serving):
    def tour(_):
        wallet = serving.wallet().register()
        wia = wallet.attest().verify(serving.trust_anchor)
        wallet.revoke()
        eventually(lambda: serving.is_invalid(wia))

    with ThreadPoolExecutor(8) as wallets:
        list(wallets.map(tour, range(40)))
    assert not any("the HSM cannot sign" in server.log for server in serving.servers)


if "WB_CONFORMANCE" in os.environ:

    def test_the_conformance_suite_passes(serving, capfd):
        with capfd.disabled():
            print("\n== The conformance suite, on tpm2-pkcs11 ==", flush=True)
            assert subprocess.run([os.environ["WB_CONFORMANCE"], serving.file]).returncode == 0


def test_the_selftest_passes_and_leaves_no_key(tpm, keys, capfd):
    steps = keys("selftest").stdout
    with capfd.disabled():
        print(f"\n{steps}")
    assert tpm.objects() == 0


def test_the_check_fails_on_a_store_that_is_missing_empty_or_older_than_the_key(stack, tpm, keys, tmp_path):
    def check(store, *more):
        env = tpm.env | {"TPM2_PKCS11_STORE": str(store)}
        return wbctl("check", "--without-keys", *more, "--config", stack.config, env=env, cwd=tmp_path, check=False)

    older = shutil.copytree(tpm.store, tmp_path / "older")
    (tmp_path / "empty").mkdir()
    keys("generate", WIA)
    assert check(tpm.store, "--expect-key", WIA).returncode == check(older).returncode == 0
    for store, cause in ("missing", ""), ("empty", "the module's files"), ("older", "the same folder"):
        done = check(tmp_path / store, "--expect-key", WIA)
        [failure] = (line for line in done.stdout.splitlines() if line.startswith("FAILED"))
        assert done.returncode == 1 and failure.startswith("FAILED  hsm") and cause in failure


def test_a_server_that_started_before_its_key_was_in_the_store_takes_it_up(stack, tpm, certify, tmp_path):
    own = shutil.copytree(tpm.store, tmp_path / "own")
    env = certify()
    stack.start_publisher(env, at_status_url=True)
    # With one session, no mishap between threads initialises the library by chance.
    api = stack.start_api(env | {"TPM2_PKCS11_STORE": own, "WB_HSM__SESSIONS": 1}, ready=False)
    eventually(lambda: "0 keys have the label" in api.log)
    shutil.copy(tpm.store / "tpm2_pkcs11.sqlite3", own / "new").replace(own / "tpm2_pkcs11.sqlite3")
    eventually(lambda: api.is_ready, "the key to be found", 30)
    expect.service(stack, api)


def test_sessions_that_wait_for_a_key_spoil_no_login_of_each_other(stack, certify):
    """The module logs out when its last session closes, and does not keep that apart from a login in another thread."""
    env = certify() | {"WB_WIA_KEY__LABEL": "absent", "WB_HSM__SESSIONS": 16}
    servers = [stack.start_api(env, ready=False) for _ in range(4)]
    time.sleep(15)
    for api in servers:
        assert "0 keys have the label" in api.log
        assert "Error unsealing" not in api.log and "C_Login" not in api.log and "refused the PIN" not in api.log


def test_invariant_7_a_wrong_pin_costs_the_tpm_one_try_for_each_process(stack, tpm, certify, tmp_path):
    (tmp_path / "pin").write_text("not the PIN")
    env = certify() | {"WB_HSM__PIN_FILE": str(tmp_path / "pin"), "WB_HSM__SESSIONS": "16"}
    api = stack.start_api(env, ready=False)
    eventually(lambda: "refused the PIN" in api.log)
    assert wbctl("check", "--config", stack.config, env=env, check=False).returncode == 5
    assert "TPM2_PT_LOCKOUT_COUNTER: 0x2\n" in tpm.run("tpm2", "getcap", "properties-variable")
