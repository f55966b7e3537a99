import subprocess
import sys
from pathlib import Path

import pytest
import requests
import schemathesis

from api.site import Site
from harness import http

CONFORMANCE = "status_code", "content_type", "response_headers", "response_schema"
CHECKS = ",".join(["not_a_server_error", *(f"{part}_conformance" for part in CONFORMANCE)])


@pytest.fixture
def site(phone_parts, tmp_path):
    with Site(phone_parts, tmp_path / "site") as site:
        yield site.start()


@pytest.mark.long(part="tools")
@pytest.mark.parametrize("tag", ["wallet", "device", "admin"])
def test_schemathesis_finds_no_500_and_no_answer_outside_the_document(site, tmp_path, tag):
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{site.api_url}/openapi.json"]
    command += ["--include-tag", tag, "--checks", CHECKS, "--phases", "coverage,fuzzing"]
    command += ["--seed", "1", "--max-examples", "20", "--generation-database", "none"]
    command += ["--suppress-health-check", "too_slow"]
    if tag == "admin":
        command += ["--url", site.admin_url, "--tls-verify", site.admin_ca]
        command += ["--request-cert", site.admin_cert, "--request-cert-key", site.admin_key]
    done = subprocess.run(command, cwd=tmp_path, env={"NO_COLOR": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert site.one.metric("wb_requests_total") > 100


def test_the_successes_that_need_a_signature_are_as_the_document_says(backend, build):
    request = build()
    answer, document = request.send(), schemathesis.openapi.from_dict(http.get(f"{backend.api_url}/openapi.json").json)
    operation = document[request.path][request.method]
    assert str(answer.status) in operation.definition.raw["responses"] and answer.status < 300
    sent = requests.Request(request.method, backend.api_url + request.path).prepare()
    headers = {name: [value] for name, value in answer.headers.items()}
    operation.validate_response(schemathesis.Response(answer.status, headers, answer.body, sent, 0, False))
