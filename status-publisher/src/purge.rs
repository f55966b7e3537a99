//! Deleting what has lapsed, and the records that `[retention]` says are too old.

use std::time::Instant;

use tokio::sync::watch;
use tokio::time::sleep;
use wb_config::Retention;
use wb_service::Backoff;

use crate::error::Error;
use crate::housekeeping::SOON;
use crate::life_cycle::GRACE;
use crate::publisher::{POLL, Publisher};

const BATCH: u16 = 1000;
/// A pause is at least so many times as long as the deletions before it. While a dump runs, each batch has to step
/// over all the rows that were deleted since it began, so deleting at full speed would make each ever slower.
const PAUSE_FACTOR: u32 = 10;

impl Publisher {
    /// Runs for ever, and works while this publisher has the `tenure` of housekeeping.
    pub(crate) async fn keep_purging(&self, tenure: watch::Receiver<Option<String>>) {
        let mut backoff = Backoff::default();
        loop {
            let is_ours = tenure.borrow().is_some();
            let started = Instant::now();
            let pause = match if is_ours { self.purge().await } else { Ok(false) } {
                Ok(has_more) => {
                    backoff.reset();
                    let usual = if has_more { SOON } else { POLL };
                    usual.max(started.elapsed() * PAUSE_FACTOR)
                }
                Err(error) => self.report("cannot delete old records", &error, &mut backoff),
            };
            sleep(pause).await;
        }
    }

    /// Deletes a batch of each kind, and tells whether there may be more.
    pub(crate) async fn purge(&self) -> Result<bool, Error> {
        let now = self.clock.now();
        let mut has_more = self.store.purge(GRACE, BATCH, now).await? >= BATCH.into();
        let Some(Retention { audit_log, revoked_accounts }) = self.config.retention else {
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
        Ok(has_more)
    }
}
