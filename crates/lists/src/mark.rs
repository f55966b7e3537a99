//! The mark: an object in the bucket that shows which database owns the bucket, and whether that has gone back.
//!
//! Its owner writes a new one every few seconds. It tells nothing of the entries.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use uuid::Uuid;
use wb_bucket::{Bucket, BucketError, Object, Upload, Version};
use wb_protocol::json;
use wb_protocol::status_list::MARK;
use wb_store::{Continuity, MarkId, RollbackSign, Store};

use crate::Error;

/// Time for three marks, so that an owner that is merely slow keeps the bucket.
const LEASE_SECONDS: u64 = 30;
/// Anybody who can write to the bucket can state a lease.
const MAX_LEASE_SECONDS: u64 = 300;
/// A database that has missed so many of another's marks, which take five minutes, has been replaced by that one.
const MARKS_OF_A_SUCCESSOR: i64 = 30;

/// The content of the object.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Mark {
    run: Uuid,
    serial: i64,
    /// Of the backend. Release 0.2.0 writes neither this nor the next.
    client_id: Option<String>,
    /// For so long without a new mark, its writer counts as alive.
    lease_seconds: Option<u64>,
}

/// What the bucket's mark is to a database.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Comparison {
    /// It is the database's latest, or neither of them has had one yet.
    Current,
    /// It is older, damaged or missing. The store may be answering late, or this may be another bucket.
    Outdated,
    /// It is later than the database's own past, so the database is a copy, has gone back or has been replaced.
    Ahead,
    /// Another database has written it, while this one ran on.
    Rival,
    /// The backend with this client id has written it.
    OtherBackend(String),
}

/// A database and a bucket as they were at one moment.
pub struct Observation {
    /// The database's side.
    pub database: Continuity,
    /// The bucket's side.
    pub stored: StoredMark,
    /// How they compare.
    pub comparison: Comparison,
}

/// The object, if there is one.
pub struct StoredMark {
    object: Option<Object>,
    /// `None` if it is missing or damaged.
    pub mark: Option<Mark>,
}

impl Mark {
    /// The mark with which a backend takes or keeps a bucket.
    pub fn new(MarkId { run, serial }: MarkId, client_id: &str) -> Self {
        Self { run, serial, client_id: Some(client_id.into()), lease_seconds: Some(LEASE_SECONDS) }
    }

    /// What the database knows it by.
    pub fn id(&self) -> MarkId {
        MarkId { run: self.run, serial: self.serial }
    }

    /// Whether its writer takes a bucket only from an owner that has fallen silent. Release 0.2.0 does not wait.
    pub fn respects_leases(&self) -> bool {
        self.lease_seconds.is_some()
    }

    /// Uploads it, on condition that the bucket still has `previous`.
    pub async fn replace(&self, previous: &StoredMark, bucket: &Bucket) -> Result<(), BucketError> {
        let body = serde_json::to_vec(self).expect("it is strings and numbers").into();
        let upload = Upload { body, content_type: "application/json", cache_control: "no-store" };
        bucket.replace(MARK, previous.version(), upload).await.map(drop)
    }
}

impl StoredMark {
    /// Reads it.
    pub async fn read(bucket: &Bucket) -> Result<Self, BucketError> {
        let object = bucket.get(MARK).await?;
        let mark = object.as_ref().and_then(|object| json::read(&object.body).ok());
        Ok(Self { object, mark })
    }

    /// What the database would know it by.
    pub fn id(&self) -> Option<MarkId> {
        self.mark.as_ref().map(Mark::id)
    }

    /// For how long it must stay as it is before its writer counts as gone.
    pub fn lease(&self) -> Duration {
        let stated = self.mark.as_ref().and_then(|mark| mark.lease_seconds);
        Duration::from_secs(stated.unwrap_or(LEASE_SECONDS).min(MAX_LEASE_SECONDS))
    }

