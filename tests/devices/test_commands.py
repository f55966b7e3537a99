"""`wbctl device inspect`, made-up phones in `wbctl wallet`, and the sandbox of `wbctl dev`."""

import base64
import json
import os
import textwrap

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from harness import jose
from harness.guide import Reader, blocks
from harness.phones import Android, IPhone, encode, sha256
from harness.pki import Party
from harness.process import BIN, eventually, free_port, wbctl
from harness.stack import Stack


def inspect(file, root, *options):
    return json.loads(wbctl("device", "inspect", file, "--root", root, "--json", *options).stdout)


def test_inspect_says_what_an_android_phone_attested_genuine_or_not(backend, tmp_path):
    phone, file = Android(backend, is_locked=b"\0"), tmp_path / "chain.pem"
    file.write_bytes(b"".join(each.public_bytes(Encoding.PEM) for each in phone.attest(phone.key, "asked")))
    found = inspect(file, backend.android_root)
    assert (found["genuine"], found["problems"], found["provisioning"]) == (True, [], "remote")
    assert base64.b64decode(found["challenge"]) == sha256(b"asked")
    assert found["key_thumbprint"] == jose.thumbprint(phone.key) and phone.serial in found["serials"]
    assert found["packages"] == [{"name": backend.android_package, "version": 100}]
    assert found["objections"] == ["the hardware does not attest a locked bootloader"]

    for arguments, problem in [
        ([backend.apple_root], "root's key"),
        ([backend.android_root, "--at=2099-01-01"], "expired"),
    ]:
        other = inspect(file, *arguments)
        assert not other["genuine"] and problem in other["problems"][0] and other["challenge"] == found["challenge"]
    table = wbctl("device", "inspect", file, "--root", backend.android_root).stdout
    assert ["root_of_trust.is_locked", "false"] in [line.split() for line in table.splitlines()]


def test_inspect_reads_apple_s_attestation_however_it_was_saved(backend, tmp_path):
    file = tmp_path / "attestation.txt"
    file.write_text("\r\n".join(textwrap.wrap(encode(IPhone(backend).attest("asked")), 76)), "utf-16")
    found = inspect(file, backend.apple_root)
    assert (found["genuine"], found["problems"], found["environment"]) == (True, [], "production")
    assert found["app_id_sha256"] == sha256(backend.apple_app_id.encode()).hex()
    assert "not trusted" in inspect(file, backend.android_root)["problems"][0]
    file.write_text(encode(IPhone(backend, system=b"macosx").attest("asked")))
    assert inspect(file, backend.apple_root)["is_from_a_mac"] and not found["is_from_a_mac"]

    file.write_text("hello")
    done = wbctl("device", "inspect", file, "--root", backend.apple_root, check=False)
    assert done.returncode == 1 and "holds no certificate" in done.stderr and "nor is it Apple's" in done.stderr


@pytest.fixture(scope="module")
def vendors(tmp_path_factory):
    """Stand-ins for the real roots, as a backend's attributes that phones read."""

    class Vendors:
        android_package, android_signer, apple_app_id = "eu.their.app", "ab" * 32, "THEIRTEAM1.eu.their.app"

    folder = tmp_path_factory.mktemp("vendors")
    Vendors.android_root, Vendors.android_root_key = Party.root("Google").save(folder / "google")
    # As Google serves its roots.
    other, _ = Party.root("Another").save(folder / "another")
    Vendors.google_roots = folder / "google-roots.json"
    Vendors.google_roots.write_text(json.dumps([each.read_text() for each in (other, Vendors.android_root)]))
    Vendors.apple_root, Vendors.apple_root_key = Party.root("Apple").save(folder / "apple")
    return Vendors


@pytest.fixture(scope="module")
def sandbox(vendors, tmp_path_factory):
    """On another address of loopback than its servers', where no other test has a port."""
    options = [f"--listen=127.0.0.2:{free_port()}", "--allow-emulators", "--tour"]
    options.append(f"--android-root={vendors.google_roots}")
    for name in "android_package", "android_signer", "apple_app_id", "apple_root":
        options.append(f"--{name.replace('_', '-')}={getattr(vendors, name)}")
    with Stack(tmp_path_factory.mktemp("sandbox"), devices=True, options=options) as stack:
        eventually(lambda: "The backend is ready" in stack.process.log, "the banner")
        yield stack


