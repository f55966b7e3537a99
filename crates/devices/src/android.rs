//! Android's key attestation.

mod chain;
mod key_description;

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wb_pki::PublicKey;

pub use self::chain::{Chain, ChainError, Provisioning, Roots};
pub use self::key_description::{BootState, KeyDescription, Package, RootOfTrust, SecurityLevel};
use crate::lists::StatusList;
pub use crate::serial::Serial;
use crate::{Fingerprint, Label, PatchLevel, Refusal, Rules, Version, Violation};

/// Which Android phones are admitted.
pub struct Policy {
    /// Google's roots.
    pub roots: Arc<Roots>,
    /// The app's package names.
    pub packages: Vec<String>,
    /// The certificates that the app may be signed with.
    pub signers: Vec<Fingerprint>,
    /// Attestation keys that have leaked, beside those on Google's list.
    pub leaked_serials: Arc<BTreeSet<Serial>>,
    /// The keys of systems that the phone's maker did not sign.
    pub boot_keys: Arc<BTreeSet<Fingerprint>>,
    /// The oldest Android.
    pub min_os_version: Version,
    /// The oldest patch level.
    pub max_patch_age_months: u16,
    /// The lowest version code of the app.
    pub min_app_version: u64,
}

/// What a genuine chain attests, in answer to a request's challenge. The only way to make one is to verify.
pub struct Attestation {
    key: PublicKey,
    is_in_strongbox: bool,
    description: KeyDescription,
    issuers: Vec<Serial>,
}

/// What kind of phone it is.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default)]
#[schema(as = AndroidDeviceClass)]
pub struct DeviceClass {
    /// `Build.MODEL`.
    #[serde(deserialize_with = "Label::optional", skip_serializing_if = "Option::is_none")]
    pub model: Option<Label>,
    /// `Build.PRODUCT`.
    #[serde(deserialize_with = "Label::optional", skip_serializing_if = "Option::is_none")]
    pub product: Option<Label>,
    /// `Build.DEVICE`.
    #[serde(deserialize_with = "Label::optional", skip_serializing_if = "Option::is_none")]
    pub device: Option<Label>,
}

/// What a record keeps: that which the rules and a renewal compare.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Facts {
    /// What the hardware attests of the phone's kind.
    pub attested: DeviceClass,
    /// The app's word for the rest.
    pub claimed: DeviceClass,
    /// The version of Android.
    pub os_version: Version,
    /// Its patch level.
    pub patch_level: PatchLevel,
    /// The app's version code.
    pub app_version: u64,
    /// The issuers that attested the possession key. If one leaks, that key may never have been in hardware.
    pub first_issuers: Vec<Serial>,
    /// The issuers of the latest chain, where they are others.
    pub latest_issuers: Vec<Serial>,
}

impl Policy {
    /// Checks a chain, leaf first, and that it answers `challenge`.
    pub fn verify(
        &self,
        certificates: &[impl AsRef<[u8]>],
        challenge: &str,
        status_list: &StatusList,
        now: Timestamp,
    ) -> Result<Attestation, Violation> {
        let chain = Chain::read(certificates)?;
        chain.verify(&self.roots, now)?;
        self.read_genuine(&chain, challenge, status_list)
    }

    /// Likewise for several keys. A phone attests them all under the same issuers, which are then checked only once.
    pub fn verify_all(
        &self,
        chains: &[Vec<Vec<u8>>],
        challenge: &str,
        status_list: &StatusList,
        now: Timestamp,
    ) -> Result<Vec<Attestation>, Violation> {
        let mut attestations = Vec::new();
        for alike in chains.chunk_by(|one, next| one.get(1..) == next.get(1..)) {
            let mut chain = Chain::read(&alike[0])?;
            chain.verify(&self.roots, now)?;
            attestations.push(self.read_genuine(&chain, challenge, status_list)?);
            for other in &alike[1..] {
                chain.verify_another_leaf(&other[0])?;
                attestations.push(self.read_genuine(&chain, challenge, status_list)?);
            }
        }
        Ok(attestations)
    }

    /// Checks the issuers that attested the possession key, for which a renewal's new chain cannot vouch.
    pub fn verify_first_issuers(&self, earlier: &Facts, status_list: &StatusList) -> Result<(), Violation> {
        earlier.first_issuers.iter().try_for_each(|serial| self.check_serial(serial, status_list))
    }

    /// Holds a phone against the policy, and at a renewal against its `earlier` facts.
    pub fn admit(
        &self,
        attestation: Attestation,
        claimed: DeviceClass,
        earlier: Option<&Facts>,
        rules: &Rules,
        now: Timestamp,
    ) -> Result<Facts, Refusal> {
        let Attestation { description, issuers, .. } = attestation;
        description.check_hardware()?;
        let app_version = self.check_app(&description)?;
        description.check_boot(&self.boot_keys)?;
        let os_version = self.check_os_version(description.os_version)?;
        let patch_level = self.check_patch_level(description.patch_level, now)?;
        self.check_app_version(app_version)?;

        let claimed = claimed.or(earlier.map(|earlier| &earlier.claimed));
        let first_issuers = earlier.map_or_else(|| issuers.clone(), |earlier| earlier.first_issuers.clone());
        let facts = Facts {
            claimed: claimed.without(&description.device_class),
            attested: description.device_class,
            os_version,
            patch_level,
            app_version,
            latest_issuers: issuers.into_iter().filter(|serial| !first_issuers.contains(serial)).collect(),
            first_issuers,
        };
        if let Some(earlier) = earlier {
            facts.check_follows(earlier)?;
        }
        rules.check_android(&facts)?;
        Ok(facts)
    }

