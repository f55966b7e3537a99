//! The extension in which Android's hardware describes a key, the system and the app.

use std::collections::BTreeSet;

use base64::prelude::*;
use serde::{Serialize, Serializer};

use super::DeviceClass;
use crate::asn1::Reader;
use crate::{Fingerprint, Label, PatchLevel, Refusal, Version, Violation};

// The tags of an AuthorizationList that are read.
const NO_AUTH_REQUIRED: u32 = 503;
const USER_AUTH_TYPE: u32 = 504;
const ORIGIN: u32 = 702;
const ROOT_OF_TRUST: u32 = 704;
const OS_VERSION: u32 = 705;
const OS_PATCH_LEVEL: u32 = 706;
const APPLICATION_ID: u32 = 709;
const ID_DEVICE: u32 = 711;
const ID_PRODUCT: u32 = 712;
const ID_MODEL: u32 = 717;

const ORIGIN_GENERATED: u64 = 0;

/// The app comes from the list that Android enforces, and all else from the one that the hardware does.
///
/// A member that is malformed counts as missing, and so fails only the check that needs it.
#[derive(Debug, Serialize)]
pub struct KeyDescription {
    /// Where the attestation was made.
    pub attestation_level: SecurityLevel,
    /// Where the key is kept.
    pub key_level: SecurityLevel,
    /// What the app asked to have attested.
    #[serde(serialize_with = "in_base64")]
    pub challenge: Vec<u8>,
    /// Whether the hardware made the key, which was then never anywhere else.
    pub is_generated: bool,
    /// Whether the key signs only after the user has unlocked it.
    pub needs_user_authentication: bool,
    /// How the phone booted.
    pub root_of_trust: Option<RootOfTrust>,
    /// The version of Android.
    pub os_version: Option<Version>,
    /// Its patch level.
    pub patch_level: Option<PatchLevel>,
    /// It is attested only if the app asks for that.
    pub device_class: DeviceClass,
    /// The app.
    pub packages: Vec<Package>,
    /// The certificates that it is signed with.
    pub signers: Vec<Fingerprint>,
}

/// Where something is done.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum SecurityLevel {
    /// In Android itself.
    Software,
    /// In the trusted execution environment.
    Tee,
    /// In a secure element.
    StrongBox,
}

/// What the bootloader told the hardware.
#[derive(Debug, Serialize)]
pub struct RootOfTrust {
    /// The key that the system is signed with.
    pub boot_key: Option<Fingerprint>,
    /// Whether the bootloader starts only a system that this key signed.
    pub is_locked: bool,
    /// What came of checking the system.
    pub boot_state: BootState,
}

/// The outcome of Android's Verified Boot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum BootState {
    /// The phone's maker signed the system.
    Verified,
    /// A key that the user installed did.
    SelfSigned,
    /// The system was not checked.
    Unverified,
    /// The check failed.
    Failed,
}

/// An installed app.
#[derive(Debug, Serialize)]
pub struct Package {
    /// Its package name.
    pub name: String,
    /// Its version code.
    pub version: u64,
}

impl KeyDescription {
    /// `None` unless it has the outer form that every version of the extension has.
    pub fn read(der: &[u8]) -> Option<Self> {
        let mut fields = Reader::new(der).sequence()?;
        let _attestation_version = fields.integer()?;
        let attestation_level = SecurityLevel::read(&mut fields)?;
        let _keymint_version = fields.integer()?;
        let key_level = SecurityLevel::read(&mut fields)?;
        let challenge = fields.octets()?.to_vec();
        let _unique_id = fields.octets()?;
        let software = fields.sequence()?;
        let hardware = fields.sequence()?;

        let application = software.find_tagged(APPLICATION_ID).and_then(read_application);
        let (packages, signers) = application.unwrap_or_default();
        let mut description = Self {
            attestation_level,
            key_level,
            challenge,
            is_generated: false,
            needs_user_authentication: false,
            root_of_trust: None,
            os_version: None,
            patch_level: None,
            device_class: DeviceClass::default(),
            packages,
            signers,
        };
        description.read_hardware_list(hardware)?;
        Some(description)
    }

