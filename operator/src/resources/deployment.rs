//! The Deployment: the api-server, with the status publisher as a native sidecar.
//!
//! Any change to what this renders restarts every backend when the operator is upgraded, unless it waits for the
//! next rollout as [`Placement`] does.

use k8s_openapi::api::apps::v1::{Deployment, DeploymentSpec, DeploymentStrategy, RollingUpdateDeployment};
use k8s_openapi::api::core::v1::{
    Affinity, Container, Lifecycle, LifecycleHandler, PodAffinityTerm, PodAntiAffinity, SleepAction,
    TopologySpreadConstraint, WeightedPodAffinityTerm,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::ResourceExt;
use serde_json::Value;
use wb_crd::{BackendSpec, WalletBackend, to_json};
use wb_jobs::REPLACED_KEYS_VARIABLE;

use super::configuration::Keys;
use super::pod::{self, Template};
use super::settings::Settings;
use super::{ADMIN_PORT, API_MONITORING_PORT, API_PORT, STATUS_MONITORING_PORT, STATUS_PORT, additions};

/// On pods that are placed as [`Placement::Present`] says.
pub(crate) const PLACEMENT: &str = "walletbackend.dev/placement";

const API_SERVER: &str = "api-server";
const NODE: &str = "kubernetes.io/hostname";
const ZONE: &str = "topology.kubernetes.io/zone";

/// How pods are kept apart where the spec does not say.
#[derive(Clone, Copy)]
pub(crate) enum Placement {
    Present,
    /// As earlier operators had it. A Deployment keeps this until its pods are replaced for another cause.
    Former,
}

/// `config` names the Secret with the configuration. `replaced` is the status key's annotation
/// [`REPLACES`](super::REPLACES).
pub(crate) fn render(
    backend: &WalletBackend,
    settings: &Settings<'_>,
    config: &str,
    keys: &Keys<'_>,
    replaced: Option<&str>,
    placement: Placement,
) -> Value {
    let spec = &settings.spec;
    let selector = super::selector(backend, super::SERVER);
    let mut sources = vec![
        pod::from_secret(&settings.name, Some(pod::copied_files(settings))),
        pod::from_secret(config, None),
    ];
    sources.extend(pod::mounted_files(spec));

    let mut template = Template::new(backend, spec, &settings.name, super::SERVER, sources);
    template.spec.containers = vec![api_server(spec)];
    template.spec.init_containers = Some(vec![status_publisher(spec, replaced)]);
    template.spec.termination_grace_period_seconds = Some(45);
    annotate(&mut template, config, keys, replaced);
    if spec.pod.topology_spread_constraints.is_empty() {
        spread(&mut template, &selector, placement);
    }

    let mut deployment = to_json(&Deployment {
        metadata: super::metadata(backend, &backend.name_any()),
        spec: Some(DeploymentSpec {
            replicas: Some(backend.spec.replicas),
            selector,
            // An old pod goes only when a new one has signed, so a bad key or PIN leaves the old ones serving.
            strategy: Some(rolling_update(IntOrString::String("25%".into()))),
            progress_deadline_seconds: Some(300),
            revision_history_limit: Some(1),
            template: template.into(),
            ..Default::default()
        }),
        status: None,
    });
    additions::add(&mut deployment, &spec.pod, |container| match container {
        API_SERVER => spec.pod.api_server_resources.as_ref(),
        _ => spec.pod.status_publisher_resources.as_ref(),
    });
    additions::add_spread_constraints(&mut deployment, &spec.pod);
    deployment
}

/// One in which no old pod goes before a new one is ready.
pub(super) fn rolling_update(max_surge: IntOrString) -> DeploymentStrategy {
    let limits =
        RollingUpdateDeployment { max_unavailable: Some(IntOrString::Int(0)), max_surge: Some(max_surge) };
    DeploymentStrategy { type_: Some("RollingUpdate".into()), rolling_update: Some(limits) }
}

fn api_server(spec: &BackendSpec) -> Container {
    let mut container = pod::container(spec, API_SERVER, &["wb-api-server".into()], "250m");
    let mut ports = vec![("api", API_PORT)];
    if spec.admin.is_some() {
        ports.push(("admin", ADMIN_PORT));
    }
    pod::expose(&mut container, &ports, ("api-metrics", API_MONITORING_PORT));
    // Proxies go on sending for a moment after a pod has left its Service. The sidecar outlives this container.
    let pause = LifecycleHandler { sleep: Some(SleepAction { seconds: 5 }), ..Default::default() };
    container.lifecycle = Some(Lifecycle { pre_stop: Some(pause), ..Default::default() });
    container
}

fn status_publisher(spec: &BackendSpec, replaced: Option<&str>) -> Container {
    let mut container = pod::container(spec, "status-publisher", &["wb-status-publisher".into()], "50m");
    let monitoring = (wb_crd::STATUS_METRICS_PORT, STATUS_MONITORING_PORT);
    pod::expose(&mut container, &[("status", STATUS_PORT)], monitoring);
    container.restart_policy = Some("Always".into());
    if let Some(replaced) = replaced {
        pod::set_variable(&mut container, REPLACED_KEYS_VARIABLE, replaced);
    }
    container
}

fn annotate(template: &mut Template, config: &str, keys: &Keys<'_>, replaced: Option<&str>) {
    let annotations = &mut template.annotations;
    annotations.insert("kubectl.kubernetes.io/default-container".into(), API_SERVER.into());
    annotations.insert(super::CONFIG.into(), config.into());
    annotations.insert(super::CHALLENGE_KEYS.into(), super::digest(keys.challenge));
    for (&purpose, key) in &keys.signing {
        annotations.insert(super::key_annotation(purpose), key.label.into());
    }
    if let Some(replaced) = replaced {
        annotations.insert(super::REPLACES.into(), replaced.into());
    }
}

/// The scheduler ignores every spread constraint on a node that lacks the label of one, and many nodes have no zone.
fn spread(template: &mut Template, peers: &LabelSelector, placement: Placement) {
    let over = |key: &str| TopologySpreadConstraint {
        max_skew: 1,
        topology_key: key.into(),
        when_unsatisfiable: "ScheduleAnyway".into(),
        label_selector: Some(peers.clone()),
        ..Default::default()
    };
    match placement {
        Placement::Former => template.spec.topology_spread_constraints = Some(vec![over(NODE), over(ZONE)]),
        Placement::Present => {
            template.annotations.insert(PLACEMENT.into(), "2".into());
            template.spec.topology_spread_constraints = Some(vec![over(NODE)]);
            template.spec.affinity = Some(in_other_zones_than(peers));
        }
    }
}

fn in_other_zones_than(peers: &LabelSelector) -> Affinity {
    let term = PodAffinityTerm {
        topology_key: ZONE.into(),
        label_selector: Some(peers.clone()),
        ..Default::default()
    };
    let preference = WeightedPodAffinityTerm { weight: 50, pod_affinity_term: term };
    let apart = PodAntiAffinity {
        preferred_during_scheduling_ignored_during_execution: Some(vec![preference]),
        ..Default::default()
    };
    Affinity { pod_anti_affinity: Some(apart), ..Default::default() }
}
