//! What one publisher does for all: the lists' life cycle, the aggregation, the audit, and purging what has lapsed.

use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::time::timeout;
use wb_lists::reconciliation::keep_until;
use wb_protocol::id::ListId;
use wb_protocol::status_list;
use wb_service::{Backoff, CancellationToken};
use wb_store::{Holder, ListState, NewList};

use crate::audit::Audit;
use crate::error::Error;
use crate::life_cycle::{self, Step};
use crate::publisher::{POLL, Publisher};

/// How often the aggregation and the lists are read back.
const AUDIT_EVERY: Duration = Duration::from_secs(5);
/// While a list is on its way or a purge is unfinished.
pub(crate) const SOON: Duration = Duration::from_millis(100);

/// Looks after the lists as a whole, whenever this publisher holds that lease.
pub(crate) struct Housekeeper<'a> {
    publisher: &'a Publisher,
    holder: Holder,
    /// What the aggregation was last seen to have, and when.
    announced: Option<(Vec<String>, Instant)>,
    /// While it holds the lease, the database's incarnation. An audit follows each change at once.
    tenure: watch::Sender<Option<String>>,
}

impl<'a> Housekeeper<'a> {
    /// One that knows nothing yet.
    pub(crate) fn new(publisher: &'a Publisher) -> Self {
        Self { publisher, holder: Holder::random(), announced: None, tenure: watch::Sender::new(None) }
    }

    pub(crate) async fn run(mut self, stop: &CancellationToken) {
        // Apart, so that a long audit neither loses the lease nor is cut short by its loss.
        let audits = keep_auditing(self.publisher, self.tenure.subscribe());
        let purges = self.publisher.keep_purging(self.tenure.subscribe());
        stop.run_until_cancelled(futures::future::join3(self.keep_house(), audits, purges)).await;
        let _ = self.publisher.store.release_housekeeping(self.holder).await;
    }

    async fn keep_house(&mut self) {
        let mut backoff = Backoff::default();
        let mut permission = self.publisher.permission.changes();
        loop {
            let pause = match self.round().await {
                Ok(has_more) => {
                    backoff.reset();
                    if has_more { SOON } else { POLL }
                }
                Err(error) => self.publisher.report("cannot look after the lists", &error, &mut backoff),
            };
            let _ = timeout(pause, permission.changed()).await;
        }
    }

    /// Does what is due, and tells whether more will be shortly.
    pub(crate) async fn round(&mut self) -> Result<bool, Error> {
        let Publisher { store, clock, config, permission, .. } = self.publisher;
        let continuity = store.continuity(clock.now()).await?;
        let may_write = continuity.owns_bucket && permission.check().is_ok();
        // The audit takes revocations back, which need not wait for the bucket.
        let may_audit = may_write || (!continuity.owns_bucket && !continuity.is_empty);
        if !may_audit || !store.lease_housekeeping(self.holder).await? {
            self.announced = None;
            self.tenure.send_replace(None);
            return Ok(false);
        }
        let tenure = Some(continuity.incarnation);
        self.tenure.send_if_modified(|last| std::mem::replace(last, tenure.clone()) != tenure);
        if !may_write {
            return Ok(false);
        }
        let now = clock.now();
        store.correct_times(keep_until(now, config), now).await?;

        let mut lists = store.lists().await?;
        let announced = match self.announced.take() {
            Some((uris, at))
                if at.elapsed() < AUDIT_EVERY && uris == life_cycle::to_announce(&lists, &uris) =>
            {
                (uris, at)
            }
            _ => {
                let uris;
                (lists, uris) = self.publisher.announce().await.inspect_err(|_| self.step_aside())?;
                (uris, Instant::now())
            }
        };
        // Again, so that no step follows from a database that has gone back and is not yet healed.
        let continuity = store.continuity(clock.now()).await?;
        let (announced, _) = self.announced.insert(announced);
        if !continuity.owns_bucket {
            return Ok(true);
        }

        let steps = life_cycle::plan(&lists, announced, &continuity, &config.status);
        // A step that keeps failing, such as a deletion that the store refuses, must not hold up the others.
        let mut outcome = Ok(());
        for step in &steps {
            outcome = outcome.and(self.take(step).await);
        }
        outcome?;
        Ok(!steps.is_empty() || lists.iter().any(|list| list.state == ListState::New))
    }

    /// Lets the lease run out, since another publisher may reach the bucket that this one cannot.
    fn step_aside(&mut self) {
        self.holder = Holder::random();
    }

    async fn take(&self, step: &Step<'_>) -> Result<(), Error> {
        let Publisher { store, bucket, clock, config, permission, .. } = self.publisher;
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
                    permission.check()?;
                    bucket.delete(&list.object).await?;
                }
                if !store.advance_list(list, state, clock.now()).await? {
                    return Ok(());
                }
                (list.id, state)
            }
        };
        tracing::info!(list = %id, state = state.name(), "a list moves on");
        Ok(())
    }
}

async fn keep_auditing(publisher: &Publisher, mut tenure: watch::Receiver<Option<String>>) {
    let (mut audit, mut backoff) = (Audit::new(publisher), Backoff::default());
    loop {
        let mut pause = AUDIT_EVERY;
        if tenure.borrow_and_update().is_none() {
            publisher.metrics.unhealed_lists.set(0);
        } else if let Err(error) = audit.run().await {
            pause = publisher.report("cannot audit the bucket", &error, &mut backoff);
        } else {
            backoff.reset();
        }
        let _ = timeout(pause, tenure.changed()).await;
    }
}
