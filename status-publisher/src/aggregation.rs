//! Keeping the aggregation, from which no list leaves merely because the database has forgotten it.

use std::collections::HashSet;

use futures::{StreamExt, TryStreamExt};
use wb_bucket::Upload;
use wb_lists::announced;
use wb_protocol::status_list::{AGGREGATION, Aggregation};
use wb_store::List;

use crate::copy::Copy;
use crate::error::Error;
use crate::life_cycle;
use crate::publisher::Publisher;

/// Fewer than the publisher has connections.
const ADOPTIONS_AT_ONCE: usize = 3;

impl Publisher {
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
            let upload = Upload {
                body: body.into(),
                content_type: "application/json",
                cache_control: &self.cache_control,
            };
            let read = stored.as_ref().map(|stored| &stored.version);
            self.permission.check()?;
            let uploaded = self.bucket.replace(AGGREGATION, read, upload).await?;
            self.cache.put(AGGREGATION, Copy::of_aggregation(uploaded));
            tracing::info!(lists = aggregation.status_lists.len(), "published the aggregation");
        }
        Ok((lists, aggregation.status_lists))
    }

    async fn adopt_if_forgotten(&self, uri: &str) -> Result<(), Error> {
        for (id, name) in announced::objects(&self.config.status.public_url, uri) {
            if self.store.list_state(id).await?.is_none()
                && let Some(stored) = self.bucket.get(&name).await?
                && let Some(loss) = self.reconciliation().lost_list(id, &name, &stored.body).await?
            {
                self.heal(&loss).await?;
            }
        }
        Ok(())
    }
}
