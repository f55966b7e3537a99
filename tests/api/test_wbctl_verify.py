import gzip
import json
import textwrap
import time
import zlib

import pytest
from cryptography.hazmat.primitives import hashes

from harness import jose
from harness.pki import Party
from harness.process import eventually, free_port, wbctl
from mdvm.jwks_server import ENCODINGS, JwksServer, user_agent

VALID, REVOKED, UNVERIFIABLE = (0, "valid"), (3, "revoked"), (4, "unverifiable")
PASTED = {
    "double quotes": lambda wia: f'"{wia.text}"\n',
    "single quotes": lambda wia: f"'{wia.text}'",
    "the whole answer": lambda wia: json.dumps({"wpb_wia": wia.text, "wpb_client_instance_id": wia.instance}, indent=2),
    "a header line": lambda wia: f"OAuth-Client-Attestation: {wia.text}\r\n",
    "a header line of HTTP/2": lambda wia: f"oauth-client-attestation: {wia.text}",
}


@pytest.fixture
def verify(backend):
    """The exit code with the verdict, and the text of the checks that fail."""

    def verify(subject, *options, anchor=backend.trust_anchor, env=None):
        done = wbctl("verify", "-", "--json", "--trust-anchor", anchor, *options, input=subject, env=env, check=False)
        report = json.loads(done.stdout)
        failures = " ".join(check["text"] for check in report["checks"] if not check["holds"])
        return (done.returncode, report["verdict"]), failures

    return verify


@pytest.fixture
def reissue(backend):
    """Signs a token again with other claims, by a key that the stack's CA certifies."""
    signer = Party.read(backend.trust_anchor).issue("signer")
    header = {
        "x5c": jose.x5c([signer.certificate]),
        "x5t#S256": jose.encode(signer.certificate.fingerprint(hashes.SHA256())),
        "kid": jose.thumbprint(signer.key),
    }

    def reissue(token, **claims):
        claims = token.claims | claims
        return jose.sign(signer.key, token.header | header | {"iat": claims["iat"]}, claims)

    return reissue


@pytest.fixture
def mirror(backend, wallet, verify, reissue, tmp_path):
    """Another's server with a list of ours. `mirror.verify` verifies its URL while it sends the list encoded."""
    with JwksServer(tmp_path) as mirror:
        token = reissue(backend.status_list(wallet.attest().entry[0]), sub=mirror.url).encode()

        def verify_encoded(encoding, encode):
            mirror.headers = {"content-type": "application/statuslist+jwt", "content-encoding": encoding}
            mirror.body = encode(token)
            return verify(mirror.url, env={"SSL_CERT_FILE": mirror.settings["jwks_ca_file"]})

        mirror.verify = verify_encoded
        yield mirror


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


@pytest.mark.parametrize("way", PASTED)
def test_a_wia_may_be_pasted_this_way(backend, wallet, verify, tmp_path, way):
    text, file = PASTED[way](wallet.attest()), tmp_path / "wia"
    file.write_text(text)
    assert verify(text) == (VALID, "")
    for subject in file, text:
        assert wbctl("verify", subject, "--stack", backend.file).stdout.endswith("=> VALID\n")


def test_a_fetch_names_the_program_and_its_version(mirror):
    assert mirror.verify("identity", bytes) == (VALID, "")
    assert mirror.user_agents == {user_agent()}


def test_a_compressed_list_is_read(mirror):
    for encoding, encode in ENCODINGS.items():
        assert mirror.verify(encoding, encode) == (VALID, ""), encoding


@pytest.mark.parametrize(
    ("encoding", "encode", "cause"),
    [("gzip", lambda token: gzip.compress(token + b" " * (32 << 20), 1), "larger than"), ("zstd", bytes, "zstd")],
)
def test_a_list_that_cannot_be_inflated_is_unverifiable_and_the_cause_is_named(mirror, encoding, encode, cause):
    outcome, failures = mirror.verify(encoding, encode)
    assert outcome == UNVERIFIABLE and cause in failures, failures


def test_a_list_that_is_signed_while_a_long_aggregation_is_read_is_not_from_the_future(
    backend, wallet, verify, reissue, tmp_path
):
    token, leeway, signed_at = backend.status_list(wallet.attest().entry[0]), 60, []
    with JwksServer(tmp_path) as mirror:
        uris = [f"{mirror.url}/slow", f"{mirror.url}/late"]

        def answer(path):
            if path.endswith("keys"):
                return json.dumps({"status_lists": uris}).encode()
            if path.endswith("slow"):
                time.sleep(4)
                signed_at.append(int(time.time()) + leeway - 2)
                return reissue(token, sub=uris[0]).encode()
            return reissue(token, sub=uris[1], iat=signed_at[0]).encode()

        mirror.answer = answer
        assert verify(mirror.url, env={"SSL_CERT_FILE": mirror.settings["jwks_ca_file"]}) == (VALID, "")


def test_a_wia_under_another_anchor_is_unverifiable(wallet, verify, tmp_path):
    (tmp_path / "anchor").write_bytes(Party.root("Dev Wallet Provider CA").pem)
    outcome, failures = verify(wallet.attest().text, anchor=tmp_path / "anchor")
    assert outcome == UNVERIFIABLE and "not trusted" in failures


def test_an_anchor_inside_x5c_is_pointed_out_since_haip_forbids_it(backend, wallet):
    wia, root = wallet.attest(), Party.read(backend.trust_anchor)
    signer = root.issue("signer")
    header = wia.header | {"x5c": jose.x5c([signer.certificate, root.certificate])}
    printed = wbctl("verify", jose.sign(signer.key, header, wia.claims), "--stack", backend.file).stdout
    assert "x5c holds the trust anchor" in printed and printed.endswith("=> VALID\n")
    assert "x5c holds" not in wbctl("verify", wia.text, "--stack", backend.file).stdout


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
        "no WIA, key attestation or status list": "text",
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
