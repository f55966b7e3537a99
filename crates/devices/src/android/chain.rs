//! Whether a chain is genuine, by the rules of Google's verifier.
//!
//! They are not RFC 5280's. Real issuers say that they are no CA, factory keys are used after they have expired, and
//! an app chooses its leaf's dates. What keeps an attested key from issuing is that only a leaf may have the
//! key description, which the hardware puts into every certificate that it makes.

use std::collections::HashSet;
use std::sync::{PoisonError, RwLock};

use asn1_rs::{Oid, oid};
use jiff::Timestamp;
use serde::Serialize;
use sha2::{Digest, Sha256};
use wb_pki::unvalidated::Certificate;
use wb_pki::{CertificateDer, PublicKey};

use super::{KeyDescription, Serial};
use crate::Violation;

/// More than a genuine chain has, so that `wbctl device inspect` can still read a longer one.
const MAX_CERTIFICATES: usize = 8;
/// Far more than the factory batches and Google's CAs that a country's phones share.
const MAX_REMEMBERED: usize = 16_384;
const KEY_DESCRIPTION: Oid<'_> = oid!(1.3.6.1.4.1.11129.2.1.17);

/// The keys of the trusted roots, and the shared certificates below them whose signatures have been verified.
#[derive(Default)]
pub struct Roots {
    keys: Vec<Vec<u8>>,
    verified: RwLock<HashSet<[u8; 32]>>,
}

/// Certificates that can be read, leaf first. There is at least one.
pub struct Chain<'a>(Vec<Certificate<'a>>);

/// How the phone got its attestation key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Provisioning {
    /// In the factory. A whole batch of phones has the same.
    Factory,
    /// From Google's servers, for a few weeks. No other phone has it.
    Remote,
}

/// Why a chain is not genuine. Certificates are counted from 1, the leaf.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages describe the variants")]
pub enum ChainError {
    #[error(
        "it has {0} certificates, and must have 4 from a factory, or 5 below Droid CA2, with the root last"
    )]
    Shape(usize),
    #[error("certificate {0} is not valid DER")]
    Damaged(usize),
    #[error("its root's key is not among the configured roots")]
    UnknownRoot,
    #[error("certificate {0} does not name the next as its issuer")]
    Name(usize),
    #[error("certificate {0} is not signed by the next")]
    Signature(usize),
    #[error("certificate {0} is not valid before {1}")]
    NotYetValid(usize, Timestamp),
    #[error("certificate {0} expired at {1}")]
    Expired(usize, Timestamp),
    #[error("the leaf has no key description")]
    NoKeyDescription,
    #[error("certificate {0} has a key description, as only the leaf may")]
    MisplacedKeyDescription(usize),
}

impl Roots {
    /// Trusts the keys of these certificates. Google has issued several for one key, so nothing else in them counts.
    pub fn trust(&mut self, certificates: &[CertificateDer<'_>]) {
        let readable = certificates.iter().filter_map(|der| Certificate::read(der));
        self.keys.extend(readable.map(|root| root.spki().to_vec()));
    }

    /// Checks a signature that many phones' chains have, and remembers it.
    fn is_signed(&self, certificate: &Certificate<'_>, issuer: &Certificate<'_>) -> bool {
        let link =
            Sha256::new().chain_update(issuer.spki()).chain_update(certificate.der()).finalize().into();
        if self.verified.read().unwrap_or_else(PoisonError::into_inner).contains(&link) {
            return true;
        }
        if !certificate.is_signed_by(issuer) {
            return false;
        }
        let mut verified = self.verified.write().unwrap_or_else(PoisonError::into_inner);
        if verified.len() >= MAX_REMEMBERED {
            verified.clear();
        }
        verified.insert(link);
        true
    }
}

impl<'a> Chain<'a> {
    /// Reads certificates in DER.
    pub fn read(certificates: &'a [impl AsRef<[u8]>]) -> Result<Self, ChainError> {
        if !(1..=MAX_CERTIFICATES).contains(&certificates.len()) {
            return Err(ChainError::Shape(certificates.len()));
        }
        let read = |(number, der): (usize, &'a _)| {
            Certificate::read(AsRef::as_ref(der)).ok_or(ChainError::Damaged(number))
        };
        (1..).zip(certificates).map(read).collect::<Result<_, _>>().map(Self)
    }

