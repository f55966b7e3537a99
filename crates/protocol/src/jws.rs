//! Compact JSON Web Signatures (RFC 7515).
//!
//! Tokens are split here rather than by jsonwebtoken, which refuses a header with a member of an
//! unexpected type and cannot sign with a key that it does not hold.

use base64::prelude::*;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest, Sha256};
use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};
use wb_pki::{CertificateDer, Chain, MAX_CHAIN, PublicKey};

/// A token that has been split, and not yet verified.
pub struct Jws<'a> {
    /// The protected header.
    pub header: Header,
    signing_input: &'a str,
    payload: Vec<u8>,
    signature: Vec<u8>,
}

/// The header members that we act on. Keys and URLs that a token names for itself are not among them.
#[derive(Deserialize)]
pub struct Header {
    /// The media type of the token.
    pub typ: Option<String>,
    alg: Option<String>,
    kid: Option<serde_json::Value>,
    /// Certificates in standard base64, leaf first.
    pub x5c: Option<Vec<String>>,
    crit: Option<IgnoredAny>,
}

/// The `cnf` claim of RFC 7800: the key that a token is bound to.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Confirmation<Key = PublicKey> {
    /// The key.
    pub jwk: Key,
}

/// A key as a JWK that names its algorithm, without which Keycloak does not take it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(from = "PublicKey")]
pub struct Jwk {
    /// The key.
    #[serde(flatten)]
    pub key: PublicKey,
    alg: Algorithm,
}

#[derive(Clone, Copy, Debug, Serialize)]
enum Algorithm {
    ES256,
}

/// Why a token cannot be read.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum JwsError {
    /// The wrong shape, or base64url that is not canonical.
    #[error("it is not three segments of canonical base64url")]
    Shape,
    /// The header is not the JSON that it should be.
    #[error("its header is malformed: {0}")]
    Header(String),
    /// A claim is missing or of the wrong type.
    #[error("its claims are malformed: {0}")]
    Claims(String),
    /// A header member has another value than the one required.
    #[error("its {0} must be {1}")]
    Expected(&'static str, &'static str),
    /// RFC 7515 §4.1.11: we understand no extension.
    #[error("its header has crit, and no extension is supported")]
    Critical,
    /// `x5c` is empty, too long or not base64.
    #[error("its x5c must hold 1 to {MAX_CHAIN} certificates in standard base64")]
    Certificates,
}

impl<'a> Jws<'a> {
    /// Splits a token.
    pub fn parse(token: &'a str) -> Result<Self, JwsError> {
        let (signing_input, signature) = token.rsplit_once('.').ok_or(JwsError::Shape)?;
        let (header, payload) = signing_input.split_once('.').ok_or(JwsError::Shape)?;
        let decode = |segment| BASE64_URL_SAFE_NO_PAD.decode(segment).map_err(|_| JwsError::Shape);
        let payload = decode(payload)?;
        let signature = decode(signature)?;
        let header: Header = crate::json::read(&decode(header)?).map_err(JwsError::Header)?;
        match header.crit {
            Some(_) => Err(JwsError::Critical),
            None => Ok(Self { header, signing_input, payload, signature }),
        }
    }

    /// Splits a token that must have this type and algorithm.
    pub fn parse_as(token: &'a str, typ: &'static str, alg: &'static str) -> Result<Self, JwsError> {
        let jws = Self::parse(token)?;
        if jws.header.alg.as_deref() != Some(alg) {
            return Err(JwsError::Expected("alg", alg));
        }
        // RFC 7515 §4.1.9: a media type, whose prefix may be left out.
        let stated = jws.header.typ.as_deref().unwrap_or_default().to_ascii_lowercase();
        if !stated.strip_prefix("application/").unwrap_or(&stated).eq_ignore_ascii_case(typ) {
            return Err(JwsError::Expected("typ", typ));
        }
        Ok(jws)
    }

    /// The claims, which are only as trustworthy as the signature.
    pub fn claims<T: DeserializeOwned>(&self) -> Result<T, JwsError> {
        crate::json::read(&self.payload).map_err(JwsError::Claims)
    }

