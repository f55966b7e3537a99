//! Reading the bucket back, to find what no condition prevented: a late upload, a loss, someone else's write,
//! or a database that has gone back.

use std::collections::HashMap;
use std::time::Instant;

use futures::StreamExt;
use jiff::Timestamp;
use sha2::{Digest, Sha256};
use tokio::sync::Mutex;
use wb_bucket::Tag;
use wb_lists::reconciliation::Loss;
use wb_protocol::status_list;
use wb_store::{List, ListState};

use crate::error::Error;
use crate::publisher::Publisher;

/// 240 lists in a store 100 ms away take 1.5 s.
const READS_AT_ONCE: usize = 16;

/// Remembers what it has read, so that an unchanged bucket costs one listing.
pub(crate) struct Audit<'a> {
    publisher: &'a Publisher,
    /// Each object's tag and the digest in the database, when they were last dealt with. A stranger's has no digest.
    settled: HashMap<String, (Option<Tag>, Option<Vec<u8>>)>,
    /// Readings overlap, and the work on what they found does not: it would take every connection.
    turn: Mutex<Turn>,
}

#[derive(Default)]
struct Turn {
    /// The mark has shown that nothing read before this time is a rival's.
    no_rival_before: Option<Instant>,
}

impl<'a> Audit<'a> {
    pub(crate) fn new(publisher: &'a Publisher) -> Self {
        Self { publisher, settled: HashMap::new(), turn: Mutex::default() }
    }

    /// Looks at every list. One that fails does not hold up the others.
    pub(crate) async fn run(&mut self) -> Result<(), Error> {
        // The database first, so that the bucket is no older than the digests.
        let lists = self.publisher.store.lists().await?;
        let objects = self.publisher.bucket.list(lists.iter().map(|list| &*list.object)).await?;
        let mut tags: HashMap<String, Tag> = objects.into_iter().collect();
        self.settled.retain(|name, _| tags.contains_key(name));
        let fences = self.publisher.store.lists().await?.into_iter().map(|list| (list.id, list.fence));
        let fences: HashMap<_, _> = fences.collect();

        let mut subjects = Vec::new();
        for list in &lists {
            let tag = tags.remove(&list.object);
            // A publication compares the two by itself, and would only make this reading late.
            let is_changing =
                !list.was_behind && (list.is_leased || fences.get(&list.id) != Some(&list.fence));
            if list.state.is_live() && (tag.is_some() || list.published_at.is_some()) && !is_changing {
                let digest = Some(list.token_digest.clone().unwrap_or_default());
                subjects.push((list.object.clone(), Some(list), (tag, digest)));
            }
        }
        // Release 0.1.0 may have left a copy of an imported list under its id. It stays until the list is removed.
        tags.retain(|name, _| status_list::id_of(name).is_some_and(|id| !fences.contains_key(&id)));
        subjects.extend(tags.into_iter().map(|(name, tag)| (name, None, (Some(tag), None))));
        subjects.retain(|(name, list, seen)| {
            self.settled.get(name) != Some(seen) || list.is_some_and(|list| list.was_behind)
        });

        let audit = &*self;
        let inspections = subjects.into_iter().map(async |(name, list, seen)| {
            let is_settled = match list {
                Some(list) => audit.inspect(list, seen.0.as_ref()).await,
                None => audit.meet_stranger(&name).await,
            };
            (name, seen, is_settled)
        });
        let findings: Vec<_> =
            futures::stream::iter(inspections).buffer_unordered(READS_AT_ONCE).collect().await;
        let unhealed = findings.iter().filter(|(_, _, found)| matches!(found, Err(Error::Healing(_))));
        self.publisher.metrics.unhealed_lists.set(unhealed.count() as i64);
        let mut outcome = Ok(());
        for (name, seen, is_settled) in findings {
            match is_settled {
                Ok(true) => drop(self.settled.insert(name, seen)),
                Ok(false) => {}
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }

    /// Whether the bucket has what was last published, or the list is now due.
    async fn inspect(&self, list: &List, tag: Option<&Tag>) -> Result<bool, Error> {
        let publisher @ Publisher { store, bucket, cache, clock, .. } = self.publisher;
        let token = match cache.with_digest(&list.object, list.token_digest.as_deref()) {
            Some(copy) if tag.is_some_and(|tag| tag.is_of(&copy.object)) => copy.plain(),
            _ => bucket.get(&list.object).await?.map(|stored| stored.body).unwrap_or_default(),
        };
        let read_at = Instant::now();
        let is_as_recorded = list.token_digest.as_deref() == Some(&Sha256::digest(&token));
        if is_as_recorded && !list.was_behind {
            return Ok(true);
        }

        let mut turn = self.turn.lock().await;
        let published = publisher.reconciliation().published(list.into(), &token).await?;
        let known = store.list_entries(list.id).await?;
        let mut has_rivals_entries = false;
        if let Some(lost) = published.as_ref().map(|published| published.without(&known))
            && lost.count_invalid() > 0
        {
            let loss = Loss::Entries(list.id, lost);
            has_rivals_entries = !turn.heal(publisher, &loss, read_at).await.map_err(Error::healing)?;
        }
        if list.was_behind {
            publisher.heal_owners(list.id, known.clone()).await.map_err(Error::healing)?;
        }
        if is_as_recorded || list.is_leased {
            return Ok(is_as_recorded);
        }

        // One that hides a revocation, or shows one that never was, goes before all other work.
        let hides_nothing = published.is_some_and(|published| known.without(&published).count_invalid() == 0);
        let due_at = if hides_nothing && !has_rivals_entries { clock.now() } else { Timestamp::UNIX_EPOCH };
        let is_due = store.mark_due(list, due_at).await?;
        if is_due && publisher.permission.check().is_ok() {
            tracing::warn!(list = %list.id, "the bucket does not hold what was last published; publishing again");
        }
        Ok(is_due)
    }

    /// Whether an object that is no list in the database is someone else's, and can be left alone.
    async fn meet_stranger(&self, name: &str) -> Result<bool, Error> {
        let publisher @ Publisher { store, bucket, .. } = self.publisher;
        let Some(id) = status_list::id_of(name) else { return Ok(true) };
        let Some(stored) = bucket.get(name).await? else { return Ok(false) };
        let read_at = Instant::now();
        let mut turn = self.turn.lock().await;
        match store.list_state(id).await? {
            // A late upload brought it back.
            Some(ListState::Removed) if publisher.permission.check().is_ok() => bucket.delete(name).await?,
            Some(_) => {}
            None => {
                let is_adopted = match publisher.reconciliation().lost_list(id, name, &stored.body).await? {
                    Some(loss) => turn.heal(publisher, &loss, read_at).await.map_err(Error::healing)?,
                    None => false,
                };
                if !is_adopted {
                    tracing::warn!(list = %id, "the bucket holds an object that is not ours");
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

impl Turn {
    /// As [`Publisher::heal`], but one reading of the mark serves all the objects that were waiting for their turn.
    async fn heal(&mut self, publisher: &Publisher, loss: &Loss, read_at: Instant) -> Result<bool, Error> {
        if self.no_rival_before.is_some_and(|time| read_at < time) {
            publisher.heal_own(loss, loss.cause()).await?;
            return Ok(true);
        }
        let asked_at = Instant::now();
        let is_own = publisher.heal(loss).await?;
        if is_own {
            self.no_rival_before = Some(asked_at);
        }
        Ok(is_own)
    }
}
