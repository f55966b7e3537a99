//! The Deployments and the objects around them: as they should be, and no others.

use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use serde_json::Value;
use wb_crd::{
    BackendSpec, INSTANCE, Kind, MANAGED_BY, OPERATOR, Purpose, SigningKey, WalletBackend, active_key,
};

use super::diagnosis;
use super::outcome::{Notice, Plan, Verb};
use crate::drift::{self, Drift, Previews};
use crate::observed::{Workload, find_secret};
use crate::resources::accounts::Accounts;
use crate::resources::configuration::{self, Keys};
use crate::resources::deployment::{PLACEMENT, Placement};
use crate::resources::settings::Settings;
use crate::resources::{CONFIG, REPLACES, SETTINGS, deployment, policies, relay, routes, services};

pub(super) struct Input<'a> {
    pub(super) backend: &'a WalletBackend,
    pub(super) settings: Option<&'a Settings<'a>>,
    /// In order of their numbers.
    pub(super) keys: &'a [SigningKey],
    pub(super) challenge: Option<&'a [String; 3]>,
    /// The spec whose annotations the servers' account should have.
    pub(super) identity: &'a BackendSpec,
    pub(super) accounts: Accounts<'a>,
    pub(super) named: &'a BTreeMap<(Kind, String), Value>,
    pub(super) previews: &'a Previews,
    pub(super) secrets: &'a [Secret],
    pub(super) servers: Workload<'a>,
    pub(super) diagnoses: &'a BTreeMap<String, BTreeMap<String, String>>,
    /// What stalls the backend already. The pods' reports of the same are left out.
    pub(super) reported: &'a [Notice],
    pub(super) now: Timestamp,
}

/// With the name of the configuration that pods should have. While a part of it is missing, they are left as they are.
pub(super) fn plan(input: &Input<'_>) -> (Plan, Option<String>) {
    let mut plan = Plan::new(input.now);
    for notice in diagnosis::of_deployment(input.servers, input.diagnoses, input.now) {
        if !input.reported.iter().chain(&plan.stalled).any(|known| known.reason == notice.reason) {
            plan.stalled.push(notice);
        }
    }
    let config = run_servers(input, &mut plan);
    surround_servers(input, &mut plan);
    (plan, config)
}

fn run_servers(input: &Input<'_>, plan: &mut Plan) -> Option<String> {
    let settings = input.settings?;
    let keys = keys_for_pods(input, &settings.spec)?;
    let secret = match configuration::secret(input.backend, &settings.spec, &keys) {
        Ok(secret) => secret,
        Err(error) => {
            plan.stalled.push(Notice::new("InvalidSpec", error.to_string()));
            return None;
        }
    };
    let config = secret.name_any();
    let is_applied = if find_secret(input.secrets, &config).is_some() {
        let wanted = wanted_deployment(input, settings, &config, &keys);
        apply(input, plan, Kind::Deployment, input.backend.name_any(), Some(wanted))
    } else {
        plan.act(Verb::Create, Kind::Secret, &secret);
        false
    };
    if !is_applied || !input.servers.is_rolled_out() {
        plan.progress.push(Notice::new("RollingOut", "pods are starting or being replaced"));
    }
    Some(config)
}

/// `None` until each purpose has an active key with a chain.
///
/// Pods that trust an outside MDVM need not wait for a sound key of their own, which an offline CA may take days to
/// certify. Every other change and rotation would wait with them.
fn keys_for_pods<'a>(input: &Input<'a>, spec: &BackendSpec) -> Option<Keys<'a>> {
    let can_do_without_devices = spec.mdvm.is_some() && input.servers.runs_without(Purpose::Mdvm);
    let mut signing = BTreeMap::new();
    for purpose in Purpose::used_by(spec) {
        let key = active_key(input.keys, purpose).filter(|key| key.is_confirmed());
        if purpose == Purpose::Mdvm
            && can_do_without_devices
            && !key.is_some_and(|key| is_sound(key, input.now))
        {
            continue;
        }
        let key = key?;
        let chain = key.status.as_ref()?.chain.as_deref()?;
        signing.insert(purpose, configuration::SigningKey { label: &key.spec.label, chain });
    }
    Some(Keys { signing, challenge: input.challenge? })
}

/// A key that has rested while nothing used it may have been compromised, or have expired.
fn is_sound(key: &SigningKey, now: Timestamp) -> bool {
    let certified = key.status.as_ref().filter(|status| status.chain.is_some());
    let is_current = certified.and_then(|status| status.not_after).is_some_and(|end| end.0 > now);
    is_current && !key.spec.compromised
}

