//! Publishing one list, so that no INVALID entry ever turns VALID.
//!
//! The bucket is read before the database, and the upload is conditional on what was read. So whatever was
//! published before is in the new token, and a publisher that was paused cannot overwrite what came after it.

use bytes::Bytes;
use jiff::Timestamp;
use sha2::{Digest, Sha256};
use wb_bucket::{BucketError, Object, Upload};
use wb_lists::SignedList;
use wb_protocol::status_list::{self, Bits, Claims, StatusList};
use wb_protocol::{clock, random};
use wb_store::{Lease, Publication};

use crate::error::Error;
use crate::publisher::Publisher;

impl Publisher {
    /// Publishes the list that most needs it. `false` if none does.
    pub(crate) async fn publish_next(&self) -> Result<bool, Error> {
        // A publisher that cannot sign leaves the leases to one that can.
        self.signer.health()?;
        self.bucket.conditions().await?;
        let (key, waiting) = (self.signer.chain().key(), self.setbacks.waiting());
        let Some(lease) = self.store.lease_list(key, &waiting, self.clock.now()).await? else {
            return Ok(false);
        };
        let Err(error) = self.publish(&lease).await else {
            self.setbacks.reset(lease.id);
            return Ok(true);
        };
        let is_first = self.setbacks.fail(lease.id);
        // Should this fail too, the lease soon runs out.
        let _ = self.store.release_lease(&lease).await;
        match error {
            // A race that is lost once is no fault.
            Error::Bucket(BucketError::Changed(_)) if is_first => Ok(true),
            error => Err(Error::List(lease.id, error.into())),
        }
    }

    async fn publish(&self, lease: &Lease) -> Result<(), Error> {
        let name = lease.id.to_string();
        let stored = self.bucket.get(&name).await?;
        let published = self.published_bits(lease, stored.as_ref()).await?;
        let Some(mut entries) = self.store.read_leased_list(lease).await? else { return Ok(()) };
        if let Some(published) = &published {
            self.take_back(lease.id, &entries.bits, published).await?;
            entries.bits.merge(published);
        }

        let now = self.clock.now();
        let (token, expires_at) = self.sign(lease, &entries.bits, now).await?;
        let publication = Publication {
            digest: Sha256::digest(&token).into(),
            expires_at,
            due_at: self.next_due(now),
            rest: self.bucket.write_interval(),
        };
        let upload =
            Upload { body: token, content_type: status_list::MEDIA_TYPE, cache_control: &self.cache_control };
        let uploaded =
            self.bucket.replace(&name, stored.as_ref().map(|stored| &stored.version), upload).await?;
        self.metrics.publications.inc();
        // Only now, since a store that answers 404 to everything has lost nothing.
        if published.is_none() && (stored.is_some() || lease.was_published) {
            self.metrics.repairs.inc();
            let fault = if stored.is_some() { "damaged or not ours" } else { "missing" };
            tracing::error!(list = name, fault, "repairing a list in the bucket from the database");
        }

        if self.store.record_publication(lease, &entries, &publication, now).await? {
            self.cache.put(&name, uploaded);
            tracing::info!(list = name, invalid = entries.bits.count_invalid(), "published");
        } else {
            tracing::warn!(
                list = name,
                "an upload ended after its lease had passed on; the list is published again"
            );
        }
        Ok(())
    }

    /// The entries in the bucket, unless the object is missing, damaged or not ours.
    async fn published_bits(&self, lease: &Lease, stored: Option<&Object>) -> Result<Option<Bits>, Error> {
        let Some(stored) = stored else { return Ok(None) };
        let key = self.signer.chain().key();
        let list = SignedList::read_ours(lease.id, &stored.body, key, lease.signed_by, &self.store).await?;
        Ok(list.filter(|list| list.is_of(&lease.uri, lease.size)).map(|list| list.bits))
    }

    async fn sign(&self, lease: &Lease, bits: &Bits, now: Timestamp) -> Result<(Bytes, Timestamp), Error> {
        let (chain, lifetimes) = (self.signer.chain(), &self.config.lifetimes);
        let now = clock::from_unix(now.as_second());
        if now < chain.not_before() || chain.not_after() <= now {
            return Err(Error::Certificate);
        }
        let expires_at = (now + lifetimes.status_list.0).min(chain.not_after());
        let (copy, aggregation) =
            (bits.clone(), status_list::url(&self.config.status.public_url, status_list::AGGREGATION));
        let compressed = tokio::task::spawn_blocking(move || StatusList::new(&copy, aggregation)).await;
        let claims = Claims {
            iss: Some(self.config.status.issuer.as_ref().unwrap_or(&self.config.provider.client_id).clone()),
            sub: lease.uri.clone(),
            iat: (now - lifetimes.backdate.0).max(chain.not_before()).as_second(),
            exp: expires_at.as_second(),
            ttl: Some(lifetimes.ttl.0.as_secs()),
            status_list: compressed.map_err(|_| Error::Unverified)?,
        };
        let token = self.signer.sign(self.envelope.enclose(claims.iat, &claims)).await?;
        match SignedList::read(lease.id, token.as_bytes()) {
            Some(read) if read.key == *chain.key() && read.bits == *bits => Ok((token.into(), expires_at)),
            _ => Err(Error::Unverified),
        }
    }

    /// Between 75% and 95% of `ttl` from now, so that lists that were signed together drift apart.
    fn next_due(&self, now: Timestamp) -> Timestamp {
        let share = 0.75 + 0.2 * f64::from(u16::from_ne_bytes(random::bytes())) / f64::from(u16::MAX);
        now + self.config.lifetimes.ttl.0.mul_f64(share)
    }
}
