//! What one publisher remembers from earlier readings. Its memory does not go back in time when the database does.

use std::time::{Duration, Instant};

use wb_lists::mark::{Comparison, Observation};
use wb_store::{Continuity, MarkId};

/// The longest that the last reading of a primary may lie before its shutdown, for a switchover to count as clean.
const SHUTDOWN_GAP: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Witness {
    /// The latest mark that this publisher has written or read while its database owned the bucket.
    own_mark: Option<MarkId>,
    /// How far the owner's log was written at the last reading, and when that was asked.
    log: Option<(i64, Instant)>,
    standstill: Option<Standstill>,
}

/// For how long nobody has written a mark: to this bucket, or for this database to any other.
struct Standstill {
    incarnation: String,
    in_database: Option<MarkId>,
    in_bucket: Option<MarkId>,
    /// Of the publishers at the right bucket, if this may be another.
    failures: Option<i64>,
    since: Instant,
    /// Whether it began because the bucket's mark changed.
    follows_a_mark: bool,
}

/// What a publisher's memory adds to an observation.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Testimony {
    /// It has worked for the bucket's owner. A drill has publishers of its own, so this database is that one's
    /// successor.
    pub(super) has_served_owner: bool,
    /// It has seen the database's latest mark in this very bucket.
    pub(super) has_seen_latest_mark: bool,
    /// It has seen a mark of this database that the database no longer knows.
    pub(super) has_seen_forgotten_mark: bool,
    /// It has seen a later mark in this bucket than the one that is there now.
    pub(super) has_seen_bucket_go_back: bool,
    /// The mark has changed under its eyes.
    pub(super) has_seen_a_writer: bool,
    /// No mark has been written for as long as the lease lasts.
    pub(super) is_silent: bool,
}

impl Witness {
    pub(super) fn note_log(&mut self, database: &Continuity, asked_at: Instant) {
        if database.owns_bucket {
            self.log = database.log_written_to.map(|position| (position, asked_at));
        }
    }

    pub(super) fn note_own_mark(&mut self, mark: MarkId) {
        self.own_mark = Some(mark);
    }

    /// For when the database has been found to have gone back.
    pub(super) fn forget_own_mark(&mut self) {
        self.own_mark = None;
    }

    /// For when the bucket or the database has failed, which may have kept the owner from writing too.
    pub(super) fn forget_standstill(&mut self) {
        self.standstill = None;
    }

    pub(super) fn has_seen_latest_mark(&self, database: &Continuity) -> bool {
        self.own_mark.is_some_and(|mark| database.knows(mark))
    }

    /// Whether the last primary shut down in order just after it was last read, and this one has replayed its log
    /// past that reading. A primary that shuts down in order first sends the rest to each standby that is connected.
    pub(super) fn has_seen_switchover(&self, database: &Continuity, shutdown: Option<Instant>) -> bool {
        let Some((position, asked_at)) = self.log else { return false };
        let was_shut_down = shutdown.is_some_and(|at| (asked_at..asked_at + SHUTDOWN_GAP).contains(&at));
        was_shut_down && database.log_replayed_to.is_some_and(|replayed| replayed > position)
    }

    pub(super) fn testify(&mut self, observation: &Observation) -> Testimony {
        let Observation { database, stored, comparison } = observation;
        let latest_serial = database.proposed.map_or(0, |mark| mark.serial);
        let has_seen_forgotten_mark =
            self.own_mark.is_some_and(|mark| !database.knows(mark) && latest_serial <= mark.serial);
        let has_seen_bucket_go_back =
            self.own_mark.map(|mark| mark.serial) > stored.id().map(|mark| mark.serial);
        if database.owns_bucket && *comparison == Comparison::Current && !has_seen_forgotten_mark {
            self.own_mark = stored.id();
        }

        let earlier = self.standstill.take().filter(|earlier| earlier.incarnation == database.incarnation);
        let failures = (*comparison == Comparison::Outdated).then_some(database.bucket_failures);
        let is_unchanged = |earlier: &Standstill| {
            earlier.in_database == database.seen
                && earlier.in_bucket == stored.id()
                && earlier.failures == failures
        };
        let standstill = match earlier {
            Some(same) if is_unchanged(&same) => same,
            earlier => Standstill {
                incarnation: database.incarnation.clone(),
                in_database: database.seen,
                in_bucket: stored.id(),
                failures,
                since: Instant::now(),
                follows_a_mark: earlier.is_some_and(|earlier| earlier.in_bucket != stored.id()),
            },
        };
        let testimony = Testimony {
            has_served_owner: self.own_mark.is_some(),
            has_seen_latest_mark: self.has_seen_latest_mark(database),
            has_seen_forgotten_mark,
            has_seen_bucket_go_back,
            has_seen_a_writer: standstill.follows_a_mark,
            is_silent: standstill.since.elapsed() >= stored.lease(),
        };
        self.standstill = Some(standstill);
        testimony
    }
}
