//! The publisher's part in reconciliation: it restores only what the database itself has lost, and tells of it.

use jiff::Timestamp;
use wb_lists::reconciliation::{Loss, Origin, Reconciliation, keep_until};
use wb_protocol::id::ListId;
use wb_protocol::status_list::{self, Bits};
use wb_store::{Cause, StoreError};

use crate::error::Error;
use crate::publisher::Publisher;

impl Publisher {
    pub(crate) fn reconciliation(&self) -> Reconciliation<'_> {
        Reconciliation {
            config: &self.config,
            store: &self.store,
            bucket: &self.bucket,
            key: self.signer.chain().key(),
            actor: "publisher",
        }
    }

    /// Restores a loss and returns `true`, unless it is a rival's doing.
    pub(crate) async fn heal(&self, loss: &Loss) -> Result<bool, Error> {
        let observation = self.reconciliation().observe(self.clock.now()).await?;
        match Origin::of(&observation) {
            Origin::OwnPast => {
                self.heal_own(loss, observation.loss().unwrap_or(loss.cause())).await?;
                Ok(true)
            }
            Origin::Rival => {
                tracing::warn!(list = %loss.list(), "passing over what another database has published");
                Ok(false)
            }
            Origin::Unknown => Err(Error::UnknownOrigin),
        }
    }

    /// Restores a loss that is known to be no rival's doing.
    pub(crate) async fn heal_own(&self, loss: &Loss, cause: Cause) -> Result<(), Error> {
        self.note_going_back(cause).await?;
        self.restore(loss).await
    }

    /// For a list that [was behind](wb_store::List::was_behind): revokes the owners of all its INVALID entries.
    pub(crate) async fn heal_owners(&self, list: ListId, invalid: Bits) -> Result<(), Error> {
        self.heal_own(&Loss::Entries(list, invalid), Cause::UnknownEntries).await?;
        Ok(self.store.mark_recovered(list).await?)
    }

    /// For when the bucket has gone back with the database. The copies in memory are then all that is left.
    pub(crate) async fn restore_from_copies(&self) -> Result<(), Error> {
        let reconciliation = self.reconciliation();
        let lists = self.store.lists().await?;
        for (name, token) in self.cache.tokens() {
            let Some(id) = status_list::id_of(&name) else { continue };
            let loss = match lists.iter().find(|list| list.id == id) {
                None => reconciliation.lost_list(id, &name, &token).await?,
                Some(list) => match reconciliation.published(list.into(), &token).await? {
                    Some(published) => reconciliation.lost_entries(id, &published).await?,
                    None => None,
                },
            };
            if let Some(loss) = loss {
                self.restore(&loss).await?;
            }
        }
        Ok(())
    }

    pub(crate) async fn note_going_back(&self, cause: Cause) -> Result<(), Error> {
        let now = self.clock.now();
        Ok(self.store.note_going_back(cause, keep_until(now, &self.config), now).await?)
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

    async fn restore(&self, loss: &Loss) -> Result<(), Error> {
        let wallets = self.reconciliation().restore(loss, self.clock.now()).await?;
        match loss {
            Loss::Entries(list, entries) => {
                let entries = entries.count_invalid();
                tracing::warn!(%list, entries, wallets, "took INVALID entries back, and revoked their owners");
            }
            Loss::List(list, _) => {
                tracing::warn!(list = %list.id, "adopted a list that the database had forgotten")
            }
        }
        Ok(())
    }
}
