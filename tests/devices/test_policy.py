"""The settings of [devices], and the files that are read again when they change."""

import pytest

from devices.site import edited, refusal, rules, status_list
from harness import der
from harness.clock import Clock
from harness.jose import Token
from harness.phones import DEVELOPER, SELF_SIGNED, Android, IPhone
from harness.process import eventually, wbctl
from mdvm.jwks_server import JwksServer

VIOLATION = "SECURITY_VIOLATION"
EMPTY = {"wi_android_key_attestation": [], "pap_devicecheck_attestation": "", "pap_devicecheck_assertion": ""}


def test_serials_and_boot_keys_follow_their_files_however_those_are_saved(site):
    site.start()
    leaked, revoked, suspended, bystander = (Android(site).register() for _ in range(4))
    own_system = Android(site, boot_state=SELF_SIGNED, boot_key=b"\xab" * 32)

    site.write("serials", f"# Leaked\r\n\r\n0x00{leaked.serial.upper()}\r\n".encode("utf-16"))
    site.write("status", status_list(**{revoked.serial: "REVOKED", suspended.serial: "SUSPENDED"}))
    site.write("boot_keys", ("\ufeff" + ":".join(["AB"] * 32) + "  # A system of our own").encode())
    for phone in leaked, revoked, suspended:
        code, description = refusal(phone.renewal())
        assert code == VIOLATION and phone.serial in description
    bystander.renew()
    assert leaked.serial in refusal(leaked.changed(issuer=leaked.new_issuer()).renewal())[1]
    own_system.register()
    assert refusal(own_system.changed(boot_key=b"\xcd" * 32).renewal())[0] == VIOLATION

    site.write("serials", "not a serial")
    assert "line 1" in site.one.log and site.one.metric("wb_unusable_files") == 1
    assert refusal(leaked.renewal())[0] == VIOLATION
    site.write("status", status_list(**{bystander.serial: "REVOKED"}))
    eventually(lambda: bystander.renewal().send().status == 403, "the other files to be followed meanwhile")
    review = site.wbctl("device", "review", check=False)
    assert review.returncode == 1 and "leaked_serials_file" in review.stderr and "line 1" in review.stderr
    site.write("serials", "")
    eventually(leaked.renew, "the phone to be admitted again")


def test_rules_name_phones_by_what_they_attest_and_else_by_their_own_word(site):
    site.start()
    patch = f"{Android.patch_level // 100}-{Android.patch_level % 100:02}"
    site.write(
        "rules",
        rules(
            ("patchable", "FIXABLE", {"attestationIdModel": "MODEL a", "fixingPatchLevel": patch}),
            ("old", "FIXABLE", {"attestationIdModel": "Model B", "osVersion": ">=14 <16"}),
            (
                "boot ROM",
                "UNFIXABLE",
                {"attestationIdModel": "Model B", "attestationIdDevice": "b2"},
                {"model": "iPhone1,1"},
            ),
            ("kernel", "FIXABLE", {"model": "iPhone2,1", "fixingOsVersion": "18.10"}),
        ),
    )
    last_year = Android.patch_level - 100

    def verdict(phone):
        answer = phone.registration().send()
        return answer.status == 200 or (
            answer.json["code"].removeprefix("DEVICE_VULNERABLE_"),
            answer.json["description"].split('"')[1],
        )

    def android(model, device="b1", **attributes):
        return verdict(Android(site, names={"model": model, "device": device}, **attributes))

    def iphone(model, version):
        return verdict(IPhone(site, names={"hardwareModel": model, "systemVersion": version}))

    assert (android("Model A", patch_level=last_year), android("Model A")) == (("FIXABLE", "patchable"), True)
    assert (android("Model B", os_version=15_00_00), android("Model B")) == (("FIXABLE", "old"), True)
    assert android("Model B", "b2", os_version=15_00_00) == ("UNFIXABLE", "boot ROM")
    assert android("A lie", "b2", hardware={717: der.octets(b"Model B")}) == ("UNFIXABLE", "boot ROM")
    assert android("Model B", "b2", hardware={717: der.octets(b"Model C")}) is True
    assert (iphone("iPhone2,1", "18.9"), iphone("iPhone2,1", "18.10")) == (("FIXABLE", "kernel"), True)
    assert (iphone("iPhone1,1", "26.0"), iphone(None, "26.0")) == (("UNFIXABLE", "boot ROM"), True)


def test_minimums_the_token_s_life_and_its_issuer_are_settings(site):
    settings = {"ANDROID__MIN_APP_VERSION": 101, "ANDROID__MIN_OS_VERSION": 12, "IOS__MIN_OS_VERSION": "18.6"}
    settings |= {"IOS__DANGEROUSLY_ALLOW_DEVELOPMENT": "true", "TOKEN_LIFETIME": "5m", "ISSUER": "our MDVM"}
    site.start({f"WB_DEVICES__{key}": value for key, value in settings.items()})
    assert refusal(Android(site).registration())[0] == "OUTDATED_APP_VERSION"
    assert refusal(IPhone(site).registration())[0] == "OUTDATED_OS_VERSION"
    IPhone(site, names={"systemVersion": "18.6"}, environment=b"appattestdevelop").register()
    IPhone(site, names={"systemVersion": "27.0"}, extensions=DEVELOPER).register()
    phone = Android(site, app_version=101, os_version=12_00_00).register()
    claims = Token(phone.mdvm_token).claims
    assert (claims["iss"], claims["exp"] - claims["iat"]) == ("our MDVM", 300) and phone.wallet().register()


