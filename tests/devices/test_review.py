"""`wbctl device review`, after a vulnerability has become known."""

import json
import uuid

from api.tables import is_invalid
from devices.site import rules, status_list
from harness.phones import Android, IPhone

PATH = "/admin/v1/device-reviews"
REVOKED = (403, "ACCOUNT_REVOKED")
BROKEN = ("boot ROM", "UNFIXABLE", {"attestationIdModel": "Broken"}, {"model": "iPhone1,1"})


def review(site, *options, **how):
    return json.loads(site.wbctl("device", "review", "--json", *options, **how).stdout)


def test_it_counts_by_cause_and_revokes_only_what_nothing_can_mend(site):
    site.start({"WB_DEVICES__ANDROID__MIN_OS_VERSION": "12"})
    healthy, leaked, renewed, listed, suspended = (Android(site).register() for _ in range(5))
    outdated, fixable = Android(site, os_version=13_00_00), Android(site, names={"model": "Patchable"})
    broken = Android(site, names={"model": "Broken"}, os_version=13_00_00)
    iphone = IPhone(site, names={"hardwareModel": "iPhone1,1", "systemVersion": "18.5"})
    for phone in outdated, fixable, broken, iphone:
        phone.register()
    wia = broken.wallet().register().attest()
    # The key that attested its possession key leaks only after the phone has moved on to another.
    renewed.changed(issuer=renewed.new_issuer()).renew()
    site.one.stop()
    site.one = site.start_api()
    site.admin_url = site.one.admin_url
    site.write("rules", rules(BROKEN, ("kernel", "FIXABLE", {"attestationIdModel": "Patchable"})))
    site.write("serials", f"{leaked.serial}\n{renewed.serial}")
    site.write("status", status_list(**{listed.serial: "REVOKED", suspended.serial: "SUSPENDED"}))

    refused = [
        {"cause": "LEAKED_KEY", "devices": 3},
        {"cause": "DEVICE_VULNERABLE_UNFIXABLE", "rule": "boot ROM", "devices": 2},
        {"cause": "SUSPENDED_KEY", "devices": 1},
        {"cause": "OUTDATED_OS_VERSION", "devices": 1},
        {"cause": "DEVICE_VULNERABLE_FIXABLE", "rule": "kernel", "devices": 1},
    ]
    assert review(site) == {"reviewed": 9, "refused": refused, "revocable": 5, "revoked": 0}
    assert "8 of 9 devices would be refused. 5 are unfixable" in site.wbctl("device", "review").stdout
    for options, typed in [(["--confirm=8"], ""), ([], "yes\n")]:
        assert (
            "nothing was revoked"
            in site.wbctl("device", "review", "--revoke", *options, input=typed, check=False).stderr
        )
    assert not is_invalid(site, wia)

    assert review(site, "--revoke", input="5\n")["revoked"] == 5 and is_invalid(site, wia)
    phones = [leaked, renewed, listed, broken, iphone, healthy, suspended, outdated, fixable]
    errors = [phone.changed(api_url=site.one.url).renewal().send().error for phone in phones]
    assert [error == REVOKED for error in errors] == [True] * 5 + [False] * 4
    assert review(site, "--revoke") == {"reviewed": 4, "refused": refused[2:], "revocable": 0, "revoked": 0}
    audited = site.sql("SELECT DISTINCT actor, action, reason, revoked FROM audit_log ORDER BY action")
    assert audited == [("admin", "review_devices", None, 0), ("admin", "revoke", "MDVM_REVOKE", 5)]


def test_it_goes_through_pages_and_revokes_a_thousand_at_most_in_one(site):
    Android(site.start(), names={"model": "Broken"}).register()
    site.sql("""INSERT INTO wb_devices (id, registered_at, checked_at, counter, key_thumbprint, public_key, facts)
                SELECT gen_random_uuid(), now(), now(), 0, sha256(int4send(n)), '', facts
                FROM wb_devices, generate_series(1, 4499) n""")
    site.sql("UPDATE wb_devices SET id = %s WHERE key_thumbprint = sha256(int4send(1))", [uuid.UUID(int=0)])
    site.write("rules", rules(BROKEN))
    found = review(site, "--revoke", "--confirm=4500")
    assert (found["reviewed"], found["revoked"]) == (4500, 4500)
    assert site.sql("SELECT max(revoked) FROM audit_log") == [(1000,)]


def test_invariant_13_a_call_that_may_revoke_more_than_was_counted_is_refused(site):
    phone = Android(site.start(), names={"model": "Broken"}).register()
    counted = site.admin("POST", PATH, {}).json["policy_version"]
    site.write("rules", rules(BROKEN))
    assert site.admin("POST", PATH, {"revoke": True, "policy_version": counted}).error == (409, "POLICY_CHANGED")

    call = {"revoke": True, "policy_version": site.admin("POST", PATH, {}).json["policy_version"]}
    slips = [(PATH, {"revoke": True}), (f"{PATH}?dry_run=true", call), (PATH, call | {"dry_run": True})]
    for path, body in [*slips, (PATH, call | {"rule": "another"})]:
        assert site.admin("POST", path, body).error == (400, "BAD_REQUEST")
    mdvm = site.file.parent / "tls/mdvm.crt", site.file.parent / "tls/mdvm.key"
    assert site.admin("POST", PATH, call, mdvm).error == (403, "FORBIDDEN")
    assert phone.renewal().send().error == (403, "DEVICE_VULNERABLE_UNFIXABLE")
    assert site.admin("POST", PATH, call).json["revoked"] == 1
