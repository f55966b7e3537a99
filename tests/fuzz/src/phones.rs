//! What phones attest, and the files that say which are admitted.

use std::sync::LazyLock;

use base64::prelude::*;
use jiff::{SignedDuration, Timestamp};
use wb_client::key::SoftwareKey;
use wb_client::phone::{Apple, Google};
use wb_devices::android::{Chain, KeyDescription, Roots, Serial};
use wb_devices::ios::{self, AppKey, ClientDataHash, Environment};
use wb_devices::lists::{self, StatusList};
use wb_devices::{Facts, Fingerprint, Rules, Version};
use wb_pki::authority::{self, Authority};
use wb_pki::{Anchors, File};

const APP_ID: &str = "EXAMPLE123.org.example.wallet";
const CHALLENGE: &str = "challenge";

/// One genuine phone of each kind, and the trust in their root.
struct Phones {
    chain: Vec<Vec<u8>>,
    roots: Roots,
    attestation: Vec<u8>,
    assertion: Vec<u8>,
    app_key: AppKey,
    policy: ios::Policy,
}

static PHONES: LazyLock<Phones> = LazyLock::new(|| make().expect("phones can be made up"));

/// The input stands for a key description, for each certificate of a chain in turn, and for the files.
pub(crate) fn android(input: &[u8]) {
    if let Some(description) = KeyDescription::read(input) {
        let _ = (description.check_hardware(), description.check_boot(&[].into()));
    }
    for position in 0..PHONES.chain.len() {
        let mut certificates: Vec<&[u8]> = PHONES.chain.iter().map(Vec::as_slice).collect();
        certificates[position] = input;
        let Ok(chain) = Chain::read(&certificates) else { break };
        let _ = (chain.key_description(), chain.serials().count());
        if chain.verify(&PHONES.roots, Timestamp::now()).is_ok() {
            let genuine = Chain::read(&PHONES.chain).expect("it was made up well");
            assert_eq!(chain.key(), genuine.key());
        }
    }
    let text = String::from_utf8_lossy(input);
    let _ = (Rules::default().add(&text), StatusList::read(&text), serde_json::from_slice::<Facts>(input));
    let _ = (lists::read_lines::<Serial>(&text), lists::read_lines::<Fingerprint>(&text));
}

pub(crate) fn android_seeds() -> Vec<Vec<u8>> {
    let leaf = &PHONES.chain[0];
    // The made-up description is a SEQUENCE that begins with its version, 300.
    let start = leaf.windows(7).position(|bytes| matches!(bytes, [0x30, 0x81, _, 2, 2, 1, 0x2c]));
    let description = leaf[start.expect("the leaf has a description")..].to_vec();
    let rules = r#"{"entries": [{"id": "a", "classification": "FIXABLE", "affectedClasses": [
        {"attestationIdModel": "A", "osVersion": ">=13 <15 || 1 - 2", "fixingPatchLevel": "2026-01"},
        {"model": "B", "fixingOsVersion": "18.1"}]}]}"#;
    let files = [rules, r#"{"entries": {"1f": {"status": "REVOKED"}}}"#, "# a\n0a:1B\n"].map(Vec::from);
    [&PHONES.chain[..], &[description], &files].concat()
}

/// The input stands for an attestation and for an assertion, neither of which is for this client.
pub(crate) fn ios(input: &[u8]) {
    let client = ClientDataHash([0; 32]);
    assert!(PHONES.policy.verify(input, &client, Timestamp::now()).is_err());
    assert!(PHONES.policy.verify_assertion(input, &PHONES.app_key, &client, 0).is_err());
}

pub(crate) fn ios_seeds() -> Vec<Vec<u8>> {
    vec![PHONES.attestation.clone(), PHONES.assertion.clone()]
}

fn make() -> anyhow::Result<Phones> {
    let now = Timestamp::now();
    let month = SignedDuration::from_hours(30 * 24);
    let identity = authority::root("Root", now - month..=now + month)?;
    let certificates = File::new(&identity.certificate).certificates()?;
    let root = Authority::new(&certificates[0], identity.key.as_bytes())?;
    let mut roots = Roots::default();
    roots.trust(&certificates);
    let mut anchors = Anchors::default();
    anchors.trust(&mut File::new(&identity.certificate), now)?;

    let google =
        Google::new(&root, certificates[0].clone(), "org.example.wallet".into(), Fingerprint([1; 32]))?;
    let apple = Apple::new(&root, APP_ID.into())?;
    let key = SoftwareKey::generate().public();
    let app_key = SoftwareKey::generate();
    let chain = google.attest(&key, CHALLENGE)?.into_iter().map(|text| BASE64_STANDARD.decode(text));
    Ok(Phones {
        chain: chain.collect::<Result<_, _>>()?,
        roots,
        attestation: BASE64_STANDARD.decode(apple.attest(&app_key, &key, CHALLENGE)?)?,
        assertion: BASE64_STANDARD.decode(apple.assert(&app_key, 1, &key, CHALLENGE)?)?,
        app_key: AppKey {
            key: app_key.public(),
            app_id: APP_ID.into(),
            environment: Environment::Production,
        },
        policy: ios::Policy {
            roots: anchors,
            app_ids: vec![APP_ID.into()],
            allows_development: false,
            min_os_version: Version([18, 0, 0]),
        },
    })
}
