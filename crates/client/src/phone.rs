//! Made-up phones, which attest under a backend's test roots as real ones do under Google's and Apple's.

mod android;
mod ios;

use std::ops::RangeInclusive;

use base64::prelude::*;
use http::{Method, Request};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use wb_devices::Platform;
use wb_pki::PublicKey;
use wb_protocol::device_api::{self as api, AUTH_SIGNATURE, REATTEST_SIGNATURE};
use wb_protocol::id::MdvmId;
use wb_protocol::key_attestation::KeyEvidence;

pub use self::android::Google;
pub use self::ios::Apple;
use crate::key::SoftwareKey;
use crate::request::{json, sign};

const COMMON_NAME: &[u64] = &[2, 5, 4, 3];
const ORGANIZATION: &[u64] = &[2, 5, 4, 10];

/// What a made-up phone keeps, beside its possession key.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Phone {
    /// It keeps nothing.
    Android,
    /// It keeps its App Attest key.
    Ios {
        /// The key.
        app_key: SoftwareKey,
        /// How many assertions that has signed.
        counter: u32,
    },
}

/// Those who vouch for the phones.
pub struct Vendors {
    /// For Android phones.
    pub google: Google,
    /// For iPhones.
    pub apple: Apple,
}

impl Phone {
    /// One that has not registered yet.
    pub fn new(platform: Platform) -> Self {
        match platform {
            Platform::Android => Self::Android,
            Platform::Ios => Self::Ios { app_key: SoftwareKey::generate(), counter: 0 },
        }
    }

    /// Its registration of the possession key `key`.
    pub fn register(
        &mut self,
        vendors: &Vendors,
        key: &SoftwareKey,
        challenge: &str,
    ) -> anyhow::Result<Request<String>> {
        let wi_mdvm_auth_pubk = BASE64_STANDARD.encode(key.public().to_spki());
        let (path, body) = match self {
            Self::Android => {
                let body = api::AndroidRegistration {
                    wi_mdvm_auth_pubk,
                    wi_device_class: android::device_class(),
                    wi_android_key_attestation: vendors.google.attest(&key.public(), challenge)?,
                };
                (api::ANDROID_REGISTER_PATH, json(&body))
            }
            Self::Ios { app_key, counter } => {
                *counter += 1;
                let body = api::IosRegistration {
                    wi_mdvm_auth_pubk,
                    wi_device_class: ios::device_class(),
                    pap_devicecheck_attestation: vendors.apple.attest(app_key, &key.public(), challenge)?,
                    pap_devicecheck_assertion: vendors.apple.assert(
                        app_key,
                        *counter,
                        &key.public(),
                        challenge,
                    )?,
                };
                (api::IOS_REGISTER_PATH, json(&body))
            }
        };
        Ok(sign(Method::POST, path, challenge, Vec::new(), Some(body), &[(AUTH_SIGNATURE, key)])?)
    }

    /// Its request for another token.
    pub fn renew(
        &mut self,
        vendors: &Vendors,
        key: &SoftwareKey,
        id: MdvmId,
        challenge: &str,
    ) -> anyhow::Result<Request<String>> {
        let headers = vec![(api::DEVICE_ID, id.to_string())];
        let request = match self {
            Self::Android => {
                let throwaway = SoftwareKey::generate();
                let body = json(&api::AndroidRenewal {
                    wi_device_class: android::device_class(),
                    wi_android_key_attestation: vendors.google.attest(&throwaway.public(), challenge)?,
                });
                let keys = [(AUTH_SIGNATURE, key), (REATTEST_SIGNATURE, &throwaway)];
                sign(Method::POST, api::ANDROID_RENEWAL_PATH, challenge, headers, Some(body), &keys)
            }
            Self::Ios { app_key, counter } => {
                *counter += 1;
                let body = json(&api::IosRenewal {
                    wi_device_class: ios::device_class(),
                    pap_devicecheck_assertion: vendors.apple.assert(
                        app_key,
                        *counter,
                        &key.public(),
                        challenge,
                    )?,
                });
                sign(
                    Method::POST,
                    api::IOS_RENEWAL_PATH,
                    challenge,
                    headers,
                    Some(body),
                    &[(AUTH_SIGNATURE, key)],
                )
            }
        };
        Ok(request?)
    }

    /// Its evidence that it holds these keys, for a key attestation.
    pub fn vouch_for(
        &mut self,
        vendors: &Vendors,
        keys: &[PublicKey],
        challenge: &str,
    ) -> anyhow::Result<Vec<KeyEvidence>> {
        match self {
            Self::Android => {
                let evidence =
                    |chain| KeyEvidence { android_key_attestation: Some(chain), ..KeyEvidence::default() };
                Ok(vendors.google.attest_all(keys, challenge)?.into_iter().map(evidence).collect())
            }
            Self::Ios { app_key, counter } => {
                let evidence = |key: &PublicKey| {
                    *counter += 1;
                    Ok(KeyEvidence {
                        android_key_attestation: None,
                        public_key: Some(BASE64_STANDARD.encode(key.to_spki())),
                        ios_assertion: Some(vendors.apple.assert(app_key, *counter, key, challenge)?),
                    })
                };
                keys.iter().map(evidence).collect()
            }
        }
    }
}

/// The deletion of either kind of phone.
pub fn delete(key: &SoftwareKey, id: MdvmId, challenge: &str) -> http::Result<Request<String>> {
    let headers = vec![(api::DEVICE_ID, id.to_string())];
    sign(Method::DELETE, api::DELETE_PATH, challenge, headers, None, &[(AUTH_SIGNATURE, key)])
}

/// For the certificates that are made as they are needed.
fn short_validity() -> RangeInclusive<Timestamp> {
    const DAY: SignedDuration = SignedDuration::from_hours(24);
    Timestamp::now() - DAY..=Timestamp::now() + 7 * DAY
}
