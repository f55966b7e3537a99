//! The planner: from what was observed to what to do, with no I/O and no clock.
//!
//! It acts only on what it has seen recorded, never on what it decides in the same pass. So its actions may be
//! carried out in any order, twice, or not at all.

mod authority;
mod certification;
mod challenge;
mod drift;
mod files;
mod jobs;
mod key;
mod preflight;
mod rotation;
mod status;
mod workload;

use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};
use kube::ResourceExt;
use serde_json::Value;

use crate::api::{Purpose, SigningKey, to_json};
use crate::kind::Kind;
use crate::observed::Observed;

/// What to do about one backend.
#[derive(Default)]
pub(crate) struct Plan {
    pub(crate) actions: Vec<Action>,
    /// The next time at which something falls due, if nothing changes before.
    pub(crate) look_again: Option<Timestamp>,
    /// What needs a person, or a dependency's return.
    pub(crate) stalled: Vec<Finding>,
    /// What is under way.
    pub(crate) progress: Vec<Finding>,
    /// What holds up a rotation while the old key still serves.
    pub(crate) blocked: Vec<Finding>,
    /// The purposes whose rotation is late enough for an alert.
    pub(crate) overdue: BTreeSet<Purpose>,
    /// The Jobs and CertificateRequests whose results are awaited.
    awaited: BTreeSet<String>,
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

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Finding {
    pub(crate) reason: String,
    pub(crate) message: String,
}

#[derive(Debug)]
pub(crate) struct Event {
    pub(crate) is_warning: bool,
    pub(crate) finding: Finding,
}

/// One pass over one backend. Each file in `plan/` adds its part.
struct Planner<'a> {
    seen: &'a Observed,
    plan: Plan,
}

pub(crate) fn plan(seen: &Observed) -> Plan {
    let mut planner = Planner { seen, plan: Plan::default() };
    let settings = planner.try_settings();
    let active = Purpose::ALL.map(|purpose| planner.rotate(purpose, settings.in_force()));
    let challenge = planner.keep_challenge_keys();
    // If the HSM has since refused their PIN, a rollout would have every new pod try it.
    let usable = settings.in_force().filter(|settings| settings.trial.pin_refused_under.is_none());
    let config = planner.run_servers(usable, active, challenge.as_ref());
    planner.surround_servers();
    planner.drop_unawaited();
    planner.drop_unused_secrets(&settings, config.as_deref());
    let mut plan = planner.plan;
    if seen.backend.spec.suspend && !std::mem::take(&mut plan.actions).is_empty() {
        plan.stalled.insert(0, Finding::new("Suspended", "there is work to do, and spec.suspend is set"));
    }
    plan
}

/// The key that pods should sign with: the newest that was activated and is not retired.
pub(crate) fn active_key(keys: &[SigningKey], purpose: Purpose) -> Option<&SigningKey> {
    keys.iter().rfind(|key| {
        key.spec.purpose == purpose && key.spec.activated_at.is_some() && key.spec.retired_at.is_none()
    })
}

impl Planner<'_> {
    fn act(&mut self, verb: Verb, kind: Kind, object: &impl serde::Serialize) -> &mut Action {
        self.plan.actions.push_mut(Action { verb, kind, object: to_json(object), events: Vec::new() })
    }

    /// Whether `time` has come. If not, the planner will look again then.
    fn is_due(&mut self, time: Timestamp) -> bool {
        let is_due = time <= self.seen.now;
        if !is_due {
            self.plan.look_again = Some(self.plan.look_again.map_or(time, |known| known.min(time)));
        }
        is_due
    }

    /// Whether to try again after `count` failures: first after 10 s, then twice as late each time, up to `most` seconds.
    fn may_retry(&mut self, failed_at: Timestamp, count: u32, most: i64) -> bool {
        self.is_due(failed_at + SignedDuration::from_secs((5_i64 << count.clamp(1, 20)).min(most)))
    }

    fn name(&self) -> String {
        self.seen.backend.name_any()
    }
}

impl Action {
    pub(crate) fn name(&self) -> &str {
        self.object["metadata"]["name"].as_str().unwrap_or_default()
    }

    fn tell(&mut self, finding: Finding) {
        self.events.push(Event { is_warning: false, finding });
    }

    fn warn(&mut self, finding: Finding) {
        self.events.push(Event { is_warning: true, finding });
    }
}

impl Finding {
    /// The message is kept to what an Event may hold.
    pub(crate) fn new(reason: impl Into<String>, message: impl AsRef<str>) -> Self {
        let line = message.as_ref().split_whitespace().collect::<Vec<_>>().join(" ");
        Self { reason: reason.into(), message: line[..line.floor_char_boundary(1000)].into() }
    }
}
