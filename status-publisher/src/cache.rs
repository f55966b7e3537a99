//! Copies of what is in the bucket, so that serving costs no database query and seldom a request to the store.
//!
//! The store's word alone never costs a good copy: neither "not found", nor damage, nor an older token.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use url::Url;
use wb_bucket::Bucket;
use wb_lists::announced;
use wb_protocol::id::ListId;
use wb_protocol::status_list::AGGREGATION;
use wb_store::List;

use crate::cached_object::CachedObject;

const FRESH_FOR: Duration = Duration::from_secs(1);
/// How long a request waits for the bucket if there is a copy to fall back on.
const REFRESH_DEADLINE: Duration = Duration::from_secs(1);
/// And if there is none.
const FIRST_READ_DEADLINE: Duration = Duration::from_secs(4);
/// Of tokens and their gzip forms. It holds the tokens of 300 lists of 2^20 entries, 1% INVALID.
const MAX_BYTES: usize = 8 << 20;
const MAX_FIRST_READS: usize = 8;
/// Strangers can ask for any id, and must neither make us flood the bucket nor hold up the real lists.
const MAX_UNKNOWN_READS: usize = 4;

pub(crate) struct Cache {
    bucket: Arc<Bucket>,
    slots: Mutex<HashMap<String, Arc<Slot>>>,
    /// The live lists, as the database last had them.
    expected: Mutex<HashMap<String, Expected>>,
    /// The name in the bucket of each list that the database last had.
    names: Mutex<HashMap<ListId, String>>,
    first_reads: Semaphore,
    unknown_reads: Semaphore,
    /// How long a copy is served while the bucket cannot confirm it.
    stale_for: Duration,
}

/// The bucket does not have what it should, or does not answer, and there is no copy.
pub(crate) struct Unavailable;

/// What the database says of an object that the bucket should have.
#[derive(Clone, Default)]
struct Expected {
    digest: Option<Vec<u8>>,
}

struct Slot {
    state: Mutex<State>,
    refreshing: Arc<tokio::sync::Mutex<()>>,
}

#[derive(Clone)]
struct State {
    /// `None` once both the bucket and the database have said that it is gone.
    copy: Option<Arc<CachedObject>>,
    confirmed_at: Instant,
    tried_at: Instant,
}

impl Cache {
    pub(crate) fn new(bucket: Arc<Bucket>, stale_for: Duration) -> Self {
        Self {
            bucket,
            slots: Mutex::default(),
            expected: Mutex::default(),
            names: Mutex::default(),
            first_reads: Semaphore::new(MAX_FIRST_READS),
            unknown_reads: Semaphore::new(MAX_UNKNOWN_READS),
            stale_for,
        }
    }

    /// Learns what the bucket should have.
    pub(crate) fn expect(&self, lists: &[List]) {
        let published = lists.iter().filter(|list| list.is_published());
        let expected =
            published.map(|list| (list.object.clone(), Expected { digest: list.token_digest.clone() }));
        *lock(&self.expected) = expected.collect();
        *lock(&self.names) = lists.iter().map(|list| (list.id, list.object.clone())).collect();
    }

    /// A list by its id. Where the database has not told its name, the aggregation may.
    pub(crate) async fn get_list(
        &self,
        list: ListId,
        base: &Url,
    ) -> Result<Option<Arc<CachedObject>>, Unavailable> {
        let known = lock(&self.names).get(&list).cloned();
        if let Some(name) = known {
            return self.get(&name).await;
        }
        let aggregation = self.get(AGGREGATION).await.ok().flatten();
        let uri = aggregation.as_ref().and_then(|aggregation| aggregation.uri_of(list));
        if let Some(path) = uri.and_then(|uri| announced::path(base, uri))
            && let Some(copy) = self.get(&path).await?
        {
            return Ok(Some(copy));
        }
        let queue = if uri.is_some() { &self.first_reads } else { &self.unknown_reads };
        self.get_through(queue, &list.to_string()).await
    }

    pub(crate) async fn get(&self, name: &str) -> Result<Option<Arc<CachedObject>>, Unavailable> {
        self.get_through(&self.first_reads, name).await
    }

    /// Without a copy, the request waits in `queue` for a permit to read the bucket.
    async fn get_through(
        &self,
        queue: &Semaphore,
        name: &str,
    ) -> Result<Option<Arc<CachedObject>>, Unavailable> {
        let Some(slot) = self.slot(name) else {
            return timeout(FIRST_READ_DEADLINE, self.read_first(queue, name))
                .await
                .unwrap_or(Err(Unavailable));
        };
        if lock(&slot.state).tried_at.elapsed() > FRESH_FOR {
            if let Ok(refreshing) = slot.refreshing.clone().try_lock_owned() {
                // In a task of its own, so that a slow bucket's answer still arrives for later requests.
                let slot = slot.clone();
                let bucket = self.bucket.clone();
                let name = name.to_owned();
                let expected = self.expected(&name);
                tokio::spawn(async move {
                    slot.refresh(&bucket, &name, expected).await;
                    drop(refreshing);
                });
            }
            let _ = timeout(REFRESH_DEADLINE, slot.refreshing.lock()).await;
        }
        let state = lock(&slot.state).clone();
        let is_lacking = state.copy.is_none() && self.expected(name).is_some();
        if is_lacking || state.confirmed_at.elapsed() > self.stale_for {
            Err(Unavailable)
        } else {
            Ok(state.copy)
        }
    }

