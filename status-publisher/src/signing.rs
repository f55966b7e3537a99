//! From a list's entries to its signed token, and when that must be signed again.

use std::sync::Arc;

use bytes::Bytes;
use jiff::{SignedDuration, Timestamp};
use wb_config::Config;
use wb_hsm::Signer;
use wb_lists::SignedList;
use wb_protocol::jws::Envelope;
use wb_protocol::status_list::{self, Bits, Claims, StatusList};
use wb_protocol::{clock, random};
use wb_store::Lease;

use crate::error::Error;
use crate::shared::Shared;

/// However close the end of the certificate is.
const MIN_SIGNING_INTERVAL: SignedDuration = SignedDuration::from_secs(1);

pub(crate) struct ListSigner {
    config: Arc<Config>,
    signer: Arc<Signer>,
    envelope: Envelope,
}

/// A status list token that is signed and verified.
pub(crate) struct Token {
    pub(crate) bytes: Bytes,
    pub(crate) expires_at: Timestamp,
}

impl ListSigner {
    pub(crate) fn new(shared: &Shared) -> Self {
        Self {
            config: shared.config.clone(),
            signer: shared.signer.clone(),
            envelope: Envelope::new(status_list::TYPE, shared.signer.chain()),
        }
    }

    pub(crate) async fn sign(&self, list: &Lease, bits: &Bits, now: Timestamp) -> Result<Token, Error> {
        let Config { provider, status, lifetimes, .. } = &*self.config;
        let chain = self.signer.chain();
        let now = clock::from_unix(now.as_second());
        if !chain.is_valid_at(now) {
            return Err(Error::Certificate);
        }
        let expires_at = (now + lifetimes.status_list.0).min(chain.not_after());
        let aggregation = status_list::url(&status.public_url, status_list::AGGREGATION);
        let claims = Claims {
            iss: Some(status.issuer.as_ref().unwrap_or(&provider.client_id).clone()),
            sub: list.uri.clone(),
            iat: (now - lifetimes.backdate.0).max(chain.not_before()).as_second(),
            exp: expires_at.as_second(),
            ttl: Some(lifetimes.ttl.0.as_secs()),
            status_list: StatusList::new(bits, aggregation),
        };
        let token = self.signer.sign(self.envelope.enclose(claims.iat, &claims)).await?;

        let read_back = SignedList::read(list.id, token.as_bytes());
        if !read_back.is_some_and(|read| read.key == *chain.key() && read.bits == *bits) {
            return Err(Error::Unverified);
        }
        Ok(Token { bytes: token.into(), expires_at })
    }

    /// Between 75% and 95% of `ttl` from now, so that lists that were signed together drift apart.
    ///
    /// A token that ends early, with its certificate, is due halfway to its end. A renewed certificate is then in time.
    pub(crate) fn next_due(&self, token: &Token, now: Timestamp) -> Timestamp {
        let random_fraction = f64::from(u16::from_ne_bytes(random::bytes())) / f64::from(u16::MAX);
        let usual = self.config.lifetimes.ttl.0.mul_f64(0.75 + 0.2 * random_fraction);
        let halfway = (token.expires_at.duration_since(now) / 2).max(MIN_SIGNING_INTERVAL);
        now + usual.min(halfway)
    }
}
