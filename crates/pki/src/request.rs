//! Certificate signing requests (PKCS #10): what one asks for, making one, and reading one.

use base64::prelude::*;
use rcgen::{
    CertificateParams, CustomExtension, DistinguishedName, DnType, DnValue, ExtendedKeyUsagePurpose,
    KeyUsagePurpose, SanType,
};
use x509_parser::prelude::{FromDer, X509CertificationRequest};

use crate::error::FileError;
use crate::key::{PublicKey, der_signature};
use crate::read::File;

/// What a request asks for. Its key usage is always `digitalSignature` alone.
pub struct Profile(CertificateParams);

/// Why something cannot go into a request.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProfileError {
    /// Not the two parts that it should have.
    #[error("expected {0}")]
    Shape(&'static str),
    /// A subject with two parts of one type.
    #[error("each name may be given once")]
    Repeated,
    /// An extension that would appear twice.
    #[error("the request has the extension {0} already")]
    RepeatedExtension(String),
    /// Neither a name nor an object identifier.
    #[error("{0:?} is no known name, and no object identifier such as 2.5.4.97")]
    Unknown(String),
    /// A character that the ASN.1 type has no room for.
    #[error(transparent)]
    Character(#[from] rcgen::Error),
}

/// The signature was not made, or does not verify.
#[derive(Debug, thiserror::Error)]
#[error("cannot sign the request: {0}")]
pub struct NotSigned(rcgen::Error);

impl Default for Profile {
    fn default() -> Self {
        let mut parameters = CertificateParams::default();
        parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        parameters.distinguished_name = DistinguishedName::new();
        Self(parameters)
    }
}

impl Profile {
    /// Adds `NAME=VALUE` to the subject.
    pub fn add_subject(&mut self, part: &str) -> Result<(), ProfileError> {
        let (name, value) = subject_part(part)?;
        if self.0.distinguished_name.get(&name).is_some() {
            return Err(ProfileError::Repeated);
        }
        self.0.distinguished_name.push(name, value);
        Ok(())
    }

    /// Adds a DNS name to the subject alternative names.
    pub fn add_dns_name(&mut self, name: &str) -> Result<(), ProfileError> {
        self.0.subject_alt_names.push(SanType::DnsName(name.parse()?));
        Ok(())
    }

    /// Adds a URI to the subject alternative names.
    pub fn add_uri(&mut self, uri: &str) -> Result<(), ProfileError> {
        self.0.subject_alt_names.push(SanType::URI(uri.parse()?));
        Ok(())
    }

    /// Adds an extended key usage by its object identifier.
    pub fn add_extended_key_usage(&mut self, usage: &str) -> Result<(), ProfileError> {
        self.0.extended_key_usages.push(ExtendedKeyUsagePurpose::Other(oid(usage)?));
        Ok(())
    }

    /// Adds any other extension, as `OID=BASE64`. Add these last.
    pub fn add_extension(&mut self, extension: &str) -> Result<(), ProfileError> {
        let parts =
            extension.split_once('=').and_then(|(name, der)| Some((name, BASE64_STANDARD.decode(der).ok()?)));
        let (name, der) = parts.ok_or(ProfileError::Shape("OID=BASE64"))?;
        let arcs = oid(name)?;
        // RFC 5280 §4.2 allows one of each.
        let is_repeated = match arcs[..] {
            [2, 5, 29, 15] => true,
            [2, 5, 29, 17] if !self.0.subject_alt_names.is_empty() => true,
            [2, 5, 29, 37] if !self.0.extended_key_usages.is_empty() => true,
            _ => self.0.custom_extensions.iter().any(|other| other.oid_components().eq(arcs.iter().copied())),
        };
        if is_repeated {
            return Err(ProfileError::RepeatedExtension(name.into()));
        }
        self.0.custom_extensions.push(CustomExtension::from_oid_content(&arcs, der));
        Ok(())
    }

    /// The request for `key`, in PEM. `sign` makes an ES256 signature, `r||s`, with its private half.
    pub fn request(
        &self,
        key: PublicKey,
        sign: impl Fn(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<String, NotSigned> {
        self.0
            .serialize_request(&RemoteKey { key, sign })
            .and_then(|request| request.pem())
            .map_err(NotSigned)
    }
}

/// The key in a request, if it is on P-256.
pub fn key_of(file: &[u8]) -> Option<PublicKey> {
    PublicKey::from_spki(
        parse(&File::new(file).request().ok()?).ok()?.certification_request_info.subject_pki.raw,
    )
    .ok()
}

pub(crate) fn parse(der: &[u8]) -> Result<X509CertificationRequest<'_>, FileError> {
    let damaged = |_| FileError::Damaged("a certificate request is not valid DER".into());
    Ok(X509CertificationRequest::from_der(der).map_err(damaged)?.1)
}

fn subject_part(part: &str) -> Result<(DnType, DnValue), ProfileError> {
    let (name, value) = part
        .split_once('=')
        .filter(|(_, value)| !value.is_empty())
        .ok_or(ProfileError::Shape("NAME=VALUE"))?;
    let arcs = oid(match name {
        "C" => "2.5.4.6",
        "serialNumber" => "2.5.4.5",
        "CN" => "2.5.4.3",
        "O" => "2.5.4.10",
        "OU" => "2.5.4.11",
        "L" => "2.5.4.7",
        "ST" => "2.5.4.8",
        "organizationIdentifier" => "2.5.4.97",
        other => other,
    })?;
    // RFC 5280 Appendix A.1 leaves no choice of string type to these, and to dnQualifier, emailAddress and DC.
    let value = match arcs[..] {
        [2, 5, 4, 5 | 6 | 46] => DnValue::PrintableString(value.try_into()?),
        [1, 2, 840, 113_549, 1, 9, 1] | [0, 9, 2342, 19_200_300, 100, 1, 25] => {
            DnValue::Ia5String(value.try_into()?)
        }
        _ => value.into(),
    };
    Ok((DnType::from_oid(&arcs), value))
}

fn oid(text: &str) -> Result<Vec<u64>, ProfileError> {
    let arcs: Option<Vec<u32>> = text.split('.').map(|arc| arc.parse().ok()).collect();
    match arcs.as_deref() {
        Some(arcs @ ([0 | 1, 0..40, ..] | [2, _, ..])) => Ok(arcs.iter().map(|&arc| arc.into()).collect()),
        _ => Err(ProfileError::Unknown(text.into())),
    }
}

struct RemoteKey<F> {
    key: PublicKey,
    sign: F,
}

impl<F> rcgen::PublicKeyData for RemoteKey<F> {
    fn der_bytes(&self) -> &[u8] {
        self.key.point()
    }

    fn algorithm(&self) -> &'static rcgen::SignatureAlgorithm {
        &rcgen::PKCS_ECDSA_P256_SHA256
    }
}

impl<F: Fn(&[u8]) -> Option<Vec<u8>>> rcgen::SigningKey for RemoteKey<F> {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        let verified = (self.sign)(message).filter(|signature| self.key.verifies(message, signature));
        verified.and_then(|raw| der_signature(&raw)).ok_or(rcgen::Error::RemoteKeyError)
    }
}
