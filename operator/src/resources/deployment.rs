//! The Deployment: the api-server, with the status publisher as a native sidecar.
//!
//! Any change to what this renders restarts every backend when the operator is upgraded, unless it waits for the
//! next rollout as [`Placement`] does.

use kube::ResourceExt;
use serde_json::{Value, json};
use wb_config::jobs::REPLACED_KEYS_VARIABLE;
use wb_crd::{Kind, Purpose, WalletBackend};

use super::configuration::Keys;
use super::settings::Settings;
use super::{ADMIN_PORT, API_MONITORING_PORT, API_PORT, STATUS_MONITORING_PORT, STATUS_PORT, pod};

/// On pods that are placed as [`Placement::Present`] says.
pub(crate) const PLACEMENT: &str = "walletbackend.dev/placement";

/// How pods are kept apart where the spec does not say.
#[derive(Clone, Copy)]
pub(crate) enum Placement {
    Present,
    /// As earlier operators had it. A Deployment keeps this until its pods are replaced for another cause.
    Former,
}

/// `replaced` is the status key's annotation [`REPLACES`](super::REPLACES).
pub(crate) fn render(
    backend: &WalletBackend,
    settings: &Settings<'_>,
    config: &str,
    keys: &Keys<'_>,
    replaced: Option<&str>,
    placement: Placement,
) -> Value {
    let (spec, selector) = (&settings.spec, super::selector(backend));
    let mut api = pod::container(
        spec,
        "api-server",
        &["wb-api-server".into()],
        spec.pod.api_server_resources.as_ref(),
        "250m",
    );
    let admin = spec.admin.as_ref().map(|_| ("admin", ADMIN_PORT));
    expose(&mut api, [("api", API_PORT)].into_iter().chain(admin), ("api-metrics", API_MONITORING_PORT));
    // Proxies go on sending for a moment after a pod has left its Service. The sidecar outlives this container.
    api["lifecycle"] = json!({"preStop": {"sleep": {"seconds": 5}}});
    let resources = spec.pod.status_publisher_resources.as_ref();
    let mut publisher =
        pod::container(spec, "status-publisher", &["wb-status-publisher".into()], resources, "50m");
    expose(
        &mut publisher,
        [("status", STATUS_PORT)].into_iter(),
        (wb_crd::STATUS_METRICS_PORT, STATUS_MONITORING_PORT),
    );
    publisher["restartPolicy"] = "Always".into();

    let mut template = pod::template(backend, settings, Some(config));
    let annotations = &mut template["metadata"]["annotations"];
    annotations["kubectl.kubernetes.io/default-container"] = "api-server".into();
    annotations[super::CONFIG] = config.into();
    annotations[super::CHALLENGE_KEYS] = super::digest(keys.challenge).into();
    for (purpose, label) in Purpose::ALL.into_iter().zip(keys.labels) {
        annotations[super::key_annotation(purpose)] = label.into();
    }
    if let Some(replaced) = replaced {
        annotations[super::REPLACES] = replaced.into();
        let variable = json!({"name": REPLACED_KEYS_VARIABLE, "value": pod::verbatim(replaced)});
        publisher["env"].as_array_mut().expect("the container has the list").push(variable);
    }
    match &spec.pod.topology_spread_constraints[..] {
        [] => spread(&mut template, &json!({"matchLabels": selector}), placement),
        given => template["spec"]["topologySpreadConstraints"] = given.into(),
    }
    template["spec"]["terminationGracePeriodSeconds"] = 45.into();
    template["spec"]["containers"] = json!([api]);
    template["spec"]["initContainers"].as_array_mut().expect("the template has the list").push(publisher);

    let spec = json!({
        "replicas": backend.spec.replicas,
        "selector": {"matchLabels": selector},
        // An old pod goes only when a new one has signed, so a bad key or PIN leaves the old ones serving.
        "strategy": {"type": "RollingUpdate", "rollingUpdate": {"maxUnavailable": 0, "maxSurge": "25%"}},
        "progressDeadlineSeconds": 300,
        "revisionHistoryLimit": 1,
        "template": template,
    });
    super::owned(backend, Kind::Deployment, &backend.name_any(), json!({"spec": spec}))
}

/// The scheduler ignores every spread constraint on a node that lacks the label of one, and many nodes have no zone.
fn spread(template: &mut Value, peers: &Value, placement: Placement) {
    const NODE: &str = "kubernetes.io/hostname";
    const ZONE: &str = "topology.kubernetes.io/zone";
    let over = |key| json!({"maxSkew": 1, "topologyKey": key, "whenUnsatisfiable": "ScheduleAnyway", "labelSelector": peers});
    template["spec"]["topologySpreadConstraints"] = match placement {
        Placement::Former => json!([over(NODE), over(ZONE)]),
        Placement::Present => {
            template["metadata"]["annotations"][PLACEMENT] = "2".into();
            let apart = &mut template["spec"]["affinity"]["podAntiAffinity"];
            if apart.is_null() {
                let term =
                    json!({"weight": 50, "podAffinityTerm": {"topologyKey": ZONE, "labelSelector": peers}});
                *apart = json!({"preferredDuringSchedulingIgnoredDuringExecution": [term]});
            }
            json!([over(NODE)])
        }
    };
}

pub(super) fn expose(
    container: &mut Value,
    ports: impl Iterator<Item = (&'static str, u16)>,
    monitoring: (&'static str, u16),
) {
    container["ports"] =
        ports.chain([monitoring]).map(|(name, port)| json!({"name": name, "containerPort": port})).collect();
    let probe = |path, period| {
        json!({
            "httpGet": {"path": path, "port": monitoring.1},
            "periodSeconds": period,
            "timeoutSeconds": 5,
            "failureThreshold": 6,
        })
    };
    (container["readinessProbe"], container["livenessProbe"]) = (probe("/readyz", 2), probe("/livez", 10));
}
