"""Input past each stated limit is refused without being read to its end, by a program with little memory to spare."""

import contextlib
import resource
import socket
import ssl
import subprocess
import uuid
import zlib
from http.client import HTTPResponse
from pathlib import Path

import pytest

from faults import expect
from faults.flood import address
from harness import http, jose
from harness.pki import Party
from harness.process import BIN

SPARE_MIB = 96
GIGABYTE = 1 << 30
REVOKE, ADMIN_REVOKE = "/v1/wpb/revoke", "/admin/v1/revocations"


@pytest.fixture(scope="module")
def capped_api(published_stack):
    api = published_stack.start_api()
    expect.service(published_stack, api)
    used = int(Path(f"/proc/{api.child.pid}/status").read_text().split("VmData:")[1].split()[0]) << 10
    resource.prlimit(api.child.pid, resource.RLIMIT_DATA, [used + (SPARE_MIB << 20)] * 2)
    return api


@pytest.fixture
def api(capped_api, stack):
    yield capped_api
    expect.service(stack, capped_api)


def connect(stack, api, path):
    # At its deadline the server closes without an answer, so an answer is never the result of one.
    connection = socket.create_connection(address(api.url if path == REVOKE else api.admin_url), 60)
    if path == REVOKE:
        return connection
    tls = ssl.create_default_context(cafile=stack.admin_ca)
    tls.load_cert_chain(stack.admin_cert, stack.admin_key)
    return tls.wrap_socket(connection, server_hostname="localhost")


def answer_to_unfinished(stack, api, path, rest):
    with connect(stack, api, path) as connection:
        connection.sendall(f"POST {path} HTTP/1.1\r\nhost: localhost\r\n".encode() + rest)
        answer = HTTPResponse(connection)
        answer.begin()
        return http.Answer(answer.status, answer.headers, answer.read())


@pytest.mark.parametrize(("path", "limit"), [(REVOKE, 64 << 10), (ADMIN_REVOKE, 4 << 20)])
def test_a_body_past_the_limit_is_refused_before_it_ends(stack, api, path, limit):
    announced = [b"content-length: %d\r\n\r\n" % length for length in (limit + 1, 1000 * GIGABYTE)]
    chunked = b"transfer-encoding: chunked\r\n\r\n%x\r\n" % GIGABYTE + b" " * (limit + 1)
    for rest in *announced, chunked:
        assert answer_to_unfinished(stack, api, path, rest).error == (400, "CONTENT_LENGTH_EXCEEDED")


def test_headers_past_the_limit_are_refused_and_endless_ones_before_they_end(stack, api):
    assert http.call("POST", api.url + REVOKE, {"x-long": "a" * (32 << 10)}).error == (400, "BAD_REQUEST")
    assert answer_to_unfinished(stack, api, REVOKE, b"x-long: " + b"a" * (1 << 20)).status == 431


@pytest.mark.parametrize("opening", [b"x-long: ", b"content-length: %d\r\n\r\n" % GIGABYTE])
def test_a_client_that_sends_on_regardless_is_cut_off(stack, api, opening):
    sent = 0
    with connect(stack, api, REVOKE) as connection, contextlib.suppress(ConnectionError):
        connection.sendall(f"POST {REVOKE} HTTP/1.1\r\n".encode() + opening)
        while sent < GIGABYTE:
            sent += connection.send(b"a" * (1 << 20))
    # The server discards 32 MiB, and the kernel's buffers may hold more than that again.
    assert sent < 96 << 20


@pytest.mark.parametrize(("count", "outcome"), [(8, (200, None)), (9, (401, "SIGNATURE_VERIFICATION_FAILURE"))])
def test_a_request_has_at_most_8_signatures(stack, api, count, outcome):
    request = stack.wallet(api.url).registration()
    request.keys |= {f"other-{number}": jose.new_key() for number in range(count - 1)}
    assert request.sign().send().error == outcome


@pytest.mark.parametrize(("count", "outcome"), [(32, (200, None)), (33, (401, "SIGNATURE_VERIFICATION_FAILURE"))])
def test_a_signature_has_at_most_32_components(stack, api, count, outcome):
    request = stack.wallet(api.url).registration()
    request.headers |= {f"x-{number}": "a" for number in range(count - 4)}
    assert request.sign().send().error == outcome


@pytest.mark.parametrize(("count", "outcome"), [(5, (200, None)), (6, (401, "MDVM_TOKEN_VERIFICATION_FAILURE"))])
def test_an_mdvm_token_has_at_most_5_certificates(stack, api, count, outcome):
    wallet, authority = stack.wallet(api.url), jose.read_certificates(stack.folder / "mdvm" / "ca.crt")
    token = stack.mdvm.token(wallet, {"x5c": jose.x5c(stack.mdvm.chain + authority * (count - 1))})
    assert wallet.registration(token=token).send().error == outcome


@pytest.mark.parametrize(("count", "outcome"), [(10_000, (200, None)), (10_001, (400, "BAD_REQUEST"))])
def test_an_admin_call_names_at_most_10000_wallets(stack, api, count, outcome):
    body = {"reason": "ADMIN_REVOKE", "wallets": [{"wpb_wi_id": str(uuid.uuid4())} for _ in range(count)]}
    assert stack.admin("POST", ADMIN_REVOKE, body, url=api.admin_url).error == outcome


@pytest.mark.parametrize("filling", [b"[" * (4 << 20), b"[" + b"0," * (2 << 20), b"[" + b"{}," * (1 << 20)], ids=len)
def test_json_that_is_small_on_the_wire_and_large_in_memory_is_refused(stack, api, filling):
    body = (b'{"reason":"ADMIN_REVOKE","wallets":' + filling)[: (4 << 20) - 5] + b"0]}"
    assert stack.admin("POST", ADMIN_REVOKE, body, url=api.admin_url).error == (400, "BAD_REQUEST")


def test_wbctl_verify_refuses_a_list_that_inflates_to_half_a_gigabyte(stack, api, tmp_path):
    # Signed for real, since only then is a list inflated.
    honest = jose.Token(http.get(stack.wallet(api.url).register().attest().entry[0]).body)
    signer, deflater = Party.read(stack.trust_anchor).issue("signer"), zlib.compressobj()
    bomb = b"".join(deflater.compress(bytes(1 << 20)) for _ in range(512)) + deflater.flush()
    honest.claims["status_list"]["lst"] = jose.encode(bomb)
    (tmp_path / "list").write_text(
        jose.sign(signer.key, honest.header | {"x5c": jose.x5c(signer.chain[:1])}, honest.claims)
    )

    command = ["prlimit", f"--data={SPARE_MIB << 20}", BIN / "wbctl", "verify", tmp_path / "list"]
    done = subprocess.run([*command, "--trust-anchor", stack.trust_anchor], capture_output=True, text=True)
    assert done.returncode == 4 and "inflates to more than" in done.stdout + done.stderr, done
