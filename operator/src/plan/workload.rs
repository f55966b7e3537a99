//! The Deployment and the objects around it: as they should be, and no others.

use jiff::Timestamp;
use kube::ResourceExt;
use kube::api::ObjectMeta;
use serde_json::{Value, json};

use super::{Finding, Planner, Verb, drift, jobs, preflight};
use crate::api::SigningKey;
use crate::kind::Kind;
use crate::resources::configuration::{self, Keys};
use crate::resources::settings::Settings;
use crate::resources::{self, INSTANCE, MANAGED_BY, OPERATOR, deployment, policies, routes, services};

/// On an applied object: a digest of what was applied, which shows a field that is no longer wanted.
const APPLIED: &str = "walletbackend.dev/applied";
/// For so many seconds a new pod may say that it is still connecting.
const START_UP: i64 = 20;

impl Planner<'_> {
    /// Returns the name of the configuration that pods should have.
    /// While a part of it is missing, they are left as they are.
    pub(super) fn run_servers(
        &mut self,
        settings: Option<&Settings<'_>>,
        active: [Option<&SigningKey>; 2],
        challenge: Option<&[String; 3]>,
    ) -> Option<String> {
        self.watch_servers();
        let (backend, settings, [wia, status]) = (&self.seen.backend, settings?, active);
        let chains = [wia?.status.as_ref()?.chain.as_deref()?, status?.status.as_ref()?.chain.as_deref()?];
        let keys = Keys { labels: [&wia?.spec.label, &status?.spec.label], chains, challenge: challenge? };
        let (config, secret) = configuration::secret(backend, &settings.spec, &keys)
            .map_err(|error| self.plan.stalled.push(Finding::new("InvalidSpec", error.to_string())))
            .ok()?;
        let is_applied = match self.seen.secret(&config) {
            Some(_) => self.apply(
                Kind::Deployment,
                self.name(),
                Some(deployment::render(backend, settings, &config, &keys)),
            ),
            None => {
                self.act(Verb::Create, Kind::Secret, &secret);
                false
            }
        };
        if !is_applied || !self.seen.is_rolled_out() {
            self.plan.progress.push(Finding::new("RollingOut", "pods are starting or being replaced"));
        }
        Some(config)
    }

    pub(super) fn surround_servers(&mut self) {
        let (backend, name) = (&self.seen.backend, self.name());
        let objects = [
            (Kind::ServiceAccount, name.clone(), Some(services::account(backend))),
            (Kind::Service, name.clone(), Some(services::public(backend))),
            (Kind::Service, services::admin_name(&name), services::admin(backend)),
            (Kind::NetworkPolicy, name.clone(), policies::network(backend)),
            (Kind::PodDisruptionBudget, name.clone(), policies::disruption_budget(backend)),
            (Kind::Ingress, name.clone(), routes::ingress(backend)),
            (Kind::HttpRoute, name, routes::http_route(backend)),
        ];
        for (kind, name, wanted) in objects {
            if !self.apply(kind, name, wanted) {
                self.plan.progress.push(Finding::new(
                    "Applying",
                    format!("the {kind} is being brought in line with the spec"),
                ));
            }
        }
    }

    /// Returns whether nothing had to be done.
    fn apply(&mut self, kind: Kind, name: String, wanted: Option<Value>) -> bool {
        let live = self.seen.named.get(&(kind, name.clone()));
        match (live.filter(|live| self.is_ours(live)), wanted) {
            (None, None) => return true,
            (None, Some(_)) if live.is_some() => {
                let message = format!(
                    "the {kind} {name} belongs to something else; remove it, or give the backend another name"
                );
                self.plan.stalled.push(Finding::new("NameTaken", message));
            }
            (Some(live), None) => _ = self.act(Verb::Delete, kind, live),
            (live, Some(mut wanted)) => {
                wanted["metadata"]["annotations"][APPLIED] = resources::digest(&wanted).into();
                match live.and_then(|live| Some((live, drift::claim_additions(live)?))) {
                    Some((live, managers)) => {
                        let metadata = json!({
                            "name": name,
                            "resourceVersion": live["metadata"]["resourceVersion"],
                            "managedFields": managers,
                            "annotations": {APPLIED: "edited"},
                        });
                        self.act(Verb::Merge, kind, &json!({"metadata": metadata}));
                    }
                    None if live.is_some_and(|live| drift::has_all_of(live, &wanted)) => return true,
                    None => _ = self.act(Verb::Apply, kind, &wanted),
                }
            }
        }
        false
    }

    /// By its labels or by its owner, since an edit may have removed the one and a restore the other.
    fn is_ours(&self, object: &Value) -> bool {
        let (metadata, name) = (&object["metadata"], self.name());
        let mut owners = metadata["ownerReferences"].as_array().into_iter().flatten();
        (metadata["labels"][MANAGED_BY] == OPERATOR && metadata["labels"][INSTANCE] == *name)
            || owners.any(|owner| owner["kind"] == "WalletBackend" && owner["name"] == *name)
    }

    fn watch_servers(&mut self) {
        let seen = self.seen;
        let mut findings = Vec::new();
        for pod in seen.servers().filter(|pod| pod.metadata.deletion_timestamp.is_none()) {
            findings.extend(jobs::trouble(pod));
            let diagnosis =
                seen.diagnoses.get(&pod.name_any()).filter(|_| age(&pod.metadata, seen.now) > START_UP);
            findings.extend(
                diagnosis.into_iter().flatten().map(|(subject, cause)| preflight::failure(subject, cause)),
            );
        }
        for condition in seen
            .deployment()
            .and_then(|deployment| deployment["status"]["conditions"].as_array())
            .into_iter()
            .flatten()
        {
            let message = condition["message"].as_str().unwrap_or_default();
            if condition["type"] == "ReplicaFailure" {
                findings.push(Finding::new(
                    "PodRefused",
                    format!("{message}; check spec.pod and the namespace's policies"),
                ));
            } else if condition["reason"] == "ProgressDeadlineExceeded" && !seen.is_rolled_out() {
                findings.push(Finding::new(
                    "RolloutStuck",
                    format!("{message} The new pods' logs say what they wait for"),
                ));
            }
        }
        for finding in findings {
            if !self.plan.stalled.iter().any(|known| known.reason == finding.reason) {
                self.plan.stalled.push(finding);
            }
        }
    }
}

/// In seconds.
pub(super) fn age(object: &ObjectMeta, now: Timestamp) -> i64 {
    object.creation_timestamp.as_ref().map_or(0, |created| now.as_second() - created.0.as_second())
}
