//! Carrying out the lists' life cycle, keeping the aggregation, and purging what has lapsed.

use std::time::{Duration, Instant};

use tokio::time::sleep;
use uuid::Uuid;
use wb_bucket::Upload;
use wb_protocol::id::ListId;
use wb_protocol::status_list::{self, AGGREGATION, Aggregation};
use wb_service::CancellationToken;
use wb_store::{List, ListState, NewList};

use crate::audit::Audit;
use crate::error::Error;
use crate::life_cycle::{self, GRACE, Step};
use crate::publisher::{POLL, Publisher};

const AUDIT_EVERY: Duration = Duration::from_secs(5);
/// While a list is on its way or a purge is unfinished.
const SOON: Duration = Duration::from_millis(100);
const PURGE_BATCH: u16 = 1000;

/// Looks after the lists as a whole, whenever this publisher holds that lease.
pub(crate) struct Housekeeper<'a> {
    publisher: &'a Publisher,
    id: Uuid,
    /// What the aggregation was last seen to have.
    announced: Option<Vec<String>>,
    audit: Audit,
    audited_at: Option<Instant>,
}

impl<'a> Housekeeper<'a> {
    /// One that knows nothing yet.
    pub(crate) fn new(publisher: &'a Publisher) -> Self {
        Self { publisher, id: ListId::random().0, announced: None, audit: Audit::default(), audited_at: None }
    }

    pub(crate) async fn run(mut self, stop: &CancellationToken) {
        let rounds = async {
            loop {
                let has_more = self.round().await.unwrap_or_else(|error| {
                    self.publisher.metrics.failures.inc();
                    tracing::warn!(%error, "cannot look after the lists; trying again");
                    false
                });
                sleep(if has_more { SOON } else { POLL }).await;
            }
        };
        stop.run_until_cancelled(rounds).await;
        let _ = self.publisher.store.release_housekeeping(self.id).await;
    }

    /// Does what is due, and tells whether more will be shortly.
    pub(crate) async fn round(&mut self) -> Result<bool, Error> {
        let Publisher { store, clock, config, metrics, .. } = self.publisher;
        if !store.lease_housekeeping(self.id).await? {
            (self.announced, self.audit) = (None, Audit::default());
            metrics.unknown_lists.set(0);
            return Ok(false);
        }
        let now = clock.now();
        let has_more_to_purge = store.purge(now - GRACE, PURGE_BATCH, now).await? >= PURGE_BATCH.into();

        let is_audit_due = self.audited_at.is_none_or(|at| at.elapsed() >= AUDIT_EVERY);
        let mut lists = store.lists().await?;
        if is_audit_due || self.announced.as_ref() != Some(&life_cycle::to_announce(&lists)) {
            self.announced = None;
            lists = self.announce().await.inspect_err(|_| self.step_aside())?;
        }
        let steps = life_cycle::plan(&lists, self.announced.as_deref(), &config.status, now);
        // A step that keeps failing, such as a deletion that the store refuses, must not hold up the others.
        let mut outcome = Ok(());
        for step in &steps {
            outcome = outcome.and(self.take(step).await);
        }
        if is_audit_due {
            outcome = outcome.and(self.audit.run(self.publisher, &lists).await);
            self.audited_at = Some(Instant::now());
        }
        outcome?;
        Ok(has_more_to_purge || !steps.is_empty() || lists.iter().any(|list| list.state == ListState::New))
    }

    /// Lets the lease run out, since another publisher may reach the bucket that this one cannot.
    fn step_aside(&mut self) {
        self.id = ListId::random().0;
    }

    /// Brings the aggregation up to date, and returns the lists that it was made from.
    async fn announce(&mut self) -> Result<Vec<List>, Error> {
        let Publisher { store, bucket, cache, cache_control, .. } = self.publisher;
        // The bucket first, as for a list, so that a late upload cannot undo a newer one.
        let stored = bucket.get(AGGREGATION).await?;
        let lists = store.lists().await?;
        let aggregation = Aggregation { status_lists: life_cycle::to_announce(&lists) };
        let body = serde_json::to_vec(&aggregation).expect("it is all strings");
        if stored.as_ref().is_none_or(|stored| stored.body != body) {
            let upload = Upload { body: body.into(), content_type: "application/json", cache_control };
            cache.put(
                AGGREGATION,
                bucket.replace(AGGREGATION, stored.as_ref().map(|stored| &stored.version), upload).await?,
            );
            tracing::info!(lists = aggregation.status_lists.len(), "published the aggregation");
        }
        self.announced = Some(aggregation.status_lists);
        Ok(lists)
    }

    async fn take(&self, step: &Step<'_>) -> Result<(), Error> {
        let Publisher { store, bucket, clock, config, .. } = self.publisher;
        let (id, state) = match *step {
            Step::Add => {
                let id = ListId::random();
                let list = NewList {
                    id,
                    uri: status_list::url(&config.status.public_url, id),
                    size: config.status.list_size,
                };
                store.add_list(&list, clock.now()).await?;
                (id, ListState::New)
            }
            Step::Advance(list, state) => {
                if state == ListState::Removed {
                    bucket.delete(&list.id.to_string()).await?;
                }
                store.advance_list(list, state).await?;
                (list.id, state)
            }
        };
        tracing::info!(list = %id, state = state.name(), "a list moves on");
        Ok(())
    }
}
