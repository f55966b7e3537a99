//! The Deployments and the objects around them: as they should be, and no others.

use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use serde_json::Value;
use wb_crd::{BackendSpec, INSTANCE, Kind, MANAGED_BY, OPERATOR, SigningKey, WalletBackend};

use super::outcome::{Finding, Plan, Verb};
use super::trouble;
use crate::drift::{self, Drift, Previews};
use crate::observed::{Servers, find_secret};
use crate::resources::accounts::Accounts;
use crate::resources::configuration::{self, Keys};
use crate::resources::deployment::{PLACEMENT, Placement};
use crate::resources::settings::Settings;
use crate::resources::{CONFIG, REPLACES, SETTINGS, deployment, policies, relay, routes, services};

pub(super) struct Input<'a> {
    pub(super) backend: &'a WalletBackend,
    pub(super) settings: Option<&'a Settings<'a>>,
    /// The active WIA key and status key.
    pub(super) keys: [Option<&'a SigningKey>; 2],
    pub(super) challenge: Option<&'a [String; 3]>,
    /// The spec whose annotations the servers' account should have.
    pub(super) identity: &'a BackendSpec,
    pub(super) accounts: Accounts<'a>,
    pub(super) named: &'a BTreeMap<(Kind, String), Value>,
    pub(super) previews: &'a Previews,
    pub(super) secrets: &'a [Secret],
    pub(super) servers: Servers<'a>,
    pub(super) diagnoses: &'a BTreeMap<String, BTreeMap<String, String>>,
    /// What stalls the backend already. The pods' reports of the same are left out.
    pub(super) reported: &'a [Finding],
    pub(super) now: Timestamp,
}

/// With the name of the configuration that pods should have. While a part of it is missing, they are left as they are.
pub(super) fn plan(input: &Input<'_>) -> (Plan, Option<String>) {
    let mut plan = Plan::new(input.now);
    for finding in trouble::of_deployment(input.servers, input.diagnoses, input.now) {
        if !input.reported.iter().chain(&plan.stalled).any(|known| known.reason == finding.reason) {
            plan.stalled.push(finding);
        }
    }
    let config = run_servers(input, &mut plan);
    surround_servers(input, &mut plan);
    (plan, config)
}

fn run_servers(input: &Input<'_>, plan: &mut Plan) -> Option<String> {
    let (backend, settings, [wia, status]) = (input.backend, input.settings?, input.keys);
    let chains = [wia?.status.as_ref()?.chain.as_deref()?, status?.status.as_ref()?.chain.as_deref()?];
    let keys = Keys { labels: [&wia?.spec.label, &status?.spec.label], chains, challenge: input.challenge? };
    let (config, secret) = configuration::secret(backend, &settings.spec, &keys)
        .map_err(|error| plan.stalled.push(Finding::new("InvalidSpec", error.to_string())))
        .ok()?;
    let is_applied = if find_secret(input.secrets, &config).is_some() {
        let running = [CONFIG, SETTINGS, PLACEMENT].map(|name| input.servers.template_has(name));
        let is_former = running == [Some(&*config), Some(&*settings.name), None];
        let placement = if is_former { Placement::Former } else { Placement::Present };
        // It comes with a new key, and is never itself a cause to replace pods.
        let replaced = match running[0] == Some(&*config) {
            true => input.servers.template_has(REPLACES),
            false => status?.annotations().get(REPLACES).map(String::as_str),
        };
        let wanted = deployment::render(backend, settings, &config, &keys, replaced, placement);
        apply(input, plan, Kind::Deployment, backend.name_any(), Some(wanted))
    } else {
        plan.act(Verb::Create, Kind::Secret, &secret);
        false
    };
    if !is_applied || !input.servers.is_rolled_out() {
        plan.progress.push(Finding::new("RollingOut", "pods are starting or being replaced"));
    }
    Some(config)
}

fn surround_servers(input: &Input<'_>, plan: &mut Plan) {
    let (backend, name) = (input.backend, input.backend.name_any());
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
                .push(Finding::new("Applying", format!("the {kind} is being brought in line with the spec")));
        }
    }
}

/// `None` while no settings are usable, which leaves the relays as they are.
fn relay_objects(
    &Input { backend, settings, accounts, .. }: &Input<'_>,
) -> Option<[(Kind, String, Option<Value>); 3]> {
    let (name, deployment) = (relay::name(&backend.name_any()), relay::render(backend, settings?));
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
            plan.stalled.push(Finding::new("NameTaken", message));
        }
        (Some(live), None) => _ = plan.act(Verb::Delete, kind, live),
        (None, Some(wanted)) => _ = plan.act(Verb::Apply, kind, &drift::stamped(wanted)),
        (Some(live), Some(wanted)) => {
            let mut wanted = drift::stamped(wanted);
            if kind == Kind::Ingress {
                routes::keep_challenges(&mut wanted, live);
            }
            match input.previews.judge(kind, &wanted, live) {
                Drift::None => return true,
                Drift::Unknown => plan.to_preview.push((kind, wanted)),
                Drift::Edited => _ = plan.act(Verb::Apply, kind, &wanted),
                Drift::Extended(claim) => _ = plan.act(Verb::Merge, kind, &claim),
            }
        }
    }
    false
}

/// By its labels or by its owner, since an edit may have removed the one and a restore the other.
fn is_ours(object: &Value, backend: &WalletBackend) -> bool {
    let (metadata, name) = (&object["metadata"], backend.name_any());
    let mut owners = metadata["ownerReferences"].as_array().into_iter().flatten();
    (metadata["labels"][MANAGED_BY] == OPERATOR && metadata["labels"][INSTANCE] == *name)
        || owners.any(|owner| owner["kind"] == "WalletBackend" && owner["name"] == *name)
}
