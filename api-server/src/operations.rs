//! One file for each operation. The numbers in comments are the steps of the specification's tables.

pub(crate) mod attest_keys;
pub(crate) mod challenge;
pub(crate) mod create_account;
pub(crate) mod create_wia;
pub(crate) mod delete_account;
pub(crate) mod jwks;
pub(crate) mod revoke;

use base64::prelude::*;
use serde::de::DeserializeOwned;
use wb_pki::PublicKey;

use crate::error::Refusal;

/// Reads a JSON body, whatever its content type says.
pub(crate) fn json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Refusal> {
    wb_protocol::json::read(body).map_err(|why| Refusal::Malformed(format!("the body is malformed: {why}")))
}

/// Reads a SubjectPublicKeyInfo in standard base64, or says why not.
pub(crate) fn public_key(text: &str) -> Result<PublicKey, String> {
    let der = BASE64_STANDARD.decode(text).map_err(|_| "it is not standard base64")?;
    PublicKey::from_spki(&der).map_err(|error| error.to_string())
}
