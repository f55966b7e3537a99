//! Certificate revocation lists (RFC 5280 §5).

mod source;

use std::cmp::Ordering;

use jiff::Timestamp;
use openssl::x509::{CertificateIssuer, CrlStatus, X509Crl, X509CrlRef};
use x509_parser::asn1_rs::{Integer, Oid};
use x509_parser::num_bigint::BigUint;
use x509_parser::oid_registry::{
    OID_X509_EXT_AUTHORITY_KEY_IDENTIFIER as AUTHORITY_KEY_IDENTIFIER, OID_X509_EXT_CRL_NUMBER as CRL_NUMBER,
    OID_X509_EXT_DELTA_CRL_INDICATOR as DELTA_INDICATOR, OID_X509_EXT_ISSUER as CERTIFICATE_ISSUER,
    OID_X509_EXT_ISSUER_DISTRIBUTION_POINT as ISSUING_DISTRIBUTION_POINT,
    OID_X509_EXT_REASON_CODE as REASON_CODE,
};
use x509_parser::prelude::{CertificateRevocationList, FromDer};

pub use self::source::{Accepted, Revocable, Source};
use crate::algorithm::unsupported_signature;
use crate::ber::describe;
use crate::certificate::{Certificate, timestamp};
use crate::distribution_points::DistributionPoints;
use crate::name::Name;

/// The extensions whose meaning is known, of a CRL or of an entry.
const UNDERSTOOD: [Oid<'static>; 6] = [
    AUTHORITY_KEY_IDENTIFIER,
    CERTIFICATE_ISSUER,
    CRL_NUMBER,
    DELTA_INDICATOR,
    ISSUING_DISTRIBUTION_POINT,
    REASON_CODE,
];

/// A CRL that is understood in full. Who signed it, and whether it is current, is for a [`Source`] to say.
pub struct Crl {
    x509: X509Crl,
    pub(crate) issuer: Name,
    /// The issuers that its entries name, if it is an indirect CRL (§5.3.3).
    other_issuers: Vec<Name>,
    this_update: Timestamp,
    pub(crate) next_update: Option<Timestamp>,
    number: Option<BigUint>,
    /// For a delta CRL, the number of the oldest base CRL that it completes (§5.2.4).
    base_number: Option<BigUint>,
    /// Its issuing distribution point in DER, which says for which certificates it speaks (§5.2.5).
    scope: Option<Vec<u8>>,
    distribution_points: DistributionPoints,
    critical_extensions: Vec<String>,
    unsupported_signature: Option<String>,
}

/// Why a CRL is not used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum CrlError {
    #[error("the CRL is not valid DER")]
    Damaged,
    /// In OpenSSL's words.
    #[error("the CRL is not valid: {0}")]
    Invalid(String),
    #[error("the CRL has a critical extension that is not supported: {0}")]
    CriticalExtension(String),
    #[error("the CRL does not bear the signature of {0}")]
    Signature(String),
    #[error("the CRL is signed with {0}, which is not supported")]
    Algorithm(String),
    #[error("the certificate of {0} lacks the key usage cRLSign")]
    NotForCrls(String),
    #[error("the CRL's issuer or authority key identifier does not fit {0}")]
    OtherIssuer(String),
    #[error("the CRL's scope does not cover the certificate, at its distribution point and for every reason")]
    Scope,
    #[error("it is a delta CRL, where a complete one is needed")]
    Delta,
    #[error("it is no delta CRL that completes the current base CRL")]
    NotTheDelta,
    #[error("the CRL has no nextUpdate")]
    NoNextUpdate,
    #[error("the CRL expired at {0}")]
    Expired(Timestamp),
    #[error("the CRL is not valid before {0}")]
    Early(Timestamp),
    #[error("the CRL is older than one that was seen before")]
    Older,
}

