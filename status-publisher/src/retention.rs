//! Deleting the records that `[retention]` says are too old.

use tokio::sync::watch;
use tokio::time::sleep;
use wb_config::Retention;
use wb_service::Backoff;

use crate::error::Error;
use crate::housekeeping::SOON;
use crate::publisher::{POLL, Publisher};

impl Publisher {
    /// Runs for ever if there is a retention, and works while this publisher has the `tenure` of housekeeping.
    pub(crate) async fn keep_expiring(&self, tenure: watch::Receiver<Option<String>>) {
        let Some(retention) = self.config.retention else { return };
        let mut backoff = Backoff::default();
        loop {
            let is_ours = tenure.borrow().is_some();
            let pause = match if is_ours { self.expire(retention).await } else { Ok(0) } {
                Ok(deleted) => {
                    backoff.reset();
                    if deleted > 0 { SOON } else { POLL }
                }
                Err(error) => self.report("cannot delete old records", &error, &mut backoff),
            };
            sleep(pause).await;
        }
    }

    /// Deletes a batch of each kind, and counts them all.
    async fn expire(&self, Retention { audit_log, revoked_accounts }: Retention) -> Result<u64, Error> {
        let (now, mut total) = (self.clock.now(), 0);
        let mut count = |kind, deleted| {
            self.metrics.expired.get_or_create(&[("kind", kind)]).inc_by(deleted);
            total += deleted;
        };
        if let Some(age) = audit_log {
            count("audit_log", self.store.expire_audit_log(now - age.0).await?);
        }
        if let Some(age) = revoked_accounts {
            count("revoked_accounts", self.store.expire_accounts(now - age.0, now).await?);
        }
        Ok(total)
    }
}
