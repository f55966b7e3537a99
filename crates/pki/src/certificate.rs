//! What one certificate says.

mod extensions;

use std::sync::Arc;

use jiff::Timestamp;
use rustls_pki_types::CertificateDer;
use x509_parser::asn1_rs::Tag;
use x509_parser::oid_registry::{OID_PKCS9_EMAIL_ADDRESS, OID_X509_COMMON_NAME};
use x509_parser::prelude::{FromDer, KeyUsage, X509Certificate, X509Version};

pub(crate) use self::extensions::{AuthorityId, Extensions};
use crate::ber::Value;
use crate::error::{Fault, FileError, Flaw};
use crate::general_name::GeneralName;
use crate::key::PublicKey;
use crate::name::{Folded, Name};
use crate::read::pem;
use crate::signature::{IssuerKey, Signed, Unsupported};

const MAX_BYTES: usize = 128 << 10;

/// A certificate that is well-formed, and may yet be of no use.
#[derive(Debug)]
pub(crate) struct Certificate {
    pub(crate) der: CertificateDer<'static>,
    pub(crate) serial: Vec<u8>,
    pub(crate) subject: Name,
    pub(crate) issuer: Name,
    /// The subject and the issuer, loosely folded, by which paths and CRL entries are looked for.
    pub(crate) subject_key: Folded,
    pub(crate) issuer_key: Folded,
    pub(crate) not_before: Timestamp,
    pub(crate) not_after: Timestamp,
    pub(crate) spki: Vec<u8>,
    pub(crate) key: Result<IssuerKey, Unsupported>,
    pub(crate) extensions: Extensions,
    is_version_1: bool,
    has_lax_encoding: bool,
}

