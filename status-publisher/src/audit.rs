//! Reading the bucket back, to find what no condition prevented: a late upload, a loss, someone else's write,
//! or a database that has gone back.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::StreamExt;
use jiff::Timestamp;
use sha2::{Digest, Sha256};
use tokio::sync::{Mutex, watch};
use wb_bucket::{Bucket, Tag};
use wb_lists::reconciliation::Loss;
use wb_protocol::clock::Clock;
use wb_protocol::status_list;
use wb_store::{List, ListState, Store};

use crate::cache::Cache;
use crate::error::Error;
use crate::healing::{Healed, Healer};
use crate::metrics::Metrics;
use crate::permission::Permission;
use crate::shared::Shared;

/// When a list is due that hides a revocation, or shows one that never was.
const BEFORE_ALL_OTHER_WORK: Timestamp = Timestamp::UNIX_EPOCH;
/// How often the bucket is read back.
pub(crate) const INTERVAL: Duration = Duration::from_secs(5);
/// 240 lists in a store 100 ms away take 1.5 s.
const READS_AT_ONCE: usize = 16;

/// Remembers what it has read, so that an unchanged bucket costs one listing.
pub(crate) struct Audit {
    clock: Clock,
    store: Store,
    bucket: Arc<Bucket>,
    cache: Arc<Cache>,
    metrics: Arc<Metrics>,
    permission: Permission,
    /// Objects are read side by side, and healed one at a time, since that would take every connection.
    healer: Mutex<SerialHealer>,
    /// Each object as it was when it last needed nothing more.
    settled: HashMap<String, Fingerprint>,
}

/// A healer with which one reading of the mark serves all the objects that were waiting for it.
struct SerialHealer {
    healer: Healer,
    /// The mark has shown that nothing that was read before this time is a rival's.
    no_rival_before: Option<Instant>,
}

/// An object to look at.
struct Subject<'a> {
    name: String,
    /// `None` if the database has no such list.
    list: Option<&'a List>,
    fingerprint: Fingerprint,
}

#[derive(PartialEq)]
struct Fingerprint {
    tag_in_bucket: Option<Tag>,
    digest_in_database: Option<Vec<u8>>,
}

enum Inspected {
    /// Nothing more is to be done until the object or the database's record of it changes.
    Settled,
    LookAgain,
}

impl Audit {
    pub(crate) fn new(shared: &Shared) -> Self {
        Self {
            clock: shared.clock.clone(),
            store: shared.store.clone(),
            bucket: shared.bucket.clone(),
            cache: shared.cache.clone(),
            metrics: shared.metrics.clone(),
            permission: shared.permission.clone(),
            healer: Mutex::new(SerialHealer { healer: Healer::new(shared), no_rival_before: None }),
            settled: HashMap::new(),
        }
    }

    /// Runs for ever. It works while `lease` has a value, and at once when that changes.
    pub(crate) async fn run<T>(mut self, mut lease: watch::Receiver<Option<T>>) {
        let mut pacer = self.metrics.pacer("audit", "cannot audit the bucket");
        loop {
            let is_housekeeper = lease.borrow_and_update().is_some();
            let outcome = if is_housekeeper {
                self.inspect_all().await
            } else {
                self.metrics.unhealed_lists.set(0);
                Ok(())
            };
            pacer.wait_or(outcome.map(|()| INTERVAL), lease.changed()).await;
        }
    }

    /// An object that fails does not hold up the others.
    async fn inspect_all(&mut self) -> Result<(), Error> {
        // The database first, so that the bucket is no older than the digests.
        let lists = self.store.lists().await?;
        let subjects = self.subjects(&lists).await?;
        let inspections = subjects.into_iter().map(async |subject| {
            let outcome = match subject.list {
                Some(list) => self.inspect_list(list, subject.fingerprint.tag_in_bucket.as_ref()).await,
                None => self.inspect_unknown_object(&subject.name).await,
            };
            (subject, outcome)
        });
        let outcomes: Vec<_> =
            futures::stream::iter(inspections).buffer_unordered(READS_AT_ONCE).collect().await;

        let unhealed = outcomes.iter().filter(|(_, outcome)| matches!(outcome, Err(Error::Healing(_))));
        self.metrics.unhealed_lists.set(unhealed.count() as i64);
        let mut last_error = None;
        for (subject, outcome) in outcomes {
            match outcome {
                Ok(Inspected::Settled) => {
                    self.settled.insert(subject.name, subject.fingerprint);
                }
                Ok(Inspected::LookAgain) => {}
                Err(error) => last_error = Some(error),
            }
        }
        last_error.map_or(Ok(()), Err)
    }