    /// Whether `key` made the ES256 signature.
    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        key.verifies(self.signing_input.as_bytes(), &self.signature)
    }
}

impl From<PublicKey> for Jwk {
    fn from(key: PublicKey) -> Self {
        Self { key, alg: Algorithm::ES256 }
    }
}

impl PartialSchema for Jwk {
    fn schema() -> RefOr<Schema> {
        let text = || ObjectBuilder::new().schema_type(Type::String);
        let mut schema = ObjectBuilder::new().description(Some("A public JSON Web Key on P-256."));
        for member in ["kty", "crv", "x", "y"] {
            schema = schema.property(member, text()).required(member);
        }
        for member in ["alg", "kid", "use"] {
            schema = schema.property(member, text());
        }
        schema.into()
    }
}

impl ToSchema for Jwk {}

impl Header {
    /// The key id, if it is a string.
    pub fn key_id(&self) -> Option<&str> {
        self.kid.as_ref()?.as_str()
    }

    /// The certificates of `x5c`: at least one.
    pub fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, JwsError> {
        let x5c = self.x5c.as_ref().filter(|x5c| (1..=MAX_CHAIN).contains(&x5c.len()));
        let decode = |text| BASE64_STANDARD.decode(text).map(Into::into).map_err(|_| JwsError::Certificates);
        x5c.ok_or(JwsError::Certificates)?.iter().map(decode).collect()
    }
}

/// The ES256 header of one key's tokens, as JAdES Baseline B has it (ETSI TS 119 182-1 §6.3), up to the value of `iat`.
pub struct Envelope {
    /// As many bytes as make whole groups in base64url, so that they are encoded only once.
    encoded: String,
    rest: Vec<u8>,
}

/// A token that waits for its signature.
pub struct Unsigned(String);

impl Envelope {
    /// The header for tokens of type `typ` under `chain`.
    pub fn new(typ: &str, chain: &Chain) -> Self {
        Self::with(json!({"typ": typ, "alg": "ES256", "kid": chain.key().thumbprint()}), chain)
    }

    /// The same with no `kid`, which the Commission's PID issuer refuses in a key attestation.
    pub fn without_key_id(typ: &str, chain: &Chain) -> Self {
        Self::with(json!({"typ": typ, "alg": "ES256"}), chain)
    }

    fn with(mut header: serde_json::Value, chain: &Chain) -> Self {
        let x5c: Vec<_> = chain.x5c().iter().map(|der| BASE64_STANDARD.encode(der)).collect();
        header["x5c"] = x5c.into();
        header["x5t#S256"] = BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(&chain.x5c()[0])).into();
        let header = format!(r#"{},"iat":"#, header.to_string().trim_end_matches('}')).into_bytes();
        let (groups, rest) = header.split_at(header.len() / 3 * 3);
        Self { encoded: BASE64_URL_SAFE_NO_PAD.encode(groups), rest: rest.into() }
    }

    /// Puts claims behind the header, which repeats their `iat` as the time of signing.
    pub fn enclose(&self, iat: i64, claims: &impl Serialize) -> Unsigned {
        let mut payload = Vec::with_capacity(1024);
        serde_json::to_writer(&mut payload, claims).expect("claims have string keys");
        let mut token = String::with_capacity(self.encoded.len() + payload.len() * 4 / 3 + 128);
        token.push_str(&self.encoded);
        BASE64_URL_SAFE_NO_PAD
            .encode_string([&self.rest, format!("{iat}}}").as_bytes()].concat(), &mut token);
        token.push('.');
        BASE64_URL_SAFE_NO_PAD.encode_string(payload, &mut token);
        Unsigned(token)
    }
}

impl Unsigned {
    /// The bytes to sign.
    pub fn signing_input(&self) -> &[u8] {
        self.0.as_bytes()
    }

    /// The token, given its signature `r||s`.
    pub fn signed(mut self, signature: &[u8]) -> String {
        self.0.push('.');
        BASE64_URL_SAFE_NO_PAD.encode_string(signature, &mut self.0);
        self.0
    }
}
