//! Starting Jobs, reading how they ended, and clearing away those that nothing waits for.

use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::{ContainerStatus, Pod};
use kube::ResourceExt;

use super::{Finding, Planner, Verb};
use crate::kind::Kind;
use crate::resources::job::{self, CHECK, CONTAINER, SUBJECT};
use crate::resources::settings::Settings;

pub(super) enum Progress {
    /// Its program has not started, perhaps for a cause that needs a person.
    Waiting(Option<Finding>),
    Running,
    /// With its termination message, as is the next.
    Succeeded(String),
    Failed(String),
    PinRefused(String),
}

impl Planner<'_> {
    /// Waits for the Job called `name`, and starts it if no other of its kind is there. One at a time, so that
    /// a PIN that one of them is refused is not tried by the next.
    pub(super) fn await_job(
        &mut self,
        settings: &Settings<'_>,
        name: &str,
        subject: &str,
        arguments: Vec<String>,
    ) -> Progress {
        self.plan.awaited.insert(name.into());
        if let Some(job) = self.seen.jobs.iter().find(|job| job.name_any() == name) {
            return self.progress(job);
        }
        let is_rival = |other: Option<&str>| (other == Some(CHECK)) == (subject == CHECK);
        let existing = self.seen.jobs.iter().map(|job| job.annotations().get(SUBJECT).map(String::as_str));
        let planned = self.plan.actions.iter().filter(|action| action.kind == Kind::Job);
        let planned = planned.map(|action| action.object["metadata"]["annotations"][SUBJECT].as_str());
        if !existing.chain(planned).any(is_rival) {
            self.act(
                Verb::Create,
                Kind::Job,
                &job::render(&self.seen.backend, settings, name, subject, arguments),
            );
        }
        Progress::Waiting(None)
    }

    pub(super) fn progress(&self, job: &Job) -> Progress {
        let is_its = |pod: &&Pod| {
            pod.owner_references().iter().any(|owner| Some(&owner.uid) == job.metadata.uid.as_ref())
        };
        let pod = self.seen.pods.iter().find(is_its);
        let state = pod
            .into_iter()
            .flat_map(containers)
            .find(|container| container.name == CONTAINER)
            .and_then(|own| own.state.as_ref());
        if let Some(end) = state.and_then(|state| state.terminated.as_ref()) {
            let message = end.message.clone().or_else(|| end.reason.clone()).unwrap_or_default();
            return match u8::try_from(end.exit_code) {
                Ok(0) => Progress::Succeeded(message),
                Ok(wb_config::PIN_REFUSED_EXIT_CODE) => Progress::PinRefused(message),
                _ => Progress::Failed(message),
            };
        }
        let mut conditions = job.status.iter().flat_map(|status| status.conditions.iter().flatten());
        match conditions.find(|condition| {
            condition.status == "True" && ["Failed", "Complete"].contains(&&*condition.type_)
        }) {
            Some(end) => Progress::Failed(format!(
                "its pod left no result: {}",
                end.message.as_deref().unwrap_or("it is gone")
            )),
            None if state.is_some_and(|state| state.running.is_some()) => Progress::Running,
            None if pod.is_none() && super::workload::age(&job.metadata, self.seen.now) > 30 => {
                let message = format!(
                    "the Job {0} has no pod; `kubectl describe job {0}` says what refused it",
                    job.name_any()
                );
                Progress::Waiting(Some(Finding::new("PodRefused", message)))
            }
            None => Progress::Waiting(pod.and_then(trouble)),
        }
    }

    /// A running Job is left to end, since its login may be under way.
    pub(super) fn drop_unawaited(&mut self) {
        for job in &self.seen.jobs {
            let may_be_running = match self.progress(job) {
                // A pod's status lags behind its container.
                Progress::Waiting(None) => super::workload::age(&job.metadata, self.seen.now) < 60,
                progress => matches!(progress, Progress::Running),
            };
            if !self.plan.awaited.contains(&job.name_any()) && !may_be_running {
                self.act(Verb::Delete, Kind::Job, job);
            }
        }
        for request in self.seen.requests.iter().flatten() {
            if !request["metadata"]["name"].as_str().is_some_and(|name| self.plan.awaited.contains(name)) {
                self.act(Verb::Delete, Kind::CertificateRequest, request);
            }
        }
    }
}

/// Why a pod does not run, if it will not by itself.
pub(super) fn trouble(pod: &Pod) -> Option<Finding> {
    let name = pod.name_any();
    let mut conditions = pod.status.as_ref()?.conditions.iter().flatten();
    if let Some(unscheduled) =
        conditions.find(|condition| condition.reason.as_deref() == Some("Unschedulable"))
    {
        let cause = unscheduled.message.as_deref().unwrap_or_default();
        return Some(Finding::new(
            "Unschedulable",
            format!("no node takes the pod {name}: {cause}; check spec.pod"),
        ));
    }
    containers(pod).find_map(|container| {
        let waiting = container.state.as_ref()?.waiting.as_ref()?;
        let last_words = container
            .last_state
            .as_ref()
            .and_then(|state| state.terminated.as_ref()?.message.as_deref()?.lines().last());
        let (reason, cause) =
            (waiting.reason.as_deref()?, last_words.or(waiting.message.as_deref()).unwrap_or_default());
        if reason.contains("Image") {
            let fix = "correct spec.image or spec.hsm.moduleImage, or set spec.pod.imagePullSecrets";
            Some(Finding::new("ImagePullFailed", format!("an image cannot be pulled ({fix}): {cause}")))
        } else {
            let is_failure = reason.ends_with("Error") || reason == "CrashLoopBackOff";
            is_failure.then(|| {
                Finding::new(
                    "PodFailing",
                    format!("the container {} of the pod {name} fails: {cause}", container.name),
                )
            })
        }
    })
}

fn containers(pod: &Pod) -> impl Iterator<Item = &ContainerStatus> {
    pod.status
        .iter()
        .flat_map(|status| status.init_container_statuses.iter().chain(&status.container_statuses).flatten())
}
