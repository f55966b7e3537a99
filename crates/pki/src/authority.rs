//! A certificate authority whose key is in memory: the operator's in a Secret, and those of the dev stack.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use jiff::Timestamp;
use rcgen::{
    BasicConstraints, CertificateParams, CustomExtension, DistinguishedName, DnType, DnValue,
    ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose, SubjectPublicKeyInfo,
};
use rustls_pki_types::CertificateDer;
use x509_parser::der_parser::Oid;
use x509_parser::der_parser::ber::Tag;
use x509_parser::prelude::{FromDer, ParsedCriAttribute, X509Certificate, X509CertificationRequest};

use crate::certificate::Certificate;
use crate::error::FileError;
use crate::key::PublicKey;
use crate::read::File;
use crate::request;

/// Basic constraints and the two key identifiers, which the CA writes itself.
const OWN_EXTENSIONS: [&str; 3] = ["2.5.29.19", "2.5.29.14", "2.5.29.35"];

/// A CA's certificate and private key.
pub struct Authority {
    issuer: Issuer<'static, KeyPair>,
    not_after: Timestamp,
}

/// A new key and its certificate, in PEM.
pub struct Identity {
    /// The certificate.
    pub certificate: String,
    /// The private key.
    pub key: String,
}

/// The parts of a subject, each an attribute's object identifier and its text.
pub type Subject<'a> = &'a [(&'a [u64], &'a str)];

