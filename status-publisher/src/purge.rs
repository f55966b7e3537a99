//! Deleting what has lapsed, and the records that `[retention]` says are too old.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;
use wb_config::Retention;
use wb_protocol::clock::Clock;
use wb_protocol::id::MdvmId;
use wb_store::{Store, StoreError};

use crate::life_cycle::GRACE;
use crate::metrics::Metrics;
use crate::shared::Shared;

const BATCH: u16 = 1000;
const POLL_INTERVAL: Duration = Duration::from_secs(1);
const BETWEEN_BATCHES: Duration = Duration::from_millis(100);
/// A pause is at least so many times as long as the deletions before it. While a dump runs, each batch has to step
/// over all the rows that were deleted since it began, so deleting at full speed would make each ever slower.
const PAUSE_FACTOR: u32 = 10;

pub(crate) struct Purger {
    store: Store,
    clock: Clock,
    retention: Option<Retention>,
    metrics: Arc<Metrics>,
    /// The last that was looked at, on the way round the table.
    last_device: Mutex<Option<MdvmId>>,
}

impl Purger {
    pub(crate) fn new(shared: &Shared) -> Self {
        Self {
            store: shared.store.clone(),
            clock: shared.clock.clone(),
            retention: shared.config.retention,
            metrics: shared.metrics.clone(),
            last_device: Mutex::default(),
        }
    }

    /// Runs for ever, and works while this publisher is the housekeeper.
    pub(crate) async fn run(&self, is_housekeeper: impl Fn() -> bool) {
        let mut pacer = self.metrics.pacer("purge", "cannot delete old records");
        loop {
            let started = Instant::now();
            let has_more = if is_housekeeper() { self.delete_a_batch().await } else { Ok(false) };
            let pause = has_more.map(|has_more| {
                let usual = if has_more { BETWEEN_BATCHES } else { POLL_INTERVAL };
                usual.max(started.elapsed() * PAUSE_FACTOR)
            });
            pacer.wait(pause).await;
        }
    }

    /// Deletes a batch of each kind, and tells whether there may be more.
    pub(crate) async fn delete_a_batch(&self) -> Result<bool, StoreError> {
        let now = self.clock.now();
        let mut has_more = self.store.purge(GRACE, BATCH, now).await? >= BATCH.into();
        let Some(Retention { audit_log, revoked_accounts, unused_devices }) = self.retention else {
            return Ok(has_more);
        };
        let mut count = |kind, deleted| {
            self.metrics.expired.get_or_create(&[("kind", kind)]).inc_by(deleted);
            has_more |= deleted > 0;
        };
        if let Some(age) = audit_log {
            count("audit_log", self.store.expire_audit_log(age.0, now).await?);
        }
        if let Some(age) = revoked_accounts {
            count("revoked_accounts", self.store.expire_accounts(age.0, now).await?);
        }
        if let Some(age) = unused_devices {
            let mut last_device = self.last_device.lock().await;
            let (deleted, next_after) = self.store.expire_devices(age.0, *last_device, now).await?;
            *last_device = next_after;
            count("unused_devices", deleted);
        }
        Ok(has_more)
    }
}
