//! What the parts of one publisher share.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::sleep;
use wb_bucket::Bucket;
use wb_config::{Config, ConfigError, Database};
use wb_hsm::{Signer, Token};
use wb_lists::NotOurs;
use wb_protocol::clock::Clock;
use wb_protocol::jws::Envelope;
use wb_protocol::status_list;
use wb_service::Backoff;
use wb_store::{Claim, Names, Store, StoreError};

use crate::cache::Cache;
use crate::error::Error;
use crate::metrics::Metrics;
use crate::predecessors::Predecessors;
use crate::setbacks::Setbacks;
use crate::standby::Permission;

/// In case a notification is lost.
pub(crate) const POLL: Duration = Duration::from_secs(1);

pub(crate) struct Publisher {
    pub(crate) config: Config,
    pub(crate) clock: Clock,
    pub(crate) store: Store,
    pub(crate) bucket: Arc<Bucket>,
    pub(crate) cache: Cache,
    pub(crate) signer: Signer,
    pub(crate) envelope: Envelope,
    pub(crate) cache_control: String,
    pub(crate) metrics: Metrics,
    pub(crate) setbacks: Setbacks,
    pub(crate) permission: Permission,
    pub(crate) predecessors: Predecessors,
    /// Turns at the processor and the HSM: one list is compressed while another is signed.
    pub(crate) drafting: Semaphore,
    /// Places for lists that are published whole. They come by the hundred, are not urgent, and would fill the memory.
    pub(crate) whole_lists: Semaphore,
}

impl Publisher {
    /// Reads the files that the configuration names. Nothing is called yet.
    pub(crate) fn new(config: Config, clock: Clock) -> Result<Self, ConfigError> {
        let bucket = Arc::new(Bucket::new(&config.bucket)?);
        let signer = Signer::new(&Token::new(&config.hsm)?, "status_key", &config.status_key)?;
        let (lifetime, ttl) = (config.lifetimes.status_list.0, config.lifetimes.ttl.0);
        Ok(Self {
            clock,
            store: Store::revoking(&config, Database::PUBLISHER_CONNECTIONS)?,
            cache: Cache::new(bucket.clone(), (lifetime - ttl).unsigned_abs()),
            bucket,
            envelope: Envelope::new(status_list::TYPE, signer.chain()),
            signer,
            // A CDN's age adds to the ttl for which its clients keep a list, so it is kept short.
            cache_control: format!("public, max-age={}", ttl.as_secs().min(60)),
            metrics: Metrics::default(),
            setbacks: Setbacks::default(),
            permission: Permission::withheld(),
            predecessors: Predecessors::of(&config.status_key)?,
            drafting: Semaphore::new(2),
            whole_lists: Semaphore::new(8),
            config,
        })
    }

    /// Waits for the database and for a test signature.
    pub(crate) async fn start(&self) {
        self.signer.start(1);
        self.store.migrate_when_reachable().await;
        self.signer.ready(&self.clock).await;
        loop {
            match futures::future::try_join(self.claim(), self.store.lists()).await {
                Ok((Claim::OtherBackend(name), _)) => {
                    tracing::error!(error = %NotOurs::Database(name), "waiting for the database");
                }
                Ok((_, lists)) => return self.cache.expect(&lists),
                Err(error) => tracing::warn!(%error, "waiting for the database"),
            }
            sleep(POLL).await;
        }
    }

    /// Has the database record this backend's names and this publisher's key.
    pub(crate) async fn claim(&self) -> Result<Claim, StoreError> {
        self.store.claim(&Names::of(&self.config), self.signer.chain().key(), self.clock.now()).await
    }

    /// Logs and counts a failure, and returns how long to wait before the next attempt.
    pub(crate) fn report(&self, what: &str, error: &Error, backoff: &mut Backoff) -> Duration {
        self.metrics.failures.inc();
        tracing::warn!(%error, "{what}; trying again");
        match error {
            // Its return is urgent, and asking costs little.
            Error::Database(_) => backoff.fail().min(POLL),
            _ => backoff.fail(),
        }
    }
}
