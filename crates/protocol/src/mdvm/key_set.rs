//! An MDVM's signing keys, from a JWKS or from PEM or DER.

use serde::Deserialize;
use serde_json::Value;
use wb_display::quote;
use wb_pki::{Diagnostic, File, FileError, PublicKey};

use crate::json;

/// Each key may cost a stranger's token one verification.
const MAX_KEYS: usize = 32;

/// Signing keys, with their ids where they have any.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeySet(Vec<(Option<String>, PublicKey)>);

/// Why a file or an answer holds no usable keys.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyFileError {
    /// PEM or DER that is of no use.
    #[error(transparent)]
    Pem(#[from] FileError),
    /// JSON that cannot be read.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// A JWKS with nothing for ES256, and what is wrong with each key.
    #[error("it holds no P-256 signing key: {0}")]
    Empty(String),
    /// Too many.
    #[error("it holds more than {MAX_KEYS} keys")]
    TooMany,
}

impl KeySet {
    /// Reads a JWKS, one JWK, or public keys and certificates. The diagnostics name what is passed over.
    pub fn read(bytes: &[u8]) -> Result<(Self, Vec<Diagnostic>), KeyFileError> {
        let text = wb_input::decode(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes).into_owned());
        let (keys, diagnostics) = if text.trim_start().starts_with('{') {
            Self::from_jwks(&text)?
        } else {
            let mut file = File::new(bytes);
            (Self(file.public_keys()?.into_iter().map(|key| (None, key)).collect()), file.diagnostics())
        };
        if keys.0.len() > MAX_KEYS { Err(KeyFileError::TooMany) } else { Ok((keys, diagnostics)) }
    }

    /// Keys whose ids are their thumbprints, as ours are.
    pub fn by_thumbprint(keys: &[PublicKey]) -> Self {
        Self(keys.iter().map(|key| (Some(key.thumbprint().to_string()), *key)).collect())
    }

    /// Adds the keys of another set.
    pub fn extend(&mut self, other: &Self) {
        self.0.extend_from_slice(&other.0);
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn candidates(&self, wanted: Option<&str>) -> impl Iterator<Item = &PublicKey> {
        let fits =
            move |id: &Option<String>| id.as_deref().zip(wanted).is_none_or(|(id, wanted)| id == wanted);
        self.0.iter().filter(move |(id, _)| fits(id)).map(|(_, key)| key)
    }

    /// RFC 7517 §5: a key that we cannot use does not spoil the set.
    fn from_jwks(text: &str) -> Result<(Self, Vec<Diagnostic>), KeyFileError> {
        let document: Value = json::read(text.as_bytes()).map_err(KeyFileError::Damaged)?;
        let members = match (&document["keys"], &document["kty"]) {
            (Value::Array(members), _) => &members[..],
            (_, Value::Null) if document["jwks_uri"].is_string() => {
                return Err(KeyFileError::Empty("it is metadata, whose jwks_uri names the keys".into()));
            }
            (_, Value::Null) => &[],
            _ => std::slice::from_ref(&document),
        };
        let mut keys = Vec::new();
        let mut causes = Vec::new();
        for (number, jwk) in (1..).zip(members) {
            let id = jwk["kid"].as_str();
            match signing_key(jwk) {
                Ok(key) => keys.push((id.map(Into::into), key)),
                Err(why) => causes.push(format!("key {}: {why}", id.map_or(number.to_string(), quote))),
            }
        }
        let causes = (!causes.is_empty()).then(|| causes[..causes.len().min(MAX_KEYS)].join("; "));
        if keys.is_empty() {
            return Err(KeyFileError::Empty(causes.unwrap_or("it has no keys".into())));
        }
        Ok((
            Self(keys),
            Vec::from_iter(causes.map(|causes| Diagnostic::Warning(format!("not used: {causes}")))),
        ))
    }
}

fn signing_key(jwk: &Value) -> Result<PublicKey, String> {
    for (member, wanted) in [("kty", "EC"), ("crv", "P-256"), ("use", "sig"), ("alg", "ES256")] {
        if !jwk[member].is_null() && jwk[member] != wanted {
            let found = jwk[member].as_str().map_or("no string".into(), quote);
            return Err(format!("its {member} is {found}, not {wanted}"));
        }
    }
    PublicKey::deserialize(jwk).map_err(|error| error.to_string().chars().take(200).collect())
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
            assert_eq!(KeySet::read(&file).unwrap().0, KeySet(vec![(None, key)]));
        }
    }

    #[test]
    fn an_empty_or_oversized_set_is_refused() {
        let read =
            |count| KeySet::read(json!({"keys": vec![Key::new().public(); count]}).to_string().as_bytes());
        assert_eq!(
            (read(0), read(33)),
            (Err(KeyFileError::Empty("it has no keys".into())), Err(KeyFileError::TooMany))
        );
    }
}
