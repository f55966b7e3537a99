"""Invariant 7 on modules that answer a wrong PIN with a code that does not say so, and set no flag."""

import time

import pytest

from faults import expect, hsm
from faults.hsm import Shim
from harness import http, timing
from harness.process import eventually, wbctl

CODES = {
    "CKR_GENERAL_ERROR": hsm.CKR_GENERAL_ERROR,
    "0x80000001": hsm.CKR_VENDOR_DEFINED + 1,
    "CKR_USER_TYPE_INVALID": hsm.CKR_USER_TYPE_INVALID,
    "CKR_DEVICE_ERROR": hsm.CKR_DEVICE_ERROR,
    "CKR_USER_PIN_NOT_INITIALIZED": hsm.CKR_USER_PIN_NOT_INITIALIZED,
}
# SoftHSM gives these without looking at the PIN, while another process logs in.
WORTH_A_SECOND = {"CKR_GENERAL_ERROR", "CKR_USER_PIN_NOT_INITIALIZED"}
FAILED = "the login to the HSM failed"
SESSIONS = {"WB_HSM__SESSIONS": "16"}


def failed_logins(shim):
    return sum(call.result in CODES.values() for call in shim.calls("C_Login"))


@pytest.mark.parametrize("pauses", [[10], pytest.param([10, 40], marks=pytest.mark.long(part="faults"))], ids=str)
def test_invariant_7_a_server_fails_two_logins_and_then_one_after_each_pause(stack, pauses):
    """Side by side, since each takes as long as the pauses."""
    cases = []

    def begin(name, shim, start):
        shim.fail("C_Login", CODES[name])
        cases.append((name, shim, time.monotonic(), start(shim.env | SESSIONS, ready=False)))

    def log_out(*_, **__):
        """The PIN stops working under a server that has signed with it."""
        working.order("log-out")
        expect.outage(wallet.attestation(), "HSM_UNAVAILABLE")
        return api

    working = Shim(stack)
    api = stack.start_api(working.env | SESSIONS)
    eventually(lambda: api.metric("wb_hsm_sessions") == 16)
    wallet = stack.wallet(api.url).register()
    begin("CKR_DEVICE_ERROR", working, log_out)
    for name in CODES:
        begin(name, Shim(stack), stack.start_api)
        begin(name, Shim(stack), stack.start_publisher)

    deadline = time.monotonic() + timing.limit(sum(pauses) + 5)
    while any(failed_logins(shim) < 2 + len(pauses) for _, shim, _, _ in cases):
        assert time.monotonic() < deadline, "a server has stopped trying"
        time.sleep(0.2)
        for name, shim, began, server in cases:
            count, seconds = failed_logins(shim), time.monotonic() - began
            assert count <= 2 or sum([*pauses, 4 * pauses[-1]][: count - 2]) <= seconds, (name, server.log_file)
    for name, _, _, server in cases:
        assert f"{FAILED} (C_Login returned {name})" in server.log
        assert http.get(f"{server.monitoring_url}/livez").status == 200


@pytest.mark.parametrize("name", CODES)
def test_invariant_7_a_command_fails_one_login_or_two_and_says_so(stack, shim, name):
    shim.fail("C_Login", CODES[name])
    for command in "check", "check --without-keys", "keys list", "keys csr new --generate", "keys selftest":
        before = failed_logins(shim)
        done = wbctl(*command.split(), "--config", stack.config, env=shim.env | SESSIONS, check=False)
        assert failed_logins(shim) - before == (2 if name in WORTH_A_SECOND else 1), command
        assert done.returncode == 1 and f"{FAILED} (C_Login returned {name})" in done.stdout + done.stderr


def test_invariant_7_a_job_s_exit_code_says_whether_the_pin_was_tried(stack, shim):
    def exit_code():
        env = shim.env | {"WB_EXIT_WITH_OUTCOME": "1"}
        return wbctl("check", "--config", stack.config, env=env, check=False).returncode

    assert exit_code() == 0
    shim.fail("C_Login", hsm.CKR_DEVICE_ERROR)
    assert exit_code() == 6
    shim.fail("C_OpenSession", hsm.CKR_DEVICE_ERROR)
    assert exit_code() == 7


@pytest.mark.parametrize("function", ["C_Initialize", "C_GetTokenInfo", "C_OpenSession"])
def test_an_hsm_that_was_away_has_cost_no_login_and_is_taken_up_promptly(stack, shim, function):
    shim.fail(function, hsm.CKR_DEVICE_ERROR)
    api = stack.start_api(shim.env | SESSIONS, ready=False)
    eventually(lambda: "the HSM cannot sign" in api.log and len(shim.calls(function)) > 16)
    assert not shim.calls("C_Login")
    shim.mend(function)
    # Sooner than the pause after a second failed login would allow.
    eventually(lambda: api.is_ready, "readiness", timing.limit(5))
    expect.service(stack, api)
