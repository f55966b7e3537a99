//! The checks that all signed operations share. Nothing here touches the database or the HSM.

use std::str::FromStr;

use axum::http::request::Parts;
use jiff::Timestamp;
use wb_pki::PublicKey;
use wb_protocol::http_signature::{Message, Signatures};
use wb_protocol::id::{NotAnId, WalletId};
use wb_protocol::mdvm::MdvmToken;
use wb_protocol::{api, content_digest};

use crate::admission::Permit;
use crate::backend::Backend;
use crate::error::{Error, Refusal};

/// A fresh request from the holder of a key that the MDVM vouches for. The only way to make one is to verify.
pub(crate) struct AuthenticatedWallet<'a> {
    token: MdvmToken,
    challenge: &'a str,
    challenged_at: Timestamp,
    signed: Signed<'a>,
}

/// A request with one signature that holds, and a body that matches its digest.
pub(crate) struct Signed<'a> {
    signatures: Signatures<'a>,
    covers: &'static [&'static str],
    now: Timestamp,
}

/// The request as the wallet signed it.
pub(crate) fn message<'a>(backend: &'a Backend, head: &'a Parts) -> Message<'a> {
    Message {
        method: &head.method,
        uri: &head.uri,
        headers: &head.headers,
        public_url: &backend.config.api.public_url,
    }
}

/// The account that a request claims. It is the database that holds it against the key.
pub(crate) fn wallet_id(message: &Message<'_>) -> Result<WalletId, Refusal> {
    id_in(message, api::WALLET_ID)
}

impl<'a> AuthenticatedWallet<'a> {
    /// Checks the challenge, then the MDVM token, then a signature over at least `covers`, then the body's digest.
    pub(crate) async fn verify(
        backend: &Backend,
        permit: &mut Permit<'_>,
        message: &'a Message<'a>,
        body: &[u8],
        covers: &'static [&'static str],
    ) -> Result<Self, Error> {
        let challenge = header(message, api::AUTH_CHALLENGE)?;
        let token = header(message, api::MDVM_TOKEN)?;
        require_headers(message, covers)?;
        let now = backend.clock.now();
        let challenged_at = backend.challenges.verify(challenge, now).map_err(Refusal::from)?;
        let mut verdict = backend.mdvm.verify(token, now);
        if let Some(fetch) = verdict.as_mut().err().and_then(|refusal| refusal.wait.take()) {
            permit.release_during(fetch).await?;
            verdict = backend.mdvm.verify(token, now);
        }
        let token = verdict.map_err(|refusal| Refusal::Mdvm(refusal.error))?;
        let signed = Signed::verify(message, body, api::AUTH_SIGNATURE, &token.key, covers, now)?;
        Ok(Self { token, challenge, challenged_at, signed })
    }

    pub(crate) fn signed(&self) -> &Signed<'a> {
        &self.signed
    }

    pub(crate) fn token(&self) -> &MdvmToken {
        &self.token
    }

    pub(crate) fn challenge(&self) -> &str {
        self.challenge
    }

    pub(crate) fn challenged_at(&self) -> Timestamp {
        self.challenged_at
    }
}

impl<'a> Signed<'a> {
    /// Checks that `key` signed at least `covers` under `label`, and then the body's digest.
    pub(crate) fn verify(
        message: &'a Message<'a>,
        body: &[u8],
        label: &'static str,
        key: &PublicKey,
        covers: &'static [&'static str],
        now: Timestamp,
    ) -> Result<Self, Refusal> {
        let signatures = Signatures::of(message).map_err(|error| Refusal::Signature(label, error))?;
        let signed = Self { signatures, covers, now };
        signed.verify_another(label, key)?;
        if let Some(digest) = message.field(api::CONTENT_DIGEST) {
            content_digest::verify(&digest, body)?;
        }
        Ok(signed)
    }

    /// Checks that `key` signed the same components under `label`.
    pub(crate) fn verify_another(&self, label: &'static str, key: &PublicKey) -> Result<(), Refusal> {
        self.signatures
            .verify(label, key, self.covers, self.now)
            .map_err(|error| Refusal::Signature(label, error))
    }
}

/// Refuses a request that lacks a header which its signature must cover, or the signature's own.
pub(crate) fn require_headers(message: &Message<'_>, covers: &[&str]) -> Result<(), Refusal> {
    match required_headers(covers).find(|&name| !message.headers.contains_key(name)) {
        Some(name) => Err(Refusal::Malformed(format!("the header {name} is missing"))),
        None => Ok(()),
    }
}

pub(crate) fn required_headers<'a>(covers: &[&'a str]) -> impl Iterator<Item = &'a str> {
    covers.iter().copied().filter(|name| !name.starts_with('@')).chain(["signature-input", "signature"])
}

pub(crate) fn id_in<Id: FromStr<Err = NotAnId>>(message: &Message<'_>, name: &str) -> Result<Id, Refusal> {
    let id = header(message, name)?.parse();
    id.map_err(|error| Refusal::Malformed(format!("the header {name} is malformed: {error}")))
}

pub(crate) fn header<'a>(message: &Message<'a>, name: &str) -> Result<&'a str, Refusal> {
    let refused = |why| Refusal::Malformed(format!("the header {name} {why}"));
    let mut lines = message.headers.get_all(name).iter();
    match (lines.next(), lines.next()) {
        (None, _) => Err(refused("is missing")),
        (Some(line), None) => line.to_str().map(str::trim).map_err(|_| refused("is not ASCII")),
        (Some(_), Some(_)) => Err(refused("appears more than once")),
    }
}
