"""URLs that psql takes, against a real server."""

import re
from pathlib import Path

import pytest
from cryptography import x509

from harness.pki import DAY, Party
from harness.process import eventually, wbctl
from mdvm import drafts

ACCEPTED = [
    "target_session_attrs=primary",
    "client_encoding=UTF8",
    "client_encoding=LATIN1&gssencmode=disable&sslcompression=0&sslsni=0&krbsrvname=postgres",
    "fallback_application_name=mine&connect_timeout=10&keepalives_count=3&tcp_user_timeout=9000",
    "ssl_min_protocol_version=TLSv1.3",
    "ssl_max_protocol_version=TLSv1.2",
    "hostaddr=127.0.0.1",
    "options=-c%20statement_timeout%3D1min",
]


def check(backend, query="", host="localhost", config=None, **env):
    url = backend.database_url.replace("@localhost:", f"@{host}:") + f"&{query}"
    return wbctl(
        "check", "--config", config or backend.config, env=backend.env | {"WB_DATABASE__URL": url} | env, check=False
    )


@pytest.mark.parametrize("query", ACCEPTED)
def test_a_parameter_that_can_be_honoured_or_is_harmless_is_accepted(backend, query):
    assert "ok      database" in (report := check(backend, query).stdout), report


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("target_session_attrs=standby", "primary"),
        ("gssencmode=require", "GSSAPI"),
        ("service=wallet", "service file"),
        ("sslpassword=hunter2", "unencrypted"),
        ("pool_size=5", "not a parameter of libpq"),
    ],
)
def test_any_other_is_refused_by_name_with_the_reason(backend, query, words):
    refusal = check(backend, query)
    assert refusal.returncode == 1 and query.split("=")[0] in refusal.stdout and words in refusal.stdout
    assert "hunter2" not in refusal.stdout + refusal.stderr


def test_hostaddr_is_where_to_connect_and_host_the_name_to_check(backend):
    assert "not valid for name" in check(backend, "hostaddr=127.0.0.1", host="elsewhere.invalid").stdout


def test_the_host_name_check_can_be_given_up_and_the_ca_s_signature_still_counts(backend):
    nameless = {"host": "127.0.0.1", "WB_DATABASE__DANGEROUSLY_SKIP_HOST_NAME_CHECK": "true"}
    assert "dangerously_skip_host_name_check" in check(backend, host="127.0.0.1").stdout
    assert "ok      database" in check(backend, **nameless).stdout
    other_ca = str(backend.stack.folder / "mdvm/ca.crt")
    assert "UnknownIssuer" in check(backend, **nameless, WB_DATABASE__CA_FILE=other_ca).stdout


def serve_with(stack, party):
    for file in party.save(stack.folder / "server"):
        (stack.folder / "postgres" / file.name).write_bytes(file.read_bytes())
    stack.sql("SELECT pg_reload_conf()")
    stack.env = {}


def test_a_certificate_with_no_name_at_all_needs_that_key(bare_stack):
    serve_with(bare_stack, Party.read(bare_stack.folder / "tls/ca").issue("project:instance"))
    eventually(lambda: "dangerously_skip_host_name_check" in check(bare_stack).stdout, "the refusal")
    assert "ok      database" in check(bare_stack, WB_DATABASE__DANGEROUSLY_SKIP_HOST_NAME_CHECK="true").stdout


@pytest.mark.parametrize("fault", ["CaUsedAsEndEntity", "UnsupportedCertVersion"])
def test_a_server_certificate_that_is_a_ca_s_or_of_version_1_is_refused_with_the_remedy(bare_stack, fault):
    ca = Party.read(bare_stack.folder / "tls/ca")
    server = ca.issue("localhost", is_ca=True, alternatives=["localhost"])
    if fault == "UnsupportedCertVersion":
        name = [[(drafts.COMMON_NAME, drafts.UTF8, "localhost")]]
        old = drafts.Certificate(name=name, key=server.key, key_id=b"", serial=b"\1", version=1)
        old.issuer = old
        server = Party(server.key, [x509.load_der_x509_certificate(old.der)])
    serve_with(bare_stack, server)

    eventually(lambda: fault in check(bare_stack).stdout, "the refusal")
    assert "a certificate of version 3 that is not a CA's" in check(bare_stack).stdout


def test_the_configured_client_certificate_is_sent_in_spite_of_sslcertmode_disable(backend):
    url = backend.database_url.split("?")[0] + "?sslcertmode=disable"
    assert "ok      database" in (report := check(backend, WB_DATABASE__URL=url).stdout), report


def test_sslcrl_shuts_out_a_revoked_server(backend, tmp_path):
    ca, server = (Party.read(backend.stack.folder / "tls" / name) for name in ("ca", "database"))
    for revoked, words in (ca.issue("another"), "ok      database"), (server, "Revoked"):
        (tmp_path / "crl").write_bytes(ca.crl(revoked, number=1))
        assert words in check(backend, f"sslcrl={tmp_path}/crl").stdout


def test_an_expired_sslcrl_shuts_out_the_server(backend, tmp_path):
    ca = Party.read(backend.stack.folder / "tls/ca")
    (tmp_path / "crl").write_bytes(ca.crl(ca.issue("another"), number=1, valid=(-DAY, -60)))
    report = check(backend, f"sslcrl={tmp_path}/crl").stdout
    assert re.search("FAILED +database.*[Ee]xpired", report), report


def test_sslrootcert_system_trusts_the_system_s_cas(backend, tmp_path):
    config = Path(backend.config)
    without_ca = config.with_name(f"{backend.database}-system.toml")
    head, rest = config.read_text().split("[database]\n")
    without_ca.write_text(f"{head}[database]\n{re.sub(r'(?m)^ca_file = .*', '', rest, count=1)}")
    (tmp_path / "other").write_bytes(Party.root("another CA").pem)
    for roots, words in (backend.admin_ca, "ok      database"), (tmp_path / "other", "UnknownIssuer"):
        assert words in check(backend, "sslrootcert=system", config=without_ca, SSL_CERT_FILE=str(roots)).stdout


def test_sslnegotiation_direct_works_from_postgresql_17_on(backend):
    [(is_known,)] = backend.sql("SELECT current_setting('server_version_num')::integer >= 170000")
    assert ("ok      database" in check(backend, "sslnegotiation=direct").stdout) == is_known
