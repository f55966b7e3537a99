"""What real PKCS#11 libraries and HSMs do, played by a shim in front of SoftHSM."""

import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography import x509

from faults import expect
from faults.hsm import CKR_OK, CKR_PIN_EXPIRED, CKR_USER_ALREADY_LOGGED_IN, Call
from harness import http, jose
from harness.process import BIN, eventually, wbctl

CKM_ECDSA = 0x1041
# Workers try again every second.
SEVERAL_RETRIES = 3
# A session verifies one of its signatures in each such interval.
SHORTEST_RESTART = 0.1


@pytest.fixture
def copied_token(stack, tmp_path):
    """A copy that a test may spoil: the environment for tools, and the configuration file for servers."""
    shutil.copytree(stack.folder / "hsm" / "tokens", tmp_path / "tokens")
    (tmp_path / "softhsm2.conf").write_text(f"directories.tokendir = {tmp_path}/tokens\n")
    config = stack.folder / f"{tmp_path.name}.toml"
    usual = (stack.folder / "config.toml").read_text()
    config.write_text(usual.replace(str(stack.folder / "hsm" / "softhsm2.conf"), str(tmp_path / "softhsm2.conf")))
    return {"SOFTHSM2_CONF": str(tmp_path / "softhsm2.conf")}, config


def start(stack, shim, sessions=4):
    api = stack.start_api(shim.env | {"WB_HSM__SESSIONS": sessions})
    eventually(lambda: api.metric("wb_hsm_sessions") == sessions)
    return api


def add_token(env, label):
    command = ["softhsm2-util", "--init-token", "--free", "--label", label, "--pin", "1234", "--so-pin", "1234"]
    subprocess.run([shutil.which(command[0]), *command[1:]], env=env, check=True, capture_output=True)


def test_dead_key_handles_are_replaced_without_a_failed_request(stack, shim):
    wallet = stack.wallet(start(stack, shim).url).register()
    shim.order("spoil-handles")
    for _ in range(8):
        wallet.attest().verify(stack.trust_anchor)
    assert any(call.result != CKR_OK for call in shim.calls("C_SignInit"))


def test_invariant_6_a_handle_that_names_another_key_after_a_restart_signs_no_wia(stack, shim):
    wallet = stack.wallet(start(stack, shim, sessions=1).url).register()
    shim.order("reuse-handles")
    for _ in range(5):
        wallet.attest()
        shim.order("spoil-handles")
        time.sleep(SHORTEST_RESTART)
        wallet.attest().verify(stack.trust_anchor)


@pytest.mark.parametrize("mishap", ["close-session", "log-out"])
def test_a_lost_session_or_login_is_mended_without_initialising_again(stack, shim, mishap):
    api = start(stack, shim)
    shim.order(mishap)
    expect.service(stack, api)
    assert not shim.is_pending(mishap) and not shim.calls("C_Finalize")
    assert [call.result for call in shim.calls("C_Login")].count(CKR_OK) == (2 if mishap == "log-out" else 1)


def test_a_module_that_recovers_only_after_finalize_gets_a_new_session_first_and_then_that(stack, shim):
    api = start(stack, shim, sessions=1)
    shim.order("wedge")
    expect.service(stack, api)
    assert [len(shim.calls(name)) for name in ("C_OpenSession", "C_Finalize", "C_Initialize")] == [3, 1, 2]


@pytest.mark.parametrize("starter", ["start_api", "start_publisher"])
def test_a_server_that_is_told_to_stop_finishes_its_login(stack, shim, starter):
    """SoftHSM loses all its keys if a process ends halfway through one."""
    shim.order("slow-login")
    server = getattr(stack, starter)(shim.env, ready=False)
    eventually(lambda: not shim.is_pending("slow-login"), "the login to begin")

    assert server.stop() == 0
    assert shim.calls("C_Login")


def test_a_login_that_hangs_does_not_keep_a_server_from_stopping(stack, shim):
    shim.order("hang-login")
    api = stack.start_api(shim.env, ready=False)
    eventually(lambda: not shim.is_pending("hang-login"), "the login to begin")

    assert api.stop() == 0
    assert not shim.calls("C_Login")


