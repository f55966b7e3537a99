//! What the pods of the servers, the relays and the Jobs have in common.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{
    Capabilities, ConfigMapProjection, Container, ContainerPort, EmptyDirVolumeSource, EnvVar, HTTPGetAction,
    ImageVolumeSource, KeyToPath, PodSecurityContext, PodSpec, PodTemplateSpec, Probe, ProjectedVolumeSource,
    ResourceRequirements, SeccompProfile, SecretProjection, SecurityContext, Volume, VolumeMount,
    VolumeProjection,
};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::ResourceExt;
use kube::api::ObjectMeta;
use wb_crd::{BackendSpec, Kind, WalletBackend};

use super::configuration::FILE;
use super::field::NamedFile;
use super::files;
use super::settings::Settings;

const FOLDER: &str = "/etc/wallet-backend";

/// A pod's template while it is being made, without the parts that Kubernetes' type leaves optional.
pub(super) struct Template {
    pub(super) labels: BTreeMap<String, String>,
    pub(super) annotations: BTreeMap<String, String>,
    pub(super) spec: PodSpec,
}

impl Template {
    /// One with no container yet, whose configuration folder is made of `sources`.
    pub(super) fn new(
        backend: &WalletBackend,
        spec: &BackendSpec,
        settings_name: &str,
        component: &str,
        sources: Vec<VolumeProjection>,
    ) -> Self {
        let mut labels = spec.pod.labels.clone();
        labels.extend(super::component_labels(backend, component));
        let mut annotations = spec.pod.annotations.clone();
        annotations.insert(super::SETTINGS.into(), settings_name.into());
        let restricted = PodSecurityContext {
            run_as_non_root: Some(true),
            seccomp_profile: Some(SeccompProfile { type_: "RuntimeDefault".into(), localhost_profile: None }),
            ..Default::default()
        };
        let spec = PodSpec {
            service_account_name: Some(backend.name_any()),
            automount_service_account_token: Some(false),
            enable_service_links: Some(false),
            security_context: Some(restricted),
            volumes: Some(volumes(spec, sources)),
            node_selector: Some(spec.pod.node_selector.clone()),
            priority_class_name: spec.pod.priority_class_name.clone(),
            ..Default::default()
        };
        Self { labels, annotations, spec }
    }
}

impl From<Template> for PodTemplateSpec {
    fn from(Template { labels, annotations, spec }: Template) -> Self {
        let metadata =
            ObjectMeta { labels: Some(labels), annotations: Some(annotations), ..Default::default() };
        Self { metadata: Some(metadata), spec: Some(spec) }
    }
}

/// One of our programs. It requests `cpu`, and the memory that the servers were measured to need.
pub(super) fn container(spec: &BackendSpec, name: &str, command: &[String], cpu: &str) -> Container {
    let mount = |name: &str, path: &str, read_only| VolumeMount {
        name: name.into(),
        mount_path: path.into(),
        read_only,
        ..Default::default()
    };
    let mut mounts = vec![mount("configuration", FOLDER, Some(true)), mount("tmp", "/tmp", None)];
    if spec.hsm.module_image.is_some() {
        mounts.push(mount("hsm-module", "/opt/hsm", Some(true)));
    }
    let quantity = |resource: &str, amount: &str| (resource.to_owned(), Quantity(amount.into()));
    Container {
        name: name.into(),
        image: Some(spec.image.clone()),
        command: Some(command.iter().map(|argument| verbatim(argument)).collect()),
        env: Some(vec![variable("WB_CONFIG", &format!("{FOLDER}/{FILE}"))]),
        volume_mounts: Some(mounts),
        resources: Some(ResourceRequirements {
            requests: Some([quantity("cpu", cpu), quantity("memory", "64Mi")].into()),
            limits: Some([quantity("memory", "256Mi")].into()),
            claims: None,
        }),
        termination_message_policy: Some("FallbackToLogsOnError".into()),
        security_context: Some(SecurityContext {
            allow_privilege_escalation: Some(false),
            read_only_root_filesystem: Some(true),
            capabilities: Some(Capabilities { drop: Some(vec!["ALL".into()]), add: None }),
            ..Default::default()
        }),
        ..Default::default()
    }
}

pub(super) fn set_variable(container: &mut Container, name: &str, value: &str) {
    container.env.get_or_insert_default().push(variable(name, value));
}

/// Names a server's ports, and probes it at the `monitoring` one.
pub(super) fn expose(container: &mut Container, ports: &[(&str, u16)], monitoring: (&str, u16)) {
    let port = |&(name, number): &(&str, u16)| ContainerPort {
        name: Some(name.into()),
        container_port: number.into(),
        ..Default::default()
    };
    container.ports = Some(ports.iter().chain([&monitoring]).map(port).collect());
    let (_, monitoring_port) = monitoring;
    let probe = |path: &str, period_seconds| Probe {
        http_get: Some(HTTPGetAction {
            path: Some(path.into()),
            port: IntOrString::Int(monitoring_port.into()),
            ..Default::default()
        }),
        period_seconds: Some(period_seconds),
        timeout_seconds: Some(5),
        failure_threshold: Some(6),
        ..Default::default()
    };
    container.readiness_probe = Some(probe("/readyz", 2));
    container.liveness_probe = Some(probe("/livez", 10));
}

/// A Secret's keys at these paths, or all of its keys under their own names.
pub(super) fn from_secret(name: &str, items: Option<Vec<KeyToPath>>) -> VolumeProjection {
    let secret = SecretProjection { name: name.into(), items, optional: None };
    VolumeProjection { secret: Some(secret), ..Default::default() }
}

pub(super) fn item(key: &str, path: impl Into<String>) -> KeyToPath {
    KeyToPath { key: key.into(), path: path.into(), mode: None }
}

/// The files that were copied into the settings.
pub(super) fn copied_files(settings: &Settings<'_>) -> Vec<KeyToPath> {
    settings.files().map(|(key, path)| item(key, path)).collect()
}

/// The files that are mounted from where the spec names them.
pub(super) fn mounted_files(spec: &BackendSpec) -> Vec<VolumeProjection> {
    let project = |named: NamedFile| {
        let items = Some(vec![item(&named.file.key, named.path)]);
        match named.file.source() {
            (Kind::Secret, name) => from_secret(&name, items),
            (_, name) => {
                let config_map = ConfigMapProjection { name, items, optional: None };
                VolumeProjection { config_map: Some(config_map), ..Default::default() }
            }
        }
    };
    files::mounted_files(spec).into_iter().map(project).collect()
}

fn volumes(spec: &BackendSpec, sources: Vec<VolumeProjection>) -> Vec<Volume> {
    let projected = ProjectedVolumeSource { sources: Some(sources), default_mode: None };
    let empty_dir = EmptyDirVolumeSource { size_limit: Some(Quantity("64Mi".into())), medium: None };
    let mut volumes = vec![
        Volume { name: "configuration".into(), projected: Some(projected), ..Default::default() },
        Volume { name: "tmp".into(), empty_dir: Some(empty_dir), ..Default::default() },
    ];
    if let Some(reference) = &spec.hsm.module_image {
        let image = ImageVolumeSource { reference: Some(reference.clone()), pull_policy: None };
        volumes.push(Volume { name: "hsm-module".into(), image: Some(image), ..Default::default() });
    }
    volumes
}

fn variable(name: &str, value: &str) -> EnvVar {
    EnvVar { name: name.into(), value: Some(verbatim(value)), value_from: None }
}

/// The kubelet expands `$(NAME)` in commands and variables, and a subject or a label is text.
fn verbatim(text: &str) -> String {
    text.replace('$', "$$")
}