/// Why a certificate was not issued.
#[derive(Debug, thiserror::Error)]
pub enum IssueError {
    /// The CA's files, or the request, cannot be read.
    #[error(transparent)]
    File(#[from] FileError),
    /// A part of the request cannot be copied.
    #[error("the request has {0}")]
    Request(&'static str),
    /// rcgen would write another name into the issuer's field.
    #[error(
        "the CA's subject has an attribute twice, or two in one RDN; such a CA must issue through cert-manager or offline"
    )]
    Subject,
    /// A date that X.509 cannot state.
    #[error(transparent)]
    Date(#[from] time::error::ComponentRange),
    /// The certificate cannot be encoded or signed.
    #[error(transparent)]
    Encoding(#[from] rcgen::Error),
}

/// A new root, called `name`.
pub fn root(name: &str, validity: RangeInclusive<Timestamp>) -> Result<Identity, IssueError> {
    let parameters = as_ca(named(name, &[])?, &validity)?;
    let key = generate_key()?;
    Ok(Identity { certificate: parameters.self_signed(&key)?.pem(), key: key.serialize_pem() })
}

impl Authority {
    /// The CA with this certificate, and the key in this file.
    pub fn new(certificate: &CertificateDer<'_>, key_file: &[u8]) -> Result<Self, IssueError> {
        let key = KeyPair::try_from(&File::new(key_file).private_key()?)?;
        let not_after = Certificate::read(certificate)?.validity.not_after;
        if let Ok((_, parsed)) = X509Certificate::from_der(certificate) {
            let kinds: HashSet<_> = parsed.subject().iter_attributes().map(|part| part.attr_type()).collect();
            let parts = parsed.subject().iter_attributes().count();
            if kinds.len() < parts || parsed.subject().iter_rdn().count() < parts {
                return Err(IssueError::Subject);
            }
        }
        Ok(Self { issuer: Issuer::from_ca_cert_der(certificate, key)?, not_after })
    }

    /// A new key with a certificate for `name`, which is also good for these DNS names and IP addresses.
    pub fn issue(
        &self,
        name: &str,
        hosts: &[&str],
        validity: RangeInclusive<Timestamp>,
    ) -> Result<Identity, IssueError> {
        let key = generate_key()?;
        let mut parameters = named(name, hosts)?;
        if !hosts.is_empty() {
            // iOS trusts no server without it.
            parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        }
        Ok(Identity { certificate: self.sign(parameters, &key, validity)?.pem(), key: key.serialize_pem() })
    }

    /// A new CA below this one, and its certificate.
    pub fn subordinate(
        &self,
        subject: Subject<'_>,
        validity: RangeInclusive<Timestamp>,
    ) -> Result<(Self, CertificateDer<'static>), IssueError> {
        let mut parameters = as_ca(CertificateParams::default(), &validity)?;
        parameters.distinguished_name = DistinguishedName::new();
        for &(attribute, text) in subject {
            parameters.distinguished_name.push(DnType::from_oid(attribute), text);
        }
        let key = generate_key()?;
        let certificate = parameters.signed_by(&key, &self.issuer)?;
        Ok((Self { issuer: Issuer::new(parameters, key), not_after: *validity.end() }, certificate.into()))
    }

    /// A certificate for `key` with these further extensions, each an object identifier and DER, as phones make them.
    pub fn attest(
        &self,
        name: &str,
        key: &PublicKey,
        extensions: &[(&[u64], &[u8])],
        validity: RangeInclusive<Timestamp>,
    ) -> Result<CertificateDer<'static>, IssueError> {
        let mut parameters = named(name, &[])?;
        let custom = extensions.iter().map(|&(id, der)| CustomExtension::from_oid_content(id, der.into()));
        parameters.custom_extensions.extend(custom);
        Ok(self.sign(parameters, &SubjectPublicKeyInfo::from_der(&key.to_spki())?, validity)?.into())
    }

    /// A certificate in PEM for a request's key, subject and extensions, which are all taken on trust.
    pub fn certify(
        &self,
        request_file: &[u8],
        serial: &[u8],
        validity: RangeInclusive<Timestamp>,
    ) -> Result<String, IssueError> {
        let der = File::new(request_file).request()?;
        let request = request::parse(&der)?;
        let mut parameters = requested(&request)?;
        parameters.serial_number = Some(serial.to_vec().into());
        let key = SubjectPublicKeyInfo::from_der(request.certification_request_info.subject_pki.raw)?;
        Ok(self.sign(parameters, &key, validity)?.pem())
    }

    /// No leaf outlives its CA.
    fn sign(
        &self,
        mut leaf: CertificateParams,
        key: &impl rcgen::PublicKeyData,
        validity: RangeInclusive<Timestamp>,
    ) -> Result<rcgen::Certificate, IssueError> {
        leaf.not_before = date(*validity.start())?;
        leaf.not_after = date(self.not_after.min(*validity.end()))?;
        leaf.is_ca = IsCa::ExplicitNoCa;
        leaf.use_authority_key_identifier_extension = true;
        Ok(leaf.signed_by(key, &self.issuer)?)
    }
}

fn as_ca(
    mut parameters: CertificateParams,
    validity: &RangeInclusive<Timestamp>,
) -> Result<CertificateParams, IssueError> {
    parameters.not_before = date(*validity.start())?;
    parameters.not_after = date(*validity.end())?;
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    parameters.use_authority_key_identifier_extension = true;
    Ok(parameters)
}

fn named(name: &str, hosts: &[&str]) -> Result<CertificateParams, rcgen::Error> {
    let mut parameters = CertificateParams::new(Vec::from_iter(hosts.iter().map(ToString::to_string)))?;
    parameters.distinguished_name = DistinguishedName::new();
    parameters.distinguished_name.push(DnType::CommonName, name);
    parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    Ok(parameters)
}

/// rcgen's own reader refuses a request with an extension that it does not know.
fn requested(request: &X509CertificationRequest<'_>) -> Result<CertificateParams, IssueError> {
    let arcs =
        |oid: &Oid<'_>| oid.iter().map(Vec::from_iter).ok_or(IssueError::Request("an OID that is too large"));
    let mut parameters = CertificateParams::default();
    let info = &request.certification_request_info;
    parameters.distinguished_name = DistinguishedName::new();
    for part in info.subject.iter_attributes() {
        let text = part.as_str().map_err(|_| IssueError::Request("a subject that is not text"))?;
        let value = match part.attr_value().tag() {
            Tag::PrintableString => DnValue::PrintableString(text.try_into()?),
            Tag::Ia5String => DnValue::Ia5String(text.try_into()?),
            _ => text.into(),
        };
        parameters.distinguished_name.push(DnType::from_oid(&arcs(part.attr_type())?), value);
    }
    for attribute in info.iter_attributes() {
        let ParsedCriAttribute::ExtensionRequest(requested) = attribute.parsed_attribute() else { continue };
        for extension in
            requested.extensions.iter().filter(|each| !OWN_EXTENSIONS.contains(&&*each.oid.to_id_string()))
        {
            let copy = parameters
                .custom_extensions
                .push_mut(CustomExtension::from_oid_content(&arcs(&extension.oid)?, extension.value.into()));
            copy.set_criticality(extension.critical);
        }
    }
    Ok(parameters)
}

fn generate_key() -> Result<KeyPair, rcgen::Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)
}

fn date(time: Timestamp) -> Result<time::OffsetDateTime, time::error::ComponentRange> {
    time::OffsetDateTime::from_unix_timestamp(time.as_second())
}
