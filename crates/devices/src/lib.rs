//! What a phone attests, and whether that is good enough. Nothing here does I/O or reads a clock.
//!
//! Each platform has two steps. `verify` makes sure that the evidence is genuine and fresh. `admit` holds what it
//! says against the policy, and returns the [`Facts`] to keep in the device's record.

pub mod android;
mod asn1;
mod fingerprint;
pub mod ios;
mod label;
pub mod lists;
mod policy;
mod refusal;
mod rules;
mod serial;
mod version;

pub use self::fingerprint::{Fingerprint, NotAFingerprint};
pub use self::label::Label;
pub use self::policy::{Cause, Facts, Finding, Platform, Policy};
pub use self::refusal::{Refusal, Violation};
pub use self::rules::{Classification, Rules, RulesError};
pub use self::version::{NotAPatchLevel, NotAVersion, PatchLevel, Version};

/// What a phone attests in place of the challenge's text.
pub fn challenge_digest(challenge: &str) -> [u8; 32] {
    <sha2::Sha256 as sha2::Digest>::digest(challenge).into()
}

/// Implements serde's traits for a type that is text in JSON and TOML.
macro_rules! serde_as_text {
    ($name:ident) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
use serde_as_text;
