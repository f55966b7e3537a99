//! The routes of the device checks, with which the backend is its own MDVM.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wb_devices::{android, ios};

use crate::api::{AUTH_CHALLENGE, CONTENT_DIGEST};
use crate::id::MdvmId;

/// What all of the paths begin with.
pub const PREFIX: &str = "/v1/mdvm";
/// The path of a challenge for these routes.
pub const CHALLENGE_PATH: &str = "/v1/mdvm/challenge";
/// The path at which an Android phone registers.
pub const ANDROID_REGISTER_PATH: &str = "/v1/mdvm/android/register";
/// The path at which it gets further tokens.
pub const ANDROID_RENEWAL_PATH: &str = "/v1/mdvm/android/renewal";
/// The path at which an iPhone registers.
pub const IOS_REGISTER_PATH: &str = "/v1/mdvm/ios/register";
/// The path at which it gets further tokens.
pub const IOS_RENEWAL_PATH: &str = "/v1/mdvm/ios/renewal";
/// The path at which either is deleted.
pub const DELETE_PATH: &str = "/v1/mdvm/deleteAccount";

/// The header with the device's id.
pub const DEVICE_ID: &str = "mdvm-wi-id";
/// The header with which an emulator asks to be let in.
pub const SKIP_CHECKS: &str = "skip-integrity-checks";

/// The label of the signature by the possession key.
pub const AUTH_SIGNATURE: &str = "mdvm-auth-sig";
/// The label of the signature by the key that an Android renewal attests.
pub const REATTEST_SIGNATURE: &str = "mdvm-reattest-sig";

/// What the signature of a registration must cover.
pub const REGISTER_COVERS: &[&str] = &["@method", "@path", AUTH_CHALLENGE, CONTENT_DIGEST];
/// What each signature of a renewal must cover.
pub const RENEWAL_COVERS: &[&str] = &["@method", "@path", AUTH_CHALLENGE, DEVICE_ID, CONTENT_DIGEST];
/// What the signature of a deletion must cover.
pub const DELETE_COVERS: &[&str] = &["@method", "@path", AUTH_CHALLENGE, DEVICE_ID];

/// The answer to a request for a challenge.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct DeviceChallengeAnswer {
    /// Goes into the `Auth-Challenge` header as it is. Its SHA-256 is what the phone attests.
    pub mdvm_auth_challenge: String,
}

/// The body of an Android phone's registration.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct AndroidRegistration {
    /// The possession key: a P-256 SubjectPublicKeyInfo in standard base64.
    pub wi_mdvm_auth_pubk: String,
    /// The app's word for what the phone does not attest.
    pub wi_device_class: android::DeviceClass,
    /// The possession key's chain, leaf first and root last, each certificate as DER in standard base64.
    pub wi_android_key_attestation: Vec<String>,
}

/// The body of an Android phone's renewal.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct AndroidRenewal {
    /// The app's word for what the phone does not attest.
    pub wi_device_class: android::DeviceClass,
    /// The chain of a new key, which signs the request as `mdvm-reattest-sig`.
    pub wi_android_key_attestation: Vec<String>,
}

/// The body of an iPhone's registration.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct IosRegistration {
    /// The possession key: a P-256 SubjectPublicKeyInfo in standard base64.
    pub wi_mdvm_auth_pubk: String,
    /// The app's word for the phone.
    pub wi_device_class: ios::DeviceClass,
    /// App Attest's attestation, in standard base64.
    pub pap_devicecheck_attestation: String,
    /// An assertion by the attested key, in standard base64.
    pub pap_devicecheck_assertion: String,
}

/// The body of an iPhone's renewal.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct IosRenewal {
    /// The app's word for the phone.
    pub wi_device_class: ios::DeviceClass,
    /// A new assertion, in standard base64.
    pub pap_devicecheck_assertion: String,
}

/// The answer to a registration.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct DeviceAnswer {
    /// Goes into the `Mdvm-Wi-Id` header.
    pub mdvm_wi_id: MdvmId,
    /// The first token.
    #[serde(flatten)]
    pub token: TokenAnswer,
}

/// The answer to a renewal.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct TokenAnswer {
    /// Goes into the `Mdvm-Token` header of the wallet API.
    pub mdvm_token: String,
    /// Its `exp`.
    #[schema(value_type = String, format = DateTime)]
    pub mdvm_token_expiration_time: Timestamp,
}
