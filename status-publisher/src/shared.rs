//! What the parts of one publisher are made from. Each part takes what it needs, and no more.

use std::sync::Arc;

use wb_bucket::Bucket;
use wb_config::{Config, ConfigError, Database};
use wb_hsm::{Signer, Token};
use wb_pki::PublicKey;
use wb_protocol::clock::Clock;
use wb_store::Store;

use crate::cache::Cache;
use crate::metrics::Metrics;
use crate::permission::Permission;

pub(crate) struct Shared {
    pub(crate) config: Arc<Config>,
    pub(crate) clock: Clock,
    pub(crate) store: Store,
    pub(crate) bucket: Arc<Bucket>,
    pub(crate) cache: Arc<Cache>,
    pub(crate) signer: Arc<Signer>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) permission: Permission,
}

impl Shared {
    /// Reads the files that the configuration names. Nothing is called yet.
    pub(crate) fn new(config: Config, clock: Clock) -> Result<Self, ConfigError> {
        let bucket = Arc::new(Bucket::new(&config.bucket)?);
        let signer = Signer::new(&Token::new(&config.hsm)?, "status_key", &config.status_key)?;
        let serve_stale_for = (config.lifetimes.status_list.0 - config.lifetimes.ttl.0).unsigned_abs();
        Ok(Self {
            clock,
            store: Store::for_backend(&config, Database::PUBLISHER_CONNECTIONS)?,
            cache: Arc::new(Cache::new(bucket.clone(), serve_stale_for)),
            bucket,
            signer: Arc::new(signer),
            metrics: Arc::default(),
            permission: Permission::withheld(),
            config: Arc::new(config),
        })
    }

    /// The status key that this publisher signs with.
    pub(crate) fn key(&self) -> PublicKey {
        *self.signer.chain().key()
    }

    /// `Cache-Control` of the lists and the aggregation.
    pub(crate) fn cache_control(&self) -> String {
        // A CDN's age adds to the ttl for which its clients keep a list, so it is kept short.
        format!("public, max-age={}", self.config.lifetimes.ttl.0.as_secs().min(60))
    }
}
