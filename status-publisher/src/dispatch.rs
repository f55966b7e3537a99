//! Leasing the lists that need publishing, and having many of them under way at once.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::sleep;
use wb_bucket::Bucket;
use wb_config::ConfigError;
use wb_hsm::Signer;
use wb_protocol::clock::Clock;
use wb_service::CancellationToken;
use wb_store::{Lease, Store};

use crate::error::Error;
use crate::metrics::Metrics;
use crate::permission::Permission;
use crate::publication::ListPublisher;
use crate::shared::Shared;

/// With a bucket 100 ms away, this many publications keep up with 300 changed lists a second.
const MOST_AT_ONCE: usize = 32;
/// Enough that one slow upload holds up no other list.
const FEWEST_AT_ONCE: usize = 2;
/// In case one of the database's notifications is lost.
const MAX_POLL_INTERVAL: Duration = Duration::from_secs(1);
/// So that a flood of notifications is not answered with a flood of queries.
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(5);

pub(crate) struct Dispatcher {
    pub(crate) publisher: Arc<ListPublisher>,
    clock: Clock,
    store: Store,
    bucket: Arc<Bucket>,
    signer: Arc<Signer>,
    metrics: Arc<Metrics>,
    permission: Permission,
    most_at_once: usize,
}

/// What one of the dispatcher's tasks has done.
enum Finished {
    Publication(Result<(), Error>),
    /// The wait after a failure, which counts towards the limit as a publication does.
    Pause,
}

impl Dispatcher {
    pub(crate) fn new(shared: &Shared) -> Result<Self, ConfigError> {
        let million_entries = (shared.config.status.list_size as usize >> 20).max(1);
        Ok(Self {
            publisher: Arc::new(ListPublisher::new(shared)?),
            clock: shared.clock.clone(),
            store: shared.store.clone(),
            bucket: shared.bucket.clone(),
            signer: shared.signer.clone(),
            metrics: shared.metrics.clone(),
            permission: shared.permission.clone(),
            // Each publication holds its list in memory.
            most_at_once: MOST_AT_ONCE / million_entries,
        })
    }

    /// Runs until `stop` is cancelled and the publications under way have ended.
    pub(crate) async fn run(&self, stop: &CancellationToken) {
        let mut pacer = self.metrics.pacer("publish", "cannot publish");
        let mut changes = self.store.changes();
        let mut permission = self.permission.changes();
        let mut tasks = JoinSet::new();
        let mut limit = self.most_at_once;
        while !stop.is_cancelled() {
            if tasks.len() < limit
                && let Err(error) = self.start_publications(limit - tasks.len(), &mut tasks).await
            {
                pacer.wait_or(Err(error), stop.cancelled()).await;
                continue;
            }

            let first = tokio::select! {
                Some(finished) = tasks.join_next() => Some(finished),
                () = changes.wait(MAX_POLL_INTERVAL) => None,
                _ = permission.changed() => None,
                () = stop.cancelled() => None,
            };
            let all_finished: Vec<_> =
                first.into_iter().chain(std::iter::from_fn(|| tasks.try_join_next())).collect();
            for finished in all_finished {
                match finished.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic())) {
                    Finished::Publication(Ok(())) => {
                        limit = self.most_at_once;
                        pacer.succeed();
                    }
                    Finished::Publication(Err(error)) => {
                        // A publisher that fails leaves most of the lists to the others.
                        limit = FEWEST_AT_ONCE;
                        tasks.spawn(pause(pacer.fail(&error), stop.clone()));
                    }
                    Finished::Pause => {}
                }
            }
        }
        tasks.join_all().await;
    }

    /// Leases up to `count` of the lists that most need publishing.
    pub(crate) async fn lease(&self, count: usize) -> Result<Vec<Lease>, Error> {
        if self.permission.check().is_err() {
            return Ok(Vec::new());
        }
        // A publisher that cannot sign, or has never reached the bucket, leaves the leases to one that can.
        self.signer.health()?;
        self.bucket.conditions().await?;
        let except = self.publisher.backing_off_from();
        Ok(self.store.lease_lists(self.signer.chain().key(), count, &except, self.clock.now()).await?)
    }

    async fn start_publications(&self, count: usize, tasks: &mut JoinSet<Finished>) -> Result<(), Error> {
        let leases = self.lease(count).await?;
        if leases.is_empty() {
            sleep(MIN_POLL_INTERVAL).await;
        }
        for lease in leases {
            let publisher = self.publisher.clone();
            tasks.spawn(async move { Finished::Publication(publisher.publish(&lease).await) });
        }
        Ok(())
    }
}

async fn pause(length: Duration, stop: CancellationToken) -> Finished {
    stop.run_until_cancelled(sleep(length)).await;
    Finished::Pause
}