    /// Checks that the key was made in secure hardware, and is kept there.
    pub fn check_hardware(&self) -> Result<(), Violation> {
        if self.attestation_level != self.key_level || self.key_level == SecurityLevel::Software {
            return Err(Violation::NotInHardware {
                attestation: self.attestation_level,
                key: self.key_level,
            });
        }
        if self.is_generated { Ok(()) } else { Err(Violation::NotGenerated) }
    }

    /// Checks that the bootloader is locked, and started the maker's system or one signed by an `allowed` key.
    pub fn check_boot(&self, allowed: &BTreeSet<Fingerprint>) -> Result<(), Refusal> {
        let root = self.root_of_trust.as_ref().filter(|root| root.is_locked);
        let root = root.ok_or(Refusal::UnlockedBootloader)?;
        match root.boot_state {
            BootState::Verified => Ok(()),
            BootState::SelfSigned if root.boot_key.is_some_and(|key| allowed.contains(&key)) => Ok(()),
            BootState::SelfSigned => Err(Violation::UnknownBootKey.into()),
            other => Err(Violation::UnverifiedBoot(other).into()),
        }
    }

    /// The tags come in any order, and most are of no interest.
    fn read_hardware_list(&mut self, mut list: Reader<'_>) -> Option<()> {
        let mut has_authenticator = false;
        let mut waives_authentication = false;
        while !list.is_empty() {
            let (tag, mut value) = list.tagged()?;
            match tag {
                NO_AUTH_REQUIRED => waives_authentication = true,
                USER_AUTH_TYPE => has_authenticator = true,
                ORIGIN => self.is_generated = value.integer() == Some(ORIGIN_GENERATED),
                ROOT_OF_TRUST => self.root_of_trust = RootOfTrust::read(value),
                OS_VERSION => self.os_version = value.integer().and_then(Version::of_android),
                OS_PATCH_LEVEL => self.patch_level = value.integer().and_then(PatchLevel::of_android),
                ID_DEVICE => self.device_class.device = value.octets().and_then(Label::attested),
                ID_PRODUCT => self.device_class.product = value.octets().and_then(Label::attested),
                ID_MODEL => self.device_class.model = value.octets().and_then(Label::attested),
                _ => {}
            }
        }
        self.needs_user_authentication = has_authenticator && !waives_authentication;
        Some(())
    }
}

impl SecurityLevel {
    fn read(fields: &mut Reader<'_>) -> Option<Self> {
        match fields.enumerated()? {
            0 => Some(Self::Software),
            1 => Some(Self::Tee),
            2 => Some(Self::StrongBox),
            _ => None,
        }
    }
}

impl RootOfTrust {
    fn read(mut value: Reader<'_>) -> Option<Self> {
        let mut fields = value.sequence()?;
        let boot_key = Fingerprint::from_bytes(fields.octets()?);
        let is_locked = fields.boolean()?;
        let boot_state = match fields.enumerated()? {
            0 => BootState::Verified,
            1 => BootState::SelfSigned,
            2 => BootState::Unverified,
            _ => BootState::Failed,
        };
        Some(Self { boot_key, is_locked, boot_state })
    }
}

fn read_application(mut value: Reader<'_>) -> Option<(Vec<Package>, Vec<Fingerprint>)> {
    let mut fields = Reader::new(value.octets()?).sequence()?;
    let mut infos = fields.set()?;
    let mut digests = fields.set()?;
    let mut packages = Vec::new();
    while !infos.is_empty() {
        let mut info = infos.sequence()?;
        let name = String::from_utf8_lossy(info.octets()?).into_owned();
        packages.push(Package { name, version: info.integer()? });
    }
    let mut signers = Vec::new();
    while !digests.is_empty() {
        signers.extend(Fingerprint::from_bytes(digests.octets()?));
    }
    Some((packages, signers))
}

fn in_base64<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&BASE64_STANDARD.encode(bytes))
}
