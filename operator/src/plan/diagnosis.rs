//! Putting into words why a pod does not run, or what it cannot reach.

use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::api::ObjectMeta;
use wb_crd::{OWN_CONTAINERS, containers};

use super::outcome::Notice;
use crate::observed::Workload;

/// For so many seconds a new pod may say that it is still connecting.
const START_UP_SECONDS: i64 = 20;

/// What is wrong with a Deployment or its pods.
pub(super) fn of_deployment(
    workload: Workload<'_>,
    diagnoses: &BTreeMap<String, BTreeMap<String, String>>,
    now: Timestamp,
) -> Vec<Notice> {
    let mut notices = Vec::new();
    for pod in workload.pods().filter(|pod| pod.metadata.deletion_timestamp.is_none()) {
        notices.extend(of_pod(pod));
        let diagnosis = diagnoses.get(&pod.name_any()).filter(|_| age(&pod.metadata, now) > START_UP_SECONDS);
        notices.extend(diagnosis.into_iter().flatten().map(|(subject, cause)| of_dependency(subject, cause)));
    }
    for condition in workload.status().iter().flat_map(|status| status.conditions.iter().flatten()) {
        let message = condition.message.as_deref().unwrap_or_default();
        if condition.type_ == "ReplicaFailure" {
            notices.push(Notice::new(
                "PodRefused",
                format!("{message}; check spec.pod and the namespace's policies"),
            ));
        } else if condition.reason.as_deref() == Some("ProgressDeadlineExceeded") && !workload.is_rolled_out()
        {
            notices.push(Notice::new(
                "RolloutStuck",
                format!("{message} The new pods' logs say what they wait for"),
            ));
        }
    }
    notices
}

/// Why a pod does not run, if it will not by itself.
pub(super) fn of_pod(pod: &Pod) -> Option<Notice> {
    let name = pod.name_any();
    let mut conditions = pod.status.as_ref()?.conditions.iter().flatten();
    if let Some(unscheduled) =
        conditions.find(|condition| condition.reason.as_deref() == Some("Unschedulable"))
    {
        let cause = unscheduled.message.as_deref().unwrap_or_default();
        return Some(Notice::new(
            "Unschedulable",
            format!("no node takes the pod {name}: {cause}; check spec.pod"),
        ));
    }
    containers(pod).find_map(|container| {
        let waiting = container.state.as_ref()?.waiting.as_ref()?;
        let last_words = container
            .last_state
            .as_ref()
            .filter(|_| OWN_CONTAINERS.contains(&&*container.name))
            .and_then(|state| state.terminated.as_ref()?.message.as_deref()?.lines().last());
        let reason = waiting.reason.as_deref()?;
        let cause = last_words.or(waiting.message.as_deref()).unwrap_or_default();
        if reason.contains("Image") {
            let fix = "correct spec.image or spec.hsm.moduleImage, or set spec.pod.imagePullSecrets";
            Some(Notice::new("ImagePullFailed", format!("an image cannot be pulled ({fix}): {cause}")))
        } else {
            let is_failure = reason.ends_with("Error") || reason == "CrashLoopBackOff";
            is_failure.then(|| {
                Notice::new(
                    "PodFailing",
                    format!("the container {} of the pod {name} fails: {cause}", container.name),
                )
            })
        }
    })
}

/// A failure that `wbctl check` or a running server reported, with its fix.
pub(super) fn of_dependency(subject: &str, cause: &str) -> Notice {
    let (reason, fix) = match subject {
        "database" => ("DatabaseUnavailable", "check spec.database, its Secrets, and that the primary is up"),
        "hsm" => ("HsmUnavailable", "check spec.hsm, its Secrets, and that the HSM is up"),
        "bucket" => (
            "BucketUnavailable",
            "check spec.bucket, the Secret that its credentialsSecret names, and that the store is up",
        ),
        "events" => ("BrokersUnavailable", "check spec.events, its Secrets, and that the brokers are up"),
        "files" => ("InvalidFile", "correct the Secret or ConfigMap that it comes from"),
        _ => ("CheckFailed", "check spec.image and spec.pod"),
    };
    Notice::new(reason, format!("{}; {fix}", cause.trim()))
}

/// In seconds.
pub(super) fn age(object: &ObjectMeta, now: Timestamp) -> i64 {
    object.creation_timestamp.as_ref().map_or(0, |created| now.as_second() - created.0.as_second())
}
