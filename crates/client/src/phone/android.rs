//! A healthy Android phone's key attestation.

use base64::prelude::*;
use jiff::Timestamp;
use wb_devices::android::DeviceClass;
use wb_devices::{Fingerprint, PatchLevel, challenge_digest};
use wb_pki::authority::Authority;
use wb_pki::{CertificateDer, PublicKey};
use wb_protocol::id::MdvmId;
use yasna::Tag;

use super::{COMMON_NAME, ORGANIZATION, short_validity};

const KEY_DESCRIPTION: &[u64] = &[1, 3, 6, 1, 4, 1, 11129, 2, 1, 17];
const KEYMINT_3: i32 = 300;
const TEE: i64 = 1;
const GENERATED: i32 = 0;
const VERIFIED: i64 = 0;
const ANDROID_16: i32 = 160_000;
/// The highest that Google Play takes, so that no minimum refuses it.
const APP_VERSION: i32 = 2_100_000_000;

/// Google's servers, which give each phone its attestation key, and the app that they all run.
pub struct Google {
    issuer: Authority,
    /// The issuer's, up to and with the root.
    chain: Vec<CertificateDer<'static>>,
    package: String,
    signer: Fingerprint,
}

impl Google {
    /// Under a test root, which has this certificate.
    pub fn new(
        root: &Authority,
        certificate: CertificateDer<'static>,
        package: String,
        signer: Fingerprint,
    ) -> anyhow::Result<Self> {
        let named = |name| [(ORGANIZATION, "Google LLC"), (COMMON_NAME, name)];
        let (upper, upper_certificate) = root.subordinate(&named("Droid CA2"), short_validity())?;
        let (issuer, issuer_certificate) = upper.subordinate(&named("Droid CA3"), short_validity())?;
        Ok(Self { issuer, chain: vec![issuer_certificate, upper_certificate, certificate], package, signer })
    }

    /// A remotely provisioned chain for `key`, under a new attestation key, as a request's body has it.
    pub fn attest(&self, key: &PublicKey, challenge: &str) -> anyhow::Result<Vec<String>> {
        Ok(self.attest_all(std::slice::from_ref(key), challenge)?.remove(0))
    }

    /// A chain for each of `keys`, all under the same attestation key.
    pub(super) fn attest_all(&self, keys: &[PublicKey], challenge: &str) -> anyhow::Result<Vec<Vec<String>>> {
        let name = MdvmId::random().0.simple().to_string();
        let (phone, own) =
            self.issuer.subordinate(&[(COMMON_NAME, &name), (ORGANIZATION, "TEE")], short_validity())?;
        let description = self.key_description(challenge);
        let chain = |key| {
            let leaf = phone.attest(
                "Android Keystore Key",
                key,
                &[(KEY_DESCRIPTION, &description)],
                short_validity(),
            )?;
            Ok([&leaf, &own].into_iter().chain(&self.chain).map(|der| BASE64_STANDARD.encode(der)).collect())
        };
        keys.iter().map(chain).collect()
    }

    fn key_description(&self, challenge: &str) -> Vec<u8> {
        yasna::construct_der(|description| {
            description.write_sequence(|fields| {
                // For the attestation, and for the key.
                for _ in 0..2 {
                    fields.next().write_i32(KEYMINT_3);
                    fields.next().write_enum(TEE);
                }
                fields.next().write_bytes(&challenge_digest(challenge));
                fields.next().write_bytes(b"");
                fields.next().write_sequence(|software| {
                    software
                        .next()
                        .write_tagged(Tag::context(709), |id| id.write_bytes(&self.application_id()));
                });
                fields.next().write_sequence(hardware_list);
            });
        })
    }

    fn application_id(&self) -> Vec<u8> {
        yasna::construct_der(|id| {
            id.write_sequence(|id| {
                id.next().write_set_of(|packages| {
                    packages.next().write_sequence(|package| {
                        package.next().write_bytes(self.package.as_bytes());
                        package.next().write_i32(APP_VERSION);
                    });
                });
                id.next().write_set_of(|signers| signers.next().write_bytes(&self.signer.0));
            });
        })
    }
}

pub(super) fn device_class() -> DeviceClass {
    DeviceClass {
        model: "Made-up 1".parse().ok(),
        product: "made_up".parse().ok(),
        device: "made_up".parse().ok(),
    }
}

/// The origin, the root of trust, the OS version and the patch level.
fn hardware_list(list: &mut yasna::DERWriterSeq<'_>) {
    list.next().write_tagged(Tag::context(702), |origin| origin.write_i32(GENERATED));
    list.next().write_tagged(Tag::context(704), |root| {
        root.write_sequence(|root| {
            root.next().write_bytes(&[1; 32]);
            root.next().write_bool(true);
            root.next().write_enum(VERIFIED);
            root.next().write_bytes(&[2; 32]);
        });
    });
    list.next().write_tagged(Tag::context(705), |version| version.write_i32(ANDROID_16));
    let patch_level = PatchLevel::at(Timestamp::now()).to_android();
    list.next().write_tagged(Tag::context(706), |level| level.write_i32(patch_level));
}
