//! Taking back from the bucket what the database has lost. `wbctl recover` does the same on request.

use jiff::Timestamp;
use wb_lists::{SignedList, announced, recovery};
use wb_protocol::id::ListId;
use wb_protocol::status_list::Bits;
use wb_store::{Cause, StoreError};

use crate::error::Error;
use crate::publisher::Publisher;

/// In the audit log.
const ACTOR: &str = "publisher";

impl Publisher {
    /// Revokes the owners of entries that are INVALID in `published` and not in `known`, which was read later.
    pub(crate) async fn take_back(&self, list: ListId, known: &Bits, published: &Bits) -> Result<(), Error> {
        let lost: Vec<u32> = published.without(known).invalid().collect();
        if lost.is_empty() { Ok(()) } else { self.revoke_owners(list, &lost).await }
    }

    pub(crate) async fn revoke_owners(&self, list: ListId, indexes: &[u32]) -> Result<(), Error> {
        self.note_going_back(Cause::UnknownEntries).await?;
        let wallets = self.store.recover_entries(list, indexes, ACTOR, self.clock.now()).await?;
        tracing::warn!(%list, entries = indexes.len(), wallets, "took INVALID entries back, and revoked their owners");
        Ok(())
    }

    /// Adopts an object that is no list in the database, if a key of ours signed it. Returns whether one did.
    pub(crate) async fn adopt(&self, id: ListId, name: &str, token: &[u8]) -> Result<bool, Error> {
        let key = self.signer.chain().key();
        let Some(list) = SignedList::read_ours(id, token, key, 0, &self.store).await? else {
            return Ok(false);
        };
        // The object under its id may be a copy that a publisher of 0.1.0 has left.
        let name = match announced::path(&self.config.status.public_url, &list.uri) {
            Some(path) if path != name && self.bucket.get(&path).await?.is_some() => path,
            _ => name.into(),
        };
        self.note_going_back(Cause::UnknownList).await?;
        let now = self.clock.now();
        self.store.adopt_list(list.stored_as(&name), self.keep_until(now), now).await?;
        tracing::warn!(list = %id, "adopted a list that the database had forgotten");
        Ok(true)
    }

    /// Tells of what the database has on record. The call that made the record may never have been answered: a
    /// standby that was just promoted holds each commit back until it has a standby of its own.
    pub(crate) async fn report_going_back(&self, noted_at: Timestamp) -> Result<(), StoreError> {
        let cause = self.store.cause_noted(noted_at).await?;
        self.metrics.recoveries.inc();
        tracing::error!(
            cause,
            "the database has gone back in time; its lists are closed and are being healed"
        );
        Ok(())
    }

    pub(crate) fn keep_until(&self, now: Timestamp) -> Timestamp {
        recovery::keep_until(now, self.config.lifetimes.client_status.0)
    }

    async fn note_going_back(&self, cause: Cause) -> Result<(), Error> {
        let now = self.clock.now();
        Ok(self.store.note_going_back(cause, self.keep_until(now), now).await?)
    }
}
