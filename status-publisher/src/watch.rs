//! What every publisher keeps an eye on, whoever does the work: for its metrics, its copies and its health.

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::sleep;
use wb_bucket::Conditions;
use wb_protocol::status_list::AGGREGATION;
use wb_service::monitoring::{Diagnosis, finding};
use wb_store::{List, StoreError};

use crate::publisher::Publisher;

const INTERVAL: Duration = Duration::from_secs(2);

/// Runs for ever, and reports each recovery after `since`. Failures are logged by the work that meets them too.
pub(crate) async fn run(publisher: Arc<Publisher>, since: Timestamp) {
    // Three loops, so that a bucket that hangs does not freeze the metrics that tell of it.
    let (sender, lists) = watch::channel(Vec::new());
    tokio::join!(
        read_database(&publisher, sender, since),
        refresh_copies(&publisher, lists),
        report_conditions(&publisher)
    );
}

pub(crate) async fn diagnose(publisher: Arc<Publisher>) -> Diagnosis {
    let (database, bucket) = tokio::join!(publisher.store.has_published(), publisher.bucket.get(AGGREGATION));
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
            cache.expect(&lists);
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

async fn report_conditions(Publisher { bucket, metrics, .. }: &Publisher) {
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
