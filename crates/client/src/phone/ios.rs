//! A healthy iPhone's attestation and assertions.

use anyhow::Context;
use base64::prelude::*;
use ciborium::{Value, cbor};
use sha2::{Digest, Sha256};
use wb_devices::ios::{ClientDataHash, DeviceClass};
use wb_pki::authority::Authority;
use wb_pki::{CertificateDer, PublicKey};

use super::{COMMON_NAME, short_validity};
use crate::key::SoftwareKey;

const NONCE_EXTENSION: &[u64] = &[1, 2, 840, 113_635, 100, 8, 2];
const PRODUCTION: &[u8; 16] = b"appattest\0\0\0\0\0\0\0";
/// Apple sets this flag on assertions too.
const HAS_CREDENTIAL: u8 = 0x40;

/// Apple's servers, and the app that every phone runs.
pub struct Apple {
    issuer: Authority,
    certificate: CertificateDer<'static>,
    app_id: String,
}

impl Apple {
    /// Under a test root.
    pub fn new(root: &Authority, app_id: String) -> anyhow::Result<Self> {
        let (issuer, certificate) =
            root.subordinate(&[(COMMON_NAME, "Made-up App Attestation CA")], short_validity())?;
        Ok(Self { issuer, certificate, app_id })
    }

    /// The attestation of `app_key`, over the possession key and the challenge, in base64.
    pub fn attest(&self, app_key: &SoftwareKey, key: &PublicKey, challenge: &str) -> anyhow::Result<String> {
        let key_id = Sha256::digest(app_key.public().point());
        let data = [&self.authenticator_data(0)[..], PRODUCTION, &32_u16.to_be_bytes(), &key_id].concat();
        let nonce = ClientDataHash::new(key, challenge).nonce(&data);
        let extension = yasna::construct_der(|extension| {
            extension.write_sequence(|fields| {
                fields.next().write_tagged(yasna::Tag::context(1), |field| field.write_bytes(&nonce));
            });
        });
        let leaf = self.issuer.attest(
            "App key",
            &app_key.public(),
            &[(NONCE_EXTENSION, &extension)],
            short_validity(),
        )?;
        let x5c = [&leaf, &self.certificate].map(|der| Value::Bytes(der.to_vec()));
        encode(
            &cbor!({"fmt" => "apple-appattest", "attStmt" => {"x5c" => x5c}, "authData" => Value::Bytes(data)})?,
        )
    }

    /// An assertion by `app_key` over the same, in base64.
    pub fn assert(
        &self,
        app_key: &SoftwareKey,
        counter: u32,
        key: &PublicKey,
        challenge: &str,
    ) -> anyhow::Result<String> {
        let data = self.authenticator_data(counter);
        let signature = app_key.sign(&ClientDataHash::new(key, challenge).nonce(&data));
        let signature = wb_pki::der_signature(&signature).context("the signature is not r||s")?;
        encode(&cbor!({"signature" => Value::Bytes(signature), "authenticatorData" => Value::Bytes(data)})?)
    }

    fn authenticator_data(&self, counter: u32) -> Vec<u8> {
        [&Sha256::digest(&self.app_id)[..], &[HAS_CREDENTIAL], &counter.to_be_bytes()].concat()
    }
}

pub(super) fn device_class() -> DeviceClass {
    DeviceClass {
        model: "iPhone".parse().ok(),
        hardware_model: "MadeUp1,1".parse().ok(),
        system_version: "26.1".parse().ok(),
    }
}

fn encode(object: &Value) -> anyhow::Result<String> {
    let mut cbor = Vec::new();
    ciborium::into_writer(object, &mut cbor)?;
    Ok(BASE64_STANDARD.encode(cbor))
}
