import json
import textwrap
import time
import zlib

import pytest

from harness import jose
from harness.pki import Party
from harness.process import eventually, free_port, wbctl

VALID, REVOKED, UNVERIFIABLE = (0, "valid"), (3, "revoked"), (4, "unverifiable")


@pytest.fixture
def verify(backend):
    """The exit code with the verdict, and the text of the checks that fail."""

    def verify(subject, *options, anchor=backend.trust_anchor):
        done = wbctl("verify", "-", "--json", "--trust-anchor", anchor, *options, input=subject, check=False)
        report = json.loads(done.stdout)
        failures = " ".join(check["text"] for check in report["checks"] if not check["holds"])
        return (done.returncode, report["verdict"]), failures

    return verify


@pytest.fixture
def reissue(backend):
    """Signs a token again with other claims, by a key that the stack's CA certifies."""
    signer = Party.read(backend.trust_anchor).issue("signer")
    header = {"x5c": jose.x5c([signer.certificate])}
    return lambda token, **claims: jose.sign(signer.key, token.header | header, token.claims | claims)


def test_a_wia_is_valid_and_then_revoked(backend, wallet, verify, tmp_path):
    wia, file = wallet.attest(), tmp_path / "wia.jwt"
    file.write_text("\r\n".join(textwrap.wrap(wia.text, 76)), "utf-16")
    assert verify(wia.text) == (VALID, "")
    assert wbctl("verify", file, "--stack", backend.file).stdout.endswith("=> VALID\n")
    wallet.revoke()
    eventually(lambda: backend.is_invalid(wia))
    assert verify(wia.text) == (REVOKED, f"Entry {wia.entry[1]} is INVALID: the wallet is revoked or deleted.")
    assert "=> INVALID" in wbctl("verify", wia.text, "--stack", backend.file, check=False).stdout


def test_a_list_its_url_and_the_aggregation_are_valid(backend, wallet, verify):
    uri = wallet.attest().entry[0]
    for subject in (backend.status_list(uri).text, uri, f"{backend.status_url}/aggregation"):
        assert verify(subject) == (VALID, "")


def test_a_wia_under_another_anchor_is_unverifiable(wallet, verify, tmp_path):
    (tmp_path / "anchor").write_bytes(Party.root("Dev Wallet Provider CA").pem)
    outcome, failures = verify(wallet.attest().text, anchor=tmp_path / "anchor")
    assert outcome == UNVERIFIABLE and "not trusted" in failures


def test_a_flawed_token_is_unverifiable_and_the_flaw_is_named(backend, wallet, verify, reissue):
    wia = wallet.attest()
    (header, _, signature), (uri, _) = wia.text.split("."), wia.entry
    token = backend.status_list(uri)

    def pointing_at(uri, idx):
        status = {"status_list": {"uri": uri, "idx": idx}}
        return reissue(wia, client_status=wia.claims["client_status"] | {"status": status})

    def inflating_to(length):
        return reissue(token, status_list={"bits": 1, "lst": jose.encode(zlib.compress(bytes(length)))})

    assert verify(inflating_to(2 << 20)) == (VALID, "")
    flawed = {
        "does not verify": f"{header}.{jose.encode(json.dumps(wia.claims | {'sub': 'other'}).encode())}.{signature}",
        "no WIA or status list": "text",
        "WIA expired": reissue(wia, exp=1),
        "cannot be fetched": pointing_at(f"http://127.0.0.1:{free_port()}/status/list", 0),
        "is another": pointing_at(uri.replace("127.0.0.1", "localhost"), 0),
        "has no entry": pointing_at(uri, 16_384),
        "list expired": reissue(token, exp=1),
        "inflates to more": inflating_to(64 << 20),
    }
    for cause, subject in flawed.items():
        outcome, failures = verify(subject)
        assert outcome == UNVERIFIABLE and cause in failures, failures


def test_the_status_of_an_expired_wia_is_read_on_request(wallet, verify, reissue):
    expired = reissue(wallet.attest(), iat=int(time.time()) - 900, exp=int(time.time()) - 300)
    assert verify(expired, "--allow-expired") == (VALID, "")


def test_without_an_anchor_it_does_not_start(tmp_path):
    done = wbctl("verify", "-", input="text", cwd=tmp_path, check=False)
    assert done.returncode == 1 and "--trust-anchor" in done.stderr
