//! The database's side of the mark in the bucket. `functions/continuity.sql` explains why it is safe.

use jiff::Timestamp;
use tokio_postgres::types::Type;
use uuid::Uuid;

use crate::pool::Parameters;
use crate::{Cause, Store, StoreError, unexpected};

/// What the database knows of its own past.
#[derive(Clone, Debug, Default)]
pub struct Continuity {
    /// What has happened to it since the last mark.
    pub standing: Standing,
    /// The latest mark that a publisher set out to upload.
    pub proposed: Option<Mark>,
    /// The latest mark that is known to have reached the bucket.
    pub seen: Option<Mark>,
    /// Whether a new mark should be written now.
    pub is_due: bool,
    /// How many entries replicas may reserve without a new mark.
    pub reservable: u64,
    /// Promises that were made from this time on may have been lost, and may still be running.
    pub doubted_since: Option<Timestamp>,
    /// When it was last found to have gone back.
    pub recovered_at: Option<Timestamp>,
    /// Whether that was minutes ago, and it has not been restarted since.
    pub has_just_recovered: bool,
    /// Changes with each restart, promotion and restore.
    pub incarnation: String,
}

/// What has happened to the database since the last mark. Entries are reserved only while it is confirmed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Standing {
    /// Its tables were made within the hour, and it has no list.
    Empty,
    /// It has never had a mark.
    #[default]
    New,
    /// It was shut down cleanly. Only an older copy could lack anything.
    Restarted,
    /// It crashed, was promoted or was recovered from a backup, and may lack its last commits.
    Interrupted,
    /// Its tables were made anew.
    Reloaded,
    /// One of those has been dealt with, and no mark has reached the bucket since.
    Unconfirmed,
    /// Nothing.
    Confirmed,
}

/// One state of the database's past. It says nothing of lists or entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark {
    /// New after each restart, promotion and restore.
    pub run: Uuid,
    /// Rises with each mark.
    pub serial: i64,
}

impl Continuity {
    /// Whether this database wrote `mark`, and none that has reached the bucket since.
    pub fn knows(&self, mark: Mark) -> bool {
        let is_proposed =
            self.proposed.is_some_and(|last| last.run == mark.run && mark.serial <= last.serial);
        self.seen == Some(mark) || is_proposed && self.precedes(mark)
    }

    /// Whether `mark` is later than any that this database has seen in the bucket.
    pub fn precedes(&self, mark: Mark) -> bool {
        self.seen.is_none_or(|seen| seen.serial < mark.serial)
    }
}

impl Store {
    /// What the database knows of its own past.
    pub async fn continuity(&self, now: Timestamp) -> Result<Continuity, StoreError> {
        let sql = "SELECT * FROM release.continuity($1)";
        let row = self.pool.call_one(sql, &[(&now, Type::TIMESTAMPTZ)]).await?;
        let mark = |run, serial| {
            let parts = Option::zip(row.try_get(run)?, row.try_get(serial)?);
            Ok::<_, StoreError>(parts.map(|(run, serial)| Mark { run, serial }))
        };
        Ok(Continuity {
            standing: match row.try_get("standing")? {
                "empty" => Standing::Empty,
                "new" => Standing::New,
                "restarted" => Standing::Restarted,
                "interrupted" => Standing::Interrupted,
                "reloaded" => Standing::Reloaded,
                "unconfirmed" => Standing::Unconfirmed,
                "confirmed" => Standing::Confirmed,
                other => return Err(unexpected(other)),
            },
            proposed: mark("proposed_run", "proposed_serial")?,
            seen: mark("last_run", "last_serial")?,
            is_due: row.try_get("is_due")?,
            reservable: row.try_get::<_, i64>("reservable")?.cast_unsigned(),
            doubted_since: row.try_get("doubted_since")?,
            recovered_at: row.try_get("last_recovery")?,
            has_just_recovered: row.try_get("has_just_recovered")?,
            incarnation: row.try_get("incarnation")?,
        })
    }

    /// Deals with what has happened, and makes the mark that follows `found`. With a `cause` it closes the lists.
    ///
    /// `None` if `read` is no longer true.
    pub async fn propose_mark(
        &self,
        read: &Continuity,
        found: Option<Mark>,
        cause: Option<Cause>,
        keep_until: Timestamp,
        now: Timestamp,
    ) -> Result<Option<Mark>, StoreError> {
        let parameters: Parameters = &[
            (&read.proposed.map_or(0, |mark| mark.serial), Type::INT8),
            (&read.incarnation, Type::TEXT),
            (&found.filter(|&mark| read.knows(mark)).map(|mark| mark.run), Type::UUID),
            (&found.map_or(0, |mark| mark.serial), Type::INT8),
            (&cause.map(Cause::name), Type::TEXT),
            (&keep_until, Type::TIMESTAMPTZ),
            (&now, Type::TIMESTAMPTZ),
        ];
        let sql = "SELECT * FROM release.propose_mark($1, $2, $3, $4, $5, $6, $7)";
        let Some(row) = self.pool.call(sql, parameters).await?.pop() else { return Ok(None) };
        Ok(Some(Mark { run: row.try_get("mark_run")?, serial: row.try_get("mark_serial")? }))
    }

    /// Lets replicas reserve what was proposed under a mark that is now in the bucket.
    pub async fn grant_limits(&self, mark: Mark) -> Result<(), StoreError> {
        let parameters: Parameters = &[(&mark.run, Type::UUID), (&mark.serial, Type::INT8)];
        self.pool.call("SELECT release.grant_limits($1, $2)", parameters).await.map(drop)
    }
}
