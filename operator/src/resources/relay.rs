//! The event relays' Deployment. Their pods get the secrets of the database and of the brokers, and no others.

use k8s_openapi::api::apps::v1::{Deployment, DeploymentSpec};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::ResourceExt;
use serde_json::Value;
use wb_crd::{BackendSpec, Events, Hsm, Pod, WalletBackend, to_json};

use super::configuration::FILE;
use super::files::EVENTS_FOLDER;
use super::pod::{self, Template};
use super::settings::{RELAY_CONFIG_KEY, Settings};
use super::{RELAY_MONITORING_PORT, additions, deployment};

pub(crate) const COMPONENT: &str = "event-relay";

/// Of the Deployment, its service account and its network policy.
pub(crate) fn name(backend: &str) -> String {
    format!("{backend}-events")
}

pub(crate) fn render(backend: &WalletBackend, settings: &Settings<'_>) -> Option<Value> {
    let events = settings.spec.events.as_ref()?;
    let name = name(&backend.name_any());
    let spec = own_spec(&settings.spec, events);
    let mut relay = pod::container(&spec, COMPONENT, &["wb-event-relay".into()], "50m");
    pod::expose(&mut relay, &[], ("relay-metrics", RELAY_MONITORING_PORT));

    let mut files = pod::copied_files(settings);
    files.retain(|file| file.path.starts_with("database/") || file.path.starts_with(EVENTS_FOLDER));
    files.push(pod::item(RELAY_CONFIG_KEY, FILE));
    let sources = vec![pod::from_secret(&settings.name, Some(files))];
    let mut template = Template::new(backend, &spec, &settings.name, COMPONENT, sources);
    template.spec.service_account_name = Some(name.clone());
    template.spec.containers = vec![relay];

    let mut deployment = to_json(&Deployment {
        metadata: super::metadata(backend, &name),
        spec: Some(DeploymentSpec {
            replicas: Some(backend.spec.events.as_ref().map_or(1, |events| events.replicas)),
            selector: super::selector(backend, COMPONENT),
            // An old pod goes only when a new one has reached the topic.
            strategy: Some(deployment::rolling_update(IntOrString::Int(1))),
            revision_history_limit: Some(1),
            template: template.into(),
            ..Default::default()
        }),
        status: None,
    });
    additions::add(&mut deployment, &spec.pod, |_| events.pod.resources.as_ref());
    Some(deployment)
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
