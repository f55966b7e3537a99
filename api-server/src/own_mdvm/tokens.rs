//! Signing MDVM tokens.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use jiff::{SignedDuration, Timestamp};
use wb_config::{ConfigError, SigningKey};
use wb_hsm::{Signer, Token};
use wb_pki::PublicKey;
use wb_protocol::device_api::TokenAnswer;
use wb_protocol::id::MdvmId;
use wb_protocol::jws::{Confirmation, Envelope};
use wb_protocol::{clock, mdvm};

use crate::error::Outage;

pub(crate) struct Tokens {
    pub(crate) signer: Signer,
    issuer: String,
    pub(crate) lifetime: SignedDuration,
    envelope: Envelope,
    /// Whether the other replicas know the key.
    pub(crate) is_shared: AtomicBool,
}

impl Tokens {
    pub(super) fn new(
        issuer: &str,
        lifetime: SignedDuration,
        token: &Arc<Token>,
        key: &SigningKey,
    ) -> Result<Self, ConfigError> {
        let signer = Signer::new(token, "mdvm_key", key)?;
        Ok(Self {
            issuer: issuer.into(),
            lifetime,
            envelope: Envelope::new(mdvm::TYPE, signer.chain()),
            signer,
            is_shared: AtomicBool::new(false),
        })
    }

    pub(crate) async fn issue(
        &self,
        key: &PublicKey,
        id: MdvmId,
        now: Timestamp,
    ) -> Result<TokenAnswer, Outage> {
        if !self.is_shared.load(Ordering::Relaxed) {
            return Err(Outage::KeyNotShared);
        }
        let chain = self.signer.chain();
        let issued_at = clock::from_unix(now.as_second());
        if !chain.is_valid_at(issued_at) {
            return Err(Outage::Certificate);
        }
        let expires_at = (issued_at + self.lifetime).min(chain.not_after());
        let claims = mdvm::OwnClaims {
            iss: &self.issuer,
            iat: issued_at.as_second(),
            exp: expires_at.as_second(),
            cnf: Confirmation { jwk: *key },
            mdvm_wi_id: id,
        };
        let token = self.signer.sign(self.envelope.enclose(claims.iat, &claims)).await?;
        Ok(TokenAnswer { mdvm_token: token, mdvm_token_expiration_time: expires_at })
    }
}
