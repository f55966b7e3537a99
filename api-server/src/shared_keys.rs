//! Telling the other replicas a signing key, and learning theirs.
//!
//! During a rotation, old and new replicas serve side by side. So each tells the database its key, and reads the
//! others' from there.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use jiff::SignedDuration;
use wb_pki::PublicKey;
use wb_store::{OwnKey, SharedKey, StoreError};
use wb_task::Pacer;

use crate::backend::Backend;

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// Long enough for every other replica to have read a new key and told of its readers, even after a failed attempt.
const REPLICAS_NOTICE: Duration = Duration::from_secs(4);

/// This replica's key for one kind of token.
pub(crate) struct Sharing {
    pub(crate) kind: &'static str,
    pub(crate) key: PublicKey,
    pub(crate) token_lifetime: SignedDuration,
    /// Whether anybody outside has taken the keys from this replica.
    pub(crate) has_readers: Arc<AtomicBool>,
    /// How long such a reader may take to learn a new key.
    pub(crate) readers_notice: Duration,
    /// It is given the keys whose tokens may be in force, again and again.
    pub(crate) learn: fn(&Backend, Vec<PublicKey>),
}

impl Sharing {
    /// Returns once the key has had its notice, and goes on exchanging keys from then on.
    pub(crate) async fn start(self, backend: &Arc<Backend>) {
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
            has_readers: self.has_readers.load(Relaxed),
        };
        let keys = backend.revocation_store.share_token_key(own, backend.clock.now()).await?;
        (self.learn)(backend, keys.iter().map(|shared| shared.key).collect());
        Ok(keys)
    }

    fn has_had_its_notice(&self, keys: &[SharedKey]) -> bool {
        let (own, others): (Vec<_>, Vec<_>) = keys.iter().partition(|shared| shared.key == self.key);
        let has_readers = others.iter().any(|other| other.has_readers);
        let notice = if has_readers { self.readers_notice } else { REPLICAS_NOTICE };
        others.is_empty() || own.iter().all(|own| own.age >= notice)
    }
}