    /// Checks that it is genuine.
    pub fn verify(&self, roots: &Roots, now: Timestamp) -> Result<(), ChainError> {
        let provisioning = self.provisioning().ok_or(ChainError::Shape(self.0.len()))?;
        let root = &self.0[self.0.len() - 1];
        if !roots.keys.iter().any(|key| key == root.spki()) {
            return Err(ChainError::UnknownRoot);
        }
        self.check_extensions()?;

        // From the top, so that no signature is verified, or remembered, under a stranger's key.
        for (position, pair) in self.0.windows(2).enumerate().rev() {
            let (certificate, issuer) = (&pair[0], &pair[1]);
            let number = position + 1;
            let is_leaf = position == 0;
            if !certificate.names_as_issuer(issuer) {
                return Err(ChainError::Name(number));
            }
            let is_this_phones_own = is_leaf || (position == 1 && provisioning == Provisioning::Remote);
            let is_signed = if is_this_phones_own {
                certificate.is_signed_by(issuer)
            } else {
                roots.is_signed(certificate, issuer)
            };
            if !is_signed {
                return Err(ChainError::Signature(number));
            }
            if !is_leaf && now < certificate.not_before() {
                return Err(ChainError::NotYetValid(number, certificate.not_before()));
            }
            if !is_leaf && provisioning == Provisioning::Remote && now > certificate.not_after() {
                return Err(ChainError::Expired(number, certificate.not_after()));
            }
        }
        Ok(())
    }

    /// Checks another leaf under the same issuers, once those have been verified, and puts it in the first one's place.
    pub(super) fn verify_another_leaf(&mut self, der: &'a [u8]) -> Result<(), ChainError> {
        self.0[0] = Certificate::read(der).ok_or(ChainError::Damaged(1))?;
        let (leaf, issuer) = (&self.0[0], &self.0[1]);
        if !leaf.names_as_issuer(issuer) {
            return Err(ChainError::Name(1));
        }
        if leaf.is_signed_by(issuer) { Ok(()) } else { Err(ChainError::Signature(1)) }
    }

    /// Whether Google has certified an issuer as being in a secure element, which a broken TEE cannot claim for itself.
    pub(super) fn has_strongbox_issuer(&self) -> bool {
        self.0[1..].iter().any(|issuer| issuer.subject_mentions("strongbox"))
    }

    /// `None` if it has the shape of neither.
    pub fn provisioning(&self) -> Option<Provisioning> {
        match &self.0[..] {
            [_, _, below_root, _] if below_root.subject_has_serial_number() => Some(Provisioning::Factory),
            [_, _, _, below_root, _] if below_root.subject_is("Droid CA2", "Google LLC") => {
                Some(Provisioning::Remote)
            }
            _ => None,
        }
    }

    /// What the leaf says. It is to be believed only once the chain has been verified.
    pub fn key_description(&self) -> Result<KeyDescription, Violation> {
        let extension = self.0[0].extension(&KEY_DESCRIPTION).ok_or(ChainError::NoKeyDescription)?;
        let malformed = || Violation::Unreadable("the leaf's key description", "it is malformed".into());
        KeyDescription::read(extension).ok_or_else(malformed)
    }

    /// The leaf's key, if it is on P-256.
    pub fn key(&self) -> Option<PublicKey> {
        PublicKey::from_spki(self.0[0].spki()).ok()
    }

    /// Of every certificate.
    pub fn serials(&self) -> impl Iterator<Item = Serial> {
        self.0.iter().map(|certificate| Serial::from_bytes(certificate.serial()))
    }

    /// Of those between the leaf and the root.
    pub(super) fn issuer_serials(&self) -> Vec<Serial> {
        self.serials().take(self.0.len() - 1).skip(1).collect()
    }

    fn check_extensions(&self) -> Result<(), ChainError> {
        let is_described = |certificate: &Certificate<'_>| certificate.extension(&KEY_DESCRIPTION).is_some();
        if !is_described(&self.0[0]) {
            return Err(ChainError::NoKeyDescription);
        }
        match self.0[1..].iter().position(is_described) {
            Some(position) => Err(ChainError::MisplacedKeyDescription(position + 2)),
            None => Ok(()),
        }
    }
}
