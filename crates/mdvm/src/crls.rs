//! The CRLs that an issuer's chains name, kept current so that no request with a known chain waits for one.

mod cached;
mod download;
mod refresh;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arc_swap::ArcSwap;
use jiff::{SignedDuration, Timestamp};
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use tokio::sync::{Semaphore, watch};
use wb_config::ConfigError;
use wb_pki::crl::Revocable;
use wb_pki::{PathError, VerifiedPath};
use wb_protocol::mdvm::MdvmError;
use wb_task::ByLabel;

use self::cached::CachedCrl;
use self::refresh::Refresh;
use crate::files::Files;
use crate::{Refusal, wait};

/// Requests that wait for a first fetch. Each has a genuine token.
const MAX_WAITING: usize = 1024;
/// Only a trusted CA can name one, and an issuer has a few at a time.
const MAX_CRLS: usize = 64;
/// A CRL that no token has needed for this long is forgotten, and raises no more alerts.
const MAX_IDLE: SignedDuration = SignedDuration::from_hours(7 * 24);

pub(crate) struct Crls {
    client: reqwest::Client,
    files: ArcSwap<Files>,
    entries: Mutex<Entries>,
    waiting: Arc<Semaphore>,
    failing: Gauge,
    next_update: Gauge,
}

/// By [`Revocable::crl_id`].
type Entries = HashMap<[u8; 32], Entry>;

struct Entry {
    /// The first certificate for which this CRL was needed.
    revocable: Revocable,
    cached: watch::Sender<CachedCrl>,
    needed_at: Timestamp,
}

impl Crls {
    pub(crate) fn new(key: &str) -> Result<Arc<Self>, ConfigError> {
        let client = download::client()
            .map_err(|error| ConfigError::new(format!("{key}.fetch_crls"), wb_display::causes(&error)))?;
        let crls = Self {
            client,
            files: ArcSwap::default(),
            entries: Mutex::default(),
            waiting: Arc::new(Semaphore::new(MAX_WAITING)),
            failing: Gauge::default(),
            next_update: Gauge::default(),
        };
        crls.update_metrics();
        Ok(crls.into())
    }

    /// Those of all issuers, each under its name.
    pub(crate) fn register_metrics(all: &[(String, &Self)], registry: &mut Registry) {
        let each = |gauge: fn(&Self) -> &Gauge| {
            ByLabel::new("issuer", all.iter().map(|(name, crls)| (name, gauge(crls).clone())))
        };
        registry.register(
            "mdvm_crls_failing",
            "CRLs of an MDVM whose last fetch failed",
            each(|crls| &crls.failing),
        );
        let help = "When the first of an MDVM's CRLs expires, or 0 if one is missing";
        registry.register("mdvm_crl_next_update_timestamp_seconds", help, each(|crls| &crls.next_update));
    }

    /// Whether a current CRL clears each certificate of a path, whose key must have signed the token.
    pub(crate) fn check(self: &Arc<Self>, path: &VerifiedPath, now: Timestamp) -> Result<(), Refusal> {
        let mut entries = self.entries();
        let mut first_uncovered = None;
        let mut first_fetches = Vec::new();
        for revocable in &path.revocable {
            let entry = self.entry_for(&mut entries, revocable, now);
            let cached = entry.cached.borrow();
            if cached.lists(revocable) {
                return Err(MdvmError::from(PathError::Revoked(revocable.subject())).into());
            }
            if let Err(cause) = cached.check_current(now) {
                first_uncovered.get_or_insert_with(|| MdvmError::NoCrl(revocable.subject(), cause));
            }
            if cached.is_untried() {
                first_fetches.push(entry.cached.subscribe());
            }
        }
        match first_uncovered {
            None => Ok(()),
            Some(error) if first_fetches.is_empty() => Err(error.into()),
            Some(error) => Err(Refusal { error, wait: wait(&self.waiting, until_tried(first_fetches)) }),
        }
    }

    /// Takes the issuer's files as they now are, whose CRLs may be newer than ours.
    pub(crate) fn follow(&self, files: Arc<Files>) {
        self.files.store(files);
        for entry in self.entries().values() {
            entry.cached.send_modify(CachedCrl::make_due);
        }
    }

    pub(crate) fn refresh_those_due(self: &Arc<Self>, now: Timestamp) {
        self.entries().retain(|_, entry| now.duration_since(entry.needed_at) < MAX_IDLE);
        for entry in self.entries().values() {
            self.refresh_if_due(entry, now);
        }
        self.update_metrics();
    }

    /// A new entry starts its first fetch, and may push out the one that has gone longest unneeded.
    fn entry_for<'a>(
        self: &Arc<Self>,
        entries: &'a mut Entries,
        revocable: &Revocable,
        now: Timestamp,
    ) -> &'a Entry {
        if entries.len() >= MAX_CRLS
            && !entries.contains_key(&revocable.crl_id)
            && let Some((&idlest, _)) = entries.iter().min_by_key(|(_, entry)| entry.needed_at)
        {
            entries.remove(&idlest);
        }
        let entry = entries.entry(revocable.crl_id).or_insert_with(|| {
            let cached = watch::Sender::new(CachedCrl::new());
            let entry = Entry { revocable: revocable.clone(), cached, needed_at: now };
            self.refresh_if_due(&entry, now);
            entry
        });
        entry.needed_at = now;
        entry
    }

    fn refresh_if_due(self: &Arc<Self>, entry: &Entry, now: Timestamp) {
        if entry.cached.send_if_modified(|cached| cached.begin_refresh(now)) {
            wb_task::spawn("crl", self.clone().refresh(entry.revocable.clone(), entry.cached.clone()));
        }
    }

    async fn refresh(self: Arc<Self>, revocable: Revocable, cached: watch::Sender<CachedCrl>) {
        let files = self.files.load_full();
        let source = files.anchors.crl_source(&revocable, Timestamp::now());
        let ca = source.issuer();
        let refresh = Refresh { client: &self.client, anchors: &files.anchors, source, cached: &cached };
        let failure = refresh.run().await.err().map(|error| error.to_string());
        if let Some(error) = &failure {
            tracing::warn!(ca, error, "cannot fetch a CRL; the last good one counts until it expires");
        }
        cached.send_modify(|cached| cached.end_refresh(failure, Timestamp::now()));
        self.update_metrics();
    }

    fn update_metrics(&self) {
        let entries = self.entries();
        let tried =
            || entries.values().map(|entry| entry.cached.borrow()).filter(|cached| !cached.is_untried());
        self.failing.set(tried().filter(|cached| cached.is_failing()).count() as i64);
        let ends = tried().map(|cached| cached.next_update().unwrap_or(Timestamp::UNIX_EPOCH));
        self.next_update.set(ends.min().unwrap_or(Timestamp::MAX).as_second());
    }

    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn until_tried(crls: Vec<watch::Receiver<CachedCrl>>) {
    for mut crl in crls {
        let _ = crl.wait_for(|cached| !cached.is_untried()).await;
    }
}
