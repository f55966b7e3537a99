//! Reading the bucket back, to find what no condition prevented: a late upload, a loss, someone else's write.

use std::collections::HashMap;

use sha2::{Digest, Sha256};
use wb_lists::SignedList;
use wb_protocol::id::ListId;
use wb_store::{List, ListState};

use crate::error::Error;
use crate::publisher::Publisher;

/// So that a round stays short. The rest waits for the next audit.
const MAX_READS: usize = 50;

/// Remembers what it has read, so that an unchanged bucket costs one listing.
#[derive(Default)]
pub(crate) struct Audit {
    /// The object's mark and the list's fence when the two last agreed.
    agreed: HashMap<ListId, (String, i64)>,
    /// Objects that are no list in the database: each one's mark, and whether we signed it.
    strangers: HashMap<ListId, (String, bool)>,
}

impl Audit {
    /// `lists` must have been read before this call, so that the bucket is no older than they are.
    pub(crate) async fn run(&mut self, publisher: &Publisher, lists: &[List]) -> Result<(), Error> {
        let objects = publisher.bucket.list().await?.into_iter();
        let mut marks: HashMap<ListId, String> =
            objects.filter_map(|(name, mark)| Some((name.parse().ok()?, mark))).collect();
        self.agreed.retain(|id, _| marks.contains_key(id));
        let mut doubtful = Vec::new();
        for list in lists {
            let seen = (marks.remove(&list.id).unwrap_or_default(), list.fence);
            let is_at_rest = list.state.is_live() && list.published_at.is_some() && !list.is_leased;
            if is_at_rest && self.agreed.get(&list.id) != Some(&seen) {
                doubtful.push((list, seen));
            }
        }
        // An object that changed while its list did not is the likeliest to be wrong.
        doubtful
            .sort_by_key(|(list, _)| self.agreed.get(&list.id).is_none_or(|agreed| agreed.1 != list.fence));
        for (list, seen) in doubtful.into_iter().take(MAX_READS) {
            let stored = publisher.bucket.get(&list.id.to_string()).await?;
            if stored.map(|stored| Sha256::digest(stored.body).to_vec()) == list.token_digest {
                self.agreed.insert(list.id, seen);
            } else if publisher.store.mark_due(list).await? {
                tracing::warn!(list = %list.id, "the bucket does not hold what was last published; publishing again");
            }
        }
        self.meet_strangers(publisher, marks).await
    }

    async fn meet_strangers(
        &mut self,
        publisher: &Publisher,
        marks: HashMap<ListId, String>,
    ) -> Result<(), Error> {
        let Publisher { store, bucket, signer, metrics, .. } = publisher;
        self.strangers.retain(|id, (mark, _)| marks.get(id) == Some(mark));
        let unmet: Vec<_> =
            marks.into_iter().filter(|(id, _)| !self.strangers.contains_key(id)).take(MAX_READS).collect();
        for (id, mark) in unmet {
            match store.list_state(id).await? {
                // A late upload brought it back. If it stays, the next audit tries again.
                Some(ListState::Removed) => drop(bucket.delete(&id.to_string()).await),
                Some(_) => {}
                None => {
                    let Some(stored) = bucket.get(&id.to_string()).await? else { continue };
                    let is_ours = SignedList::read_ours(id, &stored.body, signer.chain().key(), 0, store)
                        .await?
                        .is_some();
                    match is_ours {
                        true => {
                            tracing::error!(list = %id, "the database is behind the bucket; run `wbctl recover`")
                        }
                        false => tracing::warn!(list = %id, "the bucket holds an object that is not ours"),
                    }
                    self.strangers.insert(id, (mark, is_ours));
                }
            }
        }
        metrics.unknown_lists.set(self.strangers.values().filter(|(_, is_ours)| *is_ours).count() as i64);
        Ok(())
    }
}
