//! A key in memory, standing in for one in a phone's secure hardware.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::prelude::*;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use wb_pki::PublicKey;

/// A P-256 private key. In JSON it is PKCS #8 in base64.
pub struct SoftwareKey(EcdsaKeyPair);

impl SoftwareKey {
    /// A new key.
    pub fn generate() -> Self {
        Self(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).expect("there is randomness"))
    }

    /// Reads PKCS #8 or SEC 1, in DER.
    pub fn from_der(der: &[u8]) -> Option<Self> {
        EcdsaKeyPair::from_private_key_der(&ECDSA_P256_SHA256_FIXED_SIGNING, der).ok().map(Self)
    }

    /// The public half.
    pub fn public(&self) -> PublicKey {
        PublicKey::from_point(self.0.public_key().as_ref()).expect("the key is on its curve")
    }

    /// An ES256 signature: `r||s`.
    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.0.sign(&SystemRandom::new(), message).expect("there is randomness").as_ref().to_vec()
    }
}

impl Serialize for SoftwareKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(self.0.to_pkcs8v1().map_err(ser::Error::custom)?))
    }
}

impl<'de> Deserialize<'de> for SoftwareKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let der = BASE64_STANDARD.decode(String::deserialize(deserializer)?).ok();
        der.and_then(|der| Self::from_der(&der))
            .ok_or_else(|| de::Error::custom("expected a P-256 key in base64"))
    }
}
