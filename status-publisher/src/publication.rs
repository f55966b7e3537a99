//! Publishing one list, so that no INVALID entry ever turns VALID.
//!
//! A new token is made from the one in the bucket, and its upload is conditional on that one. So whatever was
//! published before is in it, and a publisher that was paused cannot overwrite what came after it.
//!
//! If the bucket's token is the one that the database has recorded, the few entries that came with the lease are all
//! that it lacks, and it is amended. Otherwise the list is read whole from the database, after the bucket.

use bytes::Bytes;
use jiff::{SignedDuration, Timestamp};
use sha2::{Digest, Sha256};
use wb_bucket::{BucketError, Conditions, Object, Upload};
use wb_lists::SignedList;
use wb_lists::reconciliation::{Identity, Loss};
use wb_protocol::status_list::{self, Bits, Claims, StatusList};
use wb_protocol::{clock, random};
use wb_store::{Entries, Lease, Publication};

use crate::copy::Copy;
use crate::error::Error;
use crate::publisher::Publisher;

/// However close the end of the certificate is.
const MIN_SIGNING_INTERVAL: SignedDuration = SignedDuration::from_secs(1);

/// A token that is signed and verified, and not yet uploaded.
struct Draft {
    token: Bytes,
    expires_at: Timestamp,
    entries: Entries,
    /// Whether the bucket's object was missing, damaged or not ours.
    is_from_scratch: bool,
}

impl Publisher {
    /// Publishes a list, or gives its lease back.
    pub(crate) async fn publish(&self, lease: &Lease) -> Result<(), Error> {
        let Err(error) = self.replace_token(lease).await else {
            self.setbacks.reset(lease.id);
            return Ok(());
        };
        let is_first = self.setbacks.fail(lease.id);
        // Should this fail too, the lease soon runs out.
        let _ = self.store.release_lease(lease).await;
        match error {
            // A race that is lost once is no fault.
            Error::Bucket(BucketError::Changed(_)) if is_first => Ok(()),
            // The watch reports it.
            Error::Standby(_) => Ok(()),
            error => Err(Error::List(lease.id, error.into())),
        }
    }

    async fn replace_token(&self, lease: &Lease) -> Result<(), Error> {
        let name = &lease.object;
        let _place = if lease.is_amendable() { None } else { self.whole_lists.acquire().await.ok() };
        let stored = self.stored(lease, name).await?;
        let Some(draft) = self.draft(lease, stored.as_ref()).await? else { return Ok(()) };

        let (body, read) = (draft.token, stored.map(|stored| stored.version));
        let upload =
            Upload { body, content_type: status_list::MEDIA_TYPE, cache_control: &self.cache_control };
        self.permission.check()?;
        let uploaded = self.bucket.replace(name, read.as_ref(), upload).await?;
        self.metrics.publications.inc();
        // Only now, since a store that answers 404 to everything has lost nothing.
        if draft.is_from_scratch && (read.is_some() || lease.was_published) {
            self.metrics.repairs.inc();
            let fault = if read.is_some() { "damaged or not ours" } else { "missing" };
            tracing::error!(list = %lease.id, fault, "repairing a list in the bucket from the database");
        }

        if lease.signed_by != lease.own_key {
            self.predecessors.replace(lease.own_key, &self.store).await?;
        }

        let (invalid, now) = (draft.entries.bits.count_invalid(), self.clock.now());
        let copy = Copy::of_list(uploaded, invalid, draft.expires_at);
        let publication = Publication {
            digest: copy.digest,
            expires_at: draft.expires_at,
            due_at: self.next_due(draft.expires_at, now),
            rest: self.bucket.write_interval(),
        };
        if self.store.record_publication(lease, &draft.entries, &publication, now).await? {
            self.cache.put(name, copy);
            tracing::info!(list = %lease.id, invalid, "published");
        } else {
            tracing::warn!(
                list = %lease.id,
                "an upload ended after its lease had passed on; the list is published again"
            );
        }
        Ok(())
    }

    /// The object to replace. A copy of the recorded token stands for it if the store will check that at the upload.
    async fn stored(&self, lease: &Lease, name: &str) -> Result<Option<Object>, Error> {
        let is_routine = lease.is_amendable() && !self.setbacks.has_failed(lease.id);
        match self.cache.with_digest(name, lease.digest.as_deref()).filter(|_| is_routine) {
            Some(copy) if self.bucket.conditions().await? != Conditions::None => {
                Ok(Some(copy.object.clone()))
            }
            _ => Ok(self.bucket.get(name).await?),
        }
    }

