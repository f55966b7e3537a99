//! The backend's status, from what the plan found.

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::apis::meta::v1 as meta;
use kube::ResourceExt;
use serde::Deserialize;
use serde_json::Value;
use wb_crd::{BackendStatus, Kind, Purpose, Time, WalletBackend, active_key, to_json};

use super::outcome::{Action, Notice, Plan, Verb};
use super::{challenge, relay};
use crate::observed::{Observed, find_secret};
use crate::resources::settings::Settings;
use crate::resources::{self, SETTINGS};

/// Problems that often end by themselves, as while a dependency starts. Flux and Helm take `Stalled` as final.
const TRANSIENT: [&str; 15] = [
    "BrokersUnavailable",
    "BucketUnavailable",
    "CertManagerMissing",
    "CertificateAwaitingApproval",
    "CertificatePending",
    "DatabaseUnavailable",
    "HsmUnavailable",
    "ImagePullFailed",
    "KeyJobFailed",
    "MissingConfigMap",
    "MissingSecret",
    "PodFailing",
    "RouteNotAccepted",
    "Unschedulable",
    "WriteFailed",
];
/// For so long after it began to reconcile, those do not make a backend `Stalled`.
const GRACE_PERIOD: SignedDuration = SignedDuration::from_mins(5);

/// A condition as it should be.
struct Condition {
    name: &'static str,
    holds: bool,
    notice: Notice,
}

/// The action that records the status, unless it is recorded already. Failed actions are in `stalled` by now.
pub(crate) fn record(plan: &Plan, seen: &Observed) -> Option<Action> {
    let backend = &seen.backend;
    let before = backend.status.clone().unwrap_or_default();
    let generation = backend.metadata.generation;
    let conditions = conditions(plan, seen);
    let servers = seen.servers();
    let settings_name = servers.template_annotation(SETTINGS);
    let settings = settings_name.and_then(|name| Settings::read(find_secret(&seen.secrets, name)?));
    let labels = resources::component_labels(backend, resources::SERVER);
    let selector: Vec<_> = labels.iter().map(|(name, value)| format!("{name}={value}")).collect();

    let mut status = BackendStatus {
        observed_generation: generation,
        conditions: conditions.iter().map(|each| each.dated(&before, generation, seen.now)).collect(),
        warnings: settings.as_ref().map(|settings| warnings(backend, settings)).unwrap_or_default(),
        replicas: Some(servers.status().and_then(|status| status.replicas).unwrap_or(0)),
        ready_replicas: Some(servers.status().and_then(|status| status.ready_replicas).unwrap_or(0)),
        selector: Some(selector.join(",")),
        challenge_key_rotated_at: challenge::rotated_at(backend, &seen.secrets).map(Time),
        ..before.clone()
    };
    for purpose in Purpose::all() {
        let key = active_key(&seen.keys, purpose).filter(|_| purpose.is_used_by(&backend.spec));
        *status.active_key_mut(purpose) = key.map(ResourceExt::name_any);
    }
    if let Some(Settings { spec, trial, .. }) = settings.filter(|_| servers.is_rolled_out()) {
        status.image = Some(spec.image);
        status.version = trial.report.map(|report| report.version);
    }
    if status == before {
        return None;
    }
    let changed = WalletBackend { status: Some(status), ..backend.clone() };
    let mut action = Action::new(Verb::ReplaceStatus, Kind::WalletBackend, &changed);
    for condition in conditions {
        condition.announce(&before, generation, !plan.stalled.is_empty(), &mut action);
    }
    Some(action)
}

/// Likewise for a backend that cannot be planned, since it or one of its objects cannot be read.
pub(crate) fn record_invalid(backend: &Value, problem: &str, now: Timestamp) -> Option<Action> {
    let before = BackendStatus::deserialize(&backend["status"]).unwrap_or_default();
    let generation = backend["metadata"]["generation"].as_i64();
    let notice =
        Notice::new("InvalidObject", format!("{problem}; nothing is changed until that is corrected"));
    let conditions = [
        Condition { name: "Ready", holds: false, notice: notice.clone() },
        Condition { name: "Reconciling", holds: false, notice: Notice::new("Idle", "") },
        Condition { name: "Stalled", holds: true, notice: notice.clone() },
    ];
    let status = BackendStatus {
        observed_generation: generation,
        conditions: conditions.iter().map(|each| each.dated(&before, generation, now)).collect(),
        ..before.clone()
    };
    if status == before {
        return None;
    }
    let mut changed = backend.clone();
    changed["status"] = to_json(&status);
    let mut action = Action::new(Verb::ReplaceStatus, Kind::WalletBackend, &changed);
    action.warn(notice);
    Some(action)
}