    /// The objects that have changed since they were settled, and the lists that are still to be healed.
    async fn subjects<'a>(&mut self, lists: &'a [List]) -> Result<Vec<Subject<'a>>, Error> {
        let objects = self.bucket.list(lists.iter().map(|list| &*list.object)).await?;
        let mut tags: HashMap<String, Tag> = objects.into_iter().collect();
        self.settled.retain(|name, _| tags.contains_key(name));
        let lists_now = self.store.lists().await?;
        let fences_now: HashMap<_, _> = lists_now.iter().map(|list| (list.id, list.fence)).collect();

        let mut subjects = Vec::new();
        for list in lists {
            let tag = tags.remove(&list.object);
            let should_be_in_bucket = list.state.is_live() && (tag.is_some() || list.published_at.is_some());
            // A publication compares the two by itself, and would only make this reading late.
            let is_being_published = list.is_leased || fences_now.get(&list.id) != Some(&list.fence);
            if should_be_in_bucket && (list.was_behind || !is_being_published) {
                let digest = list.token_digest.clone().unwrap_or_default();
                let fingerprint = Fingerprint { tag_in_bucket: tag, digest_in_database: Some(digest) };
                subjects.push(Subject { name: list.object.clone(), list: Some(list), fingerprint });
            }
        }
        for (name, tag) in tags {
            // Release 0.1.0 may have left a copy of an imported list under its id. It stays until the list is removed.
            if status_list::id_of(&name).is_some_and(|id| !fences_now.contains_key(&id)) {
                let fingerprint = Fingerprint { tag_in_bucket: Some(tag), digest_in_database: None };
                subjects.push(Subject { name, list: None, fingerprint });
            }
        }
        subjects.retain(|subject| {
            let has_changed = self.settled.get(&subject.name) != Some(&subject.fingerprint);
            has_changed || subject.list.is_some_and(|list| list.was_behind)
        });
        Ok(subjects)
    }

    /// A list is settled if the bucket has what was last published, or the list is now due.
    async fn inspect_list(&self, list: &List, tag: Option<&Tag>) -> Result<Inspected, Error> {
        let token = match self.cache.with_digest(&list.object, list.token_digest.as_deref()) {
            Some(copy) if tag.is_some_and(|tag| tag.is_of(&copy.object)) => copy.plain(),
            _ => self.bucket.get(&list.object).await?.map(|stored| stored.body).unwrap_or_default(),
        };
        let read_at = Instant::now();
        let is_as_recorded = list.token_digest.as_deref() == Some(&Sha256::digest(&token));
        if is_as_recorded && !list.was_behind {
            return Ok(Inspected::Settled);
        }

        let mut serial = self.healer.lock().await;
        let published = serial.healer.reconciliation().published(list.into(), &token).await?;
        let known = self.store.list_entries(list.id).await?;
        let mut has_rivals_entries = false;
        if let Some(lost) = published.as_ref().map(|published| published.without(&known))
            && lost.count_invalid() > 0
        {
            has_rivals_entries =
                serial.heal(&Loss::Entries(list.id, lost), read_at).await? == Healed::IgnoredAsForeign;
        }
        if list.was_behind {
            serial.healer.heal_owners(list.id, known.clone()).await.map_err(Error::healing)?;
        }
        if is_as_recorded {
            return Ok(Inspected::Settled);
        } else if list.is_leased {
            return Ok(Inspected::LookAgain);
        }

        let hides_nothing = published.is_some_and(|published| known.without(&published).count_invalid() == 0);
        let is_urgent = !hides_nothing || has_rivals_entries;
        let due_at = if is_urgent { BEFORE_ALL_OTHER_WORK } else { self.clock.now() };
        if !self.store.mark_due(list, due_at).await? {
            return Ok(Inspected::LookAgain);
        }
        if self.permission.check().is_ok() {
            tracing::warn!(list = %list.id, "the bucket does not hold what was last published; publishing again");
        }
        Ok(Inspected::Settled)
    }

    /// An object that is no list in the database is settled if it is someone else's.
    async fn inspect_unknown_object(&self, name: &str) -> Result<Inspected, Error> {
        let Some(id) = status_list::id_of(name) else { return Ok(Inspected::Settled) };
        let Some(stored) = self.bucket.get(name).await? else { return Ok(Inspected::LookAgain) };
        let read_at = Instant::now();
        let mut serial = self.healer.lock().await;
        if let Some(state) = self.store.list_state(id).await? {
            // A late upload brought it back.
            if state == ListState::Removed && self.permission.check().is_ok() {
                self.bucket.delete(name).await?;
            }
            return Ok(Inspected::LookAgain);
        }
        let loss = serial.healer.reconciliation().lost_list(id, name, &stored.body).await?;
        if let Some(loss) = loss
            && serial.heal(&loss, read_at).await? == Healed::Restored
        {
            return Ok(Inspected::LookAgain);
        }
        tracing::warn!(list = %id, "the bucket holds an object that is not ours");
        Ok(Inspected::Settled)
    }
}

impl SerialHealer {
    /// `read_at` is when the object with the loss was read from the bucket.
    async fn heal(&mut self, loss: &Loss, read_at: Instant) -> Result<Healed, Error> {
        if self.no_rival_before.is_some_and(|time| read_at < time) {
            self.healer.heal_own(loss, loss.cause()).await.map_err(Error::healing)?;
            return Ok(Healed::Restored);
        }
        let asked_at = Instant::now();
        let healed = self.healer.heal(loss).await.map_err(Error::healing)?;
        if healed == Healed::Restored {
            self.no_rival_before = Some(asked_at);
        }
        Ok(healed)
    }
}
