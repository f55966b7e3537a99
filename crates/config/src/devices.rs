//! The section `[devices]`, with which the backend is its own MDVM.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use url::Url;
use wb_devices::{Fingerprint, Version};

use crate::Period;

/// Checking phones.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Devices {
    /// `iss` of the MDVM tokens. Without this it is `provider.issuer`.
    pub issuer: Option<String>,
    /// How long an MDVM token lasts, from 1m to under 24h.
    #[serde(default = "Devices::default_token_lifetime")]
    pub token_lifetime: Period,
    /// Rules that name vulnerable phones. Read again when they change, as are all files of this section.
    #[serde(default)]
    pub rules_files: Vec<PathBuf>,
    /// Lets any caller skip every check, as an app in an emulator asks to.
    #[serde(default)]
    pub dangerously_allow_emulators: bool,
    /// Android phones. Without this section their routes are off.
    pub android: Option<Android>,
    /// iPhones. Without this section their routes are off.
    pub ios: Option<Ios>,
}

/// Android phones.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Android {
    /// Google's attestation roots.
    pub root_files: Vec<PathBuf>,
    /// The app's package names.
    pub packages: Vec<String>,
    /// The SHA-256 of each certificate that the app may be signed with, in hexadecimal.
    #[schemars(with = "Vec<String>")]
    pub signers: Vec<Fingerprint>,
    /// Where Google's status list is fetched: an HTTPS URL. Set either this or `status_list_file`.
    #[schemars(with = "Option<String>")]
    pub status_list_url: Option<Url>,
    /// The CAs of that URL's server, in place of the system's.
    pub status_list_ca_file: Option<PathBuf>,
    /// A copy of Google's status list that you keep fresh.
    pub status_list_file: Option<PathBuf>,
    /// The serials of further attestation keys that have leaked, one on each line.
    pub leaked_serials_file: Option<PathBuf>,
    /// The boot keys of systems that are admitted though the phone's maker did not sign them, one on each line.
    pub boot_keys_file: Option<PathBuf>,
    /// The oldest Android.
    #[serde(default = "Android::default_min_os_version")]
    #[schemars(with = "String")]
    pub min_os_version: Version,
    /// How many months old the patch level may be, up to 240.
    #[serde(default = "Android::default_max_patch_age_months")]
    pub max_patch_age_months: u16,
    /// The lowest version code of the app.
    #[serde(default)]
    pub min_app_version: u64,
}

/// iPhones.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Ios {
    /// Apple's App Attestation root.
    pub root_files: Vec<PathBuf>,
    /// Each is the App ID prefix (usually the team id), a dot and the bundle id.
    pub app_ids: Vec<String>,
    /// The oldest iOS.
    #[serde(default = "Ios::default_min_os_version")]
    #[schemars(with = "String")]
    pub min_os_version: Version,
    /// Admits App Attest's development environment, and builds that the team signs for development or ad hoc.
    #[serde(default)]
    pub dangerously_allow_development: bool,
}

impl Devices {
    /// The default of `token_lifetime`.
    pub fn default_token_lifetime() -> Period {
        Period::minutes(60)
    }
}

impl Android {
    /// The default of `min_os_version`.
    pub fn default_min_os_version() -> Version {
        Version([14, 0, 0])
    }

    /// The default of `max_patch_age_months`.
    pub fn default_max_patch_age_months() -> u16 {
        12
    }
}

impl Ios {
    /// The default of `min_os_version`.
    pub fn default_min_os_version() -> Version {
        Version([18, 0, 0])
    }
}
