//! The keys and certificates that one MDVM issuer is trusted with.

use std::sync::{PoisonError, RwLock};

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::Value;
use wb_pki::{Anchors, Certified, FileError, PathError, PublicKey, read};

use super::MdvmError;
use crate::json;
use crate::jws::Jws;

/// Each key may cost a stranger's token one verification.
const MAX_KEYS: usize = 32;
/// An issuer uses one chain, or a few while it changes keys.
const REMEMBERED_CHAINS: usize = 16;

/// What is trusted for one issuer. A change makes a new `Trust`, which remembers nothing.
pub struct Trust {
    anchors: Anchors,
    keys: KeySet,
    remembered: RwLock<Vec<(Vec<String>, Certified)>>,
}

/// Signing keys, with their ids where they have any.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeySet(Vec<(Option<String>, PublicKey)>);

/// Why a file or an answer holds no usable keys.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyFileError {
    /// PEM that cannot be read.
    #[error(transparent)]
    Pem(#[from] FileError),
    /// JSON that cannot be read.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// Nothing for ES256.
    #[error("it holds no P-256 signing key, as a JWKS or as a PEM public key or certificate")]
    Empty,
    /// Too many.
    #[error("it holds more than {MAX_KEYS} keys")]
    TooMany,
}

impl Trust {
    /// Trusts tokens whose `x5c` leads to `anchors`, and tokens signed by one of `keys`.
    pub fn new(anchors: Anchors, keys: KeySet) -> Self {
        Self { anchors, keys, remembered: RwLock::default() }
    }

    pub(super) fn check_signature(&self, jws: &Jws, now: Timestamp) -> Result<(), MdvmError> {
        let by_chain = match &jws.header.x5c {
            Some(x5c) => self.check_chain(jws, x5c, now),
            None => Err(MdvmError::UnknownKey),
        };
        match by_chain {
            Err(MdvmError::Path(PathError::Revoked(_))) | Ok(()) => by_chain,
            Err(_) if self.keys.candidates(jws.header.key_id()).any(|key| jws.is_signed_by(key)) => Ok(()),
            Err(_) => by_chain,
        }
    }

    fn check_chain(&self, jws: &Jws, x5c: &[String], now: Timestamp) -> Result<(), MdvmError> {
        let remembered = self.recall(x5c).filter(|known| (known.not_before..=known.not_after).contains(&now));
        let certified = match remembered {
            Some(certified) => certified,
            None => self.anchors.verify(&jws.header.certificates()?, now)?,
        };
        if !jws.is_signed_by(&certified.key) {
            return Err(MdvmError::UnknownKey);
        }
        // Only now, so that nobody but the issuer can push a chain out.
        if remembered.is_none() {
            let mut chains = self.remembered.write().unwrap_or_else(PoisonError::into_inner);
            chains.insert(0, (x5c.to_vec(), certified));
            chains.truncate(REMEMBERED_CHAINS);
        }
        Ok(())
    }

    fn recall(&self, x5c: &[String]) -> Option<Certified> {
        let chains = self.remembered.read().unwrap_or_else(PoisonError::into_inner);
        chains.iter().find(|(known, _)| known == x5c).map(|(_, certified)| *certified)
    }
}

impl KeySet {
    /// Reads a JWKS, or public keys and certificates in PEM or DER. Keys of other kinds are passed over.
    pub fn read(file: &[u8]) -> Result<Self, KeyFileError> {
        let text = wb_text::decode(file).unwrap_or_else(|_| String::from_utf8_lossy(file).into_owned());
        let keys = match text.trim_start().starts_with('{') {
            true => from_jwks(&text)?,
            false => read::public_keys(file)?.into_iter().map(|key| (None, key)).collect(),
        };
        match keys.len() {
            0 => Err(KeyFileError::Empty),
            1..=MAX_KEYS => Ok(Self(keys)),
            _ => Err(KeyFileError::TooMany),
        }
    }

    /// Adds the keys of another set.
    pub fn extend(&mut self, other: &Self) {
        self.0.extend_from_slice(&other.0);
    }

    fn candidates(&self, wanted: Option<&str>) -> impl Iterator<Item = &PublicKey> {
        let fits =
            move |id: &Option<String>| id.as_deref().zip(wanted).is_none_or(|(id, wanted)| id == wanted);
        self.0.iter().filter(move |(id, _)| fits(id)).map(|(_, key)| key)
    }
}

fn from_jwks(text: &str) -> Result<Vec<(Option<String>, PublicKey)>, KeyFileError> {
    let document: Value = json::read(text.as_bytes()).map_err(KeyFileError::Damaged)?;
    let members = document["keys"].as_array().map_or(std::slice::from_ref(&document), Vec::as_slice);
    let allows = |jwk: &Value, name, value| jwk[name].is_null() || jwk[name] == value;
    // RFC 7517 §5: a key that we cannot use does not spoil the set.
    let usable = members.iter().filter(|jwk| allows(jwk, "use", "sig") && allows(jwk, "alg", "ES256"));
    let read = |jwk: &Value| Some((jwk["kid"].as_str().map(Into::into), PublicKey::deserialize(jwk).ok()?));
    Ok(usable.filter_map(read).collect())
}

#[cfg(test)]
mod tests {
    use base64::prelude::*;
    use serde_json::json;
    use wb_pki::fixture::{Key, Party};

    use super::*;

    #[test]
    fn a_key_is_read_from_every_kind_of_file() {
        let root = Party::root("root");
        let leaf = root.certify("leaf", Party::SIGNER, 100);
        let key = leaf.key.public();
        let spki = BASE64_STANDARD.encode(key.to_spki());
        let mut for_encryption = json!(Key::new().public());
        for_encryption["use"] = json!("enc");
        for file in [
            format!("\u{FEFF}{}", json!({"keys": [{"kty": "RSA"}, for_encryption, key]})).into_bytes(),
            json!(key).to_string().into_bytes(),
            format!("-----BEGIN PUBLIC KEY-----\r\n{spki}\r\n-----END PUBLIC KEY-----").into_bytes(),
            key.to_spki(),
            (leaf.pem() + &root.pem()).into_bytes(),
        ] {
            assert_eq!(KeySet::read(&file), Ok(KeySet(vec![(None, key)])));
        }
    }

    #[test]
    fn an_empty_or_oversized_set_is_refused() {
        let read =
            |count| KeySet::read(json!({"keys": vec![Key::new().public(); count]}).to_string().as_bytes());
        assert_eq!((read(0), read(33)), (Err(KeyFileError::Empty), Err(KeyFileError::TooMany)));
    }
}
