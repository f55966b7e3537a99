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
    /// Publishes the list that most needs it, with key number `key`. `false` if none does.
    pub(crate) async fn publish_next(&self, key: i32) -> Result<bool, Error> {
        // A publisher that cannot sign leaves the leases to one that can.
        self.signer.health()?;
        self.bucket.conditions().await?;
        let Some(lease) = self.store.lease_list(key, self.clock.now()).await? else { return Ok(false) };
        let outcome = self.publish(&lease, key).await;
        if outcome.is_err() {
            // Should this fail too, the lease soon runs out.
            let _ = self.store.release_lease(&lease).await;
        }
        match outcome {
            Ok(()) | Err(Error::Bucket(BucketError::Changed)) => Ok(true),
            Err(error) => Err(error),
        }
    }

    async fn publish(&self, lease: &Lease, key: i32) -> Result<(), Error> {
        let name = lease.id.to_string();
        let stored = self.bucket.get(&name).await?;
        let published = self.published_bits(lease, stored.as_ref()).await?;
        let Some(mut entries) = self.store.read_leased_list(lease).await? else { return Ok(()) };
        let lost = published.map_or(0, |published| entries.bits.merge(&published));
        if lost > 0 {
            tracing::error!(
                list = name,
                entries = lost,
                "the database is behind the bucket; run `wbctl recover`"
            );
            self.store.mark_behind(lease.id).await?;
        }

        let now = self.clock.now();
        let (token, expires_at) = self.sign(lease, &entries.bits, now).await?;
        let publication = Publication {
            key,
            digest: Sha256::digest(&token).into(),
            expires_at,
            due_at: self.next_due(now),
        };
        let upload =
            Upload { body: token, content_type: status_list::MEDIA_TYPE, cache_control: &self.cache_control };
        let uploaded =
            self.bucket.replace(&name, stored.as_ref().map(|stored| &stored.version), upload).await?;
        self.metrics.publications.inc();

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
        let fault = match stored {
            None if !lease.was_published => return Ok(None),
            None => "missing",
            Some(stored) => {
                let key = self.signer.chain().key();
                match SignedList::read_ours(lease.id, &stored.body, key, lease.signed_by, &self.store).await?
                {
                    Some(list) if list.uri == lease.uri && list.bits.size() == lease.size => {
                        return Ok(Some(list.bits));
                    }
                    _ => "damaged or not ours",
                }
            }
        };
        self.metrics.repairs.inc();
        tracing::error!(list = %lease.id, fault, "repairing a list in the bucket from the database");
        Ok(None)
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
            iss: Some(self.config.provider.client_id.clone()),
            sub: lease.uri.clone(),
            iat: (now - lifetimes.backdate.0).max(chain.not_before()).as_second(),
            exp: expires_at.as_second(),
            ttl: Some(lifetimes.ttl.0.as_secs()),
            status_list: compressed.map_err(|_| Error::Unverified)?,
        };
        let token = self.signer.sign(self.envelope.enclose(&claims)).await?;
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