def test_the_sandbox_admits_a_developer_s_own_apps_and_emulators_over_tls(sandbox, vendors, monkeypatch):
    assert sandbox.api_url.startswith("https://127.0.0.2:") and sandbox.status_url.startswith("https://127.0.0.2:")
    for line in f"{sandbox.api_url}/v1/mdvm/", f"{sandbox.status_url}/aggregation", sandbox.tls_ca:
        assert line in sandbox.process.log
    monkeypatch.setenv("SSL_CERT_FILE", sandbox.tls_ca)
    emulator = Android(sandbox).register(skip="true", wi_android_key_attestation=[])
    from_xcode = IPhone(vendors, sandbox.api_url, environment=b"appattestdevelop").register()
    for phone in Android(vendors, sandbox.api_url).register(), from_xcode, emulator:
        wia = phone.wallet().register().attest()
        assert wia.entry[0].startswith(sandbox.status_url) and not sandbox.is_invalid(wia)

    # What iOS asks of a server's certificate.
    [certificate] = jose.read_certificates(sandbox.folder / "tls/gateway.crt")
    assert (certificate.not_valid_after_utc - certificate.not_valid_before_utc).days <= 825
    usages = certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    assert list(usages) == [x509.ExtendedKeyUsageOID.SERVER_AUTH]


@pytest.mark.parametrize("phone", ["android", "ios"])
def test_wbctl_wallet_is_a_made_up_phone_from_the_tour_to_its_deletion(sandbox, phone, tmp_path):
    def wallet(*arguments, **options):
        return wbctl("wallet", "--stack", sandbox.file, *arguments, cwd=tmp_path, **options)

    assert "1. A made-up Android phone passes the device checks" in sandbox.process.log
    devices = sandbox.sql("SELECT count(*) FROM wb_devices")
    wallet("register", "--phone", phone)
    assert sandbox.sql("SELECT count(*) - 1 FROM wb_devices") == devices
    assert wbctl("verify", "--stack", sandbox.file, "-", input=wallet("attest").stdout) and wallet("renew")
    attestation = wallet("attest-key", "--nonce=n").stdout
    assert jose.Token(attestation.strip()).claims["nonce"] == "n"
    assert 'key storage "iso_18045_moderate"' in wbctl("verify", "--stack", sandbox.file, "-", input=attestation).stdout
    wallet("revoke")
    eventually(lambda: wbctl("verify", "--stack", sandbox.file, "-", input=attestation, check=False).returncode == 3)
    assert "ACCOUNT_REVOKED" in wallet("attest", check=False).stderr
    wallet("delete")
    assert sandbox.sql("SELECT count(*) FROM wb_devices") == devices


def test_the_guide_s_made_up_phone_gets_a_valid_wia(sandbox, tmp_path):
    [block] = (block for block in blocks("check-phones") if block.heading == "5. Get a WIA")
    reader = Reader(tmp_path, env={"PATH": f"{BIN.resolve()}:{os.environ['PATH']}"})
    (reader.checkout / ".wallet-backend").symlink_to(sandbox.folder)
    assert reader.follow(block).endswith("=> VALID\n")


def test_a_folder_gains_the_device_checks_and_its_banner_and_stack_json_follow_moved_servers(tmp_path):
    with Stack(tmp_path) as first:
        wallet = first.wallet().register()
        assert not hasattr(first, "android_root")
    api, status, admin = (free_port() for _ in range(3))
    moved = {"WB_API__LISTEN": f"127.0.0.1:{api}", "WB_STATUS__LISTEN": f"127.0.0.1:{status}"}
    with Stack(tmp_path, devices=True, env=moved | {"WB_ADMIN__LISTEN": f"127.0.0.1:{admin}"}) as stack:
        urls = [stack.api_url, stack.status_url, stack.admin_url]
        assert urls == [f"http://127.0.0.1:{api}", f"http://127.0.0.1:{status}/status", f"https://localhost:{admin}"]
        eventually(lambda: all(url in stack.process.log for url in urls), "the banner")
        wallet.api_url = stack.api_url
        assert not stack.is_invalid(wallet.attest()) and IPhone(stack).register()
        assert stack.attest_remote_keys(wallet).status == 200


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--listen=0.0.0.0:8444"], "the one that phones call"),
        (["--listen=192.0.2.1"], "expected a name or an address and a port"),
        (["--android-package=org.example.app"], "--android-signer"),
        (["--allow-emulators", "--without-servers"], "need the servers"),
    ],
)
def test_options_of_the_sandbox_that_cannot_work_are_refused(tmp_path, options, cause):
    done = wbctl("dev", "--dir", tmp_path / "stack", *options, check=False)
    assert done.returncode != 0 and cause in done.stderr and not (tmp_path / "stack").exists()
