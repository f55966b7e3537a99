//! The CRLs that an issuer's chains name, kept current so that no request with a known chain waits for one.

mod copy;
mod download;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arc_swap::ArcSwap;
use jiff::{SignedDuration, Timestamp};
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use tokio::sync::{Semaphore, watch};
use wb_config::ConfigError;
use wb_pki::crl::Source;
use wb_pki::{Certified, PathError};
use wb_protocol::mdvm::MdvmError;

use self::copy::Copy;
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
    kept: Mutex<HashMap<[u8; 32], Kept>>,
    waiting: Arc<Semaphore>,
    failing: Gauge,
    next_update: Gauge,
}

struct Kept {
    source: Source,
    copy: watch::Sender<Copy>,
    needed_at: Timestamp,
}

impl Crls {
    pub(crate) fn new(key: &str) -> Result<Arc<Self>, ConfigError> {
        let client = download::client();
        let client =
            client.map_err(|error| ConfigError::new(format!("{key}.fetch_crls"), wb_text::causes(&error)))?;
        let ((files, kept, failing, next_update), waiting) =
            (Default::default(), Semaphore::new(MAX_WAITING).into());
        let crls = Self { client, files, kept, waiting, failing, next_update };
        crls.measure();
        Ok(crls.into())
    }

    pub(crate) fn register_metrics(&self, registry: &mut Registry) {
        registry.register(
            "mdvm_crls_failing",
            "CRLs of an MDVM whose last fetch failed",
            self.failing.clone(),
        );
        registry.register(
            "mdvm_crl_next_update_timestamp_seconds",
            "When the first of an MDVM's CRLs expires, or 0 if one is missing",
            self.next_update.clone(),
        );
    }

    /// Whether a current CRL clears each certificate of a path, whose key must have signed the token.
    pub(crate) fn check(self: &Arc<Self>, path: &Certified, now: Timestamp) -> Result<(), Refusal> {
        let (mut all, mut doubt, mut awaited) = (self.kept(), None, Vec::new());
        for revocable in &path.revocable {
            if all.len() >= MAX_CRLS && !all.contains_key(&revocable.source.id) {
                let idlest = all.iter().min_by_key(|(_, kept)| kept.needed_at).map(|(id, _)| *id);
                all.retain(|id, _| Some(*id) != idlest);
            }
            let kept = all.entry(revocable.source.id).or_insert_with(|| {
                let kept =
                    Kept { source: revocable.source.clone(), copy: Default::default(), needed_at: now };
                self.refresh_if_due(&kept, now);
                kept
            });
            kept.needed_at = now;
            let copy = kept.copy.borrow();
            if copy.lists(revocable) {
                return Err(MdvmError::from(PathError::Revoked(revocable.subject())).into());
            }
            doubt = doubt.or_else(|| copy.lack(now).map(|why| MdvmError::NoCrl(revocable.subject(), why)));
            awaited.extend(copy.is_untried().then(|| kept.copy.subscribe()));
        }
        let Some(error) = doubt else { return Ok(()) };
        let first_fetch = (!awaited.is_empty()).then_some(async move {
            for mut copy in awaited {
                let _ = copy.wait_for(|copy| !copy.is_untried()).await;
            }
        });
        Err(Refusal { error, wait: first_fetch.and_then(|fetch| wait(&self.waiting, fetch)) })
    }

    /// Takes the issuer's files as they now are, whose CRLs may be newer than ours.
    pub(crate) fn follow(&self, files: Arc<Files>) {
        self.files.store(files);
        self.kept().values().for_each(|kept| kept.copy.send_modify(Copy::make_due));
    }

    pub(crate) fn refresh_those_due(self: &Arc<Self>, now: Timestamp) {
        self.kept().retain(|_, kept| now.duration_since(kept.needed_at) < MAX_IDLE);
        self.kept().values().for_each(|kept| self.refresh_if_due(kept, now));
        self.measure();
    }

    fn refresh_if_due(self: &Arc<Self>, kept: &Kept, now: Timestamp) {
        if kept.copy.send_if_modified(|copy| copy.begin_refresh(now)) {
            tokio::spawn(self.clone().refresh(kept.source.clone(), kept.copy.clone()));
        }
    }

    async fn refresh(self: Arc<Self>, source: Source, copy: watch::Sender<Copy>) {
        // Megabytes take a while to hash and to parse.
        let offer = |der: &[u8]| {
            let crl = tokio::task::block_in_place(|| source.accept(der, Timestamp::now()))?;
            let mut adopted = Ok(());
            copy.send_modify(|copy| adopted = copy.adopt(crl));
            adopted
        };
        let files = self.files.load_full();
        let is_in_files = files.crls.iter().filter(|der| offer(der).is_ok()).count() > 0;
        let failure = match download::first_good(&self.client, &source, offer).await {
            Err(download::Failure::NoUrl) if is_in_files => None,
            outcome => outcome.err().map(|failure| failure.to_string()),
        };
        if let Some(error) = &failure {
            tracing::warn!(
                ca = source.issuer(),
                error,
                "cannot fetch a CRL; the last good one counts until it expires"
            );
        }
        copy.send_modify(|copy| copy.end_refresh(failure, Timestamp::now()));
        self.measure();
    }

    fn measure(&self) {
        let all = self.kept();
        let copies = || all.values().map(|kept| kept.copy.borrow()).filter(|copy| !copy.is_untried());
        self.failing.set(copies().filter(|copy| copy.is_failing()).count() as i64);
        let ends = copies().map(|copy| copy.next_update().unwrap_or(Timestamp::UNIX_EPOCH));
        self.next_update.set(ends.min().unwrap_or(Timestamp::MAX).as_second());
    }

    fn kept(&self) -> MutexGuard<'_, HashMap<[u8; 32], Kept>> {
        self.kept.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
