//! Telling the other replicas a signing key, and learning theirs.
//!
//! During a rotation, old and new replicas serve side by side. So each tells the database its key, and reads the
//! others' from there.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use jiff::SignedDuration;
use wb_pki::PublicKey;
use wb_store::{OwnKey, SharedKey, StoreError};
use wb_task::Pacer;

use crate::backend::Backend;
use crate::own_mdvm::OwnMdvm;

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// Long enough for every other replica to have read a new key and told of its readers, even after a failed attempt.
const REPLICAS_NOTICE: Duration = Duration::from_secs(4);
/// A reader of the JWKS that meets an unknown `kid` fetches the keys again, but not at once after its last fetch.
/// Keycloak waits 10 seconds, and Nimbus and jose 30.
const READERS_NOTICE: Duration = Duration::from_secs(35);

/// This replica's key for one kind of token.
struct Sharing {
    kind: &'static str,
    key: PublicKey,
    token_lifetime: SignedDuration,
    /// Whether anybody outside has taken this kind's keys from this replica.
    has_readers: fn(&Backend) -> bool,
    /// It is given the keys whose tokens may be in force, again and again.
    learn: fn(&Backend, Vec<PublicKey>),
}

/// Returns once the readers of the JWKS can know this replica's key, and keeps the JWKS current from then on.
pub(crate) async fn share_wia_key(backend: &Arc<Backend>) {
    let sharing = Sharing {
        kind: "wia",
        key: *backend.signer.chain().key(),
        token_lifetime: backend.config.lifetimes.wia.0,
        has_readers: |backend| backend.jwks.has_readers(),
        learn: |backend, keys| backend.jwks.replace(keys),
    };
    sharing.start(backend).await;
}

/// Returns once MDVM tokens may be signed, and keeps the trusted keys current from then on.
///
/// Trusting the CA instead would trust every other key that it certifies.
pub(crate) async fn share_mdvm_key(backend: &Arc<Backend>, mdvm: &OwnMdvm) {
    let sharing = Sharing {
        kind: "mdvm",
        key: *mdvm.tokens.signer.chain().key(),
        token_lifetime: mdvm.tokens.lifetime,
        has_readers: |_| false,
        learn: |backend, keys| backend.mdvm.trust_keys(backend.config.own_mdvm_issuer(), &keys),
    };
    sharing.start(backend).await;
    mdvm.tokens.is_shared.store(true, Relaxed);
}

impl Sharing {
    /// Returns once the key has had its notice, and goes on exchanging keys from then on.
    async fn start(self, backend: &Arc<Backend>) {
        let mut pacer = Pacer::new("token-keys", "cannot exchange signing keys with the other replicas");
        loop {
            match self.exchange(backend).await {
                Ok(keys) if self.has_had_its_notice(&keys) => break,
                outcome => pacer.wait(outcome.map(|_| POLL_INTERVAL)).await,
            }
        }
        let backend = backend.clone();
        wb_task::spawn("token-keys", async move {
            loop {
                pacer.wait(self.exchange(&backend).await.map(|_| POLL_INTERVAL)).await;
            }
        });
    }

    /// Through the connections that a flood leaves free.
    async fn exchange(&self, backend: &Backend) -> Result<Vec<SharedKey>, StoreError> {
        let own = OwnKey {
            kind: self.kind,
            key: &self.key,
            token_lifetime: self.token_lifetime,
            has_readers: (self.has_readers)(backend),
        };
        let keys = backend.priority_store.share_token_key(own, backend.clock.now()).await?;
        (self.learn)(backend, keys.iter().map(|shared| shared.key).collect());
        Ok(keys)
    }

    fn has_had_its_notice(&self, keys: &[SharedKey]) -> bool {
        let (own, others): (Vec<_>, Vec<_>) = keys.iter().partition(|shared| shared.key == self.key);
        let has_readers = others.iter().any(|other| other.has_readers);
        let notice = if has_readers { READERS_NOTICE } else { REPLICAS_NOTICE };
        others.is_empty() || own.iter().all(|own| own.age >= notice)
    }
}
