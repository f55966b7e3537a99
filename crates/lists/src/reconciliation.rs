//! Giving a database that has gone back what only the bucket still has.
//!
//! The publishers and `wbctl recover` both find a [`Loss`], ask for its [`Origin`], and restore it if it is the
//! database's own. An import ends with the same last step, [`Store::revoke_owners`]. None of it writes to the bucket.

use jiff::{SignedDuration, Timestamp};
use wb_bucket::Bucket;
use wb_config::Config;
use wb_pki::PublicKey;
use wb_protocol::id::ListId;
use wb_protocol::status_list::Bits;
use wb_store::{List, RollbackSign, Store};

use crate::mark::{Comparison, Observation};
use crate::{Error, SignedList, announced};

/// One backend's database and bucket.
pub struct Reconciliation<'a> {
    /// Its configuration.
    pub config: &'a Config,
    /// The database.
    pub store: &'a Store,
    /// The bucket.
    pub bucket: &'a Bucket,
    /// The status key in use, which a backup may be too old to know.
    pub key: &'a PublicKey,
    /// Who is named in the audit log.
    pub actor: &'a str,
}

/// Something that the bucket has and the database lacks.
pub enum Loss {
    /// INVALID entries of a list.
    Entries(ListId, Bits),
    /// A whole list, with its name in the bucket.
    List(SignedList, String),
}

/// Where the things come from that the bucket has beyond the database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// From commits that the database has lost.
    OwnPast,
    /// From another database, such as a drill's.
    Rival,
    /// The bucket lacks the mark that would tell.
    Unknown,
}

/// The latest that lost commits may have promised: the longest status period from now, rounded up to midnight.
pub fn keep_until(now: Timestamp, config: &Config) -> Timestamp {
    now + config.lifetimes.of_attestations().longest_status + SignedDuration::from_hours(24)
}

impl Reconciliation<'_> {
    /// The database and the mark as they are now.
    pub async fn observe(&self, now: Timestamp) -> Result<Observation, Error> {
        let database = self.store.continuity(now).await?;
        Observation::make(database, self.store, self.bucket, &self.config.provider.client_id, now).await
    }

    /// The entries of a token, if it is one of this list's and a key signed it that may.
    ///
    /// Once a list has moved to a new key the old one counts no more, since it may have been stolen.
    pub async fn published(&self, list: ExpectedList<'_>, token: &[u8]) -> Result<Option<Bits>, Error> {
        let signed = SignedList::read(list.id, token).filter(|signed| signed.is_of(list.uri, list.size));
        let Some(signed) = signed else { return Ok(None) };
        if signed.key == *self.key {
            return Ok(Some(signed.bits));
        }
        let keys = self.store.status_keys().await?;
        let is_ours =
            keys.iter().any(|known| known.key == signed.key && known.number >= list.last_key_number);
        Ok(is_ours.then_some(signed.bits))
    }

    /// Those of a list's published entries that the database lacks. It is read now, and so after the bucket.
    pub async fn lost_entries(&self, list: ListId, published: &Bits) -> Result<Option<Loss>, Error> {
        let lost = published.without(&self.store.list_entries(list).await?);
        Ok((lost.count_invalid() > 0).then_some(Loss::Entries(list, lost)))
    }

    /// An object that is no list in the database, if a key of ours that is still in use signed it.
    pub async fn lost_list(&self, id: ListId, name: &str, token: &[u8]) -> Result<Option<Loss>, Error> {
        let Some(signed) = SignedList::read(id, token) else { return Ok(None) };
        if signed.key != *self.key {
            let keys = self.store.status_keys().await?;
            if !keys.iter().any(|known| known.key == signed.key && !known.is_retired) {
                return Ok(None);
            }
        }
        // Release 0.1.0 may have left a copy of an imported list under its id.
        let name = match announced::path(&self.config.status.public_url, &signed.uri) {
            Some(path) if path != name && self.bucket.get(&path).await?.is_some() => path,
            _ => name.into(),
        };
        Ok(Some(Loss::List(signed, name)))
    }

    /// Puts it back into the database, and counts the accounts that were revoked for it.
    pub async fn restore(&self, loss: &Loss, now: Timestamp) -> Result<u64, Error> {
        match loss {
            Loss::Entries(list, entries) => {
                // The owners first. Once the database has the entries, nothing shows that they were lost.
                let revoked = self.store.revoke_owners(*list, entries, self.actor, now).await?;
                self.store.merge_entries(*list, entries).await?;
                Ok(revoked)
            }
            Loss::List(list, name) => {
                self.store.adopt_list(list.stored_as(name), keep_until(now, self.config), now).await?;
                Ok(0)
            }
        }
    }
}

/// What a token must match to be a list's.
#[derive(Clone, Copy)]
pub struct ExpectedList<'a> {
    /// The list.
    pub id: ListId,
    /// Its `sub`.
    pub uri: &'a str,
    /// How many entries it has.
    pub size: u32,
    /// The number of the key that last signed it.
    pub last_key_number: i32,
}

impl<'a> From<&'a List> for ExpectedList<'a> {
    fn from(list: &'a List) -> Self {
        Self { id: list.id, uri: &list.uri, size: list.size, last_key_number: list.last_key_number }
    }
}

impl Loss {
    /// The list that it is about.
    pub fn list(&self) -> ListId {
        match self {
            Self::Entries(list, _) => *list,
            Self::List(list, _) => list.id,
        }
    }

    /// What it shows of the database.
    pub fn cause(&self) -> RollbackSign {
        match self {
            Self::Entries(..) => RollbackSign::UnknownEntries,
            Self::List(..) => RollbackSign::UnknownList,
        }
    }
}

impl Origin {
    /// From an observation that was made after the loss was found.
    pub fn of(Observation { database, comparison, .. }: &Observation) -> Self {
        match comparison {
            Comparison::Rival | Comparison::OtherBackend(_) => Self::Rival,
            Comparison::Ahead => Self::OwnPast,
            _ if database.rival_serial.is_some() && !database.may_lack_commits => Self::Rival,
            Comparison::Outdated if database.owns_bucket => Self::Unknown,
            Comparison::Outdated | Comparison::Current => Self::OwnPast,
        }
    }
}
