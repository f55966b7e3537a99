//! A Deployment and its pods, as they were read.

use std::collections::BTreeSet;

use k8s_openapi::api::apps::v1::{Deployment, DeploymentStatus};
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use wb_crd::{Purpose, WalletBackend};

use crate::resources::{self, COMPONENT, relay};

/// The servers', or the relays'.
#[derive(Clone, Copy)]
pub(crate) struct Workload<'a> {
    pub(crate) deployment: Option<&'a Deployment>,
    /// Those of the whole backend.
    pub(super) all_pods: &'a [Pod],
    pub(super) is_its: fn(&Pod) -> bool,
}

impl<'a> Workload<'a> {
    /// Its pods that may still be running, those that are shutting down included.
    pub(crate) fn pods(self) -> impl Iterator<Item = &'a Pod> {
        self.all_pods.iter().filter(move |pod| (self.is_its)(pod))
    }

    /// The value of an annotation in the Deployment's pod template.
    pub(crate) fn template_annotation(self, name: &str) -> Option<&'a str> {
        let metadata = self.deployment?.spec.as_ref()?.template.metadata.as_ref()?;
        metadata.annotations.as_ref()?.get(name).map(String::as_str)
    }

    /// Whether there is a Deployment, and its pods get no key for this purpose.
    pub(crate) fn runs_without(self, purpose: Purpose) -> bool {
        self.deployment.is_some() && self.template_annotation(&resources::key_annotation(purpose)).is_none()
    }

    /// An annotation's values in the template and in every pod.
    pub(crate) fn in_use(self, annotation: &str) -> BTreeSet<&'a str> {
        let in_pods = self.pods().filter_map(|pod| Some(pod.annotations().get(annotation)?.as_str()));
        in_pods.chain(self.template_annotation(annotation)).collect()
    }

    /// Whether this very backend made the Deployment, and no restore did.
    pub(crate) fn is_made_by(self, backend: &WalletBackend) -> bool {
        let mut owners = self.deployment.into_iter().flat_map(ResourceExt::owner_references);
        owners.any(|owner| Some(&owner.uid) == backend.metadata.uid.as_ref())
    }

    pub(crate) fn status(self) -> Option<&'a DeploymentStatus> {
        self.deployment?.status.as_ref()
    }

    pub(crate) fn wanted_replicas(self) -> Option<i32> {
        self.deployment?.spec.as_ref()?.replicas
    }

    /// Whether any pod serves.
    pub(crate) fn is_available(self) -> bool {
        self.status().and_then(|status| status.available_replicas).is_some_and(|count| count > 0)
    }

    /// Whether every pod that the Deployment wants is of its present template and available, and no other is wanted.
    pub(crate) fn is_rolled_out(self) -> bool {
        let Some(deployment) = self.deployment else { return true };
        let Some(status) = self.status() else { return false };
        let wanted = self.wanted_replicas().unwrap_or(0);
        let counts = [status.replicas, status.updated_replicas, status.available_replicas];
        status.observed_generation == deployment.metadata.generation
            && counts.iter().all(|count| count.unwrap_or(0) == wanted)
    }
}

pub(super) fn is_server(pod: &Pod) -> bool {
    pod.annotations().contains_key(resources::CONFIG) && may_run(pod)
}

pub(crate) fn is_relay(pod: &Pod) -> bool {
    pod.labels().get(COMPONENT).is_some_and(|component| component == relay::COMPONENT) && may_run(pod)
}

fn may_run(pod: &Pod) -> bool {
    !matches!(pod.status.as_ref().and_then(|status| status.phase.as_deref()), Some("Succeeded" | "Failed"))
}
