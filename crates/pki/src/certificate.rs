//! What one certificate says.

use std::sync::Arc;

use jiff::Timestamp;
use openssl::pkey::{PKey, Public};
use openssl::x509::{X509, X509KeyUsage};
use rustls_pki_types::CertificateDer;
use sha2::{Digest, Sha256};
use x509_parser::prelude::{FromDer, X509Certificate};

use crate::algorithm;
use crate::ber::describe;
use crate::distribution_points::DistributionPoints;
use crate::error::{CertificateError, FileError, Reason};
use crate::key::PublicKey;
use crate::name::Name;
use crate::read::pem;

const MAX_BYTES: usize = 128 << 10;

/// A certificate that is well-formed, and may yet be of no use.
///
/// OpenSSL judges it. x509-parser reads the fields for which OpenSSL's bindings have no getter.
#[derive(Debug)]
pub(crate) struct Certificate {
    pub(crate) x509: X509,
    pub(crate) der: CertificateDer<'static>,
    /// The SHA-256 of what is signed. Anyone can encode the rest of a certificate in another way.
    pub(crate) content_hash: [u8; 32],
    pub(crate) subject: Name,
    pub(crate) issuer: Name,
    pub(crate) validity: Validity,
    pub(crate) spki: Vec<u8>,
    /// What its basic constraints say, if it has any.
    pub(crate) is_ca: Option<bool>,
    pub(crate) distribution_points: DistributionPoints,
    pub(crate) critical_extensions: Vec<String>,
    /// The name of the algorithm that it is signed with, if that is refused.
    pub(crate) unsupported_signature: Option<String>,
}

/// When a certificate, or each certificate of a path, is valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Validity {
    pub(crate) not_before: Timestamp,
    pub(crate) not_after: Timestamp,
}

/// What a certificate calls its subject: its DNS names and URIs, then its common names.
pub fn names(der: &CertificateDer<'_>) -> Vec<String> {
    let Ok(certificate) = Certificate::read(der) else { return Vec::new() };
    let mut names = Vec::new();
    for alternative in certificate.x509.subject_alt_names().iter().flatten() {
        names.extend(alternative.dnsname().or(alternative.uri()).map(String::from));
    }
    names.extend(certificate.subject.common_names());
    names
}

/// The key in a certificate, if it is on P-256 and may sign tokens.
pub fn key_of(der: &CertificateDer<'_>) -> Option<PublicKey> {
    Certificate::read(der).ok()?.signing_key()
}

/// Certificates in PEM.
pub fn to_pem(certificates: &[CertificateDer<'_>]) -> String {
    certificates.iter().map(|der| pem::write("CERTIFICATE", der)).collect()
}

impl Certificate {
    pub(crate) fn read(der: &[u8]) -> Result<Self, FileError> {
        if der.len() > MAX_BYTES {
            return Err(FileError::Refused(format!("a certificate has more than {MAX_BYTES} bytes")));
        }
        Self::parse(der).ok_or_else(|| FileError::Damaged("a certificate is not valid DER".into()))
    }

    pub(crate) fn read_all(certificates: &[CertificateDer<'_>]) -> Result<Vec<Arc<Self>>, FileError> {
        certificates.iter().map(|der| Self::read(der).map(Arc::new)).collect()
    }

    /// The key, if it is P-256 and may sign tokens.
    pub(crate) fn signing_key(&self) -> Option<PublicKey> {
        PublicKey::from_spki(&self.spki).ok().filter(|_| self.allows(X509KeyUsage::DIGITAL_SIGNATURE))
    }

    /// The key, of whatever kind OpenSSL knows.
    pub(crate) fn key(&self) -> Result<PKey<Public>, CertificateError> {
        self.x509.public_key().map_err(|_| self.error(Reason::Key("of an unknown kind".into())))
    }

    /// RFC 5280 §4.2.1.3: no key usage means any.
    pub(crate) fn allows(&self, usage: X509KeyUsage) -> bool {
        self.x509.key_usage().is_none_or(|allowed| allowed.contains(usage))
    }

    /// Whether it is meant as a CA's. Old roots have no basic constraints, and show it in other ways.
    pub(crate) fn looks_like_a_ca(&self) -> bool {
        let is_version_1_root = self.x509.version() == 0 && self.is_self_issued();
        let is_old_root = is_version_1_root || self.x509.key_usage().is_some();
        self.is_ca.unwrap_or(is_old_root) && self.allows(X509KeyUsage::KEY_CERT_SIGN)
    }

    pub(crate) fn is_self_issued(&self) -> bool {
        self.subject == self.issuer
    }

    pub(crate) fn error(&self, reason: Reason) -> CertificateError {
        CertificateError { subject: self.subject.to_string(), reason }
    }

    fn parse(der: &[u8]) -> Option<Self> {
        let Ok(([], fields)) = X509Certificate::from_der(der) else { return None };
        let x509 = X509::from_der(der).ok()?;
        let critical = fields.extensions().iter().filter(|extension| extension.critical);
        Some(Self {
            der: der.to_vec().into(),
            content_hash: Sha256::digest(&fields.tbs_certificate).into(),
            subject: Name::new(x509.subject_name())?,
            issuer: Name::new(x509.issuer_name())?,
            validity: Validity {
                not_before: timestamp(fields.validity.not_before),
                not_after: timestamp(fields.validity.not_after),
            },
            spki: fields.subject_pki.raw.into(),
            is_ca: fields.basic_constraints().ok().flatten().map(|constraints| constraints.value.ca),
            distribution_points: DistributionPoints::read(fields.extensions()),
            critical_extensions: critical.map(|extension| describe(&extension.oid)).collect(),
            unsupported_signature: algorithm::unsupported_signature(&fields.signature_algorithm),
            x509,
        })
    }
}

impl Validity {
    /// When all of them are valid.
    pub(crate) fn of_all<'a>(certificates: impl IntoIterator<Item = &'a Arc<Certificate>>) -> Self {
        let mut common = Self { not_before: Timestamp::MIN, not_after: Timestamp::MAX };
        for certificate in certificates {
            common.not_before = common.not_before.max(certificate.validity.not_before);
            common.not_after = common.not_after.min(certificate.validity.not_after);
        }
        common
    }

    pub(crate) fn contains(&self, time: Timestamp) -> bool {
        (self.not_before..=self.not_after).contains(&time)
    }
}

/// The end of 9999, which means "never" (RFC 5280 §4.1.2.5), is a day later than a `Timestamp` can be.
pub(crate) fn timestamp(time: x509_parser::time::ASN1Time) -> Timestamp {
    Timestamp::from_second(time.timestamp()).unwrap_or(Timestamp::MAX)
}
