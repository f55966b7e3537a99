//! Keys, certificates and times for tests.

#![allow(missing_docs, clippy::new_without_default, clippy::unwrap_used)]

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64::prelude::*;
use jiff::Timestamp;
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyUsagePurpose, PublicKeyData};
use rustls_pki_types::CertificateDer;
use serde_json::Value;

use crate::key::PublicKey;

pub fn now() -> Timestamp {
    after(0)
}

pub fn after(seconds: i64) -> Timestamp {
    Timestamp::from_second(1_800_000_000 + seconds).unwrap()
}

pub struct Key(rcgen::KeyPair);

impl Key {
    pub fn new() -> Self {
        Self(rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap())
    }

    pub fn public(&self) -> PublicKey {
        PublicKey::from_point(self.0.der_bytes()).unwrap()
    }

    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        let pair =
            EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, self.0.serialized_der()).unwrap();
        pair.sign(&SystemRandom::new(), message).unwrap().as_ref().to_vec()
    }

    pub fn token(&self, header: &Value, claims: &Value) -> String {
        let input = [header, claims].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        format!("{input}.{}", BASE64_URL_SAFE_NO_PAD.encode(self.sign(input.as_bytes())))
    }
}

/// A key with its certificate.
pub struct Party {
    pub key: Key,
    params: CertificateParams,
    certificate: rcgen::Certificate,
}

impl Party {
    pub const CA: bool = true;
    pub const SIGNER: bool = false;

    pub fn root(name: &str) -> Self {
        let key = Key::new();
        let params = params(&key, name, Self::CA, 99_999_999);
        Self { certificate: params.self_signed(&key.0).unwrap(), key, params }
    }

    pub fn certify(&self, name: &str, is_ca: bool, seconds: i64) -> Self {
        let key = Key::new();
        let params = params(&key, name, is_ca, seconds);
        let issuer = Issuer::from_params(&self.params, &self.key.0);
        Self { certificate: params.signed_by(&key.0, &issuer).unwrap(), key, params }
    }

    /// A CRL in PEM.
    pub fn revoke(&self, subject: &Self) -> String {
        let entry = rcgen::RevokedCertParams {
            serial_number: subject.params.serial_number.clone().unwrap(),
            revocation_time: date(0),
            reason_code: None,
            invalidity_date: None,
        };
        let crl = rcgen::CertificateRevocationListParams {
            this_update: date(0),
            next_update: date(1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: vec![entry],
            key_identifier_method: rcgen::KeyIdMethod::Sha256,
        };
        crl.signed_by(&Issuer::from_params(&self.params, &self.key.0)).unwrap().pem().unwrap()
    }

    pub fn pem(&self) -> String {
        self.certificate.pem()
    }

    pub fn der(&self) -> CertificateDer<'static> {
        self.certificate.der().clone()
    }
}

fn params(key: &Key, name: &str, is_ca: bool, seconds: i64) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, name);
    params.serial_number = Some(key.public().point()[1..17].to_vec().into());
    params.not_before = date(-99_999);
    params.not_after = date(seconds);
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    if is_ca {
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    }
    params
}

fn date(seconds: i64) -> time::OffsetDateTime {
    time::OffsetDateTime::from_unix_timestamp(after(seconds).as_second()).unwrap()
}
