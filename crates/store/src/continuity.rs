//! The database's side of the mark in the bucket. `functions/continuity.sql` explains why it is safe.

use std::time::Instant;

use jiff::Timestamp;
use tokio_postgres::types::Type;
use tokio_postgres::{Error, Row};
use uuid::Uuid;

use crate::pool::Parameters;
use crate::{RollbackSign, Store, StoreError};

pub(crate) const CONTINUITY: &str = "SELECT * FROM release.continuity($1)";

/// What the database knows of its own past.
#[derive(Clone, Debug, Default)]
pub struct Continuity {
    /// Which start of PostgreSQL and which copy of the tables this is. It is worked out for each reading, so it changes
    /// at the moment of a restart, a promotion or a restore.
    pub incarnation: String,
    /// Its tables were made within the hour, and are unused.
    pub is_empty: bool,
    /// Its tables were made anew since its latest mark, as from a dump.
    pub was_reloaded: bool,
    /// It was reloaded or copied, or it crashed or was promoted, since its latest mark.
    pub may_lack_commits: bool,
    /// A mark of its own has reached the bucket since it last started. Only then does it grant and publish.
    pub owns_bucket: bool,

    /// The latest mark that a publisher set out to upload.
    pub proposed: Option<MarkId>,
    /// The latest mark that is known to have reached the bucket.
    pub seen: Option<MarkId>,
    /// Whether a new mark should be written now.
    pub is_mark_due: bool,
    /// How many entries replicas may reserve without a new mark.
    pub reservable: u64,
    /// Each WIA promises that its entry is published until some date. The record of those that were issued from this
    /// time on may have been lost, and their dates may not have passed.
    pub doubted_since: Option<Timestamp>,
    /// When it was last found to have gone back.
    pub recovered_at: Option<Timestamp>,

    /// The client id of the backend that uses it.
    pub client_id: Option<String>,
    /// The latest mark that another database has written to its bucket. What the bucket has beyond it is then no
    /// loss of its own.
    pub rival_serial: Option<i64>,
    /// That rival may give entries from the lists up to this number.
    pub contested_through: i32,
    /// It ran beside the bucket's owner for so long that it does not take the bucket over by itself.
    pub is_copy: bool,
    /// Rises while a publisher that knows the right bucket cannot reach it.
    pub bucket_failures: i64,

    /// How far its write-ahead log is written, if it says.
    pub log_written_to: Option<i64>,
    /// How far it had replayed that log when it started or was promoted.
    pub log_replayed_to: Option<i64>,

    /// The earlier of its time and the caller's, unless they are far apart.
    pub agreed_time: Option<Timestamp>,
    /// Whether some publisher's clock agrees with its own.
    pub has_agreeing_publisher: bool,
}

/// One state of the database's past. It says nothing of lists or entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MarkId {
    /// A random name for one [incarnation](Continuity::incarnation), which is stored with its first mark.
    pub run: Uuid,
    /// Rises with each mark.
    pub serial: i64,
}

/// What a publisher has found out for the next mark.
pub struct Proposal {
    /// The mark in the bucket.
    pub found: Option<MarkId>,
    /// The sign that the database has gone back, if it has.
    pub loss: Option<RollbackSign>,
    /// The last primary was seen to shut down, and this one to have followed it until then.
    pub was_switched_over: bool,
    /// The latest date until which a WIA in a lost commit may have promised that its entry is published.
    pub keep_until: Timestamp,
}

impl Continuity {
    /// Whether this database wrote `mark`, and none that has reached the bucket since.
    pub fn is_current_mark(&self, mark: MarkId) -> bool {
        let is_proposed =
            self.proposed.is_some_and(|last| last.run == mark.run && mark.serial <= last.serial);
        self.seen == Some(mark) || is_proposed && self.is_later_than_seen(mark)
    }

    /// Whether `mark` is later than any that this database has seen in the bucket.
    pub fn is_later_than_seen(&self, mark: MarkId) -> bool {
        self.seen.is_none_or(|seen| seen.serial < mark.serial)
    }

