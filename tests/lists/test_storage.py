"""Kinds of store, and the ways to reach one."""

import pytest

from harness.process import eventually
from lists.proxy import Proxy, passes_all, refuses_conditions, refuses_deletions
from lists.site import name_of, served_by

ROLE = b"""<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>
<AccessKeyId>assumed</AccessKeyId><SecretAccessKey>secret</SecretAccessKey><SessionToken>session</SessionToken>
<Expiration>2100-01-01T00:00:00Z</Expiration>
</Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>"""


@pytest.fixture
def tls_proxy(object_store, parts):
    with Proxy(object_store, [parts.folder / f"tls/admin-server.{kind}" for kind in ("crt", "key")]) as proxy:
        yield proxy


def test_objects_lie_under_the_prefix_with_their_content_type_and_cache_control(site):
    site.start()
    types = {name_of(uri): "application/statuslist+jwt" for uri in site.states()} | {"aggregation": "application/json"}

    assert site.objects() == {*types, "mark"}
    for name, content_type in types.items():
        stored, served = site.bucket.headers(name), served_by(site.publisher, name)
        assert stored["content-type"] == served.headers["content-type"] == content_type
        assert stored["cache-control"] == served.headers["cache-control"] == "public, max-age=60"
        assert site.bucket.read(name) == served.body


def test_a_folder_serves_as_a_bucket_without_conditions(site):
    folder = site.folder / "not there yet"
    wallet = site.start({"WB_BUCKET__URL": folder.as_uri()}).attested_wallet()
    wallet.revoke()

    eventually(lambda: site.is_invalid(wallet.wia), "the revocation")
    assert {file.name for file in folder.iterdir()} == {"aggregation", "mark", *map(name_of, site.states())}
    assert served_by(site.publisher, wallet.wia.entry[0]).headers["content-type"] == "application/statuslist+jwt"
    assert "the store has no conditional writes" in site.publisher.log


def test_a_store_that_refuses_conditions_is_written_to_without_them(site, proxy):
    proxy.rule = refuses_conditions
    site.revoke_and_wait(site.start().attested_wallet())

    assert "the store has no conditional writes" in site.publisher.log


def test_a_store_that_refuses_deletions_still_gets_new_lists_and_revocations(site, proxy):
    proxy.rule = refuses_deletions
    site.revoke_and_wait(site.start().attested_wallet())

    site.sql("UPDATE status_lists SET state = 'retired', token_expires_at = 'epoch' WHERE state = 'open'")
    eventually(lambda: "AccessDenied" in site.publisher.log, "the removal to fail")
    site.sql("UPDATE status_lists SET state = 'closed' WHERE state IN ('new', 'spare', 'open')")
    eventually(lambda: "spare" in site.states().values(), "a new spare list")
    assert len([name for name in site.objects() if name.startswith("probe-")]) == 1


def test_a_probe_whose_connection_is_reset_leaves_no_object(site, proxy):
    """MinIO may close a connection on which it has refused a write."""

    def resets_one_conditional_write(exchange):
        if "probe-" in exchange.path and "if-match" in exchange.headers:
            proxy.rule = passes_all
            raise ConnectionResetError

    proxy.rule = resets_one_conditional_write
    site.start()

    assert "Connection reset" in site.publisher.log
    assert not any(name.startswith("probe-") for name in site.objects())


def test_a_store_under_a_private_ca_is_trusted_only_with_that_ca(site, tls_proxy):
    site.env |= site.store.options_env(endpoint=tls_proxy.endpoint, allow_http="false")
    with site.start_publisher() as doubter:
        eventually(lambda: "UnknownIssuer" in doubter.log, "the refusal")
    assert not tls_proxy.exchanges

    site.start({"WB_BUCKET__CA_FILE": site.admin_ca})
    assert site.announced() == list(site.states())


def test_credentials_in_files_win_over_the_environment_and_stay_out_of_the_log(site):
    # Azure's key must be Base64.
    site.env |= dict.fromkeys(site.store.credentials, "mistaken")
    with site.start_publisher() as refused:
        eventually(lambda: "403 Forbidden" in refused.log, "the refusal")
    folder = site.folder / "credentials"
    (folder / "..data").mkdir(parents=True)
    for name, value in site.store.credentials.items():
        (folder / "..data" / name).write_text(value + "\n")
        (folder / name).symlink_to(f"..data/{name}")

    site.start({"WB_BUCKET__CREDENTIALS_DIR": folder})
    assert site.announced() == list(site.states())
    assert not any(value in site.publisher.log for value in site.store.credentials.values())


@pytest.mark.s3
def test_a_workload_identity_is_exchanged_for_credentials(site, tls_proxy):
    tls_proxy.rule = lambda exchange: (200, ROLE) if "WebIdentityToken=workload" in exchange.path else None
    (site.folder / "token").write_text("workload")
    identity = {"AWS_WEB_IDENTITY_TOKEN_FILE": site.folder / "token", "AWS_ROLE_ARN": "arn:aws:iam::0:role/lists"}
    endpoints = dict.fromkeys(["AWS_ENDPOINT", "AWS_ENDPOINT_URL_STS", "AWS_METADATA_ENDPOINT"], tls_proxy.endpoint)

    site.start(dict.fromkeys(site.store.credentials) | identity | endpoints | {"WB_BUCKET__CA_FILE": site.admin_ca})

    uploads = [each for each in tls_proxy.exchanges if each.method == "PUT"]
    assert {each.headers["x-amz-security-token"] for each in uploads} == {"session"}
