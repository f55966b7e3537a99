//! Real phones' attestations, from the folder `phones` in the one that `VECTORS` names.

use std::path::PathBuf;

use base64::prelude::*;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use wb_devices::android::{BootState, Chain, ChainError, KeyDescription, Provisioning, Roots, SecurityLevel};
use wb_devices::ios::{self, ClientDataHash};
use wb_devices::{Version, Violation};
use wb_pki::{Anchors, CertificateDer, File, PublicKey};

/// For the files whose names have these beginnings and ends: the chain, a day when it is genuine, and whether the
/// bootloader is locked on a verified system.
const GENUINE: [(&str, &str, Provisioning, &str, bool); 8] = [
    ("akita-", "", Provisioning::Remote, "2024-10-01", false),
    ("caiman-", "", Provisioning::Remote, "2025-10-01", true),
    ("tegu-", "", Provisioning::Remote, "2026-03-01", true),
    ("tokay-", "_RKP", Provisioning::Remote, "2026-05-01", false),
    ("tokay-", "_FACTORY", Provisioning::Factory, "2024-01-01", false),
    ("blueline-", "", Provisioning::Factory, "2019-01-01", false),
    ("sony-", "", Provisioning::Factory, "2017-01-01", true),
    ("invalid-malformed_rot_device_locked", "", Provisioning::Factory, "2022-01-01", true),
];
const DAY: SignedDuration = SignedDuration::from_hours(24);

fn path(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("VECTORS").expect("VECTORS names the folder")).join("phones").join(name)
}

fn text(name: &str) -> String {
    std::fs::read_to_string(path(name)).expect(name)
}

fn certificates(name: &str) -> Vec<CertificateDer<'static>> {
    File::new(text(name)).certificates().expect(name)
}

/// The names of the Android files with this extension, without it.
fn android_samples(extension: &str) -> Vec<String> {
    let files = path("android").read_dir().expect("the folder exists").flatten();
    files.filter_map(|file| Some(file.file_name().to_str()?.strip_suffix(extension)?.to_owned())).collect()
}

fn midnight(day: &str) -> Timestamp {
    format!("{day}T00:00Z").parse().expect("it is a date")
}

fn bytes(value: &Value) -> Vec<u8> {
    BASE64_STANDARD.decode(value.as_str().expect("it is text")).expect("it is base64")
}

#[test]
fn each_android_chain_gets_its_verdict() {
    let mut roots = Roots::default();
    roots.trust(&certificates("android/roots.crt"));
    let names = android_samples(".pem");
    assert_eq!(names.len(), 19);
    for name in names {
        let certificates = certificates(&format!("android/{name}.pem"));
        let chain = Chain::read(&certificates).unwrap();
        let expected = GENUINE.iter().find(|(start, end, ..)| name.starts_with(start) && name.ends_with(end));
        let Some(&(_, _, provisioning, day, is_locked)) = expected else {
            let fault =
                if name.starts_with("marlin-") { ChainError::Shape(3) } else { ChainError::Signature(1) };
            assert_eq!(chain.verify(&roots, midnight("2024-01-01")), Err(fault), "{name}");
            continue;
        };
        assert_eq!(chain.provisioning(), Some(provisioning), "{name}");
        assert_eq!(chain.verify(&roots, midnight(day)), Ok(()), "{name}");
        assert_eq!(chain.verify(&Roots::default(), midnight(day)), Err(ChainError::UnknownRoot), "{name}");
        match provisioning {
            Provisioning::Factory => {
                assert_eq!(chain.verify(&roots, midnight("2050-01-01")), Ok(()), "{name}")
            }
            Provisioning::Remote => {
                let later = chain.verify(&roots, midnight(day) + 14 * DAY);
                assert!(matches!(later, Err(ChainError::Expired(..))), "{name}");
            }
        }
        let description = chain.key_description().unwrap();
        assert_eq!(description.check_boot(&[].into()).is_ok(), is_locked, "{name}");
        assert_eq!(description.root_of_trust.unwrap().is_locked, is_locked, "{name}");
    }
}

#[test]
fn tags_out_of_order_are_read() {
    let certificates = certificates("android/invalid-tags_not_in_ascending_order.pem");
    let description = Chain::read(&certificates).unwrap().key_description().unwrap();
    assert!(description.is_generated && !description.root_of_trust.unwrap().is_locked);
}

#[test]
fn each_android_reading_agrees_with_google_s() {
    let names = android_samples(".json");
    assert_eq!(names.len(), 17);
    for name in names {
        let commented = text(&format!("android/{name}.json"));
        let plain: String = commented.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
        let theirs: Value = serde_json::from_str(&plain).expect(&name);
        let certificates = certificates(&format!("android/{name}.pem"));
        let ours = Chain::read(&certificates).unwrap().key_description().unwrap();
        assert_eq!(in_googles_words(&ours), what_we_read_of(&theirs), "{name}");
    }
}