/// What a certificate calls its subject: its DNS names and URIs, then its common names.
pub fn names(der: &CertificateDer<'_>) -> Vec<String> {
    let Ok(certificate) = Certificate::read(der) else { return Vec::new() };
    let alternatives = certificate.extensions.alternatives.iter().filter_map(|name| match name {
        GeneralName::Dns(name) | GeneralName::Uri(name) => Some(&**name),
        _ => None,
    });
    alternatives.chain(certificate.subject.values(OID_X509_COMMON_NAME)).map(Into::into).collect()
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
        let read = || {
            let Ok(([], parsed)) = X509Certificate::from_der(der) else { return None };
            let (subject, issuer) =
                (Name::read(parsed.subject.as_raw())?, Name::read(parsed.issuer.as_raw())?);
            Some(Self {
                der: der.to_vec().into(),
                serial: parsed.serial.to_bytes_be(),
                subject_key: subject.loosely(),
                issuer_key: issuer.loosely(),
                subject,
                issuer,
                not_before: timestamp(parsed.validity.not_before),
                not_after: timestamp(parsed.validity.not_after),
                spki: parsed.subject_pki.raw.into(),
                key: IssuerKey::read(&parsed.subject_pki),
                extensions: Extensions::read(parsed.extensions()),
                is_version_1: parsed.version == X509Version::V1,
                has_lax_encoding: has_lax_encoding(der)?,
            })
        };
        read().ok_or_else(|| FileError::Damaged("a certificate is not valid DER".into()))
    }

    pub(crate) fn read_all(certificates: &[CertificateDer<'_>]) -> Result<Vec<Arc<Self>>, FileError> {
        certificates.iter().map(|der| Self::read(der).map(Arc::new)).collect()
    }

    /// What makes it unusable wherever it stands.
    pub(crate) fn fault(&self) -> Option<Fault> {
        self.extensions.fault.clone().or(self.has_lax_encoding.then_some(Fault::Encoding))
    }

    /// The key, if it is P-256 and may sign tokens.
    pub(crate) fn signing_key(&self) -> Option<PublicKey> {
        PublicKey::from_spki(&self.spki).ok().filter(|_| self.may(KeyUsage::digital_signature))
    }

    /// RFC 5280 §4.2.1.3: no key usage means any.
    pub(crate) fn may(&self, usage: fn(&KeyUsage) -> bool) -> bool {
        self.extensions.usage.as_ref().is_none_or(usage)
    }

    /// Old roots have no basic constraints, so an anchor may show in other ways that it is a CA's.
    pub(crate) fn may_issue(&self, is_anchor: bool) -> bool {
        let is_old_root = (self.is_version_1 && self.is_self_issued()) || self.extensions.usage.is_some();
        self.extensions.is_ca.unwrap_or(is_anchor && is_old_root) && self.may(KeyUsage::key_cert_sign)
    }

    pub(crate) fn is_self_issued(&self) -> bool {
        self.subject.strictly() == self.issuer.strictly()
    }

    pub(crate) fn is_valid_at(&self, time: Timestamp) -> bool {
        (self.not_before..=self.not_after).contains(&time)
    }

    /// Whether its key made the signature on `subject`.
    pub(crate) fn signed(&self, subject: &Self) -> Result<(), Flaw> {
        let key = self.key.as_ref().map_err(|key| self.flaw(Fault::Key(key.0.clone())))?;
        match Signed::split(&subject.der).map(|signed| key.made(&signed)) {
            Some(Ok(true)) => Ok(()),
            Some(Ok(false)) => Err(subject.flaw(Fault::Signature(self.subject.to_string()))),
            Some(Err(algorithm)) => Err(subject.flaw(Fault::Algorithm(algorithm.0))),
            None => Err(subject.flaw(Fault::Envelope)),
        }
    }

    /// The algorithm of its own signature, if we could not verify that under any key.
    pub(crate) fn unverifiable(&self) -> Option<Flaw> {
        Some(self.flaw(Fault::Algorithm(Signed::split(&self.der)?.unsupported()?.0)))
    }

    /// All that name constraints apply to. OpenSSL counts a leaf's common name if it stands in for a DNS name.
    pub(crate) fn constrained_names(&self, is_leaf: bool) -> Vec<GeneralName> {
        let mut names = self.extensions.alternatives.clone();
        if is_leaf && !names.iter().any(|name| matches!(name, GeneralName::Dns(_))) {
            let is_label = |label: &str| {
                !label.is_empty()
                    && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
            };
            let common = self.subject.values(OID_X509_COMMON_NAME);
            let hosts = common.filter(|name| name.contains('.') && name.split('.').all(is_label));
            names.extend(hosts.map(|host| GeneralName::Dns(host.into())));
        }
        names
            .extend(self.subject.values(OID_PKCS9_EMAIL_ADDRESS).map(|name| GeneralName::Email(name.into())));
        names.extend((!self.subject.is_empty()).then(|| GeneralName::Directory(self.subject.clone())));
        names
    }

    pub(crate) fn flaw(&self, fault: Fault) -> Flaw {
        Flaw { subject: self.subject.to_string(), fault }
    }
}

/// From when, and until when, all of them are valid.
pub(crate) fn common_validity<'a>(
    all: impl IntoIterator<Item = &'a Arc<Certificate>>,
) -> (Timestamp, Timestamp) {
    all.into_iter().fold((Timestamp::MIN, Timestamp::MAX), |(from, until), certificate| {
        (from.max(certificate.not_before), until.min(certificate.not_after))
    })
}

/// The end of 9999, which means "never" (RFC 5280 §4.1.2.5), is a day later than a `Timestamp` can be.
pub(crate) fn timestamp(time: x509_parser::time::ASN1Time) -> Timestamp {
    Timestamp::from_second(time.timestamp()).unwrap_or(Timestamp::MAX)
}

/// RFC 5280 §4.1.2.2 and §4.1.2.5: a serial number in the fewest bytes, and times in whole seconds of UTC.
fn has_lax_encoding(der: &[u8]) -> Option<bool> {
    let fields = Value::first(der)?.signed_parts()?[0].fields()?;
    let mut fields = fields.iter().filter(|field| !field.is_tagged(0));
    let (serial, validity) = (fields.next()?, fields.nth(2)?.fields()?);
    let is_exact = |time: &Value<'_>| {
        time.any.data.len() == if time.is(Tag::UtcTime) { 13 } else { 15 } && time.any.data.ends_with(b"Z")
    };
    Some(
        matches!(serial.any.data, [0, 0..=0x7F, ..] | [0xFF, 0x80..=0xFF, ..])
            || !validity.iter().all(is_exact),
    )
}
