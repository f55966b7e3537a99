"""`wbctl keys selftest` on a module that works, and on one that fails at each step."""

import re

import pytest

from faults import hsm
from faults.hsm import Halves, count_new_halves
from harness.process import wbctl

STEPS = ["log in", "generate", "find", "sign", "new session", "destroy"]


@pytest.fixture
def selftest(stack, shim):
    """Returns the exit code, and each step's verdict and finding."""

    def run(*arguments, env=None):
        done = wbctl("keys", "selftest", *arguments, "--config", stack.config, env=shim.env | (env or {}), check=False)
        lines = re.findall(r"^(ok|FAILED) +([^:]+): (.*)$", done.stdout, re.MULTILINE)
        return done.returncode, {step: f"{verdict} {finding}" for verdict, step, finding in lines}

    return run


def test_it_prints_each_step_and_the_rate_leaves_no_key_and_tries_no_other_pin(stack, shim, selftest):
    new_halves = count_new_halves(stack)
    code, steps = selftest(env={"WB_HSM__SESSIONS": "3"})
    assert code == 0 and list(steps) == STEPS and all(each.startswith("ok CKR_OK") for each in steps.values())
    rate = int(re.search(r"(\d+) signatures a second from 3 sessions", steps["sign"])[1])
    assert 0 < rate < len(shim.calls("C_Sign"))
    assert {call.result for call in shim.calls("C_Login")} == {hsm.CKR_OK, hsm.CKR_USER_ALREADY_LOGGED_IN}
    assert new_halves() == Halves(0, 0)


@pytest.mark.parametrize(("function", "step"), [("C_GenerateKeyPair", "generate"), ("C_Sign", "sign")])
def test_a_failing_step_names_its_code_and_the_key_is_still_removed(stack, shim, selftest, function, step):
    new_halves = count_new_halves(stack)
    shim.fail(function, hsm.CKR_DEVICE_ERROR)
    code, steps = selftest()
    assert code == 1 and list(steps) == [*STEPS[: STEPS.index(step) + 1], "destroy"]
    assert re.match(f"FAILED .*{function} returned CKR_DEVICE_ERROR", steps[step])
    assert steps["destroy"].startswith("ok") and new_halves() == Halves(0, 0)


def test_a_key_that_cannot_be_destroyed_fails_it_and_is_named(stack, shim, selftest):
    new_halves = count_new_halves(stack)
    shim.fail("C_Sign", hsm.CKR_DEVICE_ERROR)
    shim.fail("C_DestroyObject", hsm.CKR_VENDOR_DEFINED + 1)
    code, steps = selftest()
    assert code == 1 and re.match("FAILED .*C_DestroyObject returned 0x80000001", steps["destroy"])
    wbctl("keys", "destroy", steps["generate"].split()[-1], "--yes", "--config", stack.config)
    assert new_halves() == Halves(0, 0)


def test_a_key_that_is_not_there_fails_it_and_is_not_generated(shim, selftest):
    code, steps = selftest("--key", "absent")
    assert code == 1 and list(steps) == ["log in", "find"] and '0 keys have the label "absent"' in steps["find"]
    assert not shim.calls("C_GenerateKeyPair") and not shim.calls("C_DestroyObject")


def test_invariant_7_a_wrong_pin_is_tried_once(shim, selftest, tmp_path):
    (tmp_path / "pin").write_text("not the PIN")
    code, steps = selftest(env={"WB_HSM__PIN_FILE": str(tmp_path / "pin")})
    assert code == 5 and list(steps) == ["log in"] and "CKR_PIN_INCORRECT" in steps["log in"]
    assert len(shim.calls("C_Login")) == 1
