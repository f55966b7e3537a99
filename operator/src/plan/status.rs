//! The backend's status, from what the plan found.

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::apis::meta::v1 as meta;
use kube::ResourceExt;
use wb_crd::{BackendStatus, Kind, Purpose, Time, WalletBackend, active_key, to_json};

use super::outcome::{Action, Finding, Plan, Verb};
use super::{challenge, relay};
use crate::observed::{Observed, find_secret};
use crate::resources::settings::Settings;
use crate::resources::{self, SETTINGS};

/// Troubles that often end by themselves, as while a dependency starts. Flux and Helm take `Stalled` as final.
const PASSING: [&str; 14] = [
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
];
/// For so long after it began to reconcile, those do not make a backend `Stalled`.
const PATIENCE: SignedDuration = SignedDuration::from_mins(5);

/// The action that records the status, unless it is recorded already. Refused actions are in `stalled` by now.
pub(crate) fn record(plan: &Plan, seen: &Observed) -> Option<Action> {
    let (backend, before) = (&seen.backend, seen.backend.status.clone().unwrap_or_default());
    let count = |field: &str| {
        Some(
            seen.servers().deployment.and_then(|deployment| deployment["status"][field].as_i64()).unwrap_or(0)
                as i32,
        )
    };
    let fine = |reason: &str, message: &str| Finding::new(reason, message);
    let (trouble, blocked) = (sum(&plan.stalled), sum(&plan.blocked));
    let unready = trouble.clone().or(plan.progress.first().cloned());
    let may_pass = plan.stalled.iter().all(|finding| PASSING.contains(&&*finding.reason));
    let stalled = trouble.clone().filter(|_| !may_pass || has_waited(backend, seen.now));
    let progress = unready.clone().filter(|_| stalled.is_none());
    let is_available = count("availableReplicas") > Some(0);
    let conditions = [
        (
            "Ready",
            unready.is_none(),
            unready.unwrap_or_else(|| fine("Serving", "every pod serves what the spec asks for")),
        ),
        ("Reconciling", progress.is_some(), progress.unwrap_or_else(|| fine("Idle", ""))),
        ("Stalled", stalled.is_some(), stalled.unwrap_or_else(|| fine("NoProblem", ""))),
        ("Available", is_available, fine(if is_available { "PodsAvailable" } else { "NoPodAvailable" }, "")),
        ("RotationBlocked", blocked.is_some(), blocked.unwrap_or_else(|| fine("NoProblem", ""))),
    ];

    let mut action = Action {
        verb: Verb::ReplaceStatus,
        kind: Kind::WalletBackend,
        object: <_>::default(),
        events: Vec::new(),
    };
    let relays = relay::standing(seen);
    let conditions =
        conditions.into_iter().chain(relays.map(|(holds, finding)| ("EventsRelayed", holds, finding)));
    let conditions = conditions.map(|(name, holds, finding)| {
        let status = if holds { "True" } else { "False" };
        let unchanged = if name == "Reconciling" && holds {
            holding(backend, name)
        } else {
            backend.condition(name).filter(|old| old.status == status)
        };
        match name {
            "EventsRelayed" if !holds && unchanged.is_none() && finding.reason != "RollingOut" => {
                action.warn(finding.clone())
            }
            _ if !holds || unchanged.is_some_and(|old| old.reason == finding.reason) => {}
            "Stalled" | "RotationBlocked" => action.warn(finding.clone()),
            "Reconciling" if trouble.is_some() => action.warn(finding.clone()),
            "Ready" => action.tell(finding.clone()),
            _ => {}
        }
        let now = || {
            meta::Time(k8s_openapi::jiff::Timestamp::from_second(seen.now.as_second()).unwrap_or_default())
        };
        meta::Condition {
            type_: name.into(),
            status: status.into(),
            reason: finding.reason,
            message: finding.message,
            observed_generation: backend.metadata.generation,
            last_transition_time: unchanged.map_or_else(now, |old| old.last_transition_time.clone()),
        }
    });
    let conditions = conditions.collect();
    let selector: Vec<_> =
        resources::selector(backend).iter().map(|(name, value)| format!("{name}={value}")).collect();
    let [wia_key, status_key] =
        Purpose::ALL.map(|purpose| active_key(&seen.keys, purpose).map(ResourceExt::name_any));
    let in_template = seen.servers().template_has(SETTINGS);
    let settings = in_template.and_then(|name| Settings::read(find_secret(&seen.secrets, name)?));
    let (image, version) = match settings.as_ref().filter(|_| seen.servers().is_rolled_out()) {
        Some(Settings { spec, trial, .. }) => {
            (Some(spec.image.clone()), trial.report.clone().map(|report| report.version))
        }
        None => (before.image.clone(), before.version.clone()),
    };
    let status = BackendStatus {
        observed_generation: backend.metadata.generation,
        conditions,
        image,
        version,
        warnings: settings.and_then(|settings| warnings(backend, settings)).unwrap_or_default(),
        replicas: count("replicas"),
        ready_replicas: count("readyReplicas"),
        selector: Some(selector.join(",")),
        wia_key,
        status_key,
        challenge_key_rotated_at: challenge::rotated_at(backend, &seen.secrets).map(Time),
    };
    (status != before).then(|| Action {
        object: to_json(&WalletBackend { status: Some(status), ..backend.clone() }),
        ..action
    })
}

/// A condition that is true, and was found so under the present spec.
fn holding<'a>(backend: &'a WalletBackend, name: &str) -> Option<&'a meta::Condition> {
    backend
        .condition(name)
        .filter(|old| old.status == "True" && old.observed_generation == backend.metadata.generation)
}

/// Whether a passing trouble has had its time.
fn has_waited(backend: &WalletBackend, now: Timestamp) -> bool {
    let began = holding(backend, "Reconciling").map(|old| old.last_transition_time.0.as_second());
    began.is_some_and(|began| began + PATIENCE.as_secs() <= now.as_second())
        || holding(backend, "Stalled")
            // A Job whose pod never starts ends in the second, and the next Job is no fresh start.
            .is_some_and(|old| PASSING.contains(&&*old.reason) || old.reason == "CheckFailed")
}

fn warnings(WalletBackend { spec, .. }: &WalletBackend, settings: Settings<'_>) -> Option<Vec<String>> {
    let (report, relays) = (settings.trial.report?, spec.events.as_ref().map_or(0, |events| events.replicas));
    let [connections, replicas, relays] =
        [settings.spec.database.connections, spec.replicas, relays].map(i32::unsigned_abs);
    // A rolling update adds a quarter, and as many that are terminating keep their connections meanwhile.
    let pods = replicas + 2 * replicas.div_ceil(4);
    let shortage = report.connection_limit.and_then(|limit| limit.warning(connections, pods, relays));
    Some(report.warnings.into_iter().chain(shortage.map(|text| format!("database: {text}"))).collect())
}

/// The first finding's reason, with every message.
fn sum(findings: &[Finding]) -> Option<Finding> {
    let messages: Vec<_> = findings.iter().take(8).map(|finding| finding.message.as_str()).collect();
    Some(Finding { reason: findings.first()?.reason.clone(), message: messages.join(". Also: ") })
}