impl Crl {
    /// Reads DER.
    pub fn read(der: &[u8]) -> Result<Self, CrlError> {
        let Ok(([], fields)) = CertificateRevocationList::from_der(der) else {
            return Err(CrlError::Damaged);
        };
        let critical_extensions = critical_extensions(&fields)?;
        let value_of = |oid| fields.extensions().iter().find(|each| each.oid == oid).map(|each| each.value);
        let base_number = value_of(DELTA_INDICATOR).map(integer).transpose()?;
        let scope = value_of(ISSUING_DISTRIBUTION_POINT).map(Vec::from);
        let number = fields.crl_number().cloned();
        let this_update = timestamp(fields.last_update());
        let next_update = fields.next_update().map(timestamp);
        let distribution_points = DistributionPoints::read(fields.extensions());
        let unsupported_signature = unsupported_signature(&fields.signature_algorithm);
        // Either form of a long CRL takes many times its size.
        drop(fields);

        let x509 = X509Crl::from_der(der).map_err(invalid)?;
        Ok(Self {
            issuer: Name::new(x509.issuer_name()).ok_or(CrlError::Damaged)?,
            other_issuers: other_issuers(&x509)?,
            x509,
            this_update,
            next_update,
            number,
            base_number,
            scope,
            distribution_points,
            critical_extensions,
            unsupported_signature,
        })
    }

    pub(crate) fn lists(&self, certificate: &Certificate) -> bool {
        let is_revoked = |status| matches!(status, CrlStatus::Revoked(_));
        if is_revoked(self.x509.get_by_cert(&certificate.x509)) {
            return true;
        }
        // OpenSSL does not see that two names are the same if they differ in case beyond ASCII.
        is_revoked(self.x509.get_by_serial(certificate.x509.serial_number()))
            && self.issuer.resembles(&certificate.issuer)
    }

    /// Whether a certificate of this issuer could be on it.
    pub(crate) fn speaks_of(&self, issuer: &Name) -> bool {
        self.issuer.resembles(issuer) || self.other_issuers.contains(issuer)
    }

    /// By CRL number, which rises only within one scope (§5.2.3), and where that does not decide, by `thisUpdate`.
    fn is_older_than(&self, other: &Self) -> bool {
        let by_number = match (&self.number, &other.number) {
            (Some(own), Some(others)) if self.scope == other.scope => own.cmp(others),
            _ => Ordering::Equal,
        };
        by_number.then(self.this_update.cmp(&other.this_update)).is_lt()
    }
}

/// Names each kind of critical extension once. One that is not understood makes the whole CRL unusable (§5.2).
fn critical_extensions(crl: &CertificateRevocationList<'_>) -> Result<Vec<String>, CrlError> {
    let of_entries = crl.iter_revoked_certificates().flat_map(|entry| entry.extensions());
    let mut kinds = Vec::new();
    for extension in crl.extensions().iter().chain(of_entries).filter(|extension| extension.critical) {
        if !UNDERSTOOD.contains(&extension.oid) {
            return Err(CrlError::CriticalExtension(describe(&extension.oid)));
        }
        if !kinds.contains(&&extension.oid) {
            kinds.push(&extension.oid);
        }
    }
    Ok(kinds.into_iter().map(describe).collect())
}

/// Fails on a malformed name, at which OpenSSL would stop attributing entries without a word.
fn other_issuers(crl: &X509CrlRef) -> Result<Vec<Name>, CrlError> {
    let mut issuers = Vec::new();
    for entry in crl.get_revoked().into_iter().flatten() {
        if let Some((_, names)) = entry.extension::<CertificateIssuer>().map_err(invalid)? {
            issuers.extend(names.iter().filter_map(|name| Name::new(name.directory_name()?)));
        }
    }
    Ok(issuers)
}

fn integer(der: &[u8]) -> Result<BigUint, CrlError> {
    let (_, integer) = Integer::from_der(der).map_err(|_| CrlError::Damaged)?;
    Ok(BigUint::from_bytes_be(integer.as_ref()))
}

fn invalid(errors: openssl::error::ErrorStack) -> CrlError {
    let mut details =
        errors.errors().iter().filter_map(|error| error.data().filter(|data| data.starts_with("CRL")));
    let first_reason = errors.errors().first().and_then(|error| error.reason());
    CrlError::Invalid(details.next().or(first_reason).unwrap_or("it is malformed").into())
}
