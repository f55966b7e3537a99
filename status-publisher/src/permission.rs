//! Whether this publisher may write to the bucket at present, and if not, why it stands by.
//!
//! A publisher that stands by still serves the lists, and still takes revocations back from the bucket.

use std::time::{Duration, Instant};

use tokio::sync::watch;
use wb_lists::NotOurs;

/// A shorter pause is routine, as when a store shows a new mark a moment late.
pub(crate) const NOTABLE: Duration = Duration::from_secs(2);
/// A longer one does not end by itself. The log repeats its cause this often.
pub(crate) const LASTING: Duration = Duration::from_secs(60);
/// A reading of the mark counts for so long. It is less than the mark's lease, after which another database may
/// take the bucket over.
const READING_LASTS: Duration = Duration::from_secs(20);

/// Why a publisher writes nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Blocker {
    #[error("it has not been able to read the mark lately")]
    MarkUnread,
    #[error(transparent)]
    NotOurs(#[from] NotOurs),
    #[error("it is watching the mark for half a minute, to see that no other database uses the bucket")]
    Watching,
    #[error(
        "another database writes marks to this bucket; give a drill or a second backend its own bucket.url and its \
         own events.topic, or stop the other database's publishers if this one is to replace it"
    )]
    OtherDatabase,
    #[error(
        "this database has run beside the one that owns the bucket, and so counts as a copy; if it is to replace \
         that one, stop the other's publishers and run `wbctl recover`"
    )]
    Copy,
    /// Lists of our own would clash with those of a restore, and wallets would be told that they have no account.
    #[error(
        "the database is empty, and the bucket is that of a backend that has stopped: restore the database, or run \
         `wbctl recover` to go on without it, as happens by itself after an hour"
    )]
    EmptyDatabase,
    #[error(
        "the database's latest mark is not in this bucket: other publishers have another bucket.url, or the store \
         answers reads late"
    )]
    OtherBucket,
    #[error("its status key was replaced, and signs nothing more")]
    KeyReplaced,
    #[error("its clock is far from the database's, with which a publisher's has agreed in the last seconds")]
    WrongClock,
}

/// The publisher's permission to write, which the [`MarkKeeper`](crate::mark::MarkKeeper) gives and withdraws.
/// Clones share it.
#[derive(Clone)]
pub(crate) struct Permission(watch::Sender<State>);

pub(crate) struct State {
    blocker: Option<Blocker>,
    /// When `blocker` last changed.
    since: Instant,
    mark_read_at: Instant,
}

impl Permission {
    pub(crate) fn withheld() -> Self {
        let now = Instant::now();
        Self(watch::Sender::new(State { blocker: Some(Blocker::MarkUnread), since: now, mark_read_at: now }))
    }

    pub(crate) fn check(&self) -> Result<(), Blocker> {
        self.blocked_for(Duration::ZERO).map_or(Ok(()), Err)
    }

    /// Why the publisher stands by, if it has done so for this long.
    pub(crate) fn blocked_for(&self, at_least: Duration) -> Option<Blocker> {
        let state = self.0.borrow();
        match &state.blocker {
            Some(blocker) => (state.since.elapsed() >= at_least).then(|| blocker.clone()),
            None => (state.mark_read_at.elapsed() >= READING_LASTS + at_least).then_some(Blocker::MarkUnread),
        }
    }

    /// Wakes its holder when the publisher begins or ceases to stand by.
    pub(crate) fn changes(&self) -> watch::Receiver<State> {
        self.0.subscribe()
    }

    /// Has the work that waits for a change try again.
    pub(crate) fn wake(&self) {
        self.0.send_modify(|_| {});
    }

    pub(crate) fn set(&self, blocker: Option<Blocker>, mark_read_at: Instant) {
        self.0.send_if_modified(|state| {
            let has_changed = state.blocker != blocker;
            if has_changed {
                state.since = Instant::now();
            }
            state.blocker = blocker;
            state.mark_read_at = mark_read_at;
            has_changed
        });
    }
}
