//! The objects that the operator makes, one small file for each. They decide nothing.

pub(crate) mod accounts;
pub(crate) mod certificate_request;
pub(crate) mod configuration;
pub(crate) mod deployment;
pub(crate) mod job;
mod pod;
pub(crate) mod policies;
pub(crate) mod relay;
pub(crate) mod routes;
pub(crate) mod services;
pub(crate) mod settings;

use std::collections::BTreeMap;

use base64::prelude::*;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::ResourceExt;
use kube::api::ApiResource;
use serde::Serialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use wb_crd::{INSTANCE, Kind, MANAGED_BY, OPERATOR, WalletBackend, to_json};

pub(crate) const COMPONENT: &str = "app.kubernetes.io/component";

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

/// The labels of the servers' pods, which those of Jobs do not have.
pub(crate) fn selector(backend: &WalletBackend) -> BTreeMap<String, String> {
    component_labels(backend, "server")
}

/// An object that goes when the backend does. `body` has its members, and any metadata beside the usual.
pub(crate) fn owned(backend: &WalletBackend, kind: Kind, name: &str, mut body: Value) -> Value {
    let resource = kind.resource();
    (body["apiVersion"], body["kind"]) = (resource.api_version.into(), resource.kind.into());
    let metadata = &mut body["metadata"];
    (metadata["name"], metadata["namespace"], metadata["labels"]) =
        (name.into(), backend.namespace().into(), json!(labels(backend)));
    metadata["ownerReferences"] = json!([owner_reference(backend)]);
    to_json(&body)
}

pub(crate) fn owner_reference(backend: &WalletBackend) -> OwnerReference {
    let ApiResource { api_version, kind, .. } = Kind::WalletBackend.resource();
    let (name, uid) = (backend.name_any(), backend.uid().unwrap_or_default());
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
) -> (String, Value) {
    let data: BTreeMap<_, _> =
        files.iter().map(|(key, bytes)| (key, BASE64_STANDARD.encode(bytes))).collect();
    let tag = salt.map_or_else(|| digest(&data), |salt| digest(&(salt, &data)));
    let name = format!("{}-{role}-{tag}", backend.name_any());
    let secret = owned(backend, Kind::Secret, &name, json!({"immutable": true, "data": data}));
    (name, secret)
}

/// Short enough for a name.
pub(crate) fn digest(content: &impl Serialize) -> String {
    let mut content = to_json(content);
    content.sort_all_objects();
    Sha256::digest(content.to_string())[..5].iter().map(|byte| format!("{byte:02x}")).collect()
}

fn component_labels(backend: &WalletBackend, component: &str) -> BTreeMap<String, String> {
    labels(backend).into_iter().chain([(COMPONENT.into(), component.into())]).collect()
}
