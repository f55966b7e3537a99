//! The dev stack's certificate authorities, whose keys lie in its folder.

use std::path::{Path, PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, CertificateSigningRequestParams, DistinguishedName, DnType, IsCa,
    Issuer, KeyPair, KeyUsagePurpose,
};
use time::{Duration, OffsetDateTime};

use crate::output::save;

pub(super) struct Authority {
    issuer: Issuer<'static, KeyPair>,
    pub(super) certificate: String,
}

impl Authority {
    /// The root in `STEM.crt` and `STEM.key`, made if it is missing.
    pub(super) fn open(stem: &Path, name: &str) -> anyhow::Result<Self> {
        let (certificate, key) = files(stem);
        if !certificate.exists() {
            let (mut parameters, new) = (parameters(name, &[])?, generate_key()?);
            parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
            parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
            parameters.not_after += Duration::days(365);
            save(&key, new.serialize_pem())?;
            save(&certificate, parameters.self_signed(&new)?.pem())?;
        }
        let (certificate, key) =
            (std::fs::read_to_string(certificate)?, KeyPair::from_pem(&std::fs::read_to_string(key)?)?);
        Ok(Self { issuer: Issuer::from_ca_cert_pem(&certificate, key)?, certificate })
    }

    /// Makes `STEM.crt` and `STEM.key`, unless they exist.
    pub(super) fn issue(&self, stem: &Path, name: &str, hosts: &[&str]) -> anyhow::Result<()> {
        let (certificate, key) = files(stem);
        if !certificate.exists() {
            let new = generate_key()?;
            save(&key, new.serialize_pem())?;
            save(&certificate, parameters(name, hosts)?.signed_by(&new, &self.issuer)?.pem())?;
        }
        Ok(())
    }

    /// The certificate for a request's key, in PEM.
    pub(super) fn certify(&self, request: &str, name: &str) -> anyhow::Result<String> {
        let key = CertificateSigningRequestParams::from_pem(request)?.public_key;
        Ok(parameters(name, &[])?.signed_by(&key, &self.issuer)?.pem())
    }
}

fn files(stem: &Path) -> (PathBuf, PathBuf) {
    (stem.with_extension("crt"), stem.with_extension("key"))
}

fn generate_key() -> Result<KeyPair, rcgen::Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)
}

fn parameters(name: &str, hosts: &[&str]) -> Result<CertificateParams, rcgen::Error> {
    let mut parameters =
        CertificateParams::new(hosts.iter().map(|&host| host.into()).collect::<Vec<String>>())?;
    parameters.distinguished_name = DistinguishedName::new();
    parameters.distinguished_name.push(DnType::CommonName, name);
    parameters.not_before = OffsetDateTime::now_utc() - Duration::days(1);
    parameters.not_after = parameters.not_before + Duration::days(20 * 365);
    parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    parameters.is_ca = IsCa::ExplicitNoCa;
    parameters.use_authority_key_identifier_extension = true;
    Ok(parameters)
}
