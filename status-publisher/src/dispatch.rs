//! Leasing the lists that need publishing, and having many of them under way at once.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::sleep;
use wb_service::{Backoff, CancellationToken};
use wb_store::Lease;

use crate::error::Error;
use crate::publisher::{POLL, Publisher};

/// In a store 100 ms away, so many keep up with 300 changed lists a second.
const MOST_AT_ONCE: usize = 32;
/// Enough that one slow upload holds up no other list.
const FEWEST_AT_ONCE: usize = 2;
/// After asking in vain, so that a flood of notifications is not answered with a flood of questions.
const BREATH: Duration = Duration::from_millis(5);

/// What held one of the places.
enum Finished {
    Publication(Result<(), Error>),
    /// The wait after a failure.
    Pause,
}

/// Runs until `stop` is cancelled and the publications under way have ended.
pub(crate) async fn run(publisher: &Arc<Publisher>, stop: &CancellationToken) {
    // Each holds its list in memory, so larger lists get fewer places.
    let most = MOST_AT_ONCE / (publisher.config.status.list_size as usize >> 20).max(1);
    let (mut changes, mut places) = (publisher.store.changes(), JoinSet::new());
    let mut permission = publisher.permission.changes();
    let (mut width, mut backoff) = (most, Backoff::default());
    while !stop.is_cancelled() {
        if places.len() < width {
            match publisher.lease(width - places.len()).await {
                Ok(leases) if leases.is_empty() => sleep(BREATH).await,
                Ok(leases) => {
                    for lease in leases {
                        let publisher = publisher.clone();
                        places.spawn(async move { Finished::Publication(publisher.publish(&lease).await) });
                    }
                }
                Err(error) => {
                    let pause = publisher.report("cannot publish", &error, &mut backoff);
                    stop.run_until_cancelled(sleep(pause)).await;
                    continue;
                }
            }
        }

        let mut next = tokio::select! {
            Some(finished) = places.join_next() => Some(finished),
            () = changes.wait(POLL) => None,
            _ = permission.changed() => None,
            () = stop.cancelled() => None,
        };
        while let Some(finished) = next.take().or_else(|| places.try_join_next()) {
            match finished.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic())) {
                Finished::Publication(Ok(())) => (width, backoff) = (most, Backoff::default()),
                Finished::Publication(Err(error)) => {
                    // A publisher in trouble leaves most of the lists to the others.
                    width = FEWEST_AT_ONCE;
                    let pause = sleep(publisher.report("cannot publish", &error, &mut backoff));
                    let pause = stop.clone().run_until_cancelled_owned(pause);
                    places.spawn(async {
                        pause.await;
                        Finished::Pause
                    });
                }
                Finished::Pause => {}
            }
        }
    }
    places.join_all().await;
}

impl Publisher {
    /// Leases up to `count` of the lists that most need publishing.
    pub(crate) async fn lease(&self, count: usize) -> Result<Vec<Lease>, Error> {
        if self.permission.check().is_err() {
            return Ok(Vec::new());
        }
        // A publisher that cannot sign leaves the leases to one that can.
        self.signer.health()?;
        self.bucket.conditions().await?;
        let (key, except) = (self.signer.chain().key(), self.setbacks.waiting());
        Ok(self.store.lease_lists(key, count, &except, self.clock.now()).await?)
    }
}
