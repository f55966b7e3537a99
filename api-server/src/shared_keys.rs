//! Telling the other replicas a signing key, and learning theirs.
//!
//! During a rotation, old and new replicas serve side by side. So each tells the database its key, and reads the
//! others' from there.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use jiff::SignedDuration;
use tokio::time::sleep;
use wb_pki::PublicKey;
use wb_store::{OwnKey, SharedKey, StoreError};
use wb_task::Pacer;

use crate::backend::Backend;

const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// This replica's key for one kind of token.
pub(crate) struct Sharing {
    pub(crate) kind: &'static str,
    pub(crate) key: PublicKey,
    pub(crate) token_lifetime: SignedDuration,
    /// Whether anybody relies on the keys that this replica knows.
    pub(crate) has_readers: Arc<AtomicBool>,
    /// How long those who know the other keys may take to learn a new one.
    pub(crate) notice: Duration,
    /// It is given the keys whose tokens may be in force, again and again.
    pub(crate) learn: fn(&Backend, Vec<PublicKey>),
}

impl Sharing {
    /// Returns once the key has had its notice, and goes on exchanging keys from then on.
    pub(crate) async fn start(self, backend: &Arc<Backend>) {
        let mut pacer = Pacer::new("token-keys", "cannot exchange signing keys with the other replicas");
        let keys = loop {
            match self.exchange(backend).await {
                Ok(keys) => break keys,
                Err(error) => pacer.back_off(&error).await,
            }
        };
        let notice_left = self.notice_left(&keys);
        let backend = backend.clone();
        wb_task::spawn("token-keys", async move {
            loop {
                pacer.wait(self.exchange(&backend).await.map(|_| POLL_INTERVAL)).await;
            }
        });
        sleep(notice_left).await;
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

    fn notice_left(&self, keys: &[SharedKey]) -> Duration {
        let is_another_relied_on = keys.iter().any(|shared| shared.key != self.key && shared.has_readers);
        let own_age = keys.iter().find(|shared| shared.key == self.key).map_or(Duration::ZERO, |own| own.age);
        if is_another_relied_on { self.notice.saturating_sub(own_age) } else { Duration::ZERO }
    }
}