fn what_we_read_of(reading: &Value) -> Value {
    let hardware = &reading["hardwareEnforced"];
    let root = &hardware["rootOfTrust"];
    let application = &reading["softwareEnforced"]["attestationApplicationId"];
    // An unlocked phone may attest an empty key.
    let boot_key = root.get("verifiedBootKey").filter(|key| bytes(key).len() == 32);
    json!({
        "levels": [reading["attestationSecurityLevel"], reading["keyMintSecurityLevel"]],
        "challenge": reading["attestationChallenge"],
        "generated": hardware["origin"] == "GENERATED",
        "authentication": !hardware["userAuthType"].is_null() && hardware["noAuthRequired"] != true,
        "boot": [boot_key, root["deviceLocked"], root["verifiedBootState"]],
        "os": [hardware["osVersion"], hardware["osPatchLevel"]],
        "names": [hardware["attestationIdModel"], hardware["attestationIdProduct"], hardware["attestationIdDevice"]],
        "app": [application["packages"], application["signatures"]],
    })
}

fn in_googles_words(ours: &KeyDescription) -> Value {
    let level = |level| match level {
        SecurityLevel::Software => "SOFTWARE",
        SecurityLevel::Tee => "TRUSTED_ENVIRONMENT",
        SecurityLevel::StrongBox => "STRONG_BOX",
    };
    let state = |state| match state {
        BootState::Verified => "VERIFIED",
        BootState::SelfSigned => "SELF_SIGNED",
        BootState::Unverified => "UNVERIFIED",
        BootState::Failed => "FAILED",
    };
    let number = |Version(parts): Version| parts.iter().fold(0, |sum, &part| sum * 100 + u32::from(part));
    let root = ours.root_of_trust.as_ref();
    let packages =
        ours.packages.iter().map(|each| json!({"name": each.name, "version": each.version.to_string()}));
    let signers = ours.signers.iter().map(|signer| BASE64_STANDARD.encode(signer.0));
    json!({
        "levels": [level(ours.attestation_level), level(ours.key_level)],
        "challenge": BASE64_STANDARD.encode(&ours.challenge),
        "generated": ours.is_generated,
        "authentication": ours.needs_user_authentication,
        "boot": [
            root.and_then(|root| root.boot_key).map(|key| BASE64_STANDARD.encode(key.0)),
            root.map(|root| root.is_locked),
            root.map(|root| state(root.boot_state)),
        ],
        "os": [
            ours.os_version.map(|version| number(version).to_string()),
            ours.patch_level.map(|level| level.to_android().to_string()),
        ],
        "names": [ours.device_class.model, ours.device_class.product, ours.device_class.device],
        "app": [Vec::from_iter(packages), Vec::from_iter(signers)],
    })
}

#[test]
fn each_of_apple_s_samples_passes_every_check_when_it_was_made() {
    let samples: Vec<Value> = serde_json::from_str(&text("apple/samples.json")).unwrap();
    assert_eq!(samples.len(), 5);
    for sample in samples {
        let at: Timestamp = sample["at"].as_str().unwrap().parse().unwrap();
        let mut roots = Anchors::default();
        roots.trust(&mut File::new(text("apple/root.crt")), at).unwrap();
        let mut policy = ios::Policy {
            roots,
            app_ids: vec![sample["app_id"].as_str().unwrap().into()],
            allows_development: sample["environment"] == "development",
            min_os_version: Version([0; 3]),
        };
        let object = bytes(&sample["attestation"]);
        let hash = |data: &Value| ClientDataHash(Sha256::digest(bytes(data)).into());
        let client = hash(&sample["client_data"]);

        let ios::Attestation { app_key, os_version } = policy.verify(&object, &client, at).unwrap();
        assert_eq!(json!(app_key.environment), sample["environment"]);
        if let Some(key_id) = sample.get("key_id") {
            assert_eq!(Sha256::digest(app_key.key.point())[..], bytes(key_id));
        }
        if let Some(version) = sample.get("ios") {
            assert_eq!(json!(os_version), *version);
        }
        if let Some(assertion) = sample.get("assertion") {
            let (object, client) = (bytes(&assertion["object"]), hash(&assertion["client_data"]));
            let counter = policy.verify_assertion(&object, &app_key, &client, 0).unwrap();
            assert_eq!(assertion["counter"], counter);
            assert_eq!(
                policy.verify_assertion(&object, &app_key, &client, counter),
                Err(Violation::StaleCounter)
            );
        }

        assert_eq!(policy.verify(&object, &ClientDataHash([0; 32]), at).err(), Some(Violation::OtherNonce));
        assert!(matches!(policy.verify(&object, &client, at + 800 * DAY), Err(Violation::AppleChain(_))));
        policy.allows_development = false;
        assert_eq!(policy.verify(&object, &client, at).is_ok(), sample["environment"] == "production");
    }
}

#[test]
fn the_client_data_has_the_form_of_a_real_app_s() {
    let samples: Value = serde_json::from_str(&text("apple/samples.json")).unwrap();
    let theirs = String::from_utf8(bytes(&samples[3]["client_data"])).unwrap();
    let members: Value = serde_json::from_str(&theirs).unwrap();
    let point = BASE64_URL_SAFE_NO_PAD.decode(members["publicKey"].as_str().unwrap()).unwrap();
    let digest = BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest("ours"));
    let with_our_challenge = theirs.replace(members["challenge"].as_str().unwrap(), &digest);
    let ours = ClientDataHash::new(&PublicKey::from_point(&point).unwrap(), "ours");
    assert_eq!(ours.0[..], Sha256::digest(with_our_challenge)[..]);
}
