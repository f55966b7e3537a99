"""NIST's PKITS through an MDVM token's `x5c`, with its default settings, beside the verdicts of release 0.2.0."""

import pytest

from mdvm import pkits
from mdvm.verdicts import Question, verdicts

pytestmark = pytest.mark.long(part="bulk")


@pytest.fixture(scope="module")
def cases():
    return pkits.cases()


@pytest.fixture(scope="module")
def questions(cases, tmp_path_factory):
    return {case.name: save(case, tmp_path_factory.mktemp("pkits")) for case in cases}


@pytest.fixture(scope="module")
def ours(shared_stack, questions):
    return verdicts(shared_stack, questions)


@pytest.fixture(scope="module")
def old(old_stack, questions):
    return verdicts(old_stack, questions)


def test_no_invalid_path_is_accepted(cases, ours):
    accepted = [case.name for case in cases if not case.is_valid and ours[case.name] is None]
    if accepted:
        pytest.fail("\n".join(["these invalid paths are accepted:", *accepted]), pytrace=False)


def test_no_valid_path_that_the_old_release_accepts_is_refused(cases, ours, old):
    accepted_before = [case.name for case in cases if case.is_valid and old[case.name] is None]
    refused = [f"{name}: {ours[name]}" for name in accepted_before if ours[name] is not None]
    if refused:
        pytest.fail("\n".join(["0.2.0 accepts these valid paths:", *refused]), pytrace=False)


def test_both_releases_refuse_many_invalid_paths_and_accept_many_valid_ones(cases, ours, old):
    valid = {case.name for case in cases if case.is_valid}
    invalid = {case.name for case in cases} - valid
    for release, answers in {"this release": ours, "0.2.0": old}.items():
        accepted = {name for name, refusal in answers.items() if refusal is None}
        print(f"{release} accepts {len(valid & accepted)} of {len(valid)} valid paths")
        print(f"{release} accepts {len(invalid & accepted)} of {len(invalid)} invalid paths")
        assert len(invalid - accepted) > 100, release
        assert len(valid & accepted) > 50, release


def save(case, folder):
    """Writes the case's files, and returns the question about it."""
    for der in [case.anchor, *case.x5c, *case.crls]:
        assert not pkits.may_name_a_crl_url(der), f"{case.name} could make the server call another host"
    anchor = folder / "anchor"
    anchor.write_bytes(case.anchor)
    crls = folder / "crls"
    crls.write_bytes(b"".join(case.crls))
    settings = {"ca_files": [str(anchor)], "crl_files": [str(crls)], "fetch_crls": True}
    return Question(settings, case.key, case.x5c)
