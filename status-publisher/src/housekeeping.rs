//! What one publisher does for all: the lists' life cycle, the aggregation, the audit, purging and counting wallets.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;
use wb_bucket::Bucket;
use wb_config::Config;
use wb_lists::reconciliation::keep_until;
use wb_protocol::clock::Clock;
use wb_protocol::id::ListId;
use wb_protocol::status_list;
use wb_service::CancellationToken;
use wb_store::{Holder, List, ListState, NewList, Store};
use wb_task::Pacer;

use crate::aggregation::Aggregator;
use crate::audit::{self, Audit};
use crate::error::Error;
use crate::life_cycle::{self, Step};
use crate::permission::Permission;
use crate::purge::Purger;
use crate::shared::Shared;
use crate::wallet_counts::WalletCounter;

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// While a list is on its way.
const BUSY_POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Looks after the lists as a whole, whenever this publisher holds the lease for that.
pub(crate) struct Housekeeper {
    config: Arc<Config>,
    clock: Clock,
    store: Store,
    bucket: Arc<Bucket>,
    permission: Permission,
    aggregator: Aggregator,
    /// The name under which it asks for the lease.
    holder: Holder,
    /// While it holds the lease: the incarnation of the database that gave it.
    lease: watch::Sender<Option<String>>,
    announced: Option<Announced>,
}

/// What the aggregation was last seen to have.
struct Announced {
    uris: Vec<String>,
    seen_at: Instant,
}

/// Runs until `stop` is cancelled, and then gives the lease back.
pub(crate) async fn run(shared: &Shared, stop: &CancellationToken) {
    let mut housekeeper = Housekeeper::new(shared);
    let lease = housekeeper.lease.subscribe();
    let purger = Purger::new(shared);
    let counter = WalletCounter::new(shared);
    let is_housekeeper = || lease.borrow().is_some();
    // Apart, so that a long audit neither loses the lease nor is cut short by its loss.
    let all = futures::future::join4(
        housekeeper.run(shared.metrics.pacer("housekeeping", "cannot look after the lists")),
        Audit::new(shared).run(lease.clone()),
        purger.run(is_housekeeper),
        counter.run(is_housekeeper),
    );
    stop.run_until_cancelled(all).await;
    let _ = shared.store.release_housekeeping(housekeeper.holder).await;
}

impl Housekeeper {
    /// One that knows nothing yet.
    pub(crate) fn new(shared: &Shared) -> Self {
        Self {
            config: shared.config.clone(),
            clock: shared.clock.clone(),
            store: shared.store.clone(),
            bucket: shared.bucket.clone(),
            permission: shared.permission.clone(),
            aggregator: Aggregator::new(shared),
            holder: Holder::random(),
            lease: watch::Sender::new(None),
            announced: None,
        }
    }

    async fn run(&mut self, mut pacer: Pacer) {
        let mut permission = self.permission.changes();
        loop {
            let has_more = self.round().await;
            let pause = has_more.map(|has_more| if has_more { BUSY_POLL_INTERVAL } else { POLL_INTERVAL });
            pacer.wait_or(pause, permission.changed()).await;
        }
    }

    /// Does what is due, and tells whether more will be shortly.
    pub(crate) async fn round(&mut self) -> Result<bool, Error> {
        let continuity = self.store.continuity(self.clock.now()).await?;
        let may_write = continuity.owns_bucket && self.permission.check().is_ok();
        // The audit takes revocations back, which need not wait for the bucket.
        let may_audit = may_write || (!continuity.owns_bucket && !continuity.is_empty);
        if !may_audit || !self.store.lease_housekeeping(self.holder).await? {
            self.announced = None;
            self.lease.send_replace(None);
            return Ok(false);
        }
        if self.lease.borrow().as_ref() != Some(&continuity.incarnation) {
            self.lease.send_replace(Some(continuity.incarnation));
        }
        if !may_write {
            return Ok(false);
        }
        let now = self.clock.now();
        self.store.correct_times(keep_until(now, &self.config), now).await?;

        let (lists, announced) = self.announce_if_needed().await?;
        // Again, so that no step follows from a database that has gone back and is not yet healed.
        let continuity = self.store.continuity(self.clock.now()).await?;
        if !continuity.owns_bucket {
            return Ok(true);
        }
        let steps = life_cycle::plan(&lists, &announced, &continuity, &self.config.status);
        // A step that keeps failing, such as a deletion that the store refuses, must not hold up the others.
        let mut outcome = Ok(());
        for step in &steps {
            outcome = outcome.and(self.take(step).await);
        }
        outcome?;
        Ok(!steps.is_empty() || lists.iter().any(|list| list.state == ListState::New))
    }

    /// Returns the lists, and the URIs that the aggregation has.
    async fn announce_if_needed(&mut self) -> Result<(Vec<List>, Vec<String>), Error> {
        let lists = self.store.lists().await?;
        if let Some(Announced { uris, seen_at }) = &self.announced
            && seen_at.elapsed() < audit::INTERVAL
            && *uris == life_cycle::to_announce(&lists, uris)
        {
            return Ok((lists, uris.clone()));
        }
        self.announced = None;
        let outcome = self.aggregator.announce().await;
        match &outcome {
            Ok((_, uris)) => self.announced = Some(Announced { uris: uris.clone(), seen_at: Instant::now() }),
            // The lease then runs out, and may go to a publisher that reaches the bucket.
            Err(_) => self.holder = Holder::random(),
        }
        outcome
    }

    async fn take(&self, step: &Step<'_>) -> Result<(), Error> {
        let (id, state) = match *step {
            Step::Add => {
                let status = &self.config.status;
                let id = ListId::random();
                let list =
                    NewList { id, uri: status_list::url(&status.public_url, id), size: status.list_size };
                self.store.add_list(&list, self.clock.now()).await?;
                (id, ListState::New)
            }
            Step::Advance(list, state) => {
                if state == ListState::Removed {
                    self.permission.check()?;
                    self.bucket.delete(&list.object).await?;
                }
                if !self.store.advance_list(list, state, self.clock.now()).await? {
                    return Ok(());
                }
                (list.id, state)
            }
        };
        tracing::info!(list = %id, state = state.name(), "a list moves on");
        Ok(())
    }
}