def test_an_emulator_is_let_in_only_while_the_setting_says_so_and_never_becomes_a_checked_phone(site, kind):
    site.start({"WB_DEVICES__DANGEROUSLY_ALLOW_EMULATORS": "true"})
    emulator = kind(site).register(skip="true", **EMPTY).renew(skip="all", **EMPTY)
    assert emulator.wallet().register().attest()
    assert refusal(kind(site).registration(**EMPTY))[0] == VIOLATION

    emulator.api_url = site.start_api().url
    assert refusal(emulator.renewal(skip="true"))[0] == "SKIP_INTEGRITY_CHECKS_NOT_ALLOWED"
    assert "registered without checks" in refusal(emulator.renewal())[1]


def test_one_platform_and_no_outside_mdvm_are_enough(site):
    def ios_alone(config):
        del config["mdvm"], config["devices"]["android"]
        config["key_stores"] = [store for store in config["key_stores"] if "android" not in store["name"]]

    site.env = {name: value for name, value in site.env.items() if "ANDROID" not in name}
    site.open_lists()
    api = site.start_api(config=edited(site, ios_alone))
    assert IPhone(site, api.url).register().wallet().register().attest()
    assert Android(site, api.url).registration().send().error == (404, "NOT_FOUND")


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda config: config.pop("mdvm_key"), "mdvm_key: is missing"),
        (lambda config: config.pop("devices"), "mdvm_key: signs nothing without [devices]"),
        (lambda config: config["mdvm_key"].update(label="wia"), "mdvm_key.label: must differ from wia_key.label"),
        (lambda config: config["devices"].update(issuer="https://mdvm.example.org"), "devices.issuer: must differ"),
        (
            lambda config: config["devices"]["ios"].update(app_ids=["org.example"]),
            "expected the team id and the bundle",
        ),
        (lambda config: config["devices"]["ios"].update(min_os_version=18.1), "min_os_version: invalid type"),
        (lambda config: config["devices"]["android"].update(signers=["AB:CD"]), "expected a SHA-256 fingerprint"),
        (lambda config: config["devices"]["android"].pop("status_list_file"), "status_list_url: or status_list_file"),
        (lambda config: config["devices"].update(rules_files=["challenge-key"]), "devices.rules_files: cannot use"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_by_its_name(site, edit, cause):
    done = wbctl("check", "--config", edited(site, edit), check=False)
    assert done.returncode == 1 and cause in done.stdout + done.stderr


def test_invariant_11_a_fetched_status_list_counts_for_24_hours_and_is_fetched_again_under_any_clock(site, tmp_path):
    def from_url(config):
        android = config["devices"]["android"]
        del android["status_list_file"]
        android |= {"status_list_url": google.url, "status_list_ca_file": google.settings["jwks_ca_file"]}

    def outcome(phone):
        return phone.registration().send().error

    del site.env["WB_DEVICES__ANDROID__STATUS_LIST_FILE"]
    clock, unavailable = Clock(tmp_path / "clock"), (503, "STATUS_LIST_UNAVAILABLE")
    with JwksServer(tmp_path) as google:
        google.is_down, config = True, edited(site, from_url)
        site.open_lists()
        # The certificates of this test are valid for a day either way.
        clock.set(-13 * 3600)
        api = site.start_api(clock.env, config=config)
        site.api_url, listed = api.url, Android(site, api.url, factory=True)
        answer = Android(site).registration().send()
        assert answer.error == unavailable and int(answer.headers["retry-after"]) > 0
        assert api.metric("wb_android_status_list_fetched_timestamp_seconds") == 0 and IPhone(site).register()
        assert "status list cannot be fetched" in wbctl("check", "--config", config, env=site.env).stderr

        google.body, google.is_down = status_list().encode(), False
        eventually(lambda: Android(site).register(), "the first copy")
        google.body, asked = b"<html>", len(google.requests)
        clock.set(10 * 3600)
        eventually(lambda: len(google.requests) > asked and "it is not a status list" in api.log, "a failed refresh")
        assert outcome(Android(site, factory=True)) == (200, None)
        clock.set(12 * 3600)
        eventually(lambda: outcome(Android(site, factory=True)) == unavailable, "the copy to be too old")

        google.body = status_list().encode()
        eventually(lambda: Android(site, factory=True).register(), "a copy under the wrong clock")
        google.body = status_list(**{listed.serial: "REVOKED"}).encode()
        clock.set(0)
        eventually(lambda: outcome(listed) == (403, VIOLATION), "a copy under the right clock")
