//! Opens, signs, uploads, serves and retires status lists.
//!
//! Any number of publishers run side by side. They share single lists by leases (`publication`), one of them
//! looks after the lists as a whole (`housekeeping`), and all of them serve (`serving`).

mod audit;
mod cache;
mod error;
mod housekeeping;
mod life_cycle;
mod metrics;
mod publication;
pub mod recovery;
mod serving;
mod stored;
mod watch;

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;
use wb_bucket::Bucket;
use wb_config::{Config, ConfigError};
use wb_hsm::{Signer, Token};
use wb_protocol::clock::Clock;
use wb_protocol::jws::Envelope;
use wb_protocol::status_list;
use wb_service::monitoring::{self, Readiness};
use wb_service::{CancellationToken, Server};
use wb_store::{Changes, Store};

use self::cache::Cache;
pub use self::error::Error;
pub use self::housekeeping::Housekeeper;
use self::metrics::Metrics;

/// Enough that one slow upload holds up no other list.
const WORKERS: usize = 2;
const CONNECTIONS: u32 = 4;
/// In case a notification is lost, and between attempts.
const POLL: Duration = Duration::from_secs(1);

/// What the parts of one publisher share.
pub struct Publisher {
    config: Config,
    clock: Clock,
    store: Store,
    bucket: Arc<Bucket>,
    cache: Cache,
    signer: Signer,
    envelope: Envelope,
    cache_control: String,
    metrics: Metrics,
}

/// Publishes and serves until `stop` is cancelled.
pub async fn serve(config: Config, stop: CancellationToken) -> Result<(), ConfigError> {
    let publisher = Arc::new(Publisher::new(config, Clock::default())?);
    let status = &publisher.config.status;
    let mut registry = monitoring::registry();
    publisher.metrics.register(&mut registry);
    publisher.store.register_metrics(&mut registry);
    publisher.signer.register_metrics("status", &mut registry);

    let server = Server::bind("status.listen", status.listen)?;
    let readiness =
        Readiness::waiting_for("the database, a valid certificate and a test signature from the HSM");

    monitoring::start(
        "status.monitoring_listen",
        status.monitoring_listen,
        registry,
        readiness.clone(),
        publisher.clone(),
        watch::diagnose,
    )?;
    let work = async {
        let Some(key) = stop.run_until_cancelled(publisher.start()).await else { return };
        // The bucket is not waited for: this readiness is the whole pod's, whose api-server can work without it.
        readiness.set_ready();
        tokio::spawn(watch::run(publisher.clone()));
        let changes = publisher.store.changes();
        let workers = futures::future::join_all(
            (0..WORKERS).map(|_| publisher.keep_publishing(key, changes.clone(), &stop)),
        );
        tokio::join!(workers, Housekeeper::new(&publisher).run(&stop));
    };
    tokio::join!(server.serve(serving::routes(publisher.clone()), stop.clone()), work);
    Ok(())
}

impl Publisher {
    /// Reads the files that the configuration names. Nothing is called yet.
    pub fn new(config: Config, clock: Clock) -> Result<Self, ConfigError> {
        let bucket = Arc::new(Bucket::new(&config.bucket)?);
        let signer = Signer::new(&Token::new(&config.hsm)?, "status_key", &config.status_key)?;
        let (lifetime, ttl) = (config.lifetimes.status_list.0, config.lifetimes.ttl.0);
        Ok(Self {
            clock,
            store: Store::new(&config.database, CONNECTIONS)?,
            cache: Cache::new(bucket.clone(), (lifetime - ttl).unsigned_abs()),
            bucket,
            envelope: Envelope::new(status_list::TYPE, signer.chain()),
            signer,
            // A CDN's age adds to the ttl for which its clients keep a list, so it is kept short.
            cache_control: format!("public, max-age={}", ttl.as_secs().min(60)),
            metrics: Metrics::default(),
            config,
        })
    }

    /// Waits for the database and for a test signature, and returns the number of this publisher's key.
    pub async fn start(&self) -> i32 {
        self.signer.start(1);
        self.store.migrate_when_reachable().await;
        self.signer.ready(&self.clock).await;
        loop {
            match self.store.register_status_key(self.signer.chain().key()).await {
                Ok(number) => return number,
                Err(error) => tracing::warn!(%error, "waiting for the database"),
            }
            sleep(POLL).await;
        }
    }

    async fn keep_publishing(&self, key: i32, mut changes: Changes, stop: &CancellationToken) {
        while !stop.is_cancelled() {
            let started = Instant::now();
            let outcome = self.publish_next(key).await;
            let rest = async {
                match outcome {
                    // A burst of revocations gathers meanwhile, and the pod's api-server gets its share of the processor.
                    Ok(true) => sleep((started.elapsed() / 2).min(Duration::from_millis(25))).await,
                    Ok(false) => changes.wait(POLL).await,
                    Err(error) => {
                        self.metrics.failures.inc();
                        tracing::warn!(%error, "cannot publish; trying again");
                        sleep(POLL).await;
                    }
                }
            };
            stop.run_until_cancelled(rest).await;
        }
    }
}
