//! The extensions that decide what a certificate is good for (RFC 5280 §4.2).

use x509_parser::asn1_rs::Tag;
use x509_parser::extensions::{AuthorityKeyIdentifier, DistributionPointName, ParsedExtension as Parsed};
use x509_parser::num_bigint::BigUint;
use x509_parser::prelude::{KeyUsage, X509Extension};

use super::Certificate;
use crate::ber::{Value, describe};
use crate::error::Fault;
use crate::general_name::{Constraints, GeneralName};

/// Those that must be well-formed and stand once even if they are not critical: the key identifiers, the key usages,
/// the alternative names, the basic and name constraints, and the distribution points.
const ESSENTIAL: [&str; 8] =
    ["2.5.29.14", "2.5.29.35", "2.5.29.15", "2.5.29.37", "2.5.29.17", "2.5.29.19", "2.5.29.30", "2.5.29.31"];
const NAME_CONSTRAINTS: &str = "2.5.29.30";
/// RFC 3820. Its subject speaks for its issuer, which no token may.
const PROXY: &str = "1.3.6.1.5.5.7.1.14";

#[derive(Debug, Default)]
pub(crate) struct Extensions {
    /// `None` without basic constraints.
    pub(crate) is_ca: Option<bool>,
    pub(crate) path_length: Option<u32>,
    pub(crate) usage: Option<KeyUsage>,
    pub(crate) alternatives: Vec<GeneralName>,
    pub(crate) constraints: Option<Constraints>,
    /// The names of the distribution points at which its own issuer lists revocations of every reason.
    pub(crate) crl_points: Vec<GeneralName>,
    pub(crate) authority: AuthorityId,
    key_id: Option<Vec<u8>>,
    /// The first that makes the certificate unusable.
    pub(super) fault: Option<Fault>,
}

/// How a certificate or a CRL tells its issuer from namesakes.
#[derive(Debug, Default)]
pub(crate) struct AuthorityId {
    key_id: Option<Vec<u8>>,
    /// The issuer and the serial number of the issuer's certificate.
    issuer: Option<GeneralName>,
    serial: Option<Vec<u8>>,
}

impl Extensions {
    pub(super) fn read(all: &[X509Extension<'_>]) -> Self {
        let (mut extensions, mut seen) = (Self::default(), Vec::new());
        for extension in all {
            let (number, name) = (extension.oid.to_id_string(), || describe(&extension.oid));
            let is_essential = ESSENTIAL.contains(&&*number);
            let fault = match extensions.add(&number, extension) {
                _ if seen.contains(&number) => Some(Fault::RepeatedExtension(name())),
                None if is_essential || extension.critical => Some(Fault::MalformedExtension(name())),
                Some(false) if extension.critical || number == PROXY => {
                    Some(Fault::CriticalExtension(name()))
                }
                _ => None,
            };
            extensions.fault = extensions.fault.or(fault);
            seen.extend(is_essential.then_some(number));
        }
        extensions
    }

    /// Whether we do what it asks, or `None` if it is malformed.
    fn add(&mut self, number: &str, extension: &X509Extension<'_>) -> Option<bool> {
        // x509-parser stops in silence at a member that it does not expect.
        let holds_only = |fits: fn(&Value<'_>) -> bool| {
            Value::first(extension.value)?.fields()?.iter().all(fits).then_some(())
        };
        match extension.parsed_extension() {
            _ if number == NAME_CONSTRAINTS => self.constraints = Some(Constraints::read(extension.value)?),
            Parsed::BasicConstraints(basic) => {
                (self.is_ca, self.path_length) = (Some(basic.ca), basic.path_len_constraint)
            }
            Parsed::KeyUsage(usage) => self.usage = Some(*usage),
            Parsed::SubjectAlternativeName(names) => {
                self.alternatives = names.general_names.iter().map(Into::into).collect()
            }
            Parsed::CRLDistributionPoints(points) => {
                let whole =
                    points.iter().filter(|point| point.reasons.is_none() && point.crl_issuer.is_none());
                for point in whole {
                    if let Some(DistributionPointName::FullName(names)) = &point.distribution_point {
                        self.crl_points.extend(names.iter().map(Into::into));
                    }
                }
            }
            // RFC 5280 forbids these two to be critical, and OpenSSL holds CAs to that.
            Parsed::SubjectKeyIdentifier(id) if !extension.critical => self.key_id = Some(id.0.into()),
            Parsed::AuthorityKeyIdentifier(id) if !extension.critical => {
                holds_only(|member| (0..3).any(|number| member.is_tagged(number)))?;
                self.authority = id.into();
            }
            // We ask for no policy and no purpose. So policies decide nothing, unless a CA demands one (§6.1.5).
            Parsed::PolicyConstraints(demands) => return Some(demands.require_explicit_policy.is_none()),
            Parsed::ExtendedKeyUsage(_) => holds_only(|member| member.is(Tag::Oid))?,
            Parsed::CertificatePolicies(_)
            | Parsed::PolicyMappings(_)
            | Parsed::InhibitAnyPolicy(_)
            | Parsed::NSCertType(_) => {}
            Parsed::ParseError { .. } => return None,
            _ => return Some(false),
        }
        Some(true)
    }
}

impl AuthorityId {
    /// Whether nothing in it speaks against `issuer`.
    pub(crate) fn fits(&self, issuer: &Certificate) -> bool {
        self.key_id.as_ref().zip(issuer.extensions.key_id.as_ref()).is_none_or(|(wanted, own)| wanted == own)
            && self.serial.as_ref().is_none_or(|serial| *serial == issuer.serial)
            && self.issuer.as_ref().is_none_or(|name| name.is(&GeneralName::Directory(issuer.issuer.clone())))
    }
}

impl From<&AuthorityKeyIdentifier<'_>> for AuthorityId {
    fn from(id: &AuthorityKeyIdentifier<'_>) -> Self {
        let mut names = id.authority_cert_issuer.iter().flatten().map(GeneralName::from);
        Self {
            key_id: id.key_identifier.as_ref().map(|id| id.0.into()),
            issuer: names.find(|name| matches!(name, GeneralName::Directory(_))),
            serial: id.authority_cert_serial.map(|serial| BigUint::from_bytes_be(serial).to_bytes_be()),
        }
    }
}
