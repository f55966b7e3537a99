//! What one publisher remembers from earlier readings. Its memory does not go back in time when the database does.

use std::time::{Duration, Instant};

use wb_lists::mark::{Comparison, Observation};
use wb_store::{Continuity, MarkId};

/// The longest that the last reading of a primary may lie before its shutdown, for a switchover to count as clean.
const SHUTDOWN_GAP: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct History {
    /// The latest mark that this publisher has written or read while its database owned the bucket.
    remembered_mark: Option<MarkId>,
    log: Option<LogPosition>,
    quiet_period: Option<QuietPeriod>,
}

/// How far the write-ahead log of the bucket's owner was written at the last reading.
#[derive(Clone, Copy)]
struct LogPosition {
    written_to: i64,
    asked_at: Instant,
}

/// For how long nobody has written a mark: to this bucket, or for this database to any other.
struct QuietPeriod {
    incarnation: String,
    in_database: Option<MarkId>,
    in_bucket: Option<MarkId>,
    /// If this may be the wrong bucket: how often the publishers at the right one have failed to reach it. While
    /// that rises they are alive, though they write no mark.
    failures: Option<i64>,
    since: Instant,
    /// Whether it began because the bucket's mark changed.
    follows_a_mark: bool,
}

/// What a publisher's memory adds to an observation.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Evidence {
    /// It has worked for the bucket's owner. A drill has publishers of its own, so this database is that one's
    /// successor.
    pub(super) has_served_owner: bool,
    /// The mark that it remembers from this very bucket is still the database's current one.
    pub(super) has_seen_latest_mark: bool,
    /// It has seen a mark of this database that the database no longer knows.
    pub(super) has_seen_forgotten_mark: bool,
    /// It has seen a later mark in this bucket than the one that is there now.
    pub(super) has_seen_bucket_go_back: bool,
    /// The mark has changed under its eyes.
    pub(super) has_seen_a_writer: bool,
    /// No mark has been written for as long as the mark's lease lasts.
    pub(super) is_silent: bool,
}

impl History {
    pub(super) fn note_log_position(&mut self, database: &Continuity, asked_at: Instant) {
        if database.owns_bucket {
            self.log = database.log_written_to.map(|written_to| LogPosition { written_to, asked_at });
        }
    }

    pub(super) fn note_own_mark(&mut self, mark: MarkId) {
        self.remembered_mark = Some(mark);
    }

    /// For when the database has been found to have gone back.
    pub(super) fn forget_mark(&mut self) {
        self.remembered_mark = None;
    }

    /// For when the bucket or the database has failed, which may have kept the owner from writing too.
    pub(super) fn forget_quiet_period(&mut self) {
        self.quiet_period = None;
    }

    pub(super) fn has_seen_latest_mark(&self, database: &Continuity) -> bool {
        self.remembered_mark.is_some_and(|mark| database.is_current_mark(mark))
    }

    /// Whether the last primary shut down in order just after it was last read, and this one has replayed its log
    /// past that reading. A primary that shuts down in order first sends the rest to each standby that is connected.
    pub(super) fn has_seen_switchover(&self, database: &Continuity, shutdown: Option<Instant>) -> bool {
        let Some(LogPosition { written_to, asked_at }) = self.log else { return false };
        let was_shut_down = shutdown.is_some_and(|at| (asked_at..asked_at + SHUTDOWN_GAP).contains(&at));
        was_shut_down && database.log_replayed_to.is_some_and(|replayed| replayed > written_to)
    }

    /// Takes in a new observation, and says what is known with it.
    pub(super) fn update(&mut self, observation: &Observation) -> Evidence {
        let Observation { database, stored, comparison } = observation;
        let latest_serial = database.proposed.map_or(0, |mark| mark.serial);
        // A mark also stops being current when a later one replaces it, but then the database has a higher serial.
        let has_seen_forgotten_mark = self
            .remembered_mark
            .is_some_and(|mark| !database.is_current_mark(mark) && latest_serial <= mark.serial);
        let has_seen_bucket_go_back = self
            .remembered_mark
            .is_some_and(|remembered| stored.id().is_none_or(|found| found.serial < remembered.serial));
        if database.owns_bucket && *comparison == Comparison::Current && !has_seen_forgotten_mark {
            self.remembered_mark = stored.id();
        }

        let earlier = self.quiet_period.take().filter(|earlier| earlier.incarnation == database.incarnation);
        let failures = (*comparison == Comparison::Outdated).then_some(database.bucket_failures);
        let is_unchanged = |earlier: &QuietPeriod| {
            earlier.in_database == database.seen
                && earlier.in_bucket == stored.id()
                && earlier.failures == failures
        };
        let quiet_period = match earlier {
            Some(same) if is_unchanged(&same) => same,
            earlier => QuietPeriod {
                incarnation: database.incarnation.clone(),
                in_database: database.seen,
                in_bucket: stored.id(),
                failures,
                since: Instant::now(),
                follows_a_mark: earlier.is_some_and(|earlier| earlier.in_bucket != stored.id()),
            },
        };
        let evidence = Evidence {
            has_served_owner: self.remembered_mark.is_some(),
            has_seen_latest_mark: self.has_seen_latest_mark(database),
            has_seen_forgotten_mark,
            has_seen_bucket_go_back,
            has_seen_a_writer: quiet_period.follows_a_mark,
            is_silent: quiet_period.since.elapsed() >= stored.lease(),
        };
        self.quiet_period = Some(quiet_period);
        evidence
    }
}
