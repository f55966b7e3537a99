//! Certificates that RFC 5280 would refuse, as those of Android's key attestation are.
//!
//! Nothing here judges a path. The caller has rules of its own, and they loosen nothing for any other chain.

use jiff::Timestamp;
use x509_parser::asn1_rs::Oid;
use x509_parser::nom::Parser;
use x509_parser::oid_registry::{OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA, OID_X509_SERIALNUMBER};
use x509_parser::prelude::{AttributeTypeAndValue, X509Certificate, X509CertificateParser, X509Name};

use crate::certificate::timestamp;

/// A certificate's fields. Its extensions are not decoded, so a broken one does no harm.
pub struct Certificate<'a> {
    der: &'a [u8],
    fields: X509Certificate<'a>,
}

impl<'a> Certificate<'a> {
    /// `None` unless the bytes are one certificate in DER.
    pub fn read(der: &'a [u8]) -> Option<Self> {
        match X509CertificateParser::new().with_deep_parse_extensions(false).parse(der) {
            Ok(([], fields)) => Some(Self { der, fields }),
            _ => None,
        }
    }

    /// The bytes that it was read from.
    pub fn der(&self) -> &'a [u8] {
        self.der
    }

    /// Its serial number, most significant byte first.
    pub fn serial(&self) -> &'a [u8] {
        self.fields.raw_serial()
    }

    /// Its SubjectPublicKeyInfo, in DER.
    pub fn spki(&self) -> &'a [u8] {
        self.fields.subject_pki.raw
    }

    /// When it becomes valid.
    pub fn not_before(&self) -> Timestamp {
        timestamp(self.fields.validity.not_before)
    }

    /// When it expires.
    pub fn not_after(&self) -> Timestamp {
        timestamp(self.fields.validity.not_after)
    }

    /// The value of the extension with this object identifier.
    pub fn extension(&self, id: &Oid<'_>) -> Option<&'a [u8]> {
        let mut extensions = self.fields.extensions().iter();
        extensions.find(|extension| extension.oid == *id).map(|extension| extension.value)
    }

    /// Whether its subject has the attribute `serialNumber`.
    pub fn subject_has_serial_number(&self) -> bool {
        self.fields.subject.iter_by_oid(&OID_X509_SERIALNUMBER).next().is_some()
    }

    /// Whether its subject is this common name and this organization, in either order, and nothing else.
    pub fn subject_is(&self, common_name: &str, organization: &str) -> bool {
        let subject = &self.fields.subject;
        subject.iter_attributes().count() == 2
            && subject.iter_common_name().any(|part| part.as_str() == Ok(common_name))
            && subject.iter_organization().any(|part| part.as_str() == Ok(organization))
    }

    /// Whether any attribute of its subject holds this word, which is in lower case, in any letter case.
    pub fn subject_mentions(&self, word: &str) -> bool {
        let mut values = self.fields.subject.iter_attributes().filter_map(|part| part.as_str().ok());
        values.any(|value| value.to_ascii_lowercase().contains(word))
    }

    /// Whether its issuer is the subject of `issuer`, whatever the types of their strings.
    pub fn names_as_issuer(&self, issuer: &Certificate<'_>) -> bool {
        is_same_name(&self.fields.issuer, &issuer.fields.subject)
    }

    /// Whether the key of `issuer` signed it, with a hash that is not broken.
    pub fn is_signed_by(&self, issuer: &Certificate<'_>) -> bool {
        let algorithm = &self.fields.signature_algorithm.algorithm;
        let uses_sha_1 = *algorithm == OID_PKCS1_SHA1WITHRSA || *algorithm == OID_SHA1_WITH_RSA;
        !uses_sha_1 && self.fields.verify_signature(Some(&issuer.fields.subject_pki)).is_ok()
    }
}

fn is_same_name(one: &X509Name<'_>, other: &X509Name<'_>) -> bool {
    let is_same_part = |(one, other): (&AttributeTypeAndValue<'_>, &AttributeTypeAndValue<'_>)| {
        one.attr_type() == other.attr_type() && one.as_slice().eq_ignore_ascii_case(other.as_slice())
    };
    one.iter_attributes().count() == other.iter_attributes().count()
        && one.iter_attributes().zip(other.iter_attributes()).all(is_same_part)
}