fn conditions(plan: &Plan, seen: &Observed) -> Vec<Condition> {
    let problem = summary(&plan.stalled);
    let unready = problem.clone().or(plan.progress.first().cloned());
    let is_transient = plan.stalled.iter().all(|notice| TRANSIENT.contains(&&*notice.reason));
    let is_in_grace_period = is_transient && !grace_period_is_over(&seen.backend, seen.now);
    let stalled = if is_in_grace_period { None } else { problem };
    let reconciling = if stalled.is_some() { None } else { unready.clone() };
    let is_available = seen.servers().is_available();

    let holds_if = |name, notice: Option<Notice>, otherwise| Condition {
        name,
        holds: notice.is_some(),
        notice: notice.unwrap_or_else(|| Notice::new(otherwise, "")),
    };
    let mut conditions = vec![
        Condition {
            name: "Ready",
            holds: unready.is_none(),
            notice: unready
                .unwrap_or_else(|| Notice::new("Serving", "every pod serves what the spec asks for")),
        },
        holds_if("Reconciling", reconciling, "Idle"),
        holds_if("Stalled", stalled, "NoProblem"),
        holds_if("Available", is_available.then(|| Notice::new("PodsAvailable", "")), "NoPodAvailable"),
        holds_if("RotationBlocked", summary(&plan.blocked), "NoProblem"),
    ];
    if let Some((holds, notice)) = relay::state(seen) {
        conditions.push(Condition { name: "EventsRelayed", holds, notice });
    }
    conditions
}

impl Condition {
    fn dated(&self, before: &BackendStatus, generation: Option<i64>, now: Timestamp) -> meta::Condition {
        let now = meta::Time(k8s_openapi::jiff::Timestamp::from_second(now.as_second()).unwrap_or_default());
        let unchanged = self.unchanged(before, generation);
        meta::Condition {
            type_: self.name.into(),
            status: self.status().into(),
            reason: self.notice.reason.clone(),
            message: self.notice.message.clone(),
            observed_generation: generation,
            last_transition_time: unchanged.map_or(now, |old| old.last_transition_time.clone()),
        }
    }

    /// Adds an Event, if the condition is news.
    fn announce(
        self,
        before: &BackendStatus,
        generation: Option<i64>,
        has_problems: bool,
        action: &mut Action,
    ) {
        let unchanged = self.unchanged(before, generation);
        let holds_anew = self.holds && unchanged.is_none_or(|old| old.reason != self.notice.reason);
        let fails_anew = !self.holds && unchanged.is_none();
        match self.name {
            "EventsRelayed" if fails_anew && self.notice.reason != "RollingOut" => action.warn(self.notice),
            "Stalled" | "RotationBlocked" if holds_anew => action.warn(self.notice),
            "Reconciling" if holds_anew && has_problems => action.warn(self.notice),
            "Ready" if holds_anew => action.tell(self.notice),
            _ => {}
        }
    }

    /// The recorded condition, if it has the same status. Reconciling begins anew with each spec.
    fn unchanged<'a>(
        &self,
        before: &'a BackendStatus,
        generation: Option<i64>,
    ) -> Option<&'a meta::Condition> {
        let old =
            before.conditions.iter().find(|old| old.type_ == self.name && old.status == self.status())?;
        let begins_anew = self.name == "Reconciling" && self.holds && old.observed_generation != generation;
        (!begins_anew).then_some(old)
    }

    fn status(&self) -> &'static str {
        if self.holds { "True" } else { "False" }
    }
}

fn grace_period_is_over(backend: &WalletBackend, now: Timestamp) -> bool {
    let holding_under_this_spec = |name| {
        let condition = backend.condition(name)?;
        (condition.status == "True" && condition.observed_generation == backend.metadata.generation)
            .then_some(condition)
    };
    let has_run_out = holding_under_this_spec("Reconciling").is_some_and(|old| {
        old.last_transition_time.0.as_second() + GRACE_PERIOD.as_secs() <= now.as_second()
    });
    // A Job whose pod never starts ends as CheckFailed, and the next Job is no fresh start.
    let ran_out_before = holding_under_this_spec("Stalled")
        .is_some_and(|old| TRANSIENT.contains(&&*old.reason) || old.reason == "CheckFailed");
    has_run_out || ran_out_before
}

fn warnings(WalletBackend { spec, .. }: &WalletBackend, settings: &Settings<'_>) -> Vec<String> {
    let Some(report) = &settings.trial.report else { return Vec::new() };
    let connections = settings.spec.database.connections.unsigned_abs();
    let replicas = spec.replicas.unsigned_abs();
    let relays = spec.events.as_ref().map_or(0, |events| events.replicas.unsigned_abs());
    let mut warnings = report.warnings.clone();
    if let Some(shortage) = report
        .connection_limit
        .as_ref()
        .and_then(|limit| limit.warning(connections, settings.spec.devices.is_some(), replicas, relays))
    {
        warnings.push(format!("database: {shortage}"));
    }
    warnings
}

/// The first notice's reason, with every message.
fn summary(notices: &[Notice]) -> Option<Notice> {
    let messages: Vec<_> = notices.iter().take(8).map(|notice| notice.message.as_str()).collect();
    Some(Notice { reason: notices.first()?.reason.clone(), message: messages.join(". Also: ") })
}
