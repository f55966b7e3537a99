//! The backend's certificate authority: its trust anchor, and its key if that is kept in a Secret.

use jiff::{SignedDuration, Timestamp};
use rcgen::{
    CertificateParams, CustomExtension, DistinguishedName, DnType, DnValue, IsCa, Issuer, KeyPair,
    SubjectPublicKeyInfo,
};
use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, CertificateSigningRequestDer};
use sha2::{Digest, Sha256};
use wb_protocol::certificate::{self, Anchors, Chain};
use wb_protocol::key::PublicKey;
use x509_parser::prelude::{FromDer, ParsedCriAttribute, X509CertificationRequest};

use super::{Finding, files};
use crate::api::{File, IssuerRef};
use crate::observed::Observed;

/// For verifiers whose clocks are behind.
const BACKDATE: SignedDuration = SignedDuration::from_mins(10);

pub(super) struct Authority<'a> {
    pub(super) issuing: Issuing<'a>,
    anchors: Anchors,
    anchor_certificates: Vec<CertificateDer<'static>>,
}

pub(super) enum Issuing<'a> {
    Secret(SecretCa<'a>),
    CertManager(&'a IssuerRef),
    Offline,
}

pub(super) struct SecretCa<'a> {
    /// Its own certificate first.
    chain: Vec<CertificateDer<'static>>,
    key: &'a [u8],
}

impl<'a> Authority<'a> {
    pub(super) fn read(seen: &'a Observed) -> Result<Self, Finding> {
        let config = &seen.backend.spec.certificate_authority;
        let certificates = |field: &str, file: &File| {
            let unusable = |error| {
                Finding::new("InvalidFile", format!("{} of spec.{field} is of no use: {error}", file.key))
            };
            certificate::read(files::file(seen, field, file)?).map_err(unusable)
        };
        let issuing = match (&config.secret, &config.cert_manager) {
            (Some(secret), _) => Issuing::Secret(SecretCa {
                chain: certificates("certificateAuthority.secret", &File::in_secret(secret, "tls.crt"))?,
                key: files::file(seen, "certificateAuthority.secret", &File::in_secret(secret, "tls.key"))?,
            }),
            (None, Some(issuer)) => Issuing::CertManager(issuer),
            (None, None) => Issuing::Offline,
        };
        let anchor_certificates = match (&config.trust_anchor, &issuing) {
            (Some(file), _) => certificates("certificateAuthority.trustAnchor", file)?,
            (None, Issuing::Secret(ca)) => ca.chain.last().cloned().into_iter().collect(),
            (None, _) => Vec::new(),
        };
        let mut anchors = Anchors::default();
        let trusted = anchors.trust(certificate::to_pem(&anchor_certificates).as_bytes());
        trusted.map_err(|error| {
            Finding::new("InvalidFile", format!("the trust anchor is of no use: {error}"))
        })?;
        Ok(Self { issuing, anchors, anchor_certificates })
    }

    /// The chain without the anchor, and when the first certificate on its path expires.
    pub(super) fn validate(
        &self,
        chain: &Chain,
        at: Timestamp,
    ) -> Result<(Vec<CertificateDer<'static>>, Timestamp), String> {
        let certified = self
            .anchors
            .verify(chain.x5c(), at)
            .map_err(|error| format!("it does not lead to the trust anchor: {error}"))?;
        let below_anchor =
            chain.x5c()[1..].iter().take_while(|issuer| !self.anchor_certificates.contains(issuer));
        Ok((
            chain.x5c()[..1].iter().chain(below_anchor).cloned().collect(),
            certified.not_after.min(chain.not_after()),
        ))
    }

    pub(super) fn trusts(&self, pem: &str, at: Timestamp) -> bool {
        Chain::read(pem.as_bytes()).is_ok_and(|chain| self.validate(&chain, at).is_ok())
    }
}

impl SecretCa<'_> {
    /// A chain in PEM for the request's key, subject and extensions. The request comes from our own Job.
    pub(super) fn sign(
        &self,
        csr: &str,
        now: Timestamp,
        until: Timestamp,
        entropy: &[u8],
    ) -> Result<String, String> {
        let sign = || -> Result<String, Box<dyn std::error::Error>> {
            let der = CertificateSigningRequestDer::from_pem_slice(csr.as_bytes())?;
            let request = X509CertificationRequest::from_der(&der)?.1;
            let mut parameters = parameters_of(&request)?;
            parameters.serial_number =
                Some(Sha256::new().chain_update(entropy).chain_update(csr).finalize()[..16].to_vec().into());
            parameters.not_before = time::OffsetDateTime::from_unix_timestamp((now - BACKDATE).as_second())?;
            let ca_end =
                x509_parser::parse_x509_certificate(&self.chain[0])?.1.validity().not_after.timestamp();
            parameters.not_after = time::OffsetDateTime::from_unix_timestamp(until.as_second().min(ca_end))?;
            let key = KeyPair::try_from(
                &wb_config::tls::private_key(self.key).ok_or("tls.key holds no private key")?,
            )?;
            let subject = SubjectPublicKeyInfo::from_der(request.certification_request_info.subject_pki.raw)?;
            Ok(parameters.signed_by(&subject, &Issuer::from_ca_cert_der(&self.chain[0], key)?)?.pem())
        };
        let leaf =
            sign().map_err(|error| format!("cannot sign with spec.certificateAuthority.secret: {error}"))?;
        Ok(leaf + &certificate::to_pem(&self.chain))
    }
}

/// The key in a certificate request.
pub(super) fn key_in(csr: &str) -> Option<PublicKey> {
    let der = CertificateSigningRequestDer::from_pem_slice(csr.as_bytes()).ok()?;
    PublicKey::from_spki(
        X509CertificationRequest::from_der(&der).ok()?.1.certification_request_info.subject_pki.raw,
    )
    .ok()
}

pub(super) fn not_before(pem: &str) -> Option<Timestamp> {
    Chain::read(pem.as_bytes()).ok().map(|chain| chain.not_before())
}

/// rcgen's own reader refuses a request with an extension that it does not know.
fn parameters_of(
    request: &X509CertificationRequest<'_>,
) -> Result<CertificateParams, Box<dyn std::error::Error>> {
    let arcs = |oid: &x509_parser::der_parser::Oid<'_>| {
        oid.iter().map(Iterator::collect::<Vec<u64>>).ok_or("an OID is too large")
    };
    let (mut parameters, info) = (CertificateParams::default(), &request.certification_request_info);
    (parameters.is_ca, parameters.use_authority_key_identifier_extension) = (IsCa::ExplicitNoCa, true);
    parameters.distinguished_name = DistinguishedName::new();
    for part in info.subject.iter_attributes() {
        let is_printable = part.attr_value().tag() == x509_parser::der_parser::ber::Tag::PrintableString;
        let value = if is_printable {
            DnValue::PrintableString(part.as_str()?.try_into()?)
        } else {
            part.as_str()?.into()
        };
        parameters.distinguished_name.push(DnType::from_oid(&arcs(part.attr_type())?), value);
    }
    for attribute in info.iter_attributes() {
        let ParsedCriAttribute::ExtensionRequest(requested) = attribute.parsed_attribute() else { continue };
        for extension in &requested.extensions {
            let copy = parameters
                .custom_extensions
                .push_mut(CustomExtension::from_oid_content(&arcs(&extension.oid)?, extension.value.into()));
            copy.set_criticality(extension.critical);
        }
    }
    Ok(parameters)
}
