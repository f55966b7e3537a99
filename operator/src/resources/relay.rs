//! The event relays' Deployment. Their pods get the secrets of the database and of the brokers, and no others.

use kube::ResourceExt;
use serde_json::{Value, json};
use wb_crd::{BackendSpec, Events, Hsm, Kind, Pod, WalletBackend};

use super::configuration::FILE;
use super::settings::{RELAY_CONFIG_KEY, Settings};
use super::{RELAY_MONITORING_PORT, deployment, pod};

pub(crate) const COMPONENT: &str = "event-relay";

/// Of the Deployment, its service account and its network policy.
pub(crate) fn name(backend: &str) -> String {
    format!("{backend}-events")
}

pub(crate) fn render(backend: &WalletBackend, settings: &Settings<'_>) -> Option<Value> {
    let events = settings.spec.events.as_ref()?;
    let (name, spec) = (name(&backend.name_any()), own_spec(&settings.spec, events));
    let command = ["wb-event-relay".into()];
    let mut relay = pod::container(&spec, COMPONENT, &command, events.pod.resources.as_ref(), "50m");
    deployment::expose(&mut relay, std::iter::empty(), ("relay-metrics", RELAY_MONITORING_PORT));

    let files =
        settings.files().filter(|(_, path)| path.starts_with("database/") || path.starts_with("events/"));
    let items: Value = files
        .chain([(RELAY_CONFIG_KEY, FILE.into())])
        .map(|(key, path)| json!({"key": key, "path": path}))
        .collect();
    let sources = vec![json!({"secret": {"name": settings.name, "items": items}})];
    let mut template = pod::bare_template(backend, &spec, &settings.name, COMPONENT, sources);
    template["spec"]["serviceAccountName"] = name.clone().into();
    template["spec"]["containers"] = json!([relay]);

    let spec = json!({
        "replicas": backend.spec.events.as_ref().map_or(1, |events| events.replicas),
        "selector": {"matchLabels": super::component_labels(backend, COMPONENT)},
        // An old pod goes only when a new one has reached the topic.
        "strategy": {"type": "RollingUpdate", "rollingUpdate": {"maxUnavailable": 0, "maxSurge": 1}},
        "revisionHistoryLimit": 1,
        "template": template,
    });
    Some(super::owned(backend, Kind::Deployment, &name, json!({"spec": spec})))
}

/// The pods run on the same nodes as the servers', and have nothing of theirs that could lead to the HSM or the bucket.
fn own_spec(spec: &BackendSpec, events: &Events) -> BackendSpec {
    let own = events.pod.clone();
    let pod = Pod {
        annotations: own.annotations,
        env: own.env,
        volumes: own.volumes,
        volume_mounts: own.volume_mounts,
        sidecars: own.sidecars,
        init_containers: Vec::new(),
        ..spec.pod.clone()
    };
    BackendSpec { pod, hsm: Hsm { module_image: None, ..spec.hsm.clone() }, ..spec.clone() }
}
