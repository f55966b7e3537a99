"""DSS, the European Commission's signature validator."""

import subprocess
import time

import pytest
from cryptography.hazmat.primitives import hashes

from harness import jose
from harness.phones import Android
from harness.process import CACHE, eventually
from harness.stack import Stack
from interop.client import tampered

ISSUER, BACKDATE = "https://wallet.example.org", 120
TOKENS = ["WIA", "list", "backdated WIA", "list with an issuer", "key attestation"]
TYPES = {"WIA": "oauth-client-attestation+jwt", "list": "statuslist+jwt", "key": "key-attestation+jwt"}


@pytest.fixture(scope="module")
def tokens(shared_stack, tmp_path_factory):
    env = {"WB_LIFETIMES__BACKDATE": f"{BACKDATE}s", "WB_STATUS__ISSUER": ISSUER}
    with Stack(tmp_path_factory.mktemp("dss"), env=env, devices=True) as other:
        tokens = [*wia_and_list(shared_stack), *wia_and_list(other)]
        tokens.append(Android(other).register().wallet().register().attest_keys())
        return dict(zip(TOKENS, tokens, strict=True))


def wia_and_list(stack):
    wia = eventually(stack.wallet().register().attest, "a WIA")
    return wia, stack.status_list(wia.entry[0])


@pytest.fixture(scope="module")
def reports(tokens):
    """For each token and a tampered copy: the indication, the sub-indication, the format and any complaints."""
    cases = tokens | {f"tampered {name}": jose.Token(tampered(token, sub="other")) for name, token in tokens.items()}
    command = ["java", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
    command += ["-cp", f"{CACHE}/dss/classes:{CACHE}/dss/jars/*", "Validate"]
    for token in cases.values():
        command += [token.text, token.header["x5c"][0]]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {name: line.split("\t") for name, line in zip(cases, done.stdout.splitlines(), strict=True)}


@pytest.mark.parametrize("name", TOKENS)
def test_dss_passes_the_token_as_jades_baseline_b(reports, name):
    indication, _, form, *complaints = reports[name]
    assert (indication, form) == ("TOTAL_PASSED", "JAdES-BASELINE-B"), complaints


@pytest.mark.parametrize("name", TOKENS)
def test_dss_fails_a_tampered_token(reports, name):
    assert reports[f"tampered {name}"][:2] == ["TOTAL_FAILED", "HASH_FAILURE"]


@pytest.mark.parametrize("name", TOKENS)
def test_the_header_has_the_specified_members_and_no_others(tokens, name):
    token = tokens[name]
    [typ] = (typ for word, typ in TYPES.items() if word in name)
    key_id = {} if name == "key attestation" else {"kid": jose.thumbprint(token.chain[0])}
    assert token.header == key_id | {
        "typ": typ,
        "alg": "ES256",
        "x5c": jose.x5c(token.chain),
        "iat": token.claims["iat"],
        "x5t#S256": jose.encode(token.chain[0].fingerprint(hashes.SHA256())),
    }
    assert type(token.header["iat"]) is int


def test_a_backdated_token_has_the_earlier_time_in_its_header(tokens):
    assert tokens["backdated WIA"].header["iat"] <= time.time() - BACKDATE


def test_a_lists_issuer_is_the_client_id_unless_one_is_set(tokens):
    assert tokens["list"].claims["iss"] == tokens["WIA"].claims["sub"] != ISSUER
    assert tokens["list with an issuer"].claims["iss"] == ISSUER
