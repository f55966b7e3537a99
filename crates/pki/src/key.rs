//! P-256 public keys, in the encodings that reach us, and the signatures that they verify.

use std::fmt;
use std::str::FromStr;

use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1, ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};
use base64::prelude::*;
use p256::elliptic_curve::sec1::ToSec1Point;
use p256::pkcs8::{DecodePublicKey, EncodePublicKey};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sha2::{Digest, Sha256};

/// A point on P-256.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PublicKey([u8; 65]);

/// Why bytes are not a key.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    /// Not DER, or another algorithm or curve.
    #[error("it is not the SubjectPublicKeyInfo of a P-256 key")]
    NotP256,
    /// A JWK of another type or curve.
    #[error("kty must be EC and crv must be P-256")]
    OtherType,
    /// A JWK coordinate cannot be read.
    #[error("x and y must each be 32 bytes in base64url")]
    Coordinate,
    /// The coordinates do not satisfy the curve's equation.
    #[error("the point is not on P-256")]
    OffCurve,
}

impl PublicKey {
    /// Reads a SEC 1 point.
    pub fn from_point(point: &[u8]) -> Result<Self, KeyError> {
        p256::PublicKey::from_sec1_bytes(point).map(Self::from_valid).map_err(|_| KeyError::OffCurve)
    }

    /// Reads a DER SubjectPublicKeyInfo.
    pub fn from_spki(der: &[u8]) -> Result<Self, KeyError> {
        p256::PublicKey::from_public_key_der(der).map(Self::from_valid).map_err(|_| KeyError::NotP256)
    }

    /// The uncompressed SEC 1 point.
    pub fn point(&self) -> &[u8; 65] {
        &self.0
    }

    /// The DER SubjectPublicKeyInfo.
    pub fn to_spki(&self) -> Vec<u8> {
        let key = p256::PublicKey::from_sec1_bytes(&self.0).expect("the point was checked when it was read");
        key.to_public_key_der().expect("a valid key can be encoded").into_vec()
    }

    /// The RFC 7638 thumbprint.
    pub fn thumbprint(&self) -> Thumbprint {
        let Jwk { x, y, .. } = Jwk::from(self);
        Thumbprint(Sha256::digest(format!(r#"{{"crv":"P-256","kty":"EC","x":"{x}","y":"{y}"}}"#)).into())
    }

    /// Whether `signature`, 64 bytes `r||s`, is this key's over `message`.
    pub fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, &self.0).verify(message, signature).is_ok()
    }

    /// Like [`Self::verifies`], and also takes ASN.1 DER, which the phones' key stores produce.
    pub fn verifies_raw_or_der(&self, message: &[u8], signature: &[u8]) -> bool {
        // DER can be 64 bytes long too, so a failure at that length falls through.
        (signature.len() == 64 && self.verifies(message, signature))
            || UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, &self.0).verify(message, signature).is_ok()
    }

    fn from_valid(key: p256::PublicKey) -> Self {
        Self(key.to_sec1_point(false).as_bytes().try_into().expect("an uncompressed point is 65 bytes"))
    }
}

/// A key is a JWK in JSON.
impl Serialize for PublicKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Jwk::from(self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for PublicKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Jwk::deserialize(deserializer)?.into_key().map_err(de::Error::custom)
    }
}

/// The RFC 7638 SHA-256 thumbprint of a key, in base64url.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, utoipa::ToSchema)]
#[schema(value_type = String, pattern = "^[A-Za-z0-9_-]{42}[AEIMQUYcgkosw048]$")]
pub struct Thumbprint(pub [u8; 32]);

/// The text is not a thumbprint.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected an RFC 7638 SHA-256 thumbprint: 43 characters of base64url")]
pub struct NotAThumbprint;

impl FromStr for Thumbprint {
    type Err = NotAThumbprint;

