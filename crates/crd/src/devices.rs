//! The device checks, with which the backend is its own MDVM.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wb_config::Period;

use super::File;
use super::rules::{Form, between, rule};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [rule("has(self.android) || has(self.ios)", "set android, ios or both")]))]
pub struct Devices {
    /// iss of the MDVM tokens. Without this it is provider.issuer.
    #[schemars(length(min = 1, max = 1024))]
    pub issuer: Option<String>,
    /// How long an MDVM token lasts.
    #[serde(default = "wb_config::Devices::default_token_lifetime")]
    #[schemars(extend("x-kubernetes-validations" = between(60, 86_399, "tokenLifetime must be from 1m to under 24h")))]
    pub token_lifetime: Period,
    /// Files with rules that name vulnerable phones.
    #[serde(default)]
    #[schemars(length(max = 16))]
    pub rules: Vec<File>,
    /// Lets any caller skip every check, as an app in an emulator asks to.
    #[serde(default)]
    pub dangerously_allow_emulators: bool,
    /// Android phones. Without this their routes are off.
    pub android: Option<Android>,
    /// iPhones. Without this their routes are off.
    pub ios: Option<Ios>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    rule("has(self.statusListUrl) != has(self.statusList)", "set exactly one of statusListUrl and statusList"),
]))]
pub struct Android {
    /// Files with Google's attestation roots.
    #[schemars(length(min = 1, max = 16))]
    pub roots: Vec<File>,
    /// The app's package names.
    #[schemars(length(min = 1, max = 16), inner(length(max = 255)), transform = Form::Package)]
    pub packages: Vec<String>,
    /// The SHA-256 of each certificate that the app may be signed with, in hexadecimal.
    #[schemars(length(min = 1, max = 16), inner(length(max = 96)), transform = Form::Fingerprint)]
    pub signers: Vec<String>,
    /// Where Google's status list is fetched: an HTTPS URL.
    #[schemars(length(max = 1024), transform = Form::HttpsUrl)]
    pub status_list_url: Option<String>,
    /// A file with the CAs of that URL's server, in place of the system's.
    pub status_list_ca: Option<File>,
    /// A file with a copy of Google's status list that you keep fresh.
    pub status_list: Option<File>,
    /// A file with the serials of further attestation keys that have leaked, one on each line.
    pub leaked_serials: Option<File>,
    /// A file with the boot keys of systems that are admitted though the phone's maker did not sign them, one on each line.
    pub boot_keys: Option<File>,
    /// The oldest Android.
    #[serde(default = "default_android")]
    #[schemars(length(max = 32), transform = Form::Version)]
    pub min_os_version: String,
    /// How many months old the patch level may be.
    #[serde(default = "default_patch_age")]
    #[schemars(range(min = 0, max = 240))]
    pub max_patch_age_months: i32,
    /// The lowest version code of the app.
    #[serde(default)]
    #[schemars(range(min = 0))]
    pub min_app_version: i64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Ios {
    /// Files with Apple's App Attestation root.
    #[schemars(length(min = 1, max = 16))]
    pub roots: Vec<File>,
    /// Each is the App ID prefix (usually the team id), a dot and the bundle id.
    #[schemars(length(min = 1, max = 16), inner(length(max = 255)), transform = Form::AppId)]
    pub app_ids: Vec<String>,
    /// The oldest iOS.
    #[serde(default = "default_ios")]
    #[schemars(length(max = 32), transform = Form::Version)]
    pub min_os_version: String,
    /// Admits App Attest's development environment, and builds that the team signs for development or ad hoc.
    #[serde(default)]
    pub dangerously_allow_development: bool,
}

fn default_android() -> String {
    wb_config::Android::default_min_os_version().to_string()
}

fn default_patch_age() -> i32 {
    wb_config::Android::default_max_patch_age_months().into()
}

fn default_ios() -> String {
    wb_config::Ios::default_min_os_version().to_string()
}
