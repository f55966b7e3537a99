//! Certificate revocation lists (RFC 5280 §5).

mod source;

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;
use x509_parser::extensions::ParsedExtension as Parsed;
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
    /// An extension that we understand, and that RFC 5280 forbids to be critical.
    wrongly_critical: Option<String>,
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

impl Scope {
    fn is(&self, other: &Self) -> bool {
        let shares_a_point = match (&self.points, &other.points) {
            (Some(own), Some(others)) => own.iter().any(|point| others.iter().any(|other| point.is(other))),
            (own, others) => own.is_none() && others.is_none(),
        };
        shares_a_point && self.is_for_cas == other.is_for_cas
    }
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
            wrongly_critical: None,
            revoked: HashMap::new(),
        };
        for extension in parsed.extensions() {
            let name = || describe(&extension.oid);
            match extension.parsed_extension() {
                Parsed::AuthorityKeyIdentifier(id) => crl.authority = id.into(),
                _ if extension.oid == oid::OID_X509_EXT_DELTA_CRL_INDICATOR => {
                    crl.scope.partial = Some("it is a delta CRL")
                }
                _ if extension.oid == oid::OID_X509_EXT_ISSUER_DISTRIBUTION_POINT => {
                    crl.scope.narrow(extension.value).ok_or_else(|| CrlError::MalformedExtension(name()))?
                }
                Parsed::CRLNumber(_) if extension.critical => crl.wrongly_critical = Some(name()),
                _ if extension.critical => return Err(CrlError::CriticalExtension(name())),
                _ => {}
            }
        }
        let mut serials = crl.revoked.entry(crl.issuer.loosely()).or_default();
        for entry in parsed.iter_revoked_certificates() {
            if let Some(issuer) = issuer_from_here_on(entry)? {
                serials = crl.revoked.entry(issuer.loosely()).or_default();
            }
            if entry.reason_code().is_some_and(|(is_critical, _)| is_critical) {
                crl.wrongly_critical.get_or_insert_with(|| describe(&oid::OID_X509_EXT_REASON_CODE));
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
    /// Reads the extension's value. x509-parser drops a member that it cannot read, and all after it.
    fn narrow(&mut self, der: &[u8]) -> Option<()> {
        for member in Value::first(der)?.fields()? {
            let is_set = member.any.data != [0];
            match (0..=5).find(|&number| member.is_tagged(number))? {
                0 => {
                    // A name relative to the issuer's is none that we compare.
                    let full = member.fields()?.into_iter().next().filter(|name| name.is_tagged(0));
                    let names = full.map_or(Some(Vec::new()), |names| names.fields())?;
                    self.points = Some(names.iter().map(GeneralName::read).collect::<Option<_>>()?);
                }
                1 | 2 if is_set && self.is_for_cas.is_some() => {
                    self.partial = Some("it is both for CAs alone and for none")
                }
                number @ (1 | 2) if is_set => self.is_for_cas = Some(number == 2),
                3 => self.partial = Some("it is for some reasons only"),
                4 if is_set => self.partial = Some("it is an indirect CRL"),
                5 if is_set => self.partial = Some("it is for attribute certificates"),
                _ => {}
            }
        }
        Some(())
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
        } else if extension.critical && !matches!(extension.parsed_extension(), Parsed::ReasonCode(_)) {
            return Err(CrlError::CriticalExtension(describe(&extension.oid)));
        }
    }
    Ok(issuer)
}
