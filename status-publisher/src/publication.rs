//! Publishing one list, so that no INVALID entry ever turns VALID.
//!
//! The publisher holds the list's [`Lease`] from the database, and takes four steps:
//!
//! 1. It reads the list's token from the bucket.
//! 2. It works out the new entries. Usually the bucket's token is the one that the database has recorded, and lacks
//!    only the few revocations that came with the lease, so it is *amended* with those. Otherwise the whole list is
//!    read from the database and merged with the bucket's.
//! 3. It signs the new token, and uploads it on condition that the bucket still has the one of step 1.
//! 4. It records the new token's digest in the database, which ends the lease. If that was a new status key's first
//!    token for the list, it first retires the keys that this one replaces.
//!
//! So whatever was published before is in the new token, and a publisher that was paused cannot overwrite what came
//! after it. In a bucket that has no conditional writes it can, and the list is then due again at once.

use std::sync::Arc;

use sha2::{Digest, Sha256};
use tokio::sync::Semaphore;
use wb_bucket::{Bucket, BucketError, Conditions, Object};
use wb_config::ConfigError;
use wb_lists::reconciliation::{ExpectedList, Loss};
use wb_protocol::clock::Clock;
use wb_protocol::id::ListId;
use wb_protocol::status_list::{self, Bits};
use wb_store::{Entries, Lease, Publication, Store};

use crate::cache::Cache;
use crate::cached_object::CachedObject;
use crate::error::Error;
use crate::healing::{Healed, Healer};
use crate::metrics::Metrics;
use crate::predecessors::Predecessors;
use crate::retries::Retries;
use crate::shared::Shared;
use crate::signing::{ListSigner, Token};
use crate::upload::Uploader;

/// One list is compressed while another is signed.
const MAX_DRAFTS: usize = 2;
/// Lists that are read whole come by the hundred, are not urgent, and would fill the memory.
const MAX_WHOLE_LISTS: usize = 8;

pub(crate) struct ListPublisher {
    clock: Clock,
    store: Store,
    bucket: Arc<Bucket>,
    cache: Arc<Cache>,
    metrics: Arc<Metrics>,
    signer: ListSigner,
    uploader: Uploader,
    healer: Healer,
    predecessors: Predecessors,
    retries: Retries,
    drafts: Semaphore,
    whole_lists: Semaphore,
}

/// A list's next token, which is not yet uploaded.
struct Draft {
    token: Token,
    entries: Entries,
    /// Whether the bucket's object was missing, damaged or not ours.
    is_from_scratch: bool,
}

impl ListPublisher {
    pub(crate) fn new(shared: &Shared) -> Result<Self, ConfigError> {
        Ok(Self {
            clock: shared.clock.clone(),
            store: shared.store.clone(),
            bucket: shared.bucket.clone(),
            cache: shared.cache.clone(),
            metrics: shared.metrics.clone(),
            signer: ListSigner::new(shared),
            uploader: Uploader::new(shared, status_list::MEDIA_TYPE),
            healer: Healer::new(shared),
            predecessors: Predecessors::of(&shared.config.status_key)?,
            retries: Retries::default(),
            drafts: Semaphore::new(MAX_DRAFTS),
            whole_lists: Semaphore::new(MAX_WHOLE_LISTS),
        })
    }

    /// Publishes a list, or gives its lease back.
    pub(crate) async fn publish(&self, lease: &Lease) -> Result<(), Error> {
        let Err(error) = self.replace_token(lease).await else {
            self.retries.reset(lease.id);
            return Ok(());
        };
        let is_first_failure = !self.retries.has_failed(lease.id);
        self.retries.fail(lease.id);
        // Should this fail too, the lease soon runs out.
        let _ = self.store.release_lease(lease).await;
        match error {
            // Another publisher's upload came first, which may happen once.
            Error::Bucket(BucketError::Changed(_)) if is_first_failure => Ok(()),
            // `observer` reports that.
            Error::Blocker(_) => Ok(()),
            error => Err(Error::List(lease.id, error.into())),
        }
    }

    /// The lists that have failed here, and should not be leased again yet.
    pub(crate) fn backing_off_from(&self) -> Vec<ListId> {
        self.retries.waiting()
    }

    async fn replace_token(&self, lease: &Lease) -> Result<(), Error> {
        let _permit = if lease.is_amendable() { None } else { self.whole_lists.acquire().await.ok() };
        let previous = self.previous_object(lease).await?;
        let Some(draft) = self.draft(lease, previous.as_ref()).await? else { return Ok(()) };

        let uploaded =
            self.uploader.replace(&lease.object, previous.as_ref(), draft.token.bytes.clone()).await?;
        self.metrics.publications.inc();
        // Only now that an upload has worked, since a broken bucket may answer 404 to everything.
        if draft.is_from_scratch {
            self.report_repair(lease, previous.is_some());
        }
        if lease.last_key_number != lease.own_key_number {
            // The new key has shown that it works. Once the list is recorded as that key's, no retry would come here.
            self.predecessors.retire(lease.own_key_number, &self.store).await?;
        }
        self.record(lease, &draft, uploaded).await
    }

