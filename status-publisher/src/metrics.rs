//! The publisher's metrics. Those about the lists come from the database, so every publisher reports the same.

use std::sync::Arc;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use wb_bucket::Conditions;
use wb_store::{ListState, StoreError};

use crate::Publisher;

#[derive(Default)]
pub(crate) struct Metrics {
    pub(crate) publications: Counter,
    pub(crate) failures: Counter,
    pub(crate) repairs: Counter,
    pub(crate) requests: Family<[(&'static str, u16); 1], Counter>,
    /// Lists of ours that only the bucket has. It counts towards `behind`.
    pub(crate) unknown_lists: Gauge,
    behind: Gauge,
    backlog: Gauge,
    expiry: Gauge,
    free: Gauge,
    lists: Family<[(&'static str, &'static str); 1], Gauge>,
    conditional: Gauge,
}

impl Metrics {
    pub(crate) fn register(&self, registry: &mut Registry) {
        for (name, help, counter) in [
            ("publications", "Lists signed and uploaded", &self.publications),
            ("publisher_failures", "Attempts at publishing or housekeeping that failed", &self.failures),
            ("list_repairs", "Lists found missing, damaged or not ours in the bucket", &self.repairs),
        ] {
            registry.register(name, help, counter.clone());
        }
        for (name, help, gauge) in [
            (
                "unpublished_revocation_age_seconds",
                "Age of the oldest revocation that is not in the bucket",
                &self.backlog,
            ),
            ("list_expiry_timestamp_seconds", "When the first live list's token expires", &self.expiry),
            ("free_entries", "Entries of published lists that no replica has reserved", &self.free),
            ("lists_behind_bucket", "Lists of which the bucket knows more than the database", &self.behind),
            (
                "bucket_conditional_writes",
                "1 if the store is known to honour conditional writes",
                &self.conditional,
            ),
        ] {
            registry.register(name, help, gauge.clone());
        }
        registry.register("lists", "Status lists, by state", self.lists.clone());
        registry.register(
            "list_requests",
            "Requests for lists and the aggregation, by status",
            self.requests.clone(),
        );
    }

    async fn read(&self, store: &wb_store::Store) -> Result<(), StoreError> {
        self.backlog.set(store.revocation_backlog().await?.as_secs());
        let lists = store.lists().await?;
        let live = lists.iter().filter(|list| list.state.is_live());
        self.expiry.set(live.filter_map(|list| list.token_expires_at).min().map_or(0, |at| at.as_second()));
        self.free.set(lists.iter().map(|list| i64::from(list.free())).sum());
        self.behind
            .set(self.unknown_lists.get() + lists.iter().filter(|list| list.was_behind).count() as i64);
        for state in ListState::ALL.into_iter().filter(|&state| state != ListState::Removed) {
            let count = lists.iter().filter(|list| list.state == state).count();
            self.lists.get_or_create(&[("state", state.name())]).set(count as i64);
        }
        Ok(())
    }
}

pub(crate) async fn observe(publisher: Arc<Publisher>) {
    let mut conditions = None;
    loop {
        // A failure is counted, and logged by the work that meets it too.
        let _ = publisher.metrics.read(&publisher.store).await;
        if conditions.is_none() {
            conditions = publisher.bucket.conditions().await.ok();
            match conditions {
                Some(Conditions::None) => tracing::warn!(
                    "the store has no conditional writes: a paused publisher's late upload can hide a revocation \
                     for some seconds, until it is read back and healed"
                ),
                Some(_) => _ = publisher.metrics.conditional.set(1),
                None => {}
            }
        }
        tokio::time::sleep(Duration::from_secs(2)).await;
    }
}
