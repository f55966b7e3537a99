//! The objects that the operator makes, one small file for each. They decide nothing.

pub(crate) mod accounts;
mod additions;
pub(crate) mod certificate_request;
pub(crate) mod configuration;
pub(crate) mod deployment;
mod devices;
pub(crate) mod field;
pub(crate) mod files;
pub(crate) mod job;
mod pod;
pub(crate) mod policies;
pub(crate) mod relay;
pub(crate) mod routes;
pub(crate) mod services;
pub(crate) mod settings;
pub(crate) mod trial;

use std::collections::BTreeMap;

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{LabelSelector, OwnerReference};
use kube::ResourceExt;
use kube::api::{ApiResource, ObjectMeta};
use serde::Serialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use wb_crd::{INSTANCE, Kind, MANAGED_BY, OPERATOR, WalletBackend, to_json};

pub(crate) const COMPONENT: &str = "app.kubernetes.io/component";
/// That label's value on the servers' pods.
pub(crate) const SERVER: &str = "server";

/// On pods: the names of the two Secrets that they mount, and a digest of their challenge keys.
pub(crate) const SETTINGS: &str = "walletbackend.dev/settings";
pub(crate) const CONFIG: &str = "walletbackend.dev/config";
pub(crate) const CHALLENGE_KEYS: &str = "walletbackend.dev/challenge-keys";
/// On a status key and on its pods: the thumbprints of the keys that it replaces.
pub(crate) const REPLACES: &str = "walletbackend.dev/replaces";

pub(crate) const API_PORT: u16 = 8080;
pub(crate) const STATUS_PORT: u16 = 8081;
pub(crate) const ADMIN_PORT: u16 = 8443;
pub(crate) const API_MONITORING_PORT: u16 = 9090;
pub(crate) const STATUS_MONITORING_PORT: u16 = 9091;
pub(crate) const RELAY_MONITORING_PORT: u16 = 9095;

/// Every object with a fixed name that a backend may have.
pub(crate) fn fixed_names(backend: &str) -> Vec<(Kind, String)> {
    use Kind::*;
    let kinds = [ServiceAccount, Service, NetworkPolicy, PodDisruptionBudget, Ingress, HttpRoute, Deployment];
    kinds
        .map(|kind| (kind, backend.into()))
        .into_iter()
        .chain([(Service, services::admin_name(backend))])
        .chain([ServiceAccount, NetworkPolicy, Deployment].map(|kind| (kind, relay::name(backend))))
        .collect()
}

/// On pods: the HSM label of the key that they sign with.
pub(crate) fn key_annotation(purpose: wb_crd::Purpose) -> String {
    format!("walletbackend.dev/{}-key", purpose.name())
}

pub(crate) fn labels(backend: &WalletBackend) -> BTreeMap<String, String> {
    let labels = [
        ("app.kubernetes.io/name", "wallet-backend"),
        (INSTANCE, &backend.name_any()),
        (MANAGED_BY, OPERATOR),
    ];
    labels.map(|(name, value)| (name.into(), value.into())).into()
}

/// The labels of the pods of one component.
pub(crate) fn component_labels(backend: &WalletBackend, component: &str) -> BTreeMap<String, String> {
    let mut labels = labels(backend);
    labels.insert(COMPONENT.into(), component.into());
    labels
}

fn selector(backend: &WalletBackend, component: &str) -> LabelSelector {
    LabelSelector { match_labels: Some(component_labels(backend, component)), match_expressions: None }
}

/// Of an object that goes when the backend does.
pub(crate) fn metadata(backend: &WalletBackend, name: &str) -> ObjectMeta {
    ObjectMeta {
        name: Some(name.into()),
        namespace: backend.namespace(),
        labels: Some(labels(backend)),
        owner_references: Some(vec![owner_reference(backend)]),
        ..Default::default()
    }
}

/// Likewise, with annotations.
pub(crate) fn annotated(
    backend: &WalletBackend,
    name: &str,
    annotations: BTreeMap<String, String>,
) -> ObjectMeta {
    ObjectMeta { annotations: Some(annotations), ..metadata(backend, name) }
}

/// An object of another project's kind, for which Kubernetes' API has no type.
fn custom_resource(kind: Kind, metadata: &ObjectMeta, spec: &Value) -> Value {
    let ApiResource { api_version, kind, .. } = kind.resource();
    to_json(&json!({"apiVersion": api_version, "kind": kind, "metadata": metadata, "spec": spec}))
}

pub(crate) fn owner_reference(backend: &WalletBackend) -> OwnerReference {
    let ApiResource { api_version, kind, .. } = Kind::WalletBackend.resource();
    let name = backend.name_any();
    let uid = backend.uid().unwrap_or_default();
    OwnerReference { api_version, kind, name, uid, controller: Some(true), block_owner_deletion: None }
}

/// A Secret that is named for its content, and so never changes under a running pod.
///
/// Whoever may see pods sees the name. Unless the content has a random part, it needs a secret `salt`, or the name
/// would let them try out guesses at a PIN.
pub(crate) fn immutable_secret(
    backend: &WalletBackend,
    role: &str,
    salt: Option<&str>,
    files: &BTreeMap<String, Vec<u8>>,
) -> Secret {
    let data: BTreeMap<_, _> =
        files.iter().map(|(key, bytes)| (key.clone(), ByteString(bytes.clone()))).collect();
    let tag = match salt {
        Some(salt) => digest(&(salt, &data)),
        None => digest(&data),
    };
    let name = format!("{}-{role}-{tag}", backend.name_any());
    Secret {
        metadata: metadata(backend, &name),
        immutable: Some(true),
        data: Some(data),
        ..Default::default()
    }
}

/// Short enough for a name.
pub(crate) fn digest(content: &impl Serialize) -> String {
    let mut content = to_json(content);
    content.sort_all_objects();
    Sha256::digest(content.to_string())[..5].iter().map(|byte| format!("{byte:02x}")).collect()
}
