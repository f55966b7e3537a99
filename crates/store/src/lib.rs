//! PostgreSQL: the only state, and the only coordination between replicas. All of the servers' SQL is here.

mod accounts;
mod audit_line;
mod audit_log;
mod batcher;
mod checkup;
mod clocks;
mod connect;
mod continuity;
mod devices;
mod entries;
mod events;
mod export;
mod functions;
mod housekeeping;
mod import;
mod key_attestations;
mod ownership;
mod pool;
mod publication;
mod recovery;
mod retention;
mod revocations;
mod schema;
mod snapshot;
mod target;
mod token_keys;
mod wallet_counts;
mod wallet_records;
mod window;

use std::sync::Arc;
use std::time::Duration;

use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use tokio_postgres::error::SqlState;
use wb_config::{Config, ConfigError, Database};
use wb_pki::PublicKey;
use wb_task::{Pacer, Retryable};

pub use self::accounts::{Registered, Registration};
pub use self::audit_log::Actor;
pub use self::checkup::Checkup;
pub use self::connect::Changes;
pub use self::continuity::{Continuity, MarkId, Proposal};
pub use self::devices::{Check, Device, DeviceToReview, Renewed};
pub use self::entries::{Assigned, Block, EntryRequest, HeldEntry, Offer};
pub use self::events::EventBatch;
pub use self::export::{Export, Lines};
pub use self::functions::name_functions;
pub use self::housekeeping::{Holder, List, ListState, NewList};
pub use self::import::{Checked, DeviceCounts, Import, Summary};
pub use self::key_attestations::{Phone, WalletName};
pub use self::ownership::{Claim, Names, StatusKey};
use self::pool::Pool;
pub use self::publication::{Entries, Lease, Publication};
pub use self::recovery::{ForgottenList, RollbackSign};
pub use self::revocations::Revoked;
pub use self::token_keys::{OwnKey, SharedKey};
pub use self::wallet_counts::WalletCounts;
pub use self::window::WindowEnd;

/// A pool of connections, and every operation on the database. Clones share the pool.
#[derive(Clone)]
pub struct Store {
    pool: Arc<Pool>,
    batchers: Batchers,
    /// Whether a revocation leaves an event for the relay.
    announces: bool,
    /// `status.publish_every`, in seconds.
    window: Option<i32>,
    /// How far this process's clock is ahead of the database's.
    seconds_ahead: Gauge,
}

/// The calls that share round trips under load.
#[derive(Clone, Default)]
struct Batchers {
    assignments: Arc<entries::Assignments>,
    lookups: Arc<devices::Lookups>,
    phones: Arc<key_attestations::Phones>,
    renewals: Arc<devices::Renewals>,
}

/// Why the database did not answer. What was asked may or may not have been committed.
#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    /// No host could be used.
    #[error("cannot connect to the database: {0}")]
    Connect(String),
    /// The same, and some host may be there in a moment.
    #[error("cannot connect to the database: {0}")]
    NotListening(String),
    /// The deadline passed.
    #[error("the database did not answer within {0} s")]
    Timeout(u64),
    /// The host is no longer the primary.
    #[error("the database is read-only")]
    ReadOnly,
    /// The call would pass its caller's daily limit, of which so much is left. Nothing was committed.
    #[error("the call would pass a daily limit")]
    PastLimit(u64),
    /// The connection broke, or the statement failed.
    #[error("the database failed: {0}")]
    Failed(String),
}

impl Store {
    /// A pool of up to `connections`, which are made when they are needed.
    pub fn new(config: &Database, connections: u32) -> Result<Self, ConfigError> {
        let connector = connect::Connector::new(config)?;
        let pool = Arc::new(Pool::new(Arc::new(connector), connections));
        Ok(Self {
            pool,
            batchers: Batchers::default(),
            announces: false,
            window: None,
            seconds_ahead: Gauge::default(),
        })
    }

    /// Like [`Self::new`], and its revocations follow the configuration's `[events]` and `status.publish_every`.
    pub fn for_backend(config: &Config, connections: u32) -> Result<Self, ConfigError> {
        let window = config.status.publish_every.map(|window| window.0.as_secs() as i32);
        Ok(Self { announces: config.events.is_some(), window, ..Self::new(&config.database, connections)? })
    }

    /// A pool of its own on the same database, for work that must not queue behind this one's.
    pub fn with_own_pool(&self, connections: u32) -> Self {
        Self { pool: Arc::new(self.pool.beside(connections)), batchers: Batchers::default(), ..self.clone() }
    }

    /// Applies the migrations and installs the functions that are missing. Any number of replicas may do so at once.
    pub async fn migrate(&self) -> Result<(), StoreError> {
        schema::update(self.pool.connector()).await
    }

    /// Tries [`Self::migrate`] until it succeeds, and logs why it has not.
    pub async fn migrate_when_reachable(&self) {
        let mut pacer = Pacer::new("start-up", "waiting for the database");
        while let Err(error) = self.migrate().await {
            pacer.back_off(&error).await;
        }
    }

    /// Tells when a list may have work to do.
    pub fn changes(&self) -> Changes {
        self.pool.connector().clone().listen()
    }

    /// Adds the metrics of this pool and of those that were made from it.
    pub fn register_metrics(&self, registry: &mut Registry) {
        self.pool.register_metrics(registry);
        let help = "How far this process's clock is ahead of the database's";
        registry.register("clock_skew_seconds", help, self.seconds_ahead.clone());
    }
}

impl Retryable for StoreError {
    /// The database's return is urgent, and asking costs little.
    fn longest_pause(&self) -> Duration {
        Duration::from_secs(1)
    }
}

impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        match error.code() {
            Some(&SqlState::READ_ONLY_SQL_TRANSACTION) => Self::ReadOnly,
            // From `charge` in functions/revocations.sql.
            Some(code) if code.code() == "WB003" => Self::PastLimit(
                error.as_db_error().and_then(|error| error.message().parse().ok()).unwrap_or(0),
            ),
            _ => Self::Failed(describe(&error)),
        }
    }
}

/// Leaves out the server's DETAIL, which may quote a wallet's row.
fn describe(error: &tokio_postgres::Error) -> String {
    match error.as_db_error() {
        Some(error) => format!("{} (SQLSTATE {})", error.message(), error.code().code()),
        None => wb_display::causes(error),
    }
}

fn public_key(point: &[u8]) -> Result<PublicKey, StoreError> {
    PublicKey::from_point(point).map_err(|_| unexpected("of a damaged key"))
}

/// A function's outcome that this version does not know.
fn unexpected(outcome: &str) -> StoreError {
    StoreError::Failed(format!("unexpected outcome {outcome}"))
}
