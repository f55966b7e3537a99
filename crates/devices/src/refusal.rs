//! Why a phone is refused. Each message is for an app's developer, and names the check that failed.

use wb_display::quote;

use crate::android::{BootState, ChainError, SecurityLevel, Serial};
use crate::{Classification, Fingerprint, Label, PatchLevel, Version};

/// Each variant has an error code of its own.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages describe the variants")]
pub enum Refusal {
    #[error(transparent)]
    Violation(#[from] Violation),
    #[error("the hardware does not attest a locked bootloader")]
    UnlockedBootloader,
    #[error("the OS version is {}, and must be at least {minimum}", or_missing(found))]
    OutdatedOs { found: Option<Version>, minimum: Version },
    #[error("the OS patch level is {}, and may be at most {max_months} months old", or_missing(found))]
    OutdatedPatchLevel { found: Option<PatchLevel>, max_months: u16 },
    #[error("the app's version code is {found}, and must be at least {minimum}")]
    OutdatedApp { found: u64, minimum: u64 },
    #[error("this kind of device has the vulnerability {}", quote(rule.as_str()))]
    Vulnerable { rule: Label, classification: Classification },
    #[error("the version of iOS is {0}; expected wi_device_class.systemVersion to be numbers, such as 18.5")]
    UnreadableVersion(String),
}

/// Evidence that is forged, stale or unreadable, or that comes from another app or from a system that was changed.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages describe the variants")]
pub enum Violation {
    #[error("{0} cannot be read: {1}")]
    Unreadable(&'static str, String),
    #[error("{0} has changed since this device's last check")]
    Changed(&'static str),
    #[error("{0} has gone down since this device's last check")]
    Downgraded(&'static str),
    #[error("this device was registered without checks; delete its account and register again")]
    NeverChecked,
    #[error("the wallet has no record of a checked iPhone, whose App Attest key would verify the assertions")]
    NoIPhone,

    #[error("the attestation chain is not genuine: {0}")]
    Chain(#[from] ChainError),
    #[error("the certificate with the serial {0} is listed as leaked, revoked or suspended")]
    ListedKey(Serial),
    #[error("attestationChallenge is not the SHA-256 of this request's challenge")]
    OtherChallenge,
    #[error("the attested key is not on P-256")]
    NotP256,
    #[error("the attested key is not wi_mdvm_auth_pubk")]
    OtherKey,
    #[error(
        "the attestation's security level is {attestation:?} and the key's is {key:?}; both must be Tee, or both StrongBox"
    )]
    NotInHardware { attestation: SecurityLevel, key: SecurityLevel },
    #[error("the hardware does not attest that it generated the key")]
    NotGenerated,
    #[error("the attested package is {}, which is not configured", or_missing(&.0.as_ref().map(|name| quote(name.as_str()))))]
    UnknownPackage(Option<Label>),
    #[error("the app's attested signer is {}, which is not configured", or_missing(.0))]
    UnknownSigner(Option<Fingerprint>),
    #[error("the boot state is {0:?}, and must be Verified")]
    UnverifiedBoot(BootState),
    #[error("the system is signed with a boot key that is not allowed")]
    UnknownBootKey,

    #[error("Apple's chain is not trusted: {0}")]
    AppleChain(String),
    #[error("the attestation's nonce is not for this key and this request's challenge")]
    OtherNonce,
    #[error("credentialId is not the SHA-256 of the attested key")]
    OtherKeyId,
    #[error("the {0} is for an app id that is not configured, or is not this device's")]
    OtherAppId(&'static str),
    #[error("the attestation's counter is not 0")]
    UsedKey,
    #[error("the attestation is from a Mac")]
    Mac,
    #[error(
        "the attestation is not from App Attest's production environment, or is of a build that the team has signed \
         by itself"
    )]
    OtherEnvironment,
    #[error("the assertion is not the attested key's signature for this key and this request's challenge")]
    OtherSignature,
    #[error("the assertion's counter is not above the last one; make a new assertion")]
    StaleCounter,
}

fn or_missing(value: &Option<impl ToString>) -> String {
    value.as_ref().map_or("missing".into(), ToString::to_string)
}