    /// Step 1. A cached copy of the recorded token will do, if the bucket checks at the upload that it still has it.
    async fn previous_object(&self, lease: &Lease) -> Result<Option<Object>, Error> {
        let is_routine = lease.is_amendable() && !self.retries.has_failed(lease.id);
        if is_routine
            && let Some(cached) = self.cache.with_digest(&lease.object, lease.digest.as_deref())
            && self.bucket.conditions().await? != Conditions::Unsupported
        {
            return Ok(Some(cached.object.clone()));
        }
        Ok(self.bucket.get(&lease.object).await?)
    }

    /// Step 2, and the signature. `None` if the lease has ended, and the list is left to its next holder.
    async fn draft(&self, lease: &Lease, previous: Option<&Object>) -> Result<Option<Draft>, Error> {
        let _permit = self.drafts.acquire().await;
        if !self.store.renew_lease(lease).await? {
            return Ok(None);
        }
        let published = self.published_bits(lease, previous).await?;
        let is_as_recorded =
            previous.is_some_and(|object| lease.digest.as_deref() == Some(&Sha256::digest(&object.body)));
        let amended = match &published {
            Some(bits) if is_as_recorded => lease.amend(bits),
            _ => None,
        };
        let entries = match amended {
            Some(entries) => Some(entries),
            None => self.read_whole(lease, published.as_ref()).await?,
        };
        let Some(entries) = entries else { return Ok(None) };
        let token = self.signer.sign(lease, &entries.bits, self.clock.now()).await?;
        Ok(Some(Draft { token, entries, is_from_scratch: published.is_none() }))
    }

    /// The entries in the bucket, unless the object is missing, damaged or not ours.
    async fn published_bits(&self, lease: &Lease, previous: Option<&Object>) -> Result<Option<Bits>, Error> {
        let Some(object) = previous else { return Ok(None) };
        let list = ExpectedList {
            id: lease.id,
            uri: &lease.uri,
            size: lease.size,
            last_key_number: lease.last_key_number,
        };
        Ok(self.healer.reconciliation().published(list, &object.body).await?)
    }

    /// The database's entries together with those that are `published`. `None` if the lease has ended.
    async fn read_whole(&self, lease: &Lease, published: Option<&Bits>) -> Result<Option<Entries>, Error> {
        let Some(mut entries) = self.store.read_leased_list(lease).await? else { return Ok(None) };
        let Some(published) = published else { return Ok(Some(entries)) };
        let mut beyond_this_read = published.without(&entries.bits);
        if beyond_this_read.count_invalid() == 0 {
            return Ok(Some(entries));
        }
        // The database may know these and hold them back for `status.publish_every`. If not, it has gone back in
        // time, or another database has published them.
        let loss = self.healer.reconciliation().lost_entries(lease.id, &beyond_this_read).await?;
        if let Some(loss @ Loss::Entries(_, unknown)) = &loss {
            match self.healer.heal(loss).await? {
                // That has ended the lease, and made the list due again.
                Healed::Restored => return Ok(None),
                Healed::IgnoredAsForeign => beyond_this_read = beyond_this_read.without(unknown),
            }
        }
        entries.bits.merge(&beyond_this_read);
        Ok(Some(entries))
    }

    /// Step 4.
    async fn record(&self, lease: &Lease, draft: &Draft, uploaded: Object) -> Result<(), Error> {
        let now = self.clock.now();
        let invalid = draft.entries.bits.count_invalid();
        let cached = CachedObject::of_list(uploaded, invalid, draft.token.expires_at);
        let publication = Publication {
            digest: cached.digest,
            expires_at: draft.token.expires_at,
            due_at: self.signer.next_due(&draft.token, now),
            write_interval: self.bucket.write_interval(),
        };
        if self.store.record_publication(lease, &draft.entries, &publication, now).await? {
            self.cache.put(&lease.object, cached);
            tracing::info!(list = %lease.id, invalid, "published");
        } else {
            tracing::warn!(
                list = %lease.id,
                "an upload ended after its lease had passed on; the list is published again"
            );
        }
        Ok(())
    }

    /// For a list that was made from the database alone. That is no repair if it is the list's first publication.
    fn report_repair(&self, lease: &Lease, had_an_object: bool) {
        if had_an_object || lease.was_published {
            self.metrics.repairs.inc();
            let fault = if had_an_object { "damaged or not ours" } else { "missing" };
            tracing::error!(list = %lease.id, fault, "repairing a list in the bucket from the database");
        }
    }
}
