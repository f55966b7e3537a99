//! Certificate revocation lists (RFC 5280 §5).

mod source;

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;
use x509_parser::extensions::{DistributionPointName, IssuingDistributionPoint, ParsedExtension as Parsed};
use x509_parser::num_bigint::BigUint;
use x509_parser::oid_registry as oid;
use x509_parser::prelude::{CertificateRevocationList, FromDer, ReasonCode, RevokedCertificate};

pub use self::source::{Current, Revocable, Source};
use crate::ber::{Value, describe};
use crate::certificate::{AuthorityId, Certificate, timestamp};
use crate::general_name::GeneralName;
use crate::name::{Folded, Name};

/// A CRL that is understood in full. Who signed it, and whether it is current, is for a [`Source`] to say.
#[derive(Debug)]
pub(crate) struct Crl {
    pub(crate) issuer: Name,
    pub(crate) next_update: Option<Timestamp>,
    this_update: Timestamp,
    number: Option<BigUint>,
    authority: AuthorityId,
    scope: Scope,
    /// Serial numbers by their issuer. An indirect CRL has several issuers.
    revoked: HashMap<Folded, HashSet<Box<[u8]>>>,
}

/// The certificates that a CRL speaks for (§5.2.5).
#[derive(Debug, Default)]
struct Scope {
    points: Option<Vec<GeneralName>>,
    is_for_cas: Option<bool>,
    /// Why it cannot vouch for any.
    partial: Option<&'static str>,
}

/// Why a CRL is not used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum CrlError {
    #[error("the CRL is not valid DER")]
    Damaged,
    #[error("the CRL has a malformed signature, or names two signature algorithms")]
    Envelope,
    #[error("the CRL has the critical extension {0}, which is not supported")]
    CriticalExtension(String),
    #[error("the CRL has a malformed extension {0}")]
    MalformedExtension(String),
    #[error("the CRL does not bear the signature of {0}")]
    Signature(String),
    #[error("the CRL is signed with {0}, which is not supported")]
    Algorithm(String),
    #[error("the certificate of {0} lacks the key usage cRLSign")]
    NotForCrls(String),
    #[error("the CRL's issuer or authority key identifier does not fit {0}")]
    OtherIssuer(String),
    #[error("the CRL's scope does not cover the certificate: {0}")]
    Scope(&'static str),
    #[error("the CRL has no nextUpdate")]
    Endless,
    #[error("the CRL expired at {0}")]
    Expired(Timestamp),
    #[error("the CRL is not valid before {0}")]
    Early(Timestamp),
    #[error("the CRL is older than one that was seen before")]
    Older,
}

impl Crl {
    pub(crate) fn read(der: &[u8]) -> Result<Self, CrlError> {
        let Ok(([], parsed)) = CertificateRevocationList::from_der(der) else {
            return Err(CrlError::Damaged);
        };
        let mut crl = Self {
            issuer: Name::read(parsed.issuer().as_raw()).ok_or(CrlError::Damaged)?,
            next_update: parsed.next_update().map(timestamp),
            this_update: timestamp(parsed.last_update()),
            number: parsed.crl_number().cloned(),
            authority: AuthorityId::default(),
            scope: Scope::default(),
            revoked: HashMap::new(),
        };
        for extension in parsed.extensions() {
            let name = || describe(&extension.oid);
            match extension.parsed_extension() {
                Parsed::IssuingDistributionPoint(point) => crl.scope.narrow(point),
                Parsed::AuthorityKeyIdentifier(id) => crl.authority = id.into(),
                _ if extension.oid == oid::OID_X509_EXT_DELTA_CRL_INDICATOR => {
                    crl.scope.partial = Some("it is a delta CRL")
                }
                _ if extension.oid == oid::OID_X509_EXT_ISSUER_DISTRIBUTION_POINT => {
                    return Err(CrlError::MalformedExtension(name()));
                }
                _ if extension.critical => return Err(CrlError::CriticalExtension(name())),
                _ => {}
            }
        }
        let mut serials = crl.revoked.entry(crl.issuer.loosely()).or_default();
        for entry in parsed.iter_revoked_certificates() {
            if let Some(issuer) = issuer_from_here_on(entry)? {
                serials = crl.revoked.entry(issuer.loosely()).or_default();
            }
            if entry.reason_code().is_none_or(|(_, reason)| reason != ReasonCode::RemoveFromCRL) {
                serials.insert(entry.serial().to_bytes_be().into());
            }
        }
        Ok(crl)
    }

    pub(crate) fn lists(&self, certificate: &Certificate) -> bool {
        self.revoked
            .get(&certificate.issuer_key)
            .is_some_and(|serials| serials.contains(&*certificate.serial))
    }

    /// Whether a certificate of this issuer could be on it.
    pub(crate) fn speaks_of(&self, issuer: &Folded) -> bool {
        self.revoked.contains_key(issuer)
    }
}

impl Scope {
    fn narrow(&mut self, point: &IssuingDistributionPoint<'_>) {
        self.points = point.distribution_point.as_ref().map(|name| match name {
            DistributionPointName::FullName(names) => names.iter().map(Into::into).collect(),
            DistributionPointName::NameRelativeToCRLIssuer(_) => Vec::new(),
        });
        let (is_for_users, is_for_cas) = (point.only_contains_user_certs, point.only_contains_ca_certs);
        self.is_for_cas = (is_for_users || is_for_cas).then_some(is_for_cas);
        let limits = [
            (point.indirect_crl, "it is an indirect CRL"),
            (point.only_some_reasons.is_some(), "it is for some reasons only"),
            (point.only_contains_attribute_certs, "it is for attribute certificates"),
            (is_for_users && is_for_cas, "it is both for CAs alone and for none"),
        ];
        self.partial = self.partial.or(limits.into_iter().find_map(|(applies, why)| applies.then_some(why)));
    }
}

/// §5.3.3: an entry may name another issuer, for itself and those that follow.
fn issuer_from_here_on(entry: &RevokedCertificate<'_>) -> Result<Option<Name>, CrlError> {
    let mut issuer = None;
    for extension in entry.extensions() {
        if extension.oid == oid::OID_X509_EXT_ISSUER {
            let names = Value::first(extension.value).and_then(|names| names.fields()).unwrap_or_default();
            let name = names.iter().find_map(|name| match GeneralName::read(name)? {
                GeneralName::Directory(name) => Some(name),
                _ => None,
            });
            issuer = Some(name.ok_or_else(|| CrlError::MalformedExtension(describe(&extension.oid)))?);
        } else if extension.critical {
            return Err(CrlError::CriticalExtension(describe(&extension.oid)));
        }
    }
    Ok(issuer)
}