    /// Whether it has neither been replaced nor proposed a mark between the two readings.
    pub fn is_unchanged_since(&self, earlier: &Self) -> bool {
        self.incarnation == earlier.incarnation && self.proposed == earlier.proposed
    }

    pub(crate) fn read(row: &Row) -> Result<Self, Error> {
        let mark = |run, serial| {
            let parts = Option::zip(row.try_get(run)?, row.try_get(serial)?);
            Ok::<_, Error>(parts.map(|(run, serial)| MarkId { run, serial }))
        };
        Ok(Self {
            incarnation: row.try_get("incarnation")?,
            is_empty: row.try_get("is_empty")?,
            was_reloaded: row.try_get("was_reloaded")?,
            may_lack_commits: row.try_get("may_lack_commits")?,
            owns_bucket: row.try_get("owns_bucket")?,
            proposed: mark("proposed_run", "proposed_serial")?,
            seen: mark("last_run", "last_serial")?,
            is_mark_due: row.try_get("is_due")?,
            reservable: row.try_get::<_, i64>("reservable")?.cast_unsigned(),
            doubted_since: row.try_get("doubted_since")?,
            recovered_at: row.try_get("last_recovery")?,
            client_id: row.try_get("owner")?,
            rival_serial: row.try_get("rival")?,
            contested_through: row.try_get("contested")?,
            is_copy: row.try_get("copied")?,
            bucket_failures: row.try_get("failures")?,
            log_written_to: row.try_get("written_to")?,
            log_replayed_to: row.try_get("replayed_to")?,
            agreed_time: row.try_get("agreed_time")?,
            has_agreeing_publisher: row.try_get("has_agreeing_publisher")?,
        })
    }
}

impl Store {
    /// What the database knows of its own past.
    pub async fn continuity(&self, now: Timestamp) -> Result<Continuity, StoreError> {
        Ok(Continuity::read(&self.pool.call_one(CONTINUITY, &[(&now, Type::TIMESTAMPTZ)]).await?)?)
    }

    /// When a server last closed one of this store's connections in order to shut down.
    pub fn last_shutdown(&self) -> Option<Instant> {
        self.pool.connector().last_shutdown()
    }

    /// Deals with what has happened, and makes the next mark. `None` if `read` is no longer true.
    pub async fn propose_mark(
        &self,
        read: &Continuity,
        Proposal { found, loss, was_switched_over, keep_until }: Proposal,
        now: Timestamp,
    ) -> Result<Option<MarkId>, StoreError> {
        let parameters: Parameters = &[
            (&read.proposed.map_or(0, |mark| mark.serial), Type::INT8),
            (&read.incarnation, Type::TEXT),
            (&found.filter(|&mark| read.is_current_mark(mark)).map(|mark| mark.run), Type::UUID),
            (&found.map_or(0, |mark| mark.serial), Type::INT8),
            (&loss.map(RollbackSign::name), Type::TEXT),
            (&was_switched_over, Type::BOOL),
            (&keep_until, Type::TIMESTAMPTZ),
            (&now, Type::TIMESTAMPTZ),
        ];
        let sql = "SELECT * FROM release.propose_mark($1, $2, $3, $4, $5, $6, $7, $8)";
        let Some(row) = self.pool.call(sql, parameters).await?.pop() else { return Ok(None) };
        Ok(Some(MarkId { run: row.try_get("mark_run")?, serial: row.try_get("mark_serial")? }))
    }

    /// Lets replicas reserve what was proposed under a mark that is now in the bucket.
    pub async fn grant_limits(&self, mark: MarkId) -> Result<(), StoreError> {
        let parameters: Parameters = &[(&mark.run, Type::UUID), (&mark.serial, Type::INT8)];
        self.pool.call("SELECT release.grant_limits($1, $2)", parameters).await.map(drop)
    }
}
