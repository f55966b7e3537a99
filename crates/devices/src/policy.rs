//! Both platforms' policies together, and holding a stored device against them.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::lists::{Status, StatusList};
use crate::{Classification, Label, Refusal, Rules, android, ios};

/// Which phones are admitted.
pub struct Policy {
    /// `None` if no Android phone is.
    pub android: Option<android::Policy>,
    /// `None` if no iPhone is.
    pub ios: Option<ios::Policy>,
    /// Which kinds of phones are vulnerable.
    pub rules: Arc<Rules>,
    /// Whether an app may ask to skip the checks.
    pub allows_emulators: bool,
}

/// An operating system.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "they are names")]
pub enum Platform {
    Android,
    Ios,
}

/// What is known of a device. Its JSON is what the database and an export hold.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Facts {
    /// An Android phone that has been checked.
    Android(android::Facts),
    /// An iPhone that has been checked.
    Ios(ios::Facts),
    /// It registered without checks.
    Emulator(Platform),
}

/// Why a stored device would be refused, if it is as it was at its last check.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Finding {
    /// Of several causes, the gravest.
    pub cause: Cause,
    /// The id of the rule that matches.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rule: Option<Label>,
}

/// The causes of a refusal, the gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Cause {
    /// An issuer of its chains is among the leaked serials, or Google has revoked it.
    LeakedKey,
    /// An unfixable rule matches.
    DeviceVulnerableUnfixable,
    /// Google has suspended an issuer, and may take that back.
    SuspendedKey,
    /// Its platform, its app id or emulators are no longer configured.
    NotConfigured,
    /// Its system is too old.
    OutdatedOsVersion,
    /// Its patches are.
    OutdatedPatchLevel,
    /// Its app is.
    OutdatedAppVersion,
    /// A fixable rule matches.
    DeviceVulnerableFixable,
}

impl Policy {
    /// `None` if nothing speaks against the device.
    pub fn review(&self, facts: &Facts, status_list: &StatusList, now: Timestamp) -> Option<Finding> {
        let findings = match (facts, &self.android, &self.ios) {
            (Facts::Android(facts), Some(policy), _) => self.review_android(policy, facts, status_list, now),
            (Facts::Ios(facts), _, Some(policy)) => self.review_ios(policy, facts),
            (Facts::Emulator(_), ..) if self.allows_emulators => return None,
            _ => return Some(Cause::NotConfigured.into()),
        };
        findings.into_iter().min()
    }

    /// It changes with whatever decides that a cause is [final](Cause::is_final).
    pub fn version(&self, status_list: &StatusList) -> u64 {
        let leaked_serials = self.android.as_ref().map(|policy| &policy.leaked_serials);
        let mut hasher = DefaultHasher::new();
        (&self.rules, leaked_serials, status_list, self.ios.is_some()).hash(&mut hasher);
        hasher.finish()
    }

    fn review_android(
        &self,
        policy: &android::Policy,
        facts: &android::Facts,
        status_list: &StatusList,
        now: Timestamp,
    ) -> Vec<Finding> {
        let listed = facts.issuers().filter_map(|serial| match status_list.status(serial) {
            _ if policy.leaked_serials.contains(serial) => Some(Cause::LeakedKey),
            Some(Status::Revoked) => Some(Cause::LeakedKey),
            Some(Status::Suspended) => Some(Cause::SuspendedKey),
            None => None,
        });
        let refusals = [
            policy.check_os_version(Some(facts.os_version)).err(),
            policy.check_patch_level(Some(facts.patch_level), now).err(),
            policy.check_app_version(facts.app_version).err(),
            self.rules.check_android(facts).err(),
        ];
        listed.map(Finding::from).chain(refusals.into_iter().flatten().map(Finding::from)).collect()
    }

    fn review_ios(&self, policy: &ios::Policy, facts: &ios::Facts) -> Vec<Finding> {
        let refusals = [
            policy.check_app(&facts.app_key).err().map(Refusal::from),
            policy.check_os_version(facts.os_version).err(),
            self.rules.check_ios(facts).err(),
        ];
        refusals.into_iter().flatten().map(Finding::from).collect()
    }
}

impl Platform {
    /// As in routes and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Android => "android",
            Self::Ios => "ios",
        }
    }
}

impl Facts {
    /// The platform under whose routes it registered.
    pub fn platform(&self) -> Platform {
        match self {
            Self::Android(_) => Platform::Android,
            Self::Ios(_) => Platform::Ios,
            Self::Emulator(platform) => *platform,
        }
    }
}

impl Cause {
    /// Whether nothing can mend it, so that the device may be revoked.
    pub fn is_final(self) -> bool {
        matches!(self, Self::LeakedKey | Self::DeviceVulnerableUnfixable)
    }
}

impl From<Cause> for Finding {
    fn from(cause: Cause) -> Self {
        Self { cause, rule: None }
    }
}

impl From<Refusal> for Finding {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Vulnerable { rule, classification } => {
                let cause = match classification {
                    Classification::Fixable => Cause::DeviceVulnerableFixable,
                    Classification::Unfixable => Cause::DeviceVulnerableUnfixable,
                };
                Self { cause, rule: Some(rule) }
            }
            Refusal::OutdatedOs { .. } => Cause::OutdatedOsVersion.into(),
            Refusal::OutdatedPatchLevel { .. } => Cause::OutdatedPatchLevel.into(),
            Refusal::OutdatedApp { .. } => Cause::OutdatedAppVersion.into(),
            // Of these, a review can meet only an app that is no longer configured.
            Refusal::Violation(_) | Refusal::UnlockedBootloader | Refusal::UnreadableVersion(_) => {
                Cause::NotConfigured.into()
            }
        }
    }
}
