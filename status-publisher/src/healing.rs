//! The publisher's part in reconciliation: it gives the database back what that has lost, and nothing of a rival's.
//!
//! A rival is another database that writes to the same bucket, such as a drill's copy.

use std::sync::Arc;

use bytes::Bytes;
use wb_bucket::Bucket;
use wb_config::Config;
use wb_lists::reconciliation::{Loss, Origin, Reconciliation, keep_until};
use wb_pki::PublicKey;
use wb_protocol::clock::Clock;
use wb_protocol::id::ListId;
use wb_protocol::status_list::{self, Bits};
use wb_store::{RollbackSign, Store};

use crate::error::Error;
use crate::shared::Shared;

pub(crate) struct Healer {
    config: Arc<Config>,
    clock: Clock,
    store: Store,
    bucket: Arc<Bucket>,
    key: PublicKey,
}

/// What became of something that the bucket has and the database lacked.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Healed {
    Restored,
    IgnoredAsForeign,
}

impl Healer {
    pub(crate) fn new(shared: &Shared) -> Self {
        Self {
            config: shared.config.clone(),
            clock: shared.clock.clone(),
            store: shared.store.clone(),
            bucket: shared.bucket.clone(),
            key: shared.key(),
        }
    }

    pub(crate) fn reconciliation(&self) -> Reconciliation<'_> {
        Reconciliation {
            config: &self.config,
            store: &self.store,
            bucket: &self.bucket,
            key: &self.key,
            actor: "publisher",
        }
    }

    /// Reads the mark to see whose doing a loss is, and restores it unless it is a rival's.
    pub(crate) async fn heal(&self, loss: &Loss) -> Result<Healed, Error> {
        let observation = self.reconciliation().observe(self.clock.now()).await?;
        match Origin::of(&observation) {
            Origin::OwnPast => {
                self.heal_own(loss, observation.cause_of_going_back().unwrap_or(loss.cause())).await?;
                Ok(Healed::Restored)
            }
            Origin::Rival => {
                tracing::warn!(list = %loss.list(), "passing over what another database has published");
                Ok(Healed::IgnoredAsForeign)
            }
            Origin::Unknown => Err(Error::UnknownOrigin),
        }
    }

    /// Restores a loss that is known to be no rival's doing.
    pub(crate) async fn heal_own(&self, loss: &Loss, cause: RollbackSign) -> Result<(), Error> {
        self.note_going_back(cause).await?;
        self.restore(loss).await
    }

    /// For a list that [was behind](wb_store::List::was_behind): revokes the owners of all its INVALID entries.
    pub(crate) async fn heal_owners(&self, list: ListId, invalid: Bits) -> Result<(), Error> {
        self.heal_own(&Loss::Entries(list, invalid), RollbackSign::UnknownEntries).await?;
        Ok(self.store.mark_recovered(list).await?)
    }

    /// For when the bucket has gone back with the database. The cache's tokens, each with its name in the
    /// bucket, are then all that is left.
    pub(crate) async fn restore_from(&self, tokens: Vec<(String, Bytes)>) -> Result<(), Error> {
        let reconciliation = self.reconciliation();
        let lists = self.store.lists().await?;
        for (name, token) in tokens {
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

    /// Has the database close its lists, since it may have forgotten entries that it gave from them.
    pub(crate) async fn note_going_back(&self, cause: RollbackSign) -> Result<(), Error> {
        let now = self.clock.now();
        Ok(self.store.note_going_back(cause, keep_until(now, &self.config), now).await?)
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
