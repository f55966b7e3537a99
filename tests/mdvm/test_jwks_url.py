"""Trust through a JWKS URL."""

import gzip
import itertools
import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import jose
from harness.pki import Party
from harness.process import eventually
from mdvm.jwks_server import ENCODINGS, JwksServer, user_agent
from mdvm.trust import ACCEPTED, REFUSED, configuration, jwks, register

OLD, NEW = jose.new_key(), jose.new_key()
COMPLAINT = "cannot fetch the MDVM's keys"
FAILING = "wb_mdvm_jwks_failing"
LEAST_SECONDS_BETWEEN_FETCHES, REFRESH_SECONDS = 5, 60


@pytest.fixture
def mdvm(tmp_path):
    with JwksServer(tmp_path) as mdvm:
        mdvm.body = jwks(old=OLD)
        yield mdvm


@pytest.fixture
def server(trusting, mdvm):
    return with_old_key(trusting(mdvm.settings))


@pytest.fixture(scope="module", autouse=True)
def left_alone(shared_stack, tmp_path_factory):
    """A server whose MDVM has withdrawn its key. The minute until its next refresh passes during the other tests."""
    with JwksServer(tmp_path_factory.mktemp("jwks")) as mdvm:
        mdvm.body = jwks(old=OLD)
        with shared_stack.start_api(config=configuration(shared_stack, [mdvm.settings])) as server:
            with_old_key(server)
            mdvm.body = jwks(new=NEW)
            yield server


def with_old_key(server):
    eventually(lambda: register(server, OLD, kid="old").error == ACCEPTED, "the first fetch")
    return server


def wait_for_new_key(server):
    """Sooner than a refresh would bring it."""
    eventually(lambda: register(server, NEW, kid="new").error == ACCEPTED, "the new key to count", REFRESH_SECONDS - 5)


def provoke(server, condition):
    """Shows the new key, which must be refused, until the fetch that this causes has the given effect."""

    def has_effect():
        verdicts.add(register(server, NEW, kid="new").error)
        return condition()

    verdicts = set()
    eventually(has_effect, "a fetch")
    assert verdicts == {REFUSED}


def test_a_new_key_is_fetched_when_a_token_needs_it_and_the_old_one_ends(server, mdvm):
    mdvm.body = jwks(new=NEW)
    wait_for_new_key(server)
    assert register(server, OLD, kid="old").error == REFUSED


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        pytest.param({"is_down": True}, "error sending request", id="outage"),
        pytest.param({"status": 302, "headers": {"location": "/moved"}}, "it answered 302", id="redirect"),
        pytest.param({"body": b"<html>Back soon</html>"}, "its answer is of no use", id="no keys"),
        pytest.param({"body": jwks(new=NEW) + b" " * (8 << 20)}, "its answer is larger than", id="oversized"),
    ],
)
def test_the_last_good_answer_is_kept_through_a_bad_one(server, mdvm, fault, cause):
    vars(mdvm).update({"body": jwks(new=NEW)} | fault)
    provoke(server, lambda: COMPLAINT in server.log)
    assert cause in server.log
    eventually(lambda: server.metric(FAILING) == 1, "the gauge")
    assert register(server, OLD, kid="old").error == ACCEPTED
    assert {path for _, path in mdvm.requests} == {"/keys"}


def test_a_fetch_names_the_program_and_its_version(server, mdvm):
    assert mdvm.user_agents == {user_agent()}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_compressed_answer_is_read(trusting, mdvm, encoding):
    mdvm.headers, mdvm.body = {"content-encoding": encoding}, ENCODINGS[encoding](mdvm.body)
    server = trusting(mdvm.settings)
    eventually(lambda: COMPLAINT in server.log or register(server, OLD, kid="old").error == ACCEPTED, "the first fetch")
    assert COMPLAINT not in server.log


@pytest.mark.parametrize(
    ("encoding", "body", "cause"),
    [
        pytest.param("gzip", gzip.compress(jwks(new=NEW) + b" " * (8 << 20)), "larger than", id="oversized"),
        pytest.param("gzip", gzip.compress(jwks(new=NEW))[:-20], "gzip", id="cut off"),
        pytest.param("zstd", bytes.fromhex("28b52ffd2000010000"), "zstd", id="unknown"),
    ],
)
def test_an_answer_that_cannot_be_inflated_is_refused_with_its_cause(trusting, mdvm, encoding, body, cause):
    mdvm.headers, mdvm.body = {"content-encoding": encoding}, body
    server = trusting(mdvm.settings)
    provoke(server, lambda: COMPLAINT in server.log)
    assert cause in server.log


