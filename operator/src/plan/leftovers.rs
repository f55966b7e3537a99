//! Clearing away the Jobs, requests and Secrets that nothing needs any more, or will need once the backend is gone.

use std::collections::BTreeSet;

use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use serde_json::Value;
use wb_crd::{Kind, WalletBackend};

use super::challenge;
use super::jobs::Jobs;
use super::outcome::{Plan, Verb};
use super::settings::AllSettings;
use crate::observed::Workload;
use crate::resources::{self, CONFIG, SETTINGS};

/// How many Secrets that no pod mounts are kept: with a refused PIN, and again while a rollout is unfinished.
const SPARE_SECRETS: usize = 8;

pub(super) struct Input<'a> {
    pub(super) backend: &'a WalletBackend,
    /// The Jobs and requests whose results the other subjects wait for.
    pub(super) awaited: &'a BTreeSet<String>,
    pub(super) settings: &'a AllSettings<'a>,
    /// The name of the configuration that pods should have.
    pub(super) config: Option<&'a str>,
    pub(super) jobs: Jobs<'a>,
    pub(super) requests: Option<&'a [Value]>,
    pub(super) secrets: &'a [Secret],
    pub(super) servers: Workload<'a>,
    pub(super) relays: Workload<'a>,
}

pub(super) fn plan(input: &Input<'_>) -> Plan {
    let Input { awaited, jobs, requests, .. } = input;
    let mut plan = Plan::new(jobs.now);
    // A running Job is left to end, since its login may be under way.
    for job in jobs.all.iter().filter(|job| !awaited.contains(&job.name_any()) && !jobs.may_be_running(job)) {
        plan.act(Verb::Delete, Kind::Job, job);
    }
    for request in requests.unwrap_or_default() {
        if !request["metadata"]["name"].as_str().is_some_and(|name| awaited.contains(name)) {
            plan.act(Verb::Delete, Kind::CertificateRequest, request);
        }
    }
    let unused = unused_secrets(input);
    let owner = resources::owner_reference(input.backend);
    for secret in input.secrets {
        let is_ours =
            secret.immutable == Some(true) || secret.name_any() == challenge::secret_name(input.backend);
        if unused.contains(&secret) {
            plan.act(Verb::Delete, Kind::Secret, secret);
        } else if is_ours && !secret.owner_references().iter().any(|known| known.uid == owner.uid) {
            // A restore has stripped it, and the copy of the PIN would outlive the backend.
            let mut secret = secret.clone();
            *secret.owner_references_mut() = vec![owner.clone()];
            plan.act(Verb::Replace, Kind::Secret, &secret);
        }
    }
    plan
}

fn unused_secrets<'a>(
    &Input { settings, config, jobs, secrets, servers, relays, .. }: &Input<'a>,
) -> Vec<&'a Secret> {
    let mut needed = &servers.in_use(SETTINGS) | &servers.in_use(CONFIG);
    needed.extend(relays.in_use(SETTINGS));
    needed.extend(jobs.all.iter().filter_map(|job| Some(job.annotations().get(SETTINGS)?.as_str())));
    let in_force = settings.in_force().map(|in_force| &*in_force.name);
    needed.extend(settings.names_to_keep.iter().map(String::as_str).chain(in_force).chain(config));

    let is_unused =
        |secret: &&Secret| secret.immutable == Some(true) && !needed.contains(&*secret.name_any());
    let mut unused: Vec<_> = secrets.iter().filter(is_unused).collect();
    unused.sort_by_key(|secret| std::cmp::Reverse(secret.creation_timestamp()));
    let is_refused =
        |secret: &&Secret| settings.with_pin_history().any(|refused| refused.name == secret.name_any());
    let (refused, others): (Vec<_>, Vec<_>) = unused.into_iter().partition(is_refused);
    // Until then an old ReplicaSet may still replace one of its pods.
    let spare = if servers.is_rolled_out() && relays.is_rolled_out() { 0 } else { SPARE_SECRETS };
    refused.into_iter().skip(SPARE_SECRETS).chain(others.into_iter().skip(spare)).collect()
}
