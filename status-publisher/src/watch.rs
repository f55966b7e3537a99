//! What every publisher keeps an eye on, whoever does the work: for its metrics, its copies and its health.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::StreamExt;
use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use wb_bucket::Conditions;
use wb_protocol::status_list::AGGREGATION;
use wb_service::monitoring::{Diagnosis, finding};
use wb_store::{List, StoreError};

use crate::error::Error;
use crate::publisher::{POLL, Publisher};
use crate::standby::Standby;

const INTERVAL: Duration = Duration::from_secs(2);
/// A shorter standby is routine, as when a store shows a new mark a moment late.
pub(crate) const NOTABLE_STANDBY: Duration = Duration::from_secs(2);
/// A longer one does not end by itself. The log repeats its cause this often.
const LASTING_STANDBY: Duration = Duration::from_secs(60);

/// Runs for ever, and reports each recovery after `since`. Failures are logged by the work that meets them too.
pub(crate) async fn run(publisher: Arc<Publisher>, since: Timestamp) {
    // Separate loops, so that a bucket that hangs does not freeze the metrics that tell of it.
    let (sender, lists) = watch::channel(Vec::new());
    tokio::join!(
        read_database(&publisher, sender, since),
        refresh_copies(&publisher, lists),
        report_conditions(&publisher),
        report_standby(&publisher),
    );
}

pub(crate) async fn diagnose(publisher: Arc<Publisher>) -> Diagnosis {
    let (database, bucket) = tokio::join!(publisher.store.has_published(), publisher.bucket.get(AGGREGATION));
    let bucket = match publisher.permission.standby_for(LASTING_STANDBY) {
        // Other publishers do the work.
        None | Some(Standby::KeyReplaced | Standby::WrongClock) => bucket.map(drop).map_err(Error::from),
        Some(standby) => bucket.map_err(Error::from).and(Err(standby.into())),
    };
    [finding("database", database), finding("bucket", bucket), finding("hsm", publisher.signer.health())]
        .into()
}

async fn read_database(
    publisher: &Publisher,
    sender: watch::Sender<Vec<List>>,
    mut reported_until: Timestamp,
) {
    let Publisher { store, metrics, cache, clock, .. } = publisher;
    loop {
        let read = async || -> Result<_, StoreError> {
            Ok((
                store.lists().await?,
                store.revocation_backlog().await?,
                store.continuity(clock.now()).await?,
            ))
        };
        if let Ok((lists, backlog, continuity)) = read().await {
            metrics.update(&lists, backlog, &continuity);
            // A database that has gone back would have the copies go back with it.
            if continuity.owns_bucket {
                cache.expect(&lists);
            }
            sender.send_replace(lists);
            if let Some(time) = continuity.recovered_at.filter(|&time| time > reported_until)
                && publisher.report_going_back(time).await.is_ok()
            {
                reported_until = time;
            }
        }
        sleep(INTERVAL).await;
    }
}

async fn refresh_copies(Publisher { cache, .. }: &Publisher, mut lists: watch::Receiver<Vec<List>>) {
    while lists.changed().await.is_ok() {
        let mut published = lists.borrow_and_update().clone();
        published.retain(List::is_published);
        cache.follow(AGGREGATION).await;
        let follow = |list: List| async move { cache.follow(&list.object).await };
        futures::stream::iter(published).for_each_concurrent(4, follow).await;
    }
}

async fn report_standby(Publisher { permission, metrics, .. }: &Publisher) {
    let mut reported: Option<(Standby, Instant)> = None;
    loop {
        let standby = permission.standby_for(NOTABLE_STANDBY);
        metrics.standing_by.set(standby.is_some().into());
        match (standby, &reported) {
            (Some(standby), Some((last, at))) if standby == *last && at.elapsed() < LASTING_STANDBY => {}
            (Some(standby), _) => {
                tracing::warn!(cause = %standby, "this publisher stands by, and writes nothing to the bucket");
                reported = Some((standby, Instant::now()));
            }
            (None, Some(_)) if permission.check().is_ok() => {
                tracing::info!("this publisher writes to the bucket again");
                reported = None;
            }
            (None, _) => {}
        }
        sleep(POLL).await;
    }
}

async fn report_conditions(Publisher { bucket, metrics, permission, .. }: &Publisher) {
    // Finding out takes a write.
    let mut changes = permission.changes();
    while permission.check().is_err() {
        let _ = timeout(POLL, changes.changed()).await;
    }
    loop {
        match bucket.conditions().await {
            Ok(Conditions::None) => {
                return tracing::warn!(
                    "the store has no conditional writes: a paused publisher's late upload can hide a revocation \
                     for some seconds, until it is read back and healed"
                );
            }
            Ok(_) => {
                metrics.conditional.set(1);
                return;
            }
            Err(_) => sleep(INTERVAL).await,
        }
    }
}
