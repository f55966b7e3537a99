//! The Services.

use k8s_openapi::api::core::v1::{Service, ServicePort, ServiceSpec};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::ResourceExt;
use serde_json::Value;
use wb_crd::{Exposure, ServiceType, WalletBackend, to_json};

use super::{ADMIN_PORT, API_PORT, STATUS_PORT};

pub(crate) fn public(backend: &WalletBackend) -> Value {
    let ports = [("api", API_PORT, "http"), ("status", STATUS_PORT, "http")];
    service(backend, &backend.name_any(), &ports, &Exposure::default())
}

/// Apart from the public one, so that exposing either exposes nothing else.
pub(crate) fn admin(backend: &WalletBackend) -> Option<Value> {
    let exposure = backend.spec.admin.as_ref()?.service.clone().unwrap_or_default();
    Some(service(backend, &admin_name(&backend.name_any()), &[("admin", ADMIN_PORT, "https")], &exposure))
}

pub(crate) fn admin_name(backend: &str) -> String {
    format!("{backend}-admin")
}

fn service(backend: &WalletBackend, name: &str, ports: &[(&str, u16, &str)], exposure: &Exposure) -> Value {
    let port = |&(name, number, protocol): &(&str, u16, &str)| ServicePort {
        name: Some(name.into()),
        port: number.into(),
        // By number, since Kubernetes finds a native sidecar's port by its name only from 1.33.
        target_port: Some(IntOrString::Int(number.into())),
        // Azure's load balancer would probe with that protocol, and has no client certificate.
        app_protocol: (exposure.r#type != ServiceType::LoadBalancer).then(|| protocol.into()),
        ..Default::default()
    };
    to_json(&Service {
        metadata: super::annotated(backend, name, exposure.annotations.clone()),
        spec: Some(ServiceSpec {
            type_: Some(format!("{:?}", exposure.r#type)),
            load_balancer_source_ranges: Some(exposure.load_balancer_source_ranges.clone()),
            selector: Some(super::component_labels(backend, super::SERVER)),
            ports: Some(ports.iter().map(port).collect()),
            ..Default::default()
        }),
        status: None,
    })
}
