//! What every publisher keeps an eye on, whoever does the work: for its metrics, its cache and its log.
//!
//! Each has a task of its own, so that a bucket that hangs does not freeze the metrics that tell of it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::StreamExt;
use jiff::Timestamp;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use wb_bucket::{Bucket, Conditions};
use wb_protocol::clock::Clock;
use wb_protocol::status_list::AGGREGATION;
use wb_store::{List, Store, StoreError};
use wb_task::{Pacer, spawn};

use crate::cache::Cache;
use crate::error::Error;
use crate::metrics::Metrics;
use crate::permission::{self, Blocker, Permission};
use crate::shared::Shared;

const DATABASE_POLL_INTERVAL: Duration = Duration::from_secs(2);
const STANDBY_POLL_INTERVAL: Duration = Duration::from_secs(1);
const REFRESHES_AT_ONCE: usize = 4;

/// Follows the database's lists, and reports each time that it has gone back.
struct DatabaseObserver {
    clock: Clock,
    store: Store,
    cache: Arc<Cache>,
    metrics: Arc<Metrics>,
    lists: watch::Sender<Vec<List>>,
    /// A recovery before this time is no news.
    reported_until: Timestamp,
}

pub(crate) fn start(shared: &Shared) {
    let Shared { clock, store, bucket, cache, metrics, permission, .. } = shared;
    let database = DatabaseObserver {
        clock: clock.clone(),
        store: store.clone(),
        cache: cache.clone(),
        metrics: metrics.clone(),
        lists: watch::Sender::default(),
        reported_until: clock.now(),
    };
    spawn("cache", refresh_cache(cache.clone(), database.lists.subscribe()));
    spawn("observe", database.run());
    spawn("clock", store.clone().watch_clock("status-publisher", clock.clone()));
    spawn("standby", report_standby(permission.clone(), metrics.standing_by.clone()));
    spawn("probe", report_conditions(bucket.clone(), permission.clone(), metrics.conditional.clone()));
}

impl DatabaseObserver {
    async fn run(mut self) {
        let mut pacer = Pacer::new("observe", "cannot read the state of the lists");
        loop {
            pacer.wait(self.read().await.map(|()| DATABASE_POLL_INTERVAL)).await;
        }
    }

    async fn read(&mut self) -> Result<(), StoreError> {
        let lists = self.store.lists().await?;
        let backlog = self.store.revocation_backlog().await?;
        let continuity = self.store.continuity(self.clock.now()).await?;
        self.metrics.update(&lists, backlog, &continuity);
        // A database that has gone back would have the cache go back with it.
        if continuity.owns_bucket {
            self.cache.expect(&lists);
        }
        self.lists.send_replace(lists);
        if let Some(time) = continuity.recovered_at.filter(|&time| time > self.reported_until) {
            self.report_going_back(time).await?;
        }
        Ok(())
    }

    /// From the database's record, since the call that made it may never have been answered: a standby that was just
    /// promoted holds each commit back until it has a standby of its own.
    async fn report_going_back(&mut self, noted_at: Timestamp) -> Result<(), StoreError> {
        let cause = self.store.cause_noted(noted_at).await?;
        self.metrics.recoveries.inc();
        tracing::error!(
            cause,
            "the database has gone back in time; its lists are closed and are being healed"
        );
        self.reported_until = noted_at;
        Ok(())
    }
}

async fn refresh_cache(cache: Arc<Cache>, mut lists: watch::Receiver<Vec<List>>) {
    while lists.changed().await.is_ok() {
        let mut published = lists.borrow_and_update().clone();
        published.retain(List::is_published);
        let cache = &cache;
        cache.follow(AGGREGATION).await;
        let follow = |list: List| async move { cache.follow(&list.object).await };
        futures::stream::iter(published).for_each_concurrent(REFRESHES_AT_ONCE, follow).await;
    }
}

async fn report_standby(permission: Permission, standing_by: Gauge) {
    let mut reported: Option<(Blocker, Instant)> = None;
    loop {
        let blocker = permission.blocked_for(permission::NOTABLE);
        standing_by.set(blocker.is_some().into());
        match (blocker, &reported) {
            (Some(blocker), Some((last, at))) if blocker == *last && at.elapsed() < permission::LASTING => {}
            (Some(blocker), _) => {
                tracing::warn!(cause = %blocker, "this publisher stands by, and writes nothing to the bucket");
                reported = Some((blocker, Instant::now()));
            }
            (None, Some(_)) if permission.check().is_ok() => {
                tracing::info!("this publisher writes to the bucket again");
                reported = None;
            }
            (None, _) => {}
        }
        sleep(STANDBY_POLL_INTERVAL).await;
    }
}

/// Ends once it is known whether the store has conditional writes.
async fn report_conditions(bucket: Arc<Bucket>, permission: Permission, conditional: Gauge) {
    // Finding out takes a write.
    let mut changes = permission.changes();
    while permission.check().is_err() {
        let _ = timeout(STANDBY_POLL_INTERVAL, changes.changed()).await;
    }
    let mut pacer = Pacer::new("probe", "cannot try the store's conditional writes");
    let conditions = loop {
        match bucket.conditions().await {
            Ok(conditions) => break conditions,
            Err(error) => pacer.back_off(&Error::from(error)).await,
        }
    };
    if conditions == Conditions::Unsupported {
        tracing::warn!(
            "the store has no conditional writes: a paused publisher's late upload can hide a revocation \
             for some seconds, until it is read back and healed"
        );
    } else {
        conditional.set(1);
    }
}