    pub(crate) fn check_os_version(&self, found: Option<Version>) -> Result<Version, Refusal> {
        let minimum = self.min_os_version;
        found.filter(|&version| version >= minimum).ok_or(Refusal::OutdatedOs { found, minimum })
    }

    pub(crate) fn check_patch_level(
        &self,
        found: Option<PatchLevel>,
        now: Timestamp,
    ) -> Result<PatchLevel, Refusal> {
        let max_months = self.max_patch_age_months;
        let is_recent = |level: &PatchLevel| level.months_before(now) <= max_months.into();
        found.filter(is_recent).ok_or(Refusal::OutdatedPatchLevel { found, max_months })
    }

    pub(crate) fn check_app_version(&self, found: u64) -> Result<(), Refusal> {
        let minimum = self.min_app_version;
        if found < minimum { Err(Refusal::OutdatedApp { found, minimum }) } else { Ok(()) }
    }

    fn read_genuine(
        &self,
        chain: &Chain<'_>,
        challenge: &str,
        status_list: &StatusList,
    ) -> Result<Attestation, Violation> {
        for serial in chain.serials() {
            self.check_serial(&serial, status_list)?;
        }
        let description = chain.key_description()?;
        if description.challenge != crate::challenge_digest(challenge) {
            return Err(Violation::OtherChallenge);
        }
        Ok(Attestation {
            key: chain.key().ok_or(Violation::NotP256)?,
            is_in_strongbox: description.key_level == SecurityLevel::StrongBox
                && chain.has_strongbox_issuer(),
            description,
            issuers: chain.issuer_serials(),
        })
    }

    fn check_serial(&self, serial: &Serial, status_list: &StatusList) -> Result<(), Violation> {
        let is_listed = self.leaked_serials.contains(serial) || status_list.status(serial).is_some();
        if is_listed { Err(Violation::ListedKey(serial.clone())) } else { Ok(()) }
    }

    /// Returns the app's version code. There are several packages only if they share a user id.
    fn check_app(&self, description: &KeyDescription) -> Result<u64, Violation> {
        let KeyDescription { packages, signers, .. } = description;
        let is_ours = |package: &&Package| self.packages.contains(&package.name);
        let Some(package) = packages.iter().find(is_ours) else {
            let name = packages.first().and_then(|package| Label::attested(package.name.as_bytes()));
            return Err(Violation::UnknownPackage(name));
        };
        if !signers.iter().any(|signer| self.signers.contains(signer)) {
            return Err(Violation::UnknownSigner(signers.first().copied()));
        }
        Ok(package.version)
    }
}

impl Attestation {
    /// The key in the leaf.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// Whether the key is in a secure element, by its own description and by an issuer's name.
    pub fn is_in_strongbox(&self) -> bool {
        self.is_in_strongbox
    }

    /// Whether the hardware lets the key sign only after the user has unlocked it.
    pub fn needs_user_authentication(&self) -> bool {
        self.description.needs_user_authentication
    }
}

impl DeviceClass {
    fn or(self, other: Option<&Self>) -> Self {
        let Some(other) = other else { return self };
        Self {
            model: self.model.or_else(|| other.model.clone()),
            product: self.product.or_else(|| other.product.clone()),
            device: self.device.or_else(|| other.device.clone()),
        }
    }

    fn without(self, other: &Self) -> Self {
        Self {
            model: self.model.filter(|_| other.model.is_none()),
            product: self.product.filter(|_| other.product.is_none()),
            device: self.device.filter(|_| other.device.is_none()),
        }
    }
}

impl Facts {
    /// What kind of phone it is, as attested or else by the app's word.
    pub fn device_class(&self) -> DeviceClass {
        self.attested.clone().or(Some(&self.claimed))
    }

    pub(crate) fn issuers(&self) -> impl Iterator<Item = &Serial> {
        self.first_issuers.iter().chain(&self.latest_issuers)
    }

    fn check_follows(&self, earlier: &Self) -> Result<(), Violation> {
        for (name, now, before) in [
            ("the attested model", &self.attested.model, &earlier.attested.model),
            ("the attested product", &self.attested.product, &earlier.attested.product),
            ("the attested device", &self.attested.device, &earlier.attested.device),
        ] {
            if before.is_some() && now != before {
                return Err(Violation::Changed(name));
            }
        }
        if self.os_version < earlier.os_version {
            Err(Violation::Downgraded("the OS version"))
        } else if self.patch_level < earlier.patch_level {
            Err(Violation::Downgraded("the OS patch level"))
        } else if self.app_version < earlier.app_version {
            Err(Violation::Downgraded("the app's version code"))
        } else {
            Ok(())
        }
    }
}