/// Neither a new placement nor the list of replaced keys is itself a cause to replace pods.
fn wanted_deployment(input: &Input<'_>, settings: &Settings<'_>, config: &str, keys: &Keys<'_>) -> Value {
    let running = |annotation| input.servers.template_annotation(annotation);
    let has_this_config = running(CONFIG) == Some(config);
    let pods_stay = has_this_config && running(SETTINGS) == Some(&settings.name);
    let placement =
        if pods_stay && running(PLACEMENT).is_none() { Placement::Former } else { Placement::Present };
    let replaced = if has_this_config {
        running(REPLACES)
    } else {
        active_key(input.keys, Purpose::Status)
            .and_then(|key| key.annotations().get(REPLACES))
            .map(String::as_str)
    };
    deployment::render(input.backend, settings, config, keys, replaced, placement)
}

fn surround_servers(input: &Input<'_>, plan: &mut Plan) {
    let backend = input.backend;
    let name = input.backend.name_any();
    let objects = [
        (Kind::ServiceAccount, name.clone(), Some(input.accounts.of_servers(input.identity))),
        (Kind::Service, name.clone(), Some(services::public(backend))),
        (Kind::Service, services::admin_name(&name), services::admin(backend)),
        (Kind::NetworkPolicy, name.clone(), policies::network(backend)),
        (Kind::PodDisruptionBudget, name.clone(), policies::disruption_budget(backend)),
        (Kind::Ingress, name.clone(), routes::ingress(backend)),
        (Kind::HttpRoute, name, routes::http_route(backend)),
    ];
    for (kind, name, wanted) in objects.into_iter().chain(relay_objects(input).into_iter().flatten()) {
        if !apply(input, plan, kind, name, wanted) {
            plan.progress
                .push(Notice::new("Applying", format!("the {kind} is being brought in line with the spec")));
        }
    }
}

/// `None` while no settings are usable, which leaves the relays as they are.
fn relay_objects(
    &Input { backend, settings, accounts, .. }: &Input<'_>,
) -> Option<[(Kind, String, Option<Value>); 3]> {
    let name = relay::name(&backend.name_any());
    let deployment = relay::render(backend, settings?);
    let is_wanted = deployment.is_some();
    Some([
        (Kind::ServiceAccount, name.clone(), is_wanted.then(|| accounts.of_relays())),
        (Kind::NetworkPolicy, name.clone(), policies::relay_network(backend).filter(|_| is_wanted)),
        (Kind::Deployment, name, deployment),
    ])
}

/// Returns whether nothing had to be done.
fn apply(input: &Input<'_>, plan: &mut Plan, kind: Kind, name: String, wanted: Option<Value>) -> bool {
    let live = input.named.get(&(kind, name.clone()));
    match (live.filter(|live| is_ours(live, input.backend)), wanted) {
        (None, None) => return true,
        (None, Some(_)) if live.is_some() => {
            let message = format!(
                "the {kind} {name} belongs to something else; remove it, or give the backend another name"
            );
            plan.stalled.push(Notice::new("NameTaken", message));
        }
        (Some(live), None) => {
            plan.act(Verb::Delete, kind, live);
        }
        (None, Some(wanted)) => {
            plan.act(Verb::Apply, kind, &drift::stamped(wanted));
        }
        (Some(live), Some(wanted)) => {
            let mut wanted = drift::stamped(wanted);
            if kind == Kind::Ingress {
                routes::keep_challenges(&mut wanted, live);
            }
            match input.previews.judge(kind, &wanted, live) {
                Drift::None => return true,
                Drift::Unknown => plan.to_preview.push((kind, wanted)),
                Drift::Edited => {
                    plan.act(Verb::Apply, kind, &wanted);
                }
                Drift::Extended(claim) => {
                    plan.act(Verb::Merge, kind, &claim);
                }
            }
        }
    }
    false
}

/// By its labels or by its owner, since an edit may have removed the one and a restore the other.
fn is_ours(object: &Value, backend: &WalletBackend) -> bool {
    let metadata = &object["metadata"];
    let name = backend.name_any();
    let mut owners = metadata["ownerReferences"].as_array().into_iter().flatten();
    (metadata["labels"][MANAGED_BY] == OPERATOR && metadata["labels"][INSTANCE] == *name)
        || owners.any(|owner| owner["kind"] == "WalletBackend" && owner["name"] == *name)
}