    fn from_str(text: &str) -> Result<Self, NotAThumbprint> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).map_err(|_| NotAThumbprint)?;
        bytes.try_into().map(Self).map_err(|_| NotAThumbprint)
    }
}

impl fmt::Display for Thumbprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE64_URL_SAFE_NO_PAD.encode(self.0))
    }
}

impl Serialize for Thumbprint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Thumbprint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// Respells a signature of 64 bytes `r||s` in ASN.1 DER, as X.509 and Apple's assertions have it.
pub fn der_signature(raw: &[u8]) -> Option<Vec<u8>> {
    Some(p256::ecdsa::Signature::from_slice(raw).ok()?.to_der().as_bytes().to_vec())
}

#[derive(Serialize, Deserialize)]
struct Jwk {
    kty: String,
    crv: String,
    x: String,
    y: String,
}

impl Jwk {
    fn into_key(self) -> Result<PublicKey, KeyError> {
        if self.kty != "EC" || self.crv != "P-256" {
            return Err(KeyError::OtherType);
        }
        let mut point = [0; 65];
        point[0] = 4;
        for (text, end) in [(self.x, 33), (self.y, 65)] {
            let bytes = BASE64_URL_SAFE_NO_PAD.decode(text.trim_end_matches('='));
            // Phones drop leading zeros, or add one as a sign.
            match bytes.as_deref() {
                Ok([0, digits @ ..]) if digits.len() == 32 => point[end - 32..end].copy_from_slice(digits),
                Ok(digits) if digits.len() <= 32 => point[end - digits.len()..end].copy_from_slice(digits),
                _ => return Err(KeyError::Coordinate),
            }
        }
        PublicKey::from_point(&point)
    }
}

impl From<&PublicKey> for Jwk {
    fn from(key: &PublicKey) -> Self {
        Self {
            kty: "EC".into(),
            crv: "P-256".into(),
            x: BASE64_URL_SAFE_NO_PAD.encode(&key.0[1..33]),
            y: BASE64_URL_SAFE_NO_PAD.encode(&key.0[33..]),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::fixture::Key;

    fn jwk(x: &[u8], y: &[u8]) -> serde_json::Result<PublicKey> {
        let x = BASE64_URL_SAFE_NO_PAD.encode(x);
        let y = BASE64_URL_SAFE_NO_PAD.encode(y);
        serde_json::from_value(json!({"kty": "EC", "crv": "P-256", "x": x, "y": y}))
    }

    #[test]
    fn coordinates_of_31_and_33_bytes_are_the_same_key_and_are_written_as_32() {
        let key = std::iter::repeat_with(|| Key::new().public()).find(|key| key.0[1] == 0).unwrap();
        let read = jwk(&key.0[2..33], &[&[0], &key.0[33..]].concat()).unwrap();
        assert_eq!(read, key);
        let written = Jwk::from(&read);
        assert_eq!((written.x.len(), written.y.len()), (43, 43));
    }

    #[test]
    fn a_point_off_the_curve_or_too_long_is_refused() {
        assert!(jwk(&[1; 32], &[1; 32]).unwrap_err().to_string().contains("not on P-256"));
        assert!(jwk(&[1; 33], &[1; 32]).unwrap_err().to_string().contains("32 bytes"));
    }

    #[test]
    fn a_signature_is_valid_as_raw_or_der_and_with_either_s() {
        let key = Key::new();
        let signature = p256::ecdsa::Signature::from_slice(&key.sign(b"message")).unwrap();
        let mirrored = p256::ecdsa::Signature::from_scalars(signature.r(), -signature.s()).unwrap();
        for raw in [signature.to_vec(), mirrored.to_vec()] {
            let der = der_signature(&raw).unwrap();
            assert!(key.public().verifies_raw_or_der(b"message", &raw));
            assert!(key.public().verifies_raw_or_der(b"message", &der));
            assert!(!key.public().verifies(b"message", &der));
            assert!(!key.public().verifies_raw_or_der(b"another", &der));
        }
    }
}