    /// What it is to the database of the backend with this client id.
    pub fn compare(&self, database: &Continuity, client_id: &str) -> Comparison {
        let Some(mark) = &self.mark else {
            return if database.seen.is_none() { Comparison::Current } else { Comparison::Outdated };
        };
        // The database has the former name of a backend that is being renamed.
        let is_ours = |name: &String| name == client_id || Some(name) == database.client_id.as_ref();
        let is_of_this_run = database.proposed.is_some_and(|latest| latest.run == mark.run);
        let last_contact = database.seen.map(|seen| seen.serial).max(database.rival_serial).unwrap_or(0);
        let is_of_successor =
            mark.respects_leases() && mark.serial.saturating_sub(last_contact) >= MARKS_OF_A_SUCCESSOR;
        let other_backend = mark.client_id.as_ref().filter(|name| !is_ours(name) && !is_of_this_run);
        if database.is_current_mark(mark.id()) {
            Comparison::Current
        } else if let Some(name) = other_backend {
            Comparison::OtherBackend(name.clone())
        } else if !database.is_later_than_seen(mark.id()) {
            Comparison::Outdated
        } else if database.owns_bucket && !is_of_this_run && !is_of_successor {
            Comparison::Rival
        } else {
            Comparison::Ahead
        }
    }

    fn version(&self) -> Option<&Version> {
        self.object.as_ref().map(|object| &object.version)
    }
}

impl Observation {
    /// Reads the mark beside a `database` that was just read.
    pub async fn make(
        mut database: Continuity,
        store: &Store,
        bucket: &Bucket,
        client_id: &str,
        now: Timestamp,
    ) -> Result<Self, Error> {
        loop {
            let stored = StoredMark::read(bucket).await?;
            let comparison = stored.compare(&database, client_id);
            if comparison == Comparison::Current {
                return Ok(Self { database, stored, comparison });
            }
            // A publisher of this very database may have written a mark between the two readings.
            let earlier = std::mem::replace(&mut database, store.continuity(now).await?);
            if database.is_unchanged_since(&earlier) {
                let comparison = stored.compare(&database, client_id);
                return Ok(Self { database, stored, comparison });
            }
        }
    }

    /// The sign that the database has gone back, if the two show one.
    pub fn cause_of_going_back(&self) -> Option<RollbackSign> {
        match self.comparison {
            _ if self.database.is_empty => None,
            Comparison::OtherBackend(_) => None,
            _ if self.database.was_reloaded => Some(RollbackSign::Reloaded),
            Comparison::Ahead => Some(RollbackSign::UnknownMark),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Comparison::*;
    use super::*;

    fn id(run: u128, serial: i64) -> MarkId {
        MarkId { run: Uuid::from_u128(run), serial }
    }

    fn stored(id: Option<MarkId>, client_id: &str) -> StoredMark {
        StoredMark { object: None, mark: id.map(|id| Mark::new(id, client_id)) }
    }

    #[test]
    fn only_a_mark_that_the_database_proposed_since_the_last_one_it_saw_is_current() {
        for (owns_bucket, found, expected) in [
            (false, Some(id(1, 5)), Current),
            (false, Some(id(2, 6)), Current),
            (false, Some(id(2, 7)), Current),
            (false, Some(id(2, 8)), Ahead),
            (false, Some(id(3, 6)), Ahead),
            (true, Some(id(2, 8)), Ahead),
            (true, Some(id(3, 7)), Rival),
            (true, Some(id(3, 5 + MARKS_OF_A_SUCCESSOR)), Ahead),
            (true, Some(id(1, 4)), Outdated),
            (true, None, Outdated),
        ] {
            let database =
                Continuity { owns_bucket, seen: Some(id(1, 5)), proposed: Some(id(2, 7)), ..<_>::default() };
            assert_eq!(stored(found, "ours").compare(&database, "ours"), expected, "{owns_bucket} {found:?}");
        }
    }

    #[test]
    fn a_new_database_is_whole_only_beside_a_bucket_without_a_mark() {
        let compare = |found, client_id| stored(found, client_id).compare(&Continuity::default(), "ours");
        assert_eq!(compare(None, "ours"), Current);
        assert_eq!(compare(Some(id(1, 1)), "ours"), Ahead);
        assert_eq!(compare(Some(id(1, 1)), "theirs"), OtherBackend("theirs".into()));
    }
}