    /// Brings a copy up to the token that the database names, so that it is current if the bucket then fails.
    /// A copy that is missing is read while there is room.
    pub(crate) async fn follow(&self, name: &str) {
        let expected = self.expected(name);
        match self.slot(name) {
            Some(slot)
                if lock(&slot.state).copy.as_ref().is_some_and(|copy| is_expected(copy, &expected)) => {}
            Some(slot) => {
                let _refreshing = slot.refreshing.lock().await;
                slot.refresh(&self.bucket, name, expected).await;
            }
            None if total_size(&lock(&self.slots)) < MAX_BYTES / 8 * 7 => {
                drop(self.read_first(&self.first_reads, name).await)
            }
            None => {}
        }
    }

    /// Takes what this publisher has just uploaded. A refresh in progress ends in the slot that this replaces.
    pub(crate) fn put(&self, name: &str, copy: CachedObject) {
        lock(&self.expected).entry(name.into()).or_default().digest = Some(copy.digest.to_vec());
        let mut slots = lock(&self.slots);
        slots.insert(name.into(), Slot::holding(copy));
        trim(&mut slots);
    }

    /// A copy's gzip form, for which others may have to make room.
    pub(crate) fn gzip(&self, copy: &CachedObject) -> Bytes {
        let size_before = copy.size();
        let gzip = copy.gzip();
        if copy.size() > size_before {
            trim(&mut lock(&self.slots));
        }
        gzip
    }

    /// The copy that is at hand, if it has this digest. The bucket is not asked.
    pub(crate) fn with_digest(&self, name: &str, digest: Option<&[u8]>) -> Option<Arc<CachedObject>> {
        let slot = self.slot(name)?;
        lock(&slot.state).copy.clone().filter(|copy| digest == Some(&copy.digest))
    }

    /// Whether this copy of a list is the token that the database last named.
    pub(crate) fn is_latest(&self, list: ListId, copy: &CachedObject) -> bool {
        let name = lock(&self.names).get(&list).cloned();
        name.is_some_and(|name| is_expected(copy, &self.expected(&name)))
    }

    /// The name and the content of each copy.
    pub(crate) fn tokens(&self) -> Vec<(String, Bytes)> {
        let token = |(name, slot): (&String, &Arc<Slot>)| {
            Some((name.clone(), lock(&slot.state).copy.as_ref()?.plain()))
        };
        lock(&self.slots).iter().filter_map(token).collect()
    }

    fn expected(&self, name: &str) -> Option<Expected> {
        lock(&self.expected).get(name).cloned().or_else(|| (name == AGGREGATION).then(Expected::default))
    }

    fn slot(&self, name: &str) -> Option<Arc<Slot>> {
        lock(&self.slots).get(name).cloned()
    }

    async fn read_first(
        &self,
        queue: &Semaphore,
        name: &str,
    ) -> Result<Option<Arc<CachedObject>>, Unavailable> {
        let _permit = queue.acquire().await;
        let slot = match self.slot(name) {
            Some(slot) => slot,
            None => {
                let Some(object) = self.bucket.get(name).await.map_err(|_| Unavailable)? else {
                    return self.expected(name).map_or(Ok(None), |_| Err(Unavailable));
                };
                let copy = CachedObject::read(name, object).ok_or(Unavailable)?;
                let mut slots = lock(&self.slots);
                let slot = slots.entry(name.into()).or_insert_with(|| Slot::holding(copy)).clone();
                trim(&mut slots);
                slot
            }
        };
        Ok(lock(&slot.state).copy.clone())
    }
}

impl Slot {
    fn holding(copy: CachedObject) -> Arc<Self> {
        let state = State { copy: Some(copy.into()), confirmed_at: Instant::now(), tried_at: Instant::now() };
        Arc::new(Self { state: Mutex::new(state), refreshing: Arc::default() })
    }

    async fn refresh(&self, bucket: &Bucket, name: &str, expected: Option<Expected>) {
        let known = lock(&self.state).copy.clone();
        let read = bucket.get_again(name, known.as_ref().map(|known| &known.object)).await;
        let mut state = State { tried_at: Instant::now(), ..lock(&self.state).clone() };
        match (read, known) {
            (Ok(None), _) if expected.is_none() => state.confirm(None),
            (Ok(Some(object)), Some(known)) if known.object.version == object.version => {
                state.confirm(Some(known))
            }
            (Ok(Some(object)), known) => {
                let is_no_step_back = |copy: &CachedObject| {
                    is_expected(copy, &expected) || known.is_none_or(|known| !copy.is_older_than(&known))
                };
                if let Some(copy) = CachedObject::read(name, object).filter(is_no_step_back) {
                    state.confirm(Some(copy.into()));
                }
            }
            (Ok(None) | Err(_), _) => {}
        }
        *lock(&self.state) = state;
    }

    fn size(&self) -> usize {
        1024 + lock(&self.state).copy.as_ref().map_or(0, |copy| copy.size())
    }
}

impl State {
    /// Takes what the bucket has just said.
    fn confirm(&mut self, copy: Option<Arc<CachedObject>>) {
        self.copy = copy;
        self.confirmed_at = self.tried_at;
    }
}

fn is_expected(copy: &CachedObject, expected: &Option<Expected>) -> bool {
    expected.as_ref().is_some_and(|expected| expected.digest.as_deref() == Some(&copy.digest))
}

/// Drops the copies that have gone longest without a request or an upload, until the rest fit.
fn trim(slots: &mut HashMap<String, Arc<Slot>>) {
    let mut total = total_size(slots);
    while total > MAX_BYTES && slots.len() > 1 {
        let oldest =
            slots.iter().min_by_key(|(_, slot)| lock(&slot.state).tried_at).map(|(name, _)| name.clone());
        let Some(slot) = oldest.and_then(|name| slots.remove(&name)) else { break };
        total = total.saturating_sub(slot.size());
    }
}

fn total_size(slots: &HashMap<String, Arc<Slot>>) -> usize {
    slots.values().map(|slot| slot.size()).sum()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
