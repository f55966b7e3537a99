"""Saves what this version writes into fixtures/VERSION, for every later version to open.

Run it before each release, and never again for a released version: `cd tests && python -m compatibility.make_fixture`.
Its keys protect nothing.
"""

import json
import shutil
import subprocess
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from api.site import Site
from faults.database import program
from harness import http, jose
from harness.phones import KINDS, IPhone
from harness.pki import DAY, Party
from harness.process import eventually, free_port, wbctl
from harness.stack import Stack
from transfer.folder import Folder

FIXTURES = Path(__file__).with_name("fixtures")
STATUS_URL = "https://status.example.org/status"
ALWAYS = (-30 * 365 * DAY, 900 * 365 * DAY)
ODD_SIZE = 1003
CASE = "CASE-7"


def main():
    target = FIXTURES / wbctl("--version").stdout.split()[1]
    # No relay runs, so the events stay unsent. The limit makes the admin's calls count.
    env = {
        "WB_STATUS__PUBLIC_URL": STATUS_URL,
        "WB_EVENTS__BROKERS": f'["127.0.0.1:{free_port()}"]',
        "WB_EVENTS__TOPIC": "revocations",
        "WB_ADMIN__CLIENTS": """[{name = "admin", role = "admin", daily_limit = 5},
            {name = "key-service", role = "key-service", key_stores = ["remote"]}]""",
    }
    with (
        tempfile.TemporaryDirectory() as scratch,
        Stack(Path(scratch).resolve() / "stack", servers=False, devices=True) as stack,
        Site(stack, Path(scratch) / "site", env) as site,
    ):
        certify_for_centuries(stack)
        record = {"made_at": datetime.now(UTC).isoformat(), "wallets": live_six_lives(site.start())}
        record["phones"] = {kind.platform: use_phone(site, kind) for kind in KINDS}
        for server in site.servers:
            server.stop()
        shutil.rmtree(target, ignore_errors=True)
        save(site, target)
    (target / "record.json").write_text(json.dumps(record, indent=2) + "\n")
    print(f"wrote {target}")


def fetch_list(site, uri):
    """From the publisher, in place of the host that the URI names."""
    return jose.Token(http.get(uri.replace(STATUS_URL, site.status_url)).body).verify(site.trust_anchor)


def certify_for_centuries(stack):
    root = Party.root("Fixture CA", valid=ALWAYS)
    stack.trust_anchor.write_bytes(root.pem)
    for label in ("wia", "status", "mdvm"):
        request = wbctl("keys", "csr", label, "--config", stack.config).stdout
        stack.trust_anchor.with_stem(label).write_bytes(root.answer(request, valid=ALWAYS).pem)
    for vendor_root in stack.android_root, stack.apple_root:
        Party.root("Fixture phones", valid=ALWAYS).save(vendor_root.with_suffix(""))


def import_wallet(site):
    """It has no code, and owns the last entry of a list with an odd size and a nested object."""
    folder = Folder(site, site.folder / "import")
    uri = folder.add_list(ODD_SIZE, base=STATUS_URL)
    wallet = folder.add_wallet((uri, ODD_SIZE - 1), revocation_code_hash=None)
    wallet.code = None
    wbctl("import", folder.write(), "--config", site.config, env=site.env)
    eventually(lambda: uri in json.loads((site.bucket / "aggregation").read_text())["status_lists"], "its list")
    return wallet, wallet.attest(wallet.entries[0]["client_instance_id"])


def live_six_lives(site):
    wallets = {fate: site.wallet().register() for fate in ("valid", "revoked", "deleted", "barred", "unpublished")}
    wias = {fate: wallet.attest() for fate, wallet in wallets.items()}
    wallets["imported"], wias["imported"] = import_wallet(site)
    for fate in ("revoked", "barred"):
        wallets[fate].revoke()
    for fate in ("deleted", "barred"):
        wallets[fate].delete()
    eventually(lambda: not site.sql("SELECT 1 FROM invalidations WHERE isfinite(created_at)"), "the publication")
    site.publisher.stop()
    call = {"reason": "ADMIN_REVOKE", "wallets": [{"wpb_wi_id": wallets["unpublished"].id}]}
    assert site.admin("POST", "/admin/v1/revocations", call, headers={"x-case-reference": CASE}).json["revoked"] == 1
    return {fate: describe(wallet, wias[fate]) for fate, wallet in wallets.items()}


def use_phone(site, kind):
    """It passes the device checks, and its wallet gets both attestations."""
    phone = kind(site).register()
    wallet = phone.wallet().register()
    saved = describe(wallet, wallet.attest()) | {"key_attestation": wallet.attest_keys().text}
    if kind is IPhone:
        saved |= {"app_key": secret_of(phone.app_key), "next_counter": next(phone.counters)}
    return saved


def describe(wallet, wia):
    ids = {"id": wallet.id, "mdvm_id": wallet.mdvm_id, "instance": wia.instance}
    return ids | {"code": wallet.code, "key": secret_of(wallet.key), "wia": wia.text}


def secret_of(key):
    return f"{key.private_numbers().private_value:x}"


def save(site, target):
    folder = site.stack.folder
    shutil.copytree(site.bucket, target / "bucket")
    shutil.copytree(folder / "hsm", target / "hsm", ignore=shutil.ignore_patterns("*.conf", "*.lock"))
    shutil.copytree(folder / "signing", target / "signing", ignore=shutil.ignore_patterns("*.key"))
    shutil.copytree(folder / "phones", target / "phones")
    (target / "config.toml").write_text(Path(site.config).read_text().replace(str(folder), "/FOLDER"))
    dump = [program("pg_dump"), "--no-owner", "--file", target / "database.sql", site.database_url]
    subprocess.run(dump, check=True)


if __name__ == "__main__":
    main()
