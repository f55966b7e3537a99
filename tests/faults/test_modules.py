"""Making, finding and destroying keys on other vendors' modules, as imitations.c plays them."""

import secrets
from functools import partial

import pytest

from api.hsm import pkcs11_tool
from faults import expect
from faults.hsm import Halves, build_module, count_new_halves
from harness.pki import Party
from harness.process import wbctl

NETHSM = ["nethsm-1.7", "nethsm-2.0", "nethsm-2.2"]
GENERATING = ["softhsm", *NETHSM, "cloudhsm", "knows-few-usages", "fails-afterwards"]
NONE, ONE_PAIR = Halves(0, 0), Halves(1, 1)


@pytest.fixture(scope="module")
def imitations(published_stack):
    return build_module(published_stack, "imitations.c", published_stack.folder)


@pytest.fixture
def env(imitations, module):
    return {"WB_HSM__MODULE": str(imitations), "IMITATE": module}


@pytest.fixture
def keys(stack, env):
    return partial(wbctl, "keys", "--config", stack.config, env=env)


@pytest.fixture
def series():
    return f"wallet/{secrets.token_hex(4)}/wia"


@pytest.fixture
def expect_signatures(stack, env, keys, tmp_path):
    def expect_signatures(label):
        request = keys("csr", label, "--subject", "CN=WIA").stdout
        (tmp_path / "wia.crt").write_bytes(Party.read(stack.trust_anchor).answer(request).pem)
        key = {"WB_WIA_KEY__LABEL": label, "WB_WIA_KEY__CERTIFICATE_FILE": str(tmp_path / "wia.crt")}
        expect.service(stack, stack.start_api(env | key))
        stack.kill_servers(since=-1)

    return expect_signatures


def make_with_another_tool(stack, label):
    """With a random id, as release 0.1.0 made its keys too."""
    pkcs11_tool(stack, "--keypairgen", "--key-type", "EC:prime256v1", "--label", label, "--id", secrets.token_hex(16))


@pytest.mark.parametrize(
    ("module", "tag"),
    [*((module, "") for module in GENERATING), ("nethsm-2.2", "-" + "a" * 62), ("cloudhsm", "-" + "a" * 126)],
    ids=[*GENERATING, "nethsm-2.2 with a long label", "cloudhsm with a long label"],
)
def test_a_key_is_generated_once_signs_and_is_destroyed_whole(stack, keys, expect_signatures, series, tag):
    label, new_halves = f"{series}/1{tag}", count_new_halves(stack)
    for _ in range(2):
        keys("csr", label, "--generate", "--subject", "CN=WIA")
        assert new_halves() == ONE_PAIR
    expect_signatures(label)
    assert keys("newest", series).stdout == "1\n"
    assert keys("destroy", label, "--yes").stdout.startswith("destroyed")
    assert new_halves() == NONE
    assert keys("destroy", label, "--yes").stdout.startswith("there is no key")


@pytest.mark.parametrize("module", GENERATING)
def test_the_newest_key_of_a_series_is_told_by_its_number(keys, series):
    def newest(*arguments):
        return int(keys("newest", *arguments).stdout)

    assert newest(series) == 0
    for label in f"{series}/9", f"{series}/10-c0ffee", f"{series}-other/11":
        keys("generate", label)
    assert newest(series) == newest(series, "--except", f"{series}/10") == 10
    assert newest(series, "--except", f"{series}/10-c0ffee") == 9
    assert newest(series, f"{series}-other") == 11


@pytest.mark.parametrize("module", ["softhsm", "cloudhsm"])
def test_a_key_with_a_random_id_is_found_by_its_label(stack, keys, expect_signatures, series):
    label, new_halves = f"{series}/7", count_new_halves(stack)
    make_with_another_tool(stack, label)
    assert keys("generate", label).stdout.startswith("found") and new_halves() == ONE_PAIR
    expect_signatures(label)
    assert [keys("newest", series, *more).stdout for more in ([], ["--except", label])] == ["7\n", "0\n"]
    keys("destroy", label, "--yes")
    assert new_halves() == NONE


@pytest.mark.parametrize("module", ["softhsm", "cloudhsm"])
def test_a_public_key_that_an_earlier_attempt_left_is_replaced(stack, keys, expect_signatures, series):
    label, new_halves = f"{series}/1", count_new_halves(stack)
    keys("generate", label)
    pkcs11_tool(stack, "--delete-object", "--type", "privkey", "--label", label)
    assert keys("generate", label).stdout.startswith("generated") and new_halves() == ONE_PAIR
    expect_signatures(label)


@pytest.mark.parametrize("module", ["busy-at-first"])
def test_a_passing_fault_does_not_cost_a_key_its_label(stack, keys, series):
    """tpm2-pkcs11 answers so while another process writes to its store."""
    label, new_halves = f"{series}/1", count_new_halves(stack)
    is_made = keys("generate", label, check=False).returncode == 0
    assert new_halves() == (ONE_PAIR if is_made else NONE)
    assert (label in keys("list").stdout) == is_made


@pytest.mark.parametrize("module", ["keeps-no-name"])
def test_a_key_that_cannot_be_found_again_is_not_left_behind(stack, keys, series):
    new_halves = count_new_halves(stack)
    for command in ["csr", f"{series}/1", "--generate"], ["selftest"]:
        done = keys(*command, check=False)
        assert new_halves() == NONE
        assert done.returncode == 1 and "found by neither label nor id" in done.stderr


@pytest.mark.parametrize(
    ("module", "code"),
    [("takes-no-template", "CKR_TEMPLATE_INCONSISTENT"), ("cannot-generate", "CKR_FUNCTION_NOT_SUPPORTED")],
)
def test_a_module_that_generates_nothing_signs_with_an_adopted_key(stack, keys, expect_signatures, series, code):
    label, new_halves = f"{series}/1", count_new_halves(stack)
    done = keys("csr", label, "--generate", check=False)
    assert done.returncode == 1 and code in done.stderr and "adopt" in done.stderr
    make_with_another_tool(stack, label)
    keys("csr", label, "--generate")
    assert new_halves() == ONE_PAIR
    expect_signatures(label)
    assert keys("newest", series).stdout == "1\n"


@pytest.mark.parametrize("module", ["nethsm-2.0"])
def test_the_selftest_passes_and_leaves_no_key(stack, keys):
    new_halves = count_new_halves(stack)
    keys("selftest")
    assert new_halves() == NONE


@pytest.mark.parametrize("module", ["takes-no-template"])
def test_the_selftest_passes_with_an_adopted_key_and_leaves_it(stack, keys):
    new_halves = count_new_halves(stack)
    make_with_another_tool(stack, "adopted")
    assert "adopt it" in keys("selftest", check=False).stdout
    steps = keys("selftest", "--key", "adopted").stdout
    assert "signatures a second" in steps and "generate" not in steps and "destroy" not in steps
    assert new_halves() == ONE_PAIR
