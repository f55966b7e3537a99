//! Starting Jobs, and reading how they ended.

use jiff::Timestamp;
use k8s_openapi::api::batch::v1::{Job, JobCondition};
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use wb_crd::{Kind, WalletBackend, containers};
use wb_jobs::Outcome;

use super::diagnosis::{self, age};
use super::outcome::{Notice, Plan, Verb};
use crate::resources::job::{self, CHECK, CONTAINER, SUBJECT};
use crate::resources::settings::Settings;

/// A Job that has no pod after so long was refused one.
const POD_CREATION_SECONDS: i64 = 30;
/// How far a pod's status may lag behind its container.
const STATUS_LAG_SECONDS: i64 = 60;
/// Releases up to 0.2.0 exit with this where later ones give an [`Outcome`].
const OLD_IMAGE_FAILED: i32 = 1;
/// They tell a failed login from other failures only by these words, which can no longer change.
const OLD_IMAGE_LOGIN_FAILURES: [&str; 3] =
    ["the login to the HSM failed", "C_Login returned", "not ready for a login"];
/// `wbctl` does not understand its arguments.
const USAGE_ERROR: i32 = 2;
/// SIGKILL and SIGTERM. The first is also the kubelet's word for a container that it cannot find.
const KILLED: [i32; 2] = [137, 143];

/// A backend's Jobs.
#[derive(Clone, Copy)]
pub(super) struct Jobs<'a> {
    pub(super) backend: &'a WalletBackend,
    pub(super) all: &'a [Job],
    pub(super) pods: &'a [Pod],
    pub(super) now: Timestamp,
}

pub(super) enum Progress {
    /// Its program has not started, perhaps for a cause that needs a person.
    Waiting(Option<Notice>),
    Running,
    /// With its termination message, as are the rest.
    Succeeded(String),
    Failed(String),
    /// The image is too old for the command.
    UnknownCommand(String),
    PinRefused(String),
    /// In a way that may stand for a wrong PIN, or for an outage.
    LoginFailed(String),
    /// Its program may have run, and how that went is not known.
    Lost(String),
}

impl Jobs<'_> {
    /// Waits for the Job called `name`, and starts it if it does not exist. Only one check and one key's Job run at
    /// a time, so that a PIN that one of them is refused is not tried by the next. `subject` is [`CHECK`] or a key.
    pub(super) fn run(
        &self,
        plan: &mut Plan,
        settings: &Settings<'_>,
        name: &str,
        subject: &str,
        command: job::Command,
    ) -> Progress {
        plan.awaited.insert(name.into());
        if let Some(job) = self.all.iter().find(|job| job.name_any() == name) {
            return self.progress(job);
        }
        let is_of_its_kind = |other: Option<&str>| (other == Some(CHECK)) == (subject == CHECK);
        let existing = self.all.iter().map(|job| job.annotations().get(SUBJECT).map(String::as_str));
        let planned = plan.actions.iter().filter(|action| action.kind == Kind::Job);
        let planned = planned.map(|action| action.object["metadata"]["annotations"][SUBJECT].as_str());
        if !existing.chain(planned).any(is_of_its_kind) {
            plan.act(Verb::Create, Kind::Job, &job::render(self.backend, settings, name, subject, command));
        }
        Progress::Waiting(None)
    }

    pub(super) fn has_one_for(&self, subject: &str) -> bool {
        self.all.iter().any(|job| job.annotations().get(SUBJECT).is_some_and(|own| own == subject))
    }

    pub(super) fn progress(&self, job: &Job) -> Progress {
        let is_its = |pod: &&Pod| {
            pod.owner_references().iter().any(|owner| Some(&owner.uid) == job.metadata.uid.as_ref())
        };
        let pod = self.pods.iter().find(is_its);
        let state = pod
            .into_iter()
            .flat_map(containers)
            .find(|container| container.name == CONTAINER)
            .and_then(|own| own.state.as_ref());
        if let Some(end) = state.and_then(|state| state.terminated.as_ref()) {
            let message = end.message.clone().or_else(|| end.reason.clone()).unwrap_or_default();
            return ended(end.exit_code, message);
        }
        let mut conditions = job.status.iter().flat_map(|status| status.conditions.iter().flatten());
        match conditions.find(|condition| {
            condition.status == "True" && ["Failed", "Complete"].contains(&&*condition.type_)
        }) {
            Some(end) => {
                let never_started = pod.is_some() && state.is_none_or(|state| state.running.is_none());
                without_result(end, never_started)
            }
            None if state.is_some_and(|state| state.running.is_some()) => Progress::Running,
            None if pod.is_none() && age(&job.metadata, self.now) > POD_CREATION_SECONDS => {
                let message = format!(
                    "the Job {0} has no pod; `kubectl describe job {0}` says what refused it",
                    job.name_any()
                );
                Progress::Waiting(Some(Notice::new("PodRefused", message)))
            }
            None => Progress::Waiting(pod.and_then(diagnosis::of_pod)),
        }
    }

    pub(super) fn may_be_running(&self, job: &Job) -> bool {
        match self.progress(job) {
            Progress::Waiting(None) => age(&job.metadata, self.now) < STATUS_LAG_SECONDS,
            progress => matches!(progress, Progress::Running),
        }
    }
}

fn ended(exit_code: i32, message: String) -> Progress {
    let is_a_failed_login = || OLD_IMAGE_LOGIN_FAILURES.iter().any(|words| message.contains(words));
    match Outcome::from_exit_code(exit_code) {
        Some(Outcome::Succeeded) => Progress::Succeeded(message),
        Some(Outcome::PinRefused) => Progress::PinRefused(message),
        Some(Outcome::LoginFailed) => Progress::LoginFailed(message),
        None if exit_code == OLD_IMAGE_FAILED && is_a_failed_login() => Progress::LoginFailed(message),
        None if exit_code == USAGE_ERROR => Progress::UnknownCommand(message),
        None if KILLED.contains(&exit_code) => Progress::Lost(format!("its pod was ended: {message}")),
        Some(Outcome::Failed) | None => Progress::Failed(message),
    }
}

/// What a Job that has ended still tells of a pod that left no result.
fn without_result(end: &JobCondition, never_started: bool) -> Progress {
    let words = end.message.as_deref().unwrap_or("it is gone");
    let message = format!("its pod left no result: {words}");
    // Kubernetes has no field for it.
    let exit_code = words.split_once("exit code ").and_then(|(_, rest)| rest.split(' ').next()?.parse().ok());
    // Its login held, or it never began one: `wbctl check` ends long before that deadline.
    let spared_the_pin =
        never_started || end.type_ == "Complete" || end.reason.as_deref() == Some("DeadlineExceeded");
    match exit_code {
        // Or something else failed, which only its message said.
        Some(OLD_IMAGE_FAILED) => Progress::LoginFailed(message),
        Some(code) if Outcome::from_exit_code(code).is_some() => ended(code, message),
        _ if spared_the_pin => Progress::Failed(message),
        _ => Progress::Lost(message),
    }
}
