//! Copies of what is in the bucket, so that serving costs no database query and seldom a request to the store.

use std::collections::HashMap;
use std::io::Write;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use base64::prelude::*;
use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use sha2::{Digest, Sha256};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use wb_bucket::{Bucket, Object};
use wb_lists::SignedList;
use wb_protocol::json;
use wb_protocol::status_list::Aggregation;

const FRESH_FOR: Duration = Duration::from_secs(1);
/// How long a request waits for the bucket, with a copy to fall back on and without.
const PATIENCE: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(4));
/// Of tokens. Their gzip forms add at most as much again.
const MAX_BYTES: usize = 4 << 20;
/// Strangers can ask for any id, and must not make us flood the bucket.
const MAX_FIRST_READS: usize = 8;

pub(crate) struct Cache {
    bucket: Arc<Bucket>,
    slots: Mutex<HashMap<String, Arc<Slot>>>,
    first_reads: Semaphore,
    /// How long a copy is served while the bucket cannot confirm it.
    stale_for: Duration,
}

/// An object, ready to serve.
pub(crate) struct Copy {
    object: Object,
    digest: [u8; 32],
    /// Weak, since it stands for the gzip form too.
    pub(crate) etag: String,
    gzip: OnceLock<Bytes>,
}

/// The bucket does not answer, and there is no copy.
pub(crate) struct Unavailable;

struct Slot {
    state: Mutex<State>,
    refreshing: Arc<tokio::sync::Mutex<()>>,
}

#[derive(Clone)]
struct State {
    /// `None` once the bucket has said that it is gone.
    copy: Option<Arc<Copy>>,
    confirmed_at: Instant,
    tried_at: Instant,
}

impl Cache {
    pub(crate) fn new(bucket: Arc<Bucket>, stale_for: Duration) -> Self {
        Self { bucket, slots: Mutex::default(), first_reads: Semaphore::new(MAX_FIRST_READS), stale_for }
    }

    pub(crate) async fn get(&self, name: &str) -> Result<Option<Arc<Copy>>, Unavailable> {
        let Some(slot) = self.slot(name) else {
            return timeout(PATIENCE.1, self.read_first(name)).await.unwrap_or(Err(Unavailable));
        };
        if lock(&slot.state).tried_at.elapsed() > FRESH_FOR {
            if let Ok(turn) = slot.refreshing.clone().try_lock_owned() {
                // In a task of its own, so that a slow bucket's answer still arrives for later requests.
                let (slot, bucket, name) = (slot.clone(), self.bucket.clone(), name.to_owned());
                tokio::spawn(async move {
                    slot.refresh(&bucket, &name).await;
                    drop(turn);
                });
            }
            let _ = timeout(PATIENCE.0, slot.refreshing.lock()).await;
        }
        let state = lock(&slot.state).clone();
        if state.confirmed_at.elapsed() > self.stale_for { Err(Unavailable) } else { Ok(state.copy) }
    }

    /// Brings a copy up to the token with this SHA-256, so that it is current if the bucket then fails.
    /// A copy that is missing is read while there is room.
    pub(crate) async fn follow(&self, name: &str, digest: Option<&[u8]>) {
        match self.slot(name) {
            Some(slot)
                if lock(&slot.state).copy.as_ref().is_some_and(|copy| Some(&copy.digest[..]) == digest) => {}
            Some(slot) => {
                let _turn = slot.refreshing.lock().await;
                slot.refresh(&self.bucket, name).await;
            }
            None if total_size(&lock(&self.slots)) < MAX_BYTES / 2 => drop(self.read_first(name).await),
            None => {}
        }
    }

    /// Takes what this publisher has just uploaded. A refresh in progress ends in the slot that this replaces.
    pub(crate) fn put(&self, name: &str, object: Object) {
        let mut slots = lock(&self.slots);
        slots.insert(name.into(), Slot::holding(object));
        trim(&mut slots);
    }

    fn slot(&self, name: &str) -> Option<Arc<Slot>> {
        lock(&self.slots).get(name).cloned()
    }

    async fn read_first(&self, name: &str) -> Result<Option<Arc<Copy>>, Unavailable> {
        let _turn = self.first_reads.acquire().await;
        let slot = match self.slot(name) {
            Some(slot) => slot,
            None => {
                let Some(object) = self.bucket.get(name).await.map_err(|_| Unavailable)? else {
                    return Ok(None);
                };
                if !is_intact(name, &object) {
                    return Err(Unavailable);
                }
                let mut slots = lock(&self.slots);
                let slot = slots.entry(name.into()).or_insert_with(|| Slot::holding(object)).clone();
                trim(&mut slots);
                slot
            }
        };
        Ok(lock(&slot.state).copy.clone())
    }
}

impl Slot {
    fn holding(object: Object) -> Arc<Self> {
        let state =
            State { copy: Some(Copy::new(object)), confirmed_at: Instant::now(), tried_at: Instant::now() };
        Arc::new(Self { state: Mutex::new(state), refreshing: Arc::default() })
    }

    async fn refresh(&self, bucket: &Bucket, name: &str) {
        let known = lock(&self.state).copy.clone();
        let read = bucket.get_again(name, known.as_ref().map(|known| &known.object)).await;
        let copy = read.ok().and_then(|object| match (object, known) {
            (None, _) => Some(None),
            (Some(object), Some(known)) if known.object.version == object.version => Some(Some(known)),
            (Some(object), _) => is_intact(name, &object).then(|| Some(Copy::new(object))),
        });
        let mut state = lock(&self.state);
        state.tried_at = Instant::now();
        if let Some(copy) = copy {
            (state.copy, state.confirmed_at) = (copy, state.tried_at);
        }
    }

    fn size(&self) -> usize {
        1024 + lock(&self.state).copy.as_ref().map_or(0, |copy| copy.object.body.len())
    }
}

impl Copy {
    fn new(object: Object) -> Arc<Self> {
        let digest: [u8; 32] = Sha256::digest(&object.body).into();
        let etag = format!("W/\"{}\"", BASE64_URL_SAFE_NO_PAD.encode(&digest[..18]));
        Arc::new(Self { object, digest, etag, gzip: OnceLock::new() })
    }

    pub(crate) fn plain(&self) -> Bytes {
        self.object.body.clone()
    }

    pub(crate) fn gzip(&self) -> Bytes {
        let compress = || {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::new(3));
            let compressed = encoder.write_all(&self.object.body).and_then(|()| encoder.finish());
            compressed.expect("writing to memory succeeds").into_boxed_slice().into()
        };
        self.gzip.get_or_init(compress).clone()
    }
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

/// Damage is not passed on while it waits for its repair. Whose signature it is, clients check for themselves.
fn is_intact(name: &str, object: &Object) -> bool {
    match name.parse() {
        Ok(id) => SignedList::read(id, &object.body).is_some(),
        Err(_) => json::read::<Aggregation>(&object.body).is_ok(),
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