def test_a_login_that_works_only_after_finalize_gets_that_before_its_second_attempt(stack, shim):
    shim.order("wedged-logins")
    shim.order("wedge-login")
    expect.service(stack, start(stack, shim))
    assert sum(call.result not in (CKR_OK, CKR_USER_ALREADY_LOGGED_IN) for call in shim.calls("C_Login")) == 1


def test_a_token_is_found_again_when_its_slot_number_changes(stack, shim):
    shim.order("move-slots")
    api = start(stack, shim)
    shim.order("wedge")
    expect.service(stack, api)
    assert len({call.detail for call in shim.calls("C_OpenSession")}) > 1


def test_calls_that_hang_cost_requests_a_deadline_and_the_process_no_threads(stack, shim):
    api = start(stack, shim)
    # The requests of one wallet would queue for its row, and might meet the database's deadline first.
    # Side by side, so that the pool has made its connections by then.
    with ThreadPoolExecutor(16) as callers:
        requests = list(callers.map(lambda _: stack.wallet(api.url).register().attestation(), range(60)))
    threads = api_threads(api)
    with shim.ordered("hang"), ThreadPoolExecutor(60) as callers:
        list(callers.map(lambda request: expect.outage(request, "HSM_UNAVAILABLE", "OVERLOADED"), requests))
        # The runtime may have added its 8 threads for name look-ups.
        assert api_threads(api) <= threads + 8
    expect.service(stack, api)


def api_threads(api):
    with open(f"/proc/{api.child.pid}/status") as status:
        return int(status.read().split("Threads:")[1].split()[0])


def test_one_call_that_hangs_leaves_the_other_sessions_signing_even_when_one_of_them_fails(stack, shim):
    api = start(stack, shim)
    wallet = stack.wallet(api.url).register()
    shim.order("hang-one")
    expect.outage(wallet.attestation(), "HSM_UNAVAILABLE")
    wallet.attest()
    shim.order("fail-open")
    shim.order("close-session")
    wallet.attestation().send()
    expect.service(stack, api)


def test_a_process_initialises_once_logs_in_once_and_never_logs_out(stack, shim):
    api = start(stack, shim, sessions=8)
    expect.service(stack, api)
    logins = sorted(call.result for call in shim.calls("C_Login"))
    assert logins == [CKR_OK] + [CKR_USER_ALREADY_LOGGED_IN] * 7
    assert len(shim.calls("C_Initialize")) == 1 and not shim.calls("C_Logout")


def test_the_hsm_is_given_a_hash_and_the_plain_ecdsa_mechanism(stack, shim):
    expect.service(stack, start(stack, shim))
    assert set(shim.calls("C_SignInit")) == {Call(CKM_ECDSA, CKR_OK)}
    assert set(shim.calls("C_Sign")) == {Call(32, CKR_OK)}


def test_the_token_is_chosen_by_its_label_and_two_with_that_label_are_refused(stack, copied_token):
    env, config = copied_token
    for label in "aardvark", "wallet-2":
        add_token(env, label)
    expect.service(stack, stack.start_api(config=config))
    add_token(env, "wallet")
    api = stack.start_api(config=config, ready=False)
    eventually(lambda: "2 tokens have the label" in api.log)
    assert not api.is_ready


@pytest.mark.parametrize("has_short_batches", [False, True])
def test_two_keys_with_one_label_are_refused(stack, shim, copied_token, has_short_batches):
    env, config = copied_token
    command = [shutil.which("pkcs11-tool"), "--module", shim.softhsm, "--token-label", "wallet", "--label", "wia"]
    command += ["--pin", (stack.folder / "hsm" / "pin").read_text(), "--keypairgen", "--key-type", "EC:prime256v1"]
    subprocess.run(command, env=env, check=True, capture_output=True)
    if has_short_batches:
        shim.order("short-batches")
    api = stack.start_api(shim.env, config=config, ready=False)
    eventually(lambda: "2 keys have the label" in api.log or api.is_ready)
    assert not api.is_ready


