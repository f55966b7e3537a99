from functools import partial

import pytest

from harness import jose
from harness.process import eventually, wbctl


@pytest.fixture
def app(shared_stack, tmp_path):
    return partial(wbctl, "wallet", "--stack", shared_stack.file, cwd=tmp_path)


def test_the_wallet_registers_attests_renews_revokes_and_deletes(app, shared_stack, tmp_path):
    code = app("register").stdout.strip()
    assert (tmp_path / "wallet.json").stat().st_mode & 0o077 == 0
    first, other, renewed = (
        jose.Token(app(*arguments).stdout.strip()).verify(shared_stack.trust_anchor)
        for arguments in (["attest"], ["attest", "--issuer", "library"], ["renew"])
    )
    assert first.entry == renewed.entry != other.entry
    assert first.claims["cnf"] != renewed.claims["cnf"]

    assert app("revoke", code.upper(), "--file", "absent.json").stdout == "REVOKED\n"
    assert "ACCOUNT_REVOKED" in app("renew", check=False).stderr
    eventually(lambda: shared_stack.is_invalid(first))
    app("delete")
    assert not (tmp_path / "wallet.json").exists()
    assert "REVOCATION_CODE_NOT_FOUND" in app("revoke", code, check=False).stderr


def test_a_step_out_of_order_names_the_one_that_comes_first(app, tmp_path):
    def refusal(*arguments):
        done = app(*arguments, check=False)
        assert (done.returncode, done.stdout) == (1, "")
        return done.stderr

    assert "wbctl wallet register" in refusal("attest")
    app("register")
    assert "--file" in refusal("register")
    assert "run `attest` first" in refusal("renew")
    (tmp_path / "wallet.json").write_text("{}")
    assert "is not a wallet" in refusal("attest")
