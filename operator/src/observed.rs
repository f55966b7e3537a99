//! Everything that the planner may know about one backend, read afresh for each pass.

mod workload;

use std::collections::{BTreeMap, BTreeSet};

use base64::prelude::*;
use futures::future::join_all;
use jiff::Timestamp;
use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::{Pod, Secret};
use kube::ResourceExt;
use serde::de::DeserializeOwned;
use serde_json::Value;
use wb_crd::{BackendSpec, Kind, Purpose, SigningKey, WalletBackend};

use self::workload::is_server;
pub(crate) use self::workload::{Workload, is_relay};
use crate::drift::Previews;
use crate::resources::{self, files, relay};

/// Of the servers, and again of the relays.
const DIAGNOSED_PODS: usize = 3;

/// One namespace of a cluster: a real one, or the simulation's.
pub(crate) trait Namespace {
    async fn get(&self, kind: Kind, name: &str) -> anyhow::Result<Option<Value>>;
    /// `None` if the cluster does not know the kind.
    async fn list(&self, kind: Kind, selector: &str) -> anyhow::Result<Option<Vec<Value>>>;
    /// What an apply would make of the object, with nothing stored. `None` if the API server does not say.
    async fn dry_run(&self, kind: Kind, object: &Value) -> Option<Value>;
    /// For each dependency that a server's pod says is failing, the cause.
    async fn diagnose(&self, pod: &Pod) -> BTreeMap<String, String>;
}

/// A Secret or a ConfigMap that a spec names.
pub(crate) type Source = (Kind, String);

/// The files in each.
pub(crate) type Sources = BTreeMap<Source, BTreeMap<String, Vec<u8>>>;

pub(crate) struct Observed {
    pub(crate) backend: WalletBackend,
    /// The objects with fixed names, whoever made them. They stay JSON, to be compared field by field with ours.
    pub(crate) named: BTreeMap<(Kind, String), Value>,
    /// The Deployments among them, by name.
    deployments: BTreeMap<String, Deployment>,
    /// The one thing that is kept from earlier passes. Each holds only for the very object that it was made for.
    pub(crate) previews: Previews,
    pub(crate) jobs: Vec<Job>,
    /// Of the servers and of Jobs.
    pub(crate) pods: Vec<Pod>,
    /// Those that the operator made.
    pub(crate) secrets: Vec<Secret>,
    /// `None` if cert-manager is not installed.
    pub(crate) requests: Option<Vec<Value>>,
    /// In order of their numbers.
    pub(crate) keys: Vec<SigningKey>,
    pub(crate) sources: Sources,
    /// By pod.
    pub(crate) diagnoses: BTreeMap<String, BTreeMap<String, String>>,
    /// In whole seconds.
    pub(crate) now: Timestamp,
    /// For what must be unpredictable: challenge keys and serial numbers.
    pub(crate) entropy: [u8; 32],
}

/// An object that the API server has taken, and that does not fit our types.
#[derive(Debug, thiserror::Error)]
#[error("the {kind} {name} cannot be read: {cause}")]
pub(crate) struct InvalidObject {
    kind: Kind,
    name: String,
    cause: String,
}

impl Observed {
    /// `None` if the backend is gone or going. The error may be an [`InvalidObject`].
    pub(crate) async fn read(
        namespace: &impl Namespace,
        name: &str,
        previews: Previews,
        now: Timestamp,
    ) -> anyhow::Result<Option<Self>> {
        let Some(backend) = namespace.get(Kind::WalletBackend, name).await? else { return Ok(None) };
        if backend["metadata"]["deletionTimestamp"].is_string() {
            return Ok(None);
        }
        let backend: WalletBackend = typed(Kind::WalletBackend, &backend)?;
        let selector = wb_crd::objects_of(name);
        // A Job or a request is deleted only after its result is recorded in a Secret or a key. They are read first,
        // so that one that is missing is never taken for one that has yet to run.
        let jobs = list(namespace, Kind::Job, &selector).await?;
        let mut requests = namespace.list(Kind::CertificateRequest, &selector).await?;
        if let Some(requests) = &mut requests {
            // cert-manager hands an Ingress's labels down to the requests for its TLS certificate.
            requests.retain(|each| each["metadata"]["ownerReferences"][0]["kind"] != "Certificate");
        }
        let mut named = BTreeMap::new();
        let mut deployments = BTreeMap::new();
        for (kind, name) in resources::fixed_names(name) {
            let Some(object) = namespace.get(kind, &name).await? else { continue };
            if kind == Kind::Deployment {
                deployments.insert(name.clone(), typed(kind, &object)?);
            }
            named.insert((kind, name), object);
        }
        let pods = list(namespace, Kind::Pod, &selector).await?;
        let secrets = list(namespace, Kind::Secret, &selector).await?;
        let mut keys: Vec<SigningKey> = list(namespace, Kind::SigningKey, &selector).await?;
        keys.sort_by_key(|key| key.spec.number);
        let mut sources = BTreeMap::new();
        for (kind, name) in sources_of(&backend.spec) {
            if let Some(object) = namespace.get(kind, &name).await? {
                sources.insert((kind, name), content(kind, &object));
            }
        }
        Ok(Some(Self {
            backend,
            named,
            deployments,
            previews,
            jobs,
            diagnoses: diagnose(namespace, &pods).await,
            pods,
            secrets,
            requests,
            keys,
            sources,
            now: wb_protocol::clock::from_unix(now.as_second()),
            entropy: wb_protocol::random::bytes(),
        }))
    }