@pytest.mark.parametrize("is_bare", [False, True])
def test_a_public_point_is_read_bare_and_in_der(stack, shim, is_bare):
    if is_bare:
        shim.order("bare-points")
    request = wbctl("keys", "csr", "wia", "--config", stack.config, env=shim.env).stdout
    certified = jose.read_certificates(stack.folder / "signing" / "wia.crt")[0].public_key()
    assert x509.load_pem_x509_csr(request.encode()).public_key() == certified
    assert bool(shim.calls("C_GetAttributeValue")) == is_bare


@pytest.mark.parametrize("habit", ["short-batches", "find-vanishing-key"])
def test_every_key_is_listed_though_a_search_gives_short_batches_or_a_key_that_is_gone(stack, shim, habit):
    whole = wbctl("keys", "list", "--config", stack.config).stdout
    shim.order(habit)
    assert wbctl("keys", "list", "--config", stack.config, env=shim.env).stdout == whole
    assert "wia" in whole and "status" in whole and not shim.is_pending("find-vanishing-key")


@pytest.mark.parametrize("command", ["keys list", "check"])
def test_a_pin_that_turns_out_to_have_expired_after_the_login_counts_as_refused(stack, shim, command):
    shim.fail("C_FindObjectsInit", CKR_PIN_EXPIRED)
    done = wbctl(*command.split(), "--config", stack.config, env=shim.env, check=False)
    assert done.returncode == 5 and "CKR_PIN_EXPIRED" in done.stdout + done.stderr
    assert shim.calls("C_Login")[0].result == CKR_OK


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_pin_file_may_end_in_a_newline(stack, shim, tmp_path, ending):
    (tmp_path / "pin").write_bytes((stack.folder / "hsm" / "pin").read_bytes() + ending.encode())
    expect.service(stack, stack.start_api(shim.env | {"WB_HSM__PIN_FILE": tmp_path / "pin"}))
    assert shim.refused_pins == 0


@pytest.mark.parametrize("program", ["wb-api-server", "wb-status-publisher", "wbctl"])
def test_a_program_that_loads_a_module_is_linked_against_glibc(program):
    assert "libc.so.6" in subprocess.run(["ldd", BIN / program], capture_output=True, text=True).stdout


def test_invariant_7_a_wrong_pin_is_tried_once_by_each_process_which_stays_up_and_unready(stack, shim, tmp_path):
    (tmp_path / "pin").write_text("not the PIN")
    env = shim.env | {"WB_HSM__PIN_FILE": tmp_path / "pin", "WB_HSM__SESSIONS": 16}
    # In turn: SoftHSM may fail a login that meets another's before it looks at the PIN, and that one is repeated.
    api = stack.start_api(env, ready=False)
    eventually(lambda: "refused the PIN" in api.log)
    publisher = stack.start_publisher(env, ready=False)
    eventually(lambda: "refused the PIN" in publisher.log)
    expect.outage(stack.wallet(api.url).register().attestation(), "HSM_UNAVAILABLE")
    time.sleep(SEVERAL_RETRIES)
    assert len(shim.calls("C_Login")) == shim.refused_pins == 2
    for server in api, publisher:
        assert http.get(f"{server.monitoring_url}/livez").status == 200 and not server.is_ready
        assert "not the PIN" not in server.log


def test_invariant_7_a_refusal_in_a_vendors_own_code_is_known_by_the_tokens_flags(stack, shim, tmp_path):
    # A good login clears the flags that an earlier refusal has set.
    start(stack, shim)
    (tmp_path / "pin").write_text("not the PIN")
    shim.order("vendor-errors")
    api = stack.start_api(shim.env | {"WB_HSM__PIN_FILE": tmp_path / "pin"}, ready=False)
    eventually(lambda: "the HSM cannot sign" in api.log)
    time.sleep(SEVERAL_RETRIES)
    assert shim.refused_pins == 1 and "refused the PIN" in api.log


def test_invariant_7_a_pin_that_stops_working_is_tried_once_and_the_process_stays_ready(stack, shim):
    api = start(stack, shim)
    wallet = stack.wallet(api.url).register()
    with shim.ordered("refuse-pin"):
        shim.order("log-out")
        for _ in range(8):
            expect.outage(wallet.attestation(), "HSM_UNAVAILABLE")
        time.sleep(SEVERAL_RETRIES)
    assert shim.refused_pins == 1
    expect.readiness(api)
    wallet.revoke()
