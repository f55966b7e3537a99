//! The wallet API's requests, signed as an app signs them.

use base64::prelude::*;
use http::{Method, Request};
use serde::Serialize;
use wb_protocol::api::{self, AttestationRequest, RevocationRequest};
use wb_protocol::content_digest;
use wb_protocol::http_signature::ALGORITHM;
use wb_protocol::id::{ClientInstanceId, WalletId};
use wb_protocol::key_attestation::{self, KeyAttestationRequest, KeyEvidence};

use crate::key::SoftwareKey;

/// What every signed request is made with.
pub struct Credentials<'a> {
    /// The possession key.
    pub key: &'a SoftwareKey,
    /// The MDVM's token for it.
    pub mdvm_token: &'a str,
    /// A fresh challenge.
    pub challenge: &'a str,
}

/// Challenge.
pub fn challenge() -> http::Result<Request<String>> {
    Request::post(api::CHALLENGE_PATH).body(String::new())
}

/// Revoke.
pub fn revoke(code: &str) -> http::Result<Request<String>> {
    let body = json(&RevocationRequest { wpb_wi_revocation_code: code.into() });
    Request::post(api::REVOKE_PATH).header("content-type", "application/json").body(body)
}

impl Credentials<'_> {
    /// Create Account.
    pub fn register(&self) -> http::Result<Request<String>> {
        self.sign(Method::POST, api::REGISTER_PATH, None, None, None)
    }

    /// Create WIA, for `wia_key`.
    pub fn attest(
        &self,
        id: WalletId,
        wia_key: &SoftwareKey,
        renewed: Option<ClientInstanceId>,
    ) -> http::Result<Request<String>> {
        let wi_wia_pubk = BASE64_STANDARD.encode(wia_key.public().to_spki());
        let body = json(&AttestationRequest {
            wi_wia_pubk,
            wpb_client_instance_id: renewed,
            wallet_version: None,
            preferred_client_status_period: None,
        });
        self.sign(Method::POST, api::ATTESTATION_PATH, Some(id), Some(body), Some(wia_key))
    }

    /// A request for a key attestation. The evidence must be for the same challenge.
    pub fn attest_keys(
        &self,
        id: WalletId,
        keys: Vec<KeyEvidence>,
        nonce: Option<String>,
    ) -> http::Result<Request<String>> {
        let body = json(&KeyAttestationRequest { keys, nonce, preferred_key_storage_status_period: None });
        self.sign(Method::POST, key_attestation::PATH, Some(id), Some(body), None)
    }

    /// Delete Account.
    pub fn delete(&self, id: WalletId) -> http::Result<Request<String>> {
        self.sign(Method::DELETE, api::DELETE_PATH, Some(id), None, None)
    }

    fn sign(
        &self,
        method: Method,
        path: &str,
        id: Option<WalletId>,
        body: Option<String>,
        wia_key: Option<&SoftwareKey>,
    ) -> http::Result<Request<String>> {
        let mut headers = vec![(api::MDVM_TOKEN, self.mdvm_token.into())];
        headers.extend(id.map(|id| (api::WALLET_ID, id.to_string())));
        let mut keys = vec![(api::AUTH_SIGNATURE, self.key)];
        keys.extend(wia_key.map(|key| (api::WIA_SIGNATURE, key)));
        sign(method, path, self.challenge, headers, body, &keys)
    }
}

/// A request that each of `keys` signs under its label: the challenge, the further headers and the body's digest.
pub(crate) fn sign(
    method: Method,
    path: &str,
    challenge: &str,
    headers: Vec<(&str, String)>,
    body: Option<String>,
    keys: &[(&str, &SoftwareKey)],
) -> http::Result<Request<String>> {
    let mut covered = vec![
        ("@method", method.to_string()),
        ("@path", path.to_owned()),
        (api::AUTH_CHALLENGE, challenge.into()),
    ];
    covered.extend(headers);
    covered.extend(body.as_ref().map(|body| (api::CONTENT_DIGEST, content_digest::of(body.as_bytes()))));
    let names: Vec<_> = covered.iter().map(|(name, _)| format!("\"{name}\"")).collect();
    let input = format!("({});alg=\"{ALGORITHM}\"", names.join(" "));
    let lines: String = covered.iter().map(|(name, value)| format!("\"{name}\": {value}\n")).collect();
    let base = format!("{lines}\"@signature-params\": {input}");

    let mut request = Request::builder().method(method).uri(path).header("content-type", "application/json");
    for (name, value) in covered.into_iter().filter(|(name, _)| !name.starts_with('@')) {
        request = request.header(name, value);
    }
    for (label, key) in keys {
        let signature = BASE64_STANDARD.encode(key.sign(base.as_bytes()));
        request = request.header("signature-input", format!("{label}={input}"));
        request = request.header("signature", format!("{label}=:{signature}:"));
    }
    request.body(body.unwrap_or_default())
}

pub(crate) fn json(body: &impl Serialize) -> String {
    serde_json::to_string(body).expect("a body has string keys")
}
