"""Our verdicts on chains and CRLs, beside those of `openssl verify` and of release 0.2.0.

WB_TEST_SEED repeats a long run. It settles every form and every verdict, but not the keys.
"""

import os
import random
import re
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from mdvm.crl_server import CrlServer
from mdvm.forms import ALONE, Case
from mdvm.verdicts import ISSUERS_PER_SERVER, Question, verdicts

REVOKED = "certificate revoked"
# Any policy will do, and keys and hashes must have 112 bits of security.
RULES = ["-policy_check", "-policy", "anyPolicy", "-auth_level", "2"]


@pytest.mark.parametrize(
    ("seed", "mixed"),
    [
        pytest.param("1", 150, id="fixed", marks=pytest.mark.long(part="tools")),
        pytest.param(os.environ.get("WB_TEST_SEED"), 5000, id="long", marks=pytest.mark.long(part="bulk")),
    ],
)
def test_we_accept_nothing_that_openssl_rejects_and_refuse_no_valid_chain_that_the_last_release_accepts(
    shared_stack, old_stack, tmp_path, seed, mixed
):
    seed, numbers = seed or str(random.getrandbits(32)), range(len(ALONE) + mixed)
    print(f"WB_TEST_SEED={seed}")
    tally, faults = Counter(), []
    for first in numbers[::ISSUERS_PER_SERVER]:
        with CrlServer() as crl_server:
            cases = [Case(seed, number, crl_server) for number in numbers[first : first + ISSUERS_PER_SERVER]]
            for case, theirs, ours, released in ask_all(shared_stack, old_stack, tmp_path, cases):
                tally[outcome := compare(case, theirs, ours, released)] += 1
                if outcome not in ("both accept", "both refuse", "we refuse with the cause"):
                    faults.append(f"{outcome}: {case}\n    OpenSSL: {theirs or 'OK'}\n    we: {ours or 'OK'}")
    print(dict(tally))
    if faults:
        pytest.fail("\n".join([f"seed {seed}, with each case's files in {tmp_path}", *faults]), pytrace=False)
    assert min(tally["both accept"], tally["both refuse"]) > len(numbers) / 4, tally


def compare(case, theirs, ours, released):
    """A verdict is None, or the words of a refusal."""
    if theirs:
        return "both refuse" if ours else "only we accept"
    if not ours:
        return "both accept"
    if not released and not case.is_malformed:
        return "we refuse what 0.2.0 accepts"
    is_named = any(re.search(cause, ours, re.IGNORECASE) for cause in case.causes)
    return "we refuse with the cause" if is_named else "we refuse without the cause"


def ask_all(stack, old_stack, folder, cases):
    """For each case: itself, OpenSSL's verdict, ours, and that of release 0.2.0."""
    questions = {
        case: Question(save(case, folder / str(case.number)), case.leaf.key, [each.der for each in case.x5c])
        for case in cases
    }
    with ThreadPoolExecutor(2) as threads:
        theirs = threads.map(lambda case: ask_openssl(case, folder / str(case.number)), cases)
        ours, released = verdicts(stack, questions), verdicts(old_stack, questions)
        return [(case, verdict, ours[case], released[case]) for case, verdict in zip(cases, theirs, strict=True)]


def save(case, folder):
    """Writes the case's files, and returns its issuer's settings."""
    folder.mkdir()
    crls = [certificate.crl for certificate in case.path[:-1] or case.path]
    for name, content in {"leaf": case.x5c[:1], "x5c": case.x5c[1:], "anchor": [case.anchor], "crls": crls}.items():
        (folder / name).write_bytes(b"".join(each.pem for each in content))
    crl_settings = {None: {}, "files": {"crl_files": [str(folder / "crls")]}, "fetched": {"fetch_crls": True}}
    return {"ca_files": [str(folder / "anchor")]} | crl_settings[case.crls]


def ask_openssl(case, folder):
    def verify(*options):
        options += ("-untrusted", "x5c") if case.x5c[1:] else ()
        options += () if case.anchor.issuer is case.anchor else ("-partial_chain",)
        command = ["openssl", "verify", "-trusted", "anchor", *RULES, *options, "leaf"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        errors = [(int(depth), text) for depth, text in re.findall(r"at (\d+) depth lookup: (.*)", done.stderr)]
        return [] if done.returncode == 0 else errors or [(-1, done.stderr.partition("\n")[0] or "failed")]

    errors = verify()
    if case.crls and not errors:
        # OpenSSL wants a CRL for the anchor too, and RFC 5280 §6.1 does not. It comes to the anchor last.
        with_crls = verify("-crl_check_all", "-extended_crl", "-CRLfile", "crls")
        errors = [error for error in with_crls if error[0] < len(case.path) - 1]
        # Files only take trust away.
        errors = [(depth, text) for depth, text in errors if case.crls == "fetched" or text == REVOKED]
    return "; ".join(f"{text} at depth {depth}" for depth, text in errors) or None