    /// `None` if the lease has passed to another.
    async fn draft(&self, lease: &Lease, stored: Option<&Object>) -> Result<Option<Draft>, Error> {
        let _turn = self.drafting.acquire().await;
        if !self.store.renew_lease(lease).await? {
            return Ok(None);
        }
        let published = self.published_bits(lease, stored).await?;
        let is_as_recorded =
            stored.is_some_and(|stored| lease.digest.as_deref() == Some(&Sha256::digest(&stored.body)));
        let entries = match published.as_ref().filter(|_| is_as_recorded).and_then(|bits| lease.amend(bits)) {
            Some(amended) => Some(amended),
            None => self.read_whole(lease, published.as_ref()).await?,
        };
        let Some(entries) = entries else { return Ok(None) };
        let (token, expires_at) = self.sign(lease, &entries.bits).await?;
        Ok(Some(Draft { token, expires_at, entries, is_from_scratch: published.is_none() }))
    }

    /// The entries in the bucket, unless the object is missing, damaged or not ours.
    async fn published_bits(&self, lease: &Lease, stored: Option<&Object>) -> Result<Option<Bits>, Error> {
        let Some(stored) = stored else { return Ok(None) };
        let list = Identity { id: lease.id, uri: &lease.uri, size: lease.size, signed_by: lease.signed_by };
        Ok(self.reconciliation().published(list, &stored.body).await?)
    }

    /// The database's entries and the bucket's together, but for a rival's. `None` if the lease has ended.
    async fn read_whole(&self, lease: &Lease, published: Option<&Bits>) -> Result<Option<Entries>, Error> {
        let Some(mut entries) = self.store.read_leased_list(lease).await? else { return Ok(None) };
        let Some(published) = published else { return Ok(Some(entries)) };
        let further = published.without(&entries.bits);
        if further.count_invalid() == 0 {
            return Ok(Some(entries));
        }
        match &self.reconciliation().lost_entries(lease.id, &further).await? {
            // Healing ends the lease, and makes the list due.
            Some(loss) if self.heal(loss).await? => return Ok(None),
            Some(Loss::Entries(_, of_rival)) => entries.bits.merge(&further.without(of_rival)),
            // A window holds them back, but they are out already.
            _ => entries.bits.merge(&further),
        };
        Ok(Some(entries))
    }

    async fn sign(&self, lease: &Lease, bits: &Bits) -> Result<(Bytes, Timestamp), Error> {
        let (chain, lifetimes) = (self.signer.chain(), &self.config.lifetimes);
        let now = clock::from_unix(self.clock.now().as_second());
        if now < chain.not_before() || chain.not_after() <= now {
            return Err(Error::Certificate);
        }
        let expires_at = (now + lifetimes.status_list.0).min(chain.not_after());
        let aggregation = status_list::url(&self.config.status.public_url, status_list::AGGREGATION);
        let claims = Claims {
            iss: Some(self.config.status.issuer.as_ref().unwrap_or(&self.config.provider.client_id).clone()),
            sub: lease.uri.clone(),
            iat: (now - lifetimes.backdate.0).max(chain.not_before()).as_second(),
            exp: expires_at.as_second(),
            ttl: Some(lifetimes.ttl.0.as_secs()),
            status_list: StatusList::new(bits, aggregation),
        };
        let token = self.signer.sign(self.envelope.enclose(claims.iat, &claims)).await?;
        match SignedList::read(lease.id, token.as_bytes()) {
            Some(read) if read.key == *chain.key() && read.bits == *bits => Ok((token.into(), expires_at)),
            _ => Err(Error::Unverified),
        }
    }

    /// Between 75% and 95% of `ttl` from now, so that lists that were signed together drift apart.
    ///
    /// A token that ends early, with its certificate, is due halfway to its end. A renewed certificate is then in time.
    fn next_due(&self, expires_at: Timestamp, now: Timestamp) -> Timestamp {
        let share = 0.75 + 0.2 * f64::from(u16::from_ne_bytes(random::bytes())) / f64::from(u16::MAX);
        let halfway = (expires_at.duration_since(now) / 2).max(MIN_SIGNING_INTERVAL);
        now + self.config.lifetimes.ttl.0.mul_f64(share).min(halfway)
    }
}