    /// Has the API server say what it would make of these objects.
    pub(crate) async fn preview(&mut self, namespace: &impl Namespace, objects: &[(Kind, Value)]) {
        let results = join_all(objects.iter().map(|(kind, wanted)| namespace.dry_run(*kind, wanted))).await;
        for ((kind, wanted), result) in objects.iter().zip(results) {
            let live = &self.named[&(*kind, wanted["metadata"]["name"].as_str().unwrap_or_default().into())];
            self.previews.record(*kind, wanted, live, result.as_ref());
        }
    }

    pub(crate) fn servers(&self) -> Workload<'_> {
        Workload {
            deployment: self.deployments.get(&self.backend.name_any()),
            all_pods: &self.pods,
            is_its: is_server,
        }
    }

    pub(crate) fn relays(&self) -> Workload<'_> {
        let deployment = self.deployments.get(&relay::name(&self.backend.name_any()));
        Workload { deployment, all_pods: &self.pods, is_its: is_relay }
    }
}

pub(crate) fn find_secret<'a>(secrets: &'a [Secret], name: &str) -> Option<&'a Secret> {
    secrets.iter().find(|secret| secret.name_any() == name)
}

/// Every Secret and ConfigMap that a spec names, and that the operator reads.
pub(crate) fn sources_of(spec: &BackendSpec) -> BTreeSet<Source> {
    let files =
        files::copied_files(spec).into_iter().chain(files::mounted_files(spec)).map(|named| named.file);
    let authorities = || Purpose::all().map(|purpose| purpose.authority(spec).0);
    let files = files.chain(authorities().filter_map(|authority| authority.trust_anchor.clone()));
    let secrets = files::copied_secrets(spec).into_iter().map(|named| named.secret);
    let secrets = secrets.chain(authorities().filter_map(|authority| authority.secret.clone()));
    let secrets = secrets.chain(spec.ingress.as_ref().and_then(|ingress| ingress.tls_secret.clone()));
    files.map(|file| file.source()).chain(secrets.map(|name| (Kind::Secret, name))).collect()
}

fn typed<T: DeserializeOwned>(kind: Kind, object: &Value) -> Result<T, InvalidObject> {
    serde_path_to_error::deserialize(object).map_err(|error| InvalidObject {
        kind,
        name: object["metadata"]["name"].as_str().unwrap_or_default().into(),
        cause: error.to_string(),
    })
}

async fn list<T: DeserializeOwned>(
    namespace: &impl Namespace,
    kind: Kind,
    selector: &str,
) -> anyhow::Result<Vec<T>> {
    let objects = namespace.list(kind, selector).await?.unwrap_or_default();
    Ok(objects.iter().map(|object| typed(kind, object)).collect::<Result<_, _>>()?)
}

/// What the newest pods say of their dependencies.
async fn diagnose(namespace: &impl Namespace, pods: &[Pod]) -> BTreeMap<String, BTreeMap<String, String>> {
    let newest = |is_its: fn(&Pod) -> bool| {
        let mut pods: Vec<_> =
            pods.iter().filter(|pod| is_its(pod) && pod.metadata.deletion_timestamp.is_none()).collect();
        pods.sort_by_key(|pod| std::cmp::Reverse(pod.creation_timestamp()));
        pods.into_iter().take(DIAGNOSED_PODS)
    };
    let asked = newest(is_server).chain(newest(is_relay));
    join_all(asked.map(async |pod| (pod.name_any(), namespace.diagnose(pod).await)))
        .await
        .into_iter()
        .collect()
}

fn content(kind: Kind, object: &Value) -> BTreeMap<String, Vec<u8>> {
    let entries = |field: &str| {
        object[field]
            .as_object()
            .into_iter()
            .flatten()
            .filter_map(|(key, value)| Some((key.clone(), value.as_str()?)))
    };
    let (text, binary) = if kind == Kind::Secret { ("stringData", "data") } else { ("data", "binaryData") };
    let decoded = entries(binary).filter_map(|(key, value)| Some((key, BASE64_STANDARD.decode(value).ok()?)));
    entries(text).map(|(key, value)| (key, value.into())).chain(decoded).collect()
}
