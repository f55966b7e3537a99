"""Devices travel in an export and an import."""

import csv
import json

import pytest

from devices.site import Site
from harness.phones import Android, IPhone
from harness.process import wbctl

REVOKED = (403, "ACCOUNT_REVOKED")


@pytest.fixture
def target(phone_parts, tmp_path):
    with Site(phone_parts, tmp_path / "target") as site:
        yield site.start()


def run(site, *arguments, **options):
    return wbctl(*arguments, "--config", site.config, env=site.env, **options)


def move(source, target, folder, *options):
    """The numbers of devices in the folder, added, changed and skipped."""
    if not folder.exists():
        run(source, "export", folder)
    summary = json.loads(run(target, "import", folder, "--json", *options).stdout)
    return [summary[f"{kind}devices"] for kind in ("", "added_", "changed_", "skipped_")]


def at(site, phone):
    return phone.changed(api_url=site.api_url)


def test_devices_renew_at_the_target_and_no_import_undoes_a_revocation_a_deletion_or_a_counter(site, target, tmp_path):
    site.start()
    android, deleted, revoked, late, barred = (Android(site).register() for _ in range(5))
    iphone = IPhone(site).register().renew()
    wallet = deleted.wallet().register()
    wallet.attest()
    site.revoke_as_admin({"mdvm_wi_id": revoked.id})
    target.revoke_as_admin({"mdvm_wi_id": barred.id})

    assert move(site, target, tmp_path / "first", "--dry-run") == [6, 6, 0, 0] and not target.sql("TABLE wb_devices")
    assert move(site, target, tmp_path / "first") == [6, 6, 0, 0]
    assert at(target, android).renew().wallet().register().attest()
    assert at(target, android).changed(os_version=15_00_00).renewal().send().error == (403, "SECURITY_VIOLATION")
    assert at(target, revoked).renewal().send().error == at(target, barred).renewal().send().error == REVOKED
    assert at(target, iphone).changed(counters=iter([2])).renewal().send().status == 403
    at(target, iphone).changed(counters=iter([9])).renew()
    assert at(target, deleted).deletion().send().status == 204
    late_wallet = at(target, late).renew().wallet().register()

    site.revoke_as_admin({"mdvm_wi_id": late.id})
    assert move(site, target, tmp_path / "second", "--dry-run") == [6, 0, 1, 1]
    foretold = json.loads(run(target, "import", tmp_path / "second", "--json", "--dry-run").stdout)
    assert foretold["revoked_accounts"] == 1
    assert move(site, target, tmp_path / "second") == [6, 0, 1, 1]
    assert late_wallet.attestation().send().error == at(target, barred).renewal().send().error == REVOKED
    assert at(target, deleted).renewal().send().status == 404
    assert at(target, iphone).changed(counters=iter([9])).renewal().send().status == 403


def test_a_file_of_devices_is_read_as_a_spreadsheet_saves_it_and_a_damaged_one_imports_nothing(site, target, tmp_path):
    phones = [Android(site.start(), names={"model": 'A "1", = 2;'}).register(), IPhone(site).register()]
    run(site, "export", tmp_path / "out")
    file = tmp_path / "out/devices.csv"
    heading, *rows = csv.reader(file.read_text().splitlines())

    def save(*rows):
        with file.open("w", encoding="utf-8-sig", newline="") as text:
            csv.writer(text, delimiter=";").writerows([["Our devices"], [], [name.upper() for name in heading], *rows])

    for damaged, cause in [
        ([*rows, rows[0]], "column mdvm_wi_id: line 4 has the same"),
        ([rows[0], [*rows[1][:-1], '{"windows": {}}']], "line 5, column facts"),
    ]:
        save(*damaged)
        assert cause in run(target, "import", tmp_path / "out", check=False).stderr
    assert not target.sql("TABLE wb_devices")
    save(*rows)
    assert move(site, target, tmp_path / "out") == [2, 2, 0, 0]
    assert all(at(target, phone).renew() for phone in phones)