@pytest.mark.parametrize("source", ["url", "file"])
def test_a_set_without_a_usable_key_gets_a_reason_for_each(trusting, mdvm, save, source):
    keys = {
        "first": ({"kty": "RSA", "n": "AQAB", "e": "AQAB"}, "RSA"),
        "second": (jose.jwk(NEW) | {"crv": "P-384"}, "P-384"),
        "third": (jose.jwk(NEW) | {"use": "enc"}, "enc"),
        "fourth": (jose.jwk(NEW) | {"y": jose.jwk(OLD)["y"]}, "not on P-256"),
    }
    mdvm.body = json.dumps({"keys": [key | {"kid": f"kid-{kid}"} for kid, (key, _) in keys.items()]}).encode()
    if source == "url":
        server = trusting(mdvm.settings)
        eventually(lambda: COMPLAINT in server.log, "the first fetch")
    else:
        server = trusting({"key_files": save("keys", mdvm.body)}, ready=False)
        assert server.child.wait(60) == 1
    reasons = server.log.split("kid-")
    for kid, (_, cause) in keys.items():
        assert any(reason.startswith(kid) and cause in reason for reason in reasons), server.log


def test_a_slow_answer_holds_up_no_known_key_and_is_given_up(server, mdvm):
    mdvm.flowing.clear()
    mdvm.body = jwks(new=NEW)
    verdicts = set()

    def is_answered_during_a_fetch():
        begun = len(mdvm.requests) - 1
        verdicts.add(register(server, OLD, kid="old").error)
        return server.log.count(COMPLAINT) < begun

    provoke(server, is_answered_during_a_fetch)
    assert verdicts == {ACCEPTED}
    eventually(lambda: COMPLAINT in server.log, "the fetch to be given up")
    assert register(server, OLD, kid="old").error == ACCEPTED


def test_a_server_that_starts_during_an_outage_is_ready_and_catches_up(trusting, mdvm):
    mdvm.is_down, mdvm.body = True, jwks(new=NEW)
    server = trusting(mdvm.settings)
    provoke(server, lambda: COMPLAINT in server.log)
    mdvm.is_down = False
    wait_for_new_key(server)
    eventually(lambda: server.metric(FAILING) == 0, "the gauge")


def test_keys_from_a_server_with_an_untrusted_certificate_do_not_count(trusting, mdvm, save):
    mdvm.body = jwks(new=NEW)
    server = trusting(mdvm.settings | {"jwks_ca_file": save("other", Party.root("other").pem)[0]})
    provoke(server, lambda: COMPLAINT in server.log)
    assert "certificate" in server.log
    assert not mdvm.requests


def test_unknown_key_ids_cause_no_flood_and_a_tokens_own_urls_no_fetch(server, mdvm):
    def show_unknown_keys(_):
        verdicts = []
        while (len(mdvm.requests) < 3 or len(verdicts) < 25) and len(verdicts) < 5000:
            header = {"kid": str(uuid.uuid4()), "jku": f"{mdvm.url}/jku", "x5u": f"{mdvm.url}/x5u"}
            verdicts.append(register(server, NEW, jwk=jose.jwk(NEW), **header).error)
        return verdicts

    with ThreadPoolExecutor(4) as threads:
        verdicts = sum(threads.map(show_unknown_keys, range(4)), [])
    times, paths = zip(*mdvm.requests, strict=True)
    assert (set(verdicts), set(paths)) == ({REFUSED}, {"/keys"})
    assert len(verdicts) >= 100
    assert min(later - earlier for earlier, later in itertools.pairwise(times)) >= LEAST_SECONDS_BETWEEN_FETCHES


def test_a_withdrawn_key_ends_though_no_token_asks_for_a_new_one(left_alone):
    eventually(lambda: register(left_alone, OLD, kid="old").error == REFUSED, "the next refresh", 3 * REFRESH_SECONDS)
