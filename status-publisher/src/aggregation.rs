//! Keeping the aggregation, from which no list leaves merely because the database has forgotten it.

use std::collections::HashSet;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use url::Url;
use wb_bucket::Bucket;
use wb_lists::announced;
use wb_protocol::status_list::{AGGREGATION, Aggregation};
use wb_store::{List, Store};

use crate::cache::Cache;
use crate::cached_object::CachedObject;
use crate::error::Error;
use crate::healing::Healer;
use crate::life_cycle;
use crate::shared::Shared;
use crate::upload::Uploader;

/// Fewer than the publisher has connections.
const ADOPTIONS_AT_ONCE: usize = 3;

pub(crate) struct Aggregator {
    store: Store,
    bucket: Arc<Bucket>,
    cache: Arc<Cache>,
    uploader: Uploader,
    healer: Healer,
    public_url: Url,
}

impl Aggregator {
    pub(crate) fn new(shared: &Shared) -> Self {
        Self {
            store: shared.store.clone(),
            bucket: shared.bucket.clone(),
            cache: shared.cache.clone(),
            uploader: Uploader::new(shared, "application/json"),
            healer: Healer::new(shared),
            public_url: shared.config.status.public_url.clone(),
        }
    }

    /// Brings the aggregation up to date. Returns the lists that it was made from, and its URIs.
    pub(crate) async fn announce(&self) -> Result<(Vec<List>, Vec<String>), Error> {
        // The bucket first, as for a list, so that a late upload cannot undo a newer one.
        let stored = self.bucket.get(AGGREGATION).await?;
        let before = announced::uris(stored.as_ref());
        let mut lists = self.store.lists().await?;
        let known: HashSet<_> = lists.iter().map(|list| &list.uri).collect();
        let unknown: Vec<_> = before.iter().filter(|uri| !known.contains(uri)).map(String::as_str).collect();
        if !unknown.is_empty() {
            let adopt = |uri| self.adopt_if_forgotten(uri);
            futures::stream::iter(unknown).map(Ok).try_for_each_concurrent(ADOPTIONS_AT_ONCE, adopt).await?;
            lists = self.store.lists().await?;
        }

        let aggregation = Aggregation { status_lists: life_cycle::to_announce(&lists, &before) };
        let body = serde_json::to_vec(&aggregation).expect("it is all strings");
        if stored.as_ref().is_none_or(|stored| stored.body != body) {
            let uploaded = self.uploader.replace(AGGREGATION, stored.as_ref(), body.into()).await?;
            self.cache.put(AGGREGATION, CachedObject::of_aggregation(uploaded));
            tracing::info!(lists = aggregation.status_lists.len(), "published the aggregation");
        }
        Ok((lists, aggregation.status_lists))
    }

    async fn adopt_if_forgotten(&self, uri: &str) -> Result<(), Error> {
        for (id, name) in announced::objects(&self.public_url, uri) {
            if self.store.list_state(id).await?.is_none()
                && let Some(stored) = self.bucket.get(&name).await?
                && let Some(loss) = self.healer.reconciliation().lost_list(id, &name, &stored.body).await?
            {
                self.healer.heal(&loss).await?;
            }
        }
        Ok(())
    }
}
