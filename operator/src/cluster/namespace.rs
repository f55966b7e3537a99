//! Reading and writing the objects of one namespace. It decides nothing.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use k8s_openapi::api::core::v1::Pod;
use kube::api::{DeleteParams, DynamicObject, ListParams, Patch, PatchParams, PostParams, Preconditions};
use kube::{Api, Client, ResourceExt};
use serde_json::Value;
use wb_crd::{Kind, OPERATOR};

use crate::observed::{Namespace, is_relay};
use crate::plan::{Action, Verb};
use crate::resources::{API_MONITORING_PORT, RELAY_MONITORING_PORT, STATUS_MONITORING_PORT};

/// Longer than a webhook's usual timeout, and short enough to leave the pass its time.
const DRY_RUN_DEADLINE: Duration = Duration::from_secs(15);
const MAX_DIAGNOSIS_BYTES: usize = 16 << 10;

/// Every read goes to the API server, so no Secret is kept in memory and no decision rests on an old copy.
pub(super) struct Live<'a> {
    pub(super) client: &'a Client,
    pub(super) http: &'a reqwest::Client,
    pub(super) name: &'a str,
}

/// Why an object was not written.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum WriteError {
    /// The same request would be refused again.
    #[error("{0}")]
    Refused(String),
    /// The API server, or a webhook of its, is down or busy.
    #[error("{0}")]
    Failed(String),
}

impl Live<'_> {
    /// The object as it then is. `None` if it had changed since it was read; the next pass sees how.
    pub(super) async fn execute(&self, action: &Action) -> Result<Option<Value>, WriteError> {
        let api = self.api(action.kind);
        let name = action.name();
        let object: DynamicObject = serde_json::from_value(action.object.clone())
            .map_err(|error| WriteError::Refused(error.to_string()))?;
        let write = PostParams { field_manager: Some(OPERATOR.into()), ..PostParams::default() };
        let merge = PatchParams { field_manager: Some(OPERATOR.into()), ..PatchParams::default() };
        let outcome = match action.verb {
            Verb::Apply => {
                api.patch(name, &PatchParams::apply(OPERATOR).force(), &Patch::Apply(&object)).await
            }
            Verb::Merge => api.patch(name, &merge, &Patch::Merge(&action.object)).await,
            Verb::Create => api.create(&write, &object).await,
            Verb::Replace => api.replace(name, &write, &object).await,
            Verb::ReplaceStatus => api.replace_status(name, &write, &object).await,
            Verb::Delete => {
                let unchanged =
                    Preconditions { uid: object.uid(), resource_version: object.resource_version() };
                api.delete(name, &DeleteParams::background().preconditions(unchanged)).await.map(|_| object)
            }
        };
        match outcome {
            Ok(object) => Ok(Some(whole(action.kind, object))),
            Err(kube::Error::Api(status)) => match (status.code, action.verb) {
                (404 | 409, Verb::Merge | Verb::Replace | Verb::ReplaceStatus | Verb::Delete)
                | (409, Verb::Apply) => Ok(None),
                _ => Err(WriteError::of(status.code, status.message)),
            },
            Err(error) => Err(WriteError::Failed(wb_display::causes(&error))),
        }
    }

    fn api(&self, kind: Kind) -> Api<DynamicObject> {
        Api::namespaced_with(self.client.clone(), self.name, &kind.resource())
    }

    async fn ask(&self, server: SocketAddr) -> Option<BTreeMap<String, Option<String>>> {
        let answer = self.http.get(format!("http://{server}/dependencies")).send().await.ok()?;
        let body = wb_input::read_body(reqwest::Body::from(answer), MAX_DIAGNOSIS_BYTES).await.ok()?;
        serde_json::from_slice(&body).ok()
    }
}

impl Namespace for Live<'_> {
    async fn get(&self, kind: Kind, name: &str) -> anyhow::Result<Option<Value>> {
        Ok(unless_unknown(self.api(kind).get(name).await)?.map(|object| whole(kind, object)))
    }

    async fn list(&self, kind: Kind, selector: &str) -> anyhow::Result<Option<Vec<Value>>> {
        let listed = unless_unknown(self.api(kind).list(&ListParams::default().labels(selector)).await)?;
        Ok(listed.map(|list| list.items.into_iter().map(|object| whole(kind, object)).collect()))
    }

    /// If a real apply is needed and is refused too, that says why.
    async fn dry_run(&self, kind: Kind, object: &Value) -> Option<Value> {
        let mut object: DynamicObject = serde_json::from_value(object.clone()).ok()?;
        object.metadata.resource_version = None;
        let api = self.api(kind);
        let name = object.name_any();
        let dry_run = PatchParams::apply(OPERATOR).force().dry_run();
        let result =
            tokio::time::timeout(DRY_RUN_DEADLINE, api.patch(&name, &dry_run, &Patch::Apply(object))).await;
        Some(whole(kind, result.ok()?.ok()?))
    }

    /// A pod that cannot be asked, as behind a network policy, reports nothing.
    async fn diagnose(&self, pod: &Pod) -> BTreeMap<String, String> {
        let Some(address) =
            pod.status.as_ref().and_then(|status| status.pod_ip.as_ref()?.parse::<std::net::IpAddr>().ok())
        else {
            return BTreeMap::new();
        };
        let ports: &[u16] = if is_relay(pod) {
            &[RELAY_MONITORING_PORT]
        } else {
            &[API_MONITORING_PORT, STATUS_MONITORING_PORT]
        };
        let answers =
            futures::future::join_all(ports.iter().map(|&port| self.ask((address, port).into()))).await;
        answers
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|(subject, cause)| Some((subject, cause?)))
            .collect()
    }
}

impl WriteError {
    fn of(status_code: u16, message: String) -> Self {
        match status_code {
            404 => Self::Refused("the cluster does not know this kind; install its definitions".into()),
            // Server-side apply answers a misspelt field with a 500, which only these words tell from an outage.
            500 if message.starts_with("failed to create typed patch object") => Self::Refused(message),
            408 | 429 | 500.. => Self::Failed(message),
            _ => Self::Refused(message),
        }
    }
}

fn unless_unknown<T>(outcome: kube::Result<T>) -> kube::Result<Option<T>> {
    match outcome {
        Err(kube::Error::Api(status)) if status.code == 404 => Ok(None),
        other => other.map(Some),
    }
}

/// The items of a list come without their kind.
fn whole(kind: Kind, mut object: DynamicObject) -> Value {
    let resource = kind.resource();
    object.types = Some(kube::api::TypeMeta { api_version: resource.api_version, kind: resource.kind });
    serde_json::to_value(object).expect("it was JSON")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_busy_or_failing_api_server_has_refused_nothing() {
        for code in [429, 500, 503, 504] {
            assert_eq!(WriteError::of(code, "why".into()), WriteError::Failed("why".into()));
        }
        for code in [400, 403, 422] {
            assert_eq!(WriteError::of(code, "why".into()), WriteError::Refused("why".into()));
        }
    }

    #[test]
    fn a_misspelt_field_is_refused_although_its_answer_is_a_500() {
        let message = "failed to create typed patch object (a/b; apps/v1, Kind=Deployment): .spec.replica: \
            field not declared in schema";
        assert_eq!(WriteError::of(500, message.into()), WriteError::Refused(message.into()));
    }
}
