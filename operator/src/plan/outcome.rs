//! What planning yields: actions, notices, and a time to look again.

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::{Timestamp, TimestampArithmetic};
use serde_json::Value;
use wb_crd::{Failure, Kind, Purpose, to_json};
use wb_task::Backoff;

/// After a failed Job or request. Each further pause is twice the last.
const FIRST_PAUSE: Duration = Duration::from_secs(10);
/// For the steps of a key, which may wait for a CA.
const LONGEST_PAUSE_OF_A_KEY: Duration = Duration::from_secs(600);

/// What to do about one backend, or about one of its subjects.
pub(crate) struct Plan {
    pub(crate) actions: Vec<Action>,
    /// Objects that exist, as they should be. Once the API server has said what it would make of them, planning
    /// again tells which need an action.
    pub(crate) to_preview: Vec<(Kind, Value)>,
    /// The next time at which something falls due, if nothing changes before.
    pub(crate) look_again: Option<Timestamp>,
    /// What needs a person, or a dependency's return.
    pub(crate) stalled: Vec<Notice>,
    /// What is under way.
    pub(crate) progress: Vec<Notice>,
    /// What holds up a rotation while the old key still serves.
    pub(crate) blocked: Vec<Notice>,
    /// The purposes whose rotation is late enough for an alert.
    pub(crate) overdue: BTreeSet<Purpose>,
    /// The Jobs and CertificateRequests whose results are awaited. `leftovers` deletes the others.
    pub(super) awaited: BTreeSet<String>,
    now: Timestamp,
}

#[derive(Debug)]
pub(crate) struct Action {
    pub(crate) verb: Verb,
    pub(crate) kind: Kind,
    pub(crate) object: Value,
    /// To publish once it is done.
    pub(crate) events: Vec<Event>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verb {
    /// Server-side apply.
    Apply,
    /// Unless it exists.
    Create,
    /// Unless it has changed since it was read, as are the rest.
    Merge,
    Replace,
    ReplaceStatus,
    Delete,
}

/// What a condition or an Event says.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Notice {
    pub(crate) reason: String,
    pub(crate) message: String,
}

#[derive(Debug)]
pub(crate) struct Event {
    pub(crate) is_warning: bool,
    pub(crate) notice: Notice,
}

impl Plan {
    /// Nothing to do, as of `now`.
    pub(super) fn new(now: Timestamp) -> Self {
        Self {
            actions: Vec::new(),
            to_preview: Vec::new(),
            look_again: None,
            stalled: Vec::new(),
            progress: Vec::new(),
            blocked: Vec::new(),
            overdue: BTreeSet::new(),
            awaited: BTreeSet::new(),
            now,
        }
    }

    /// The first notice of each kind gives a condition its reason, so the order of additions matters.
    pub(super) fn add(&mut self, other: Self) {
        let Self {
            actions,
            to_preview,
            look_again,
            mut stalled,
            progress,
            blocked,
            overdue,
            awaited,
            now: _,
        } = other;
        self.actions.extend(actions);
        self.to_preview.extend(to_preview);
        self.look_again = self.look_again.into_iter().chain(look_again).min();
        stalled.retain(|notice| !self.stalled.contains(notice));
        self.stalled.extend(stalled);
        self.progress.extend(progress);
        self.blocked.extend(blocked);
        self.overdue.extend(overdue);
        self.awaited.extend(awaited);
    }

    pub(super) fn act(&mut self, verb: Verb, kind: Kind, object: &impl serde::Serialize) -> &mut Action {
        self.actions.push_mut(Action::new(verb, kind, object))
    }

    /// Whether `time` has come. If not, the planner will look again then.
    pub(super) fn is_due(&mut self, time: Timestamp) -> bool {
        let is_due = time <= self.now;
        if !is_due {
            self.look_again_at(time);
        }
        is_due
    }

    pub(super) fn look_again_at(&mut self, time: Timestamp) {
        self.look_again = Some(self.look_again.map_or(time, |known| known.min(time)));
    }

    /// Whether the pause is over that follows the last of so many failures.
    pub(super) fn may_retry(&mut self, failed_at: Timestamp, failures: u32, longest_pause: Duration) -> bool {
        let pause = Backoff::between(FIRST_PAUSE, longest_pause).pause_after(failures);
        self.is_due(later(failed_at, pause))
    }

    /// The number of the attempt to make now at a key's step, unless it is too soon after the last.
    pub(super) fn attempt(&mut self, last: Option<&Failure>) -> Option<i32> {
        let Some(last) = last else { return Some(0) };
        self.may_retry(last.at.0, last.count.unsigned_abs(), LONGEST_PAUSE_OF_A_KEY).then_some(last.count)
    }
}

impl Action {
    pub(super) fn new(verb: Verb, kind: Kind, object: &impl serde::Serialize) -> Self {
        Self { verb, kind, object: to_json(object), events: Vec::new() }
    }

    pub(crate) fn name(&self) -> &str {
        self.object["metadata"]["name"].as_str().unwrap_or_default()
    }

    pub(super) fn tell(&mut self, notice: Notice) {
        self.events.push(Event { is_warning: false, notice });
    }

    pub(super) fn warn(&mut self, notice: Notice) {
        self.events.push(Event { is_warning: true, notice });
    }
}

impl Notice {
    /// The message is kept to what an Event may hold.
    pub(crate) fn new(reason: impl Into<String>, message: impl AsRef<str>) -> Self {
        let line = message.as_ref().split_whitespace().collect::<Vec<_>>().join(" ");
        Self { reason: reason.into(), message: line[..line.floor_char_boundary(1000)].into() }
    }
}

/// A time from a record, plus a period. Anyone may have written the record, so the sum may be past the end of time.
pub(super) fn later(time: Timestamp, period: impl Into<TimestampArithmetic>) -> Timestamp {
    time.checked_add(period).unwrap_or(Timestamp::MAX)
}
