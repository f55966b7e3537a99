//! The Services.

use kube::ResourceExt;
use serde_json::{Value, json};
use wb_crd::{Exposure, Kind, ServiceType, WalletBackend};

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
    // By number, since Kubernetes finds a native sidecar's port by its name only from 1.33.
    let ports = ports.iter().map(|(name, port, protocol)| {
        // Azure's load balancer would probe with that protocol, and has no client certificate.
        let protocol = (exposure.r#type != ServiceType::LoadBalancer).then_some(protocol);
        json!({"name": name, "port": port, "targetPort": port, "appProtocol": protocol})
    });
    let spec = json!({
        "type": exposure.r#type,
        "loadBalancerSourceRanges": exposure.load_balancer_source_ranges,
        "selector": super::selector(backend),
        "ports": ports.collect::<Value>(),
    });
    super::owned(
        backend,
        Kind::Service,
        name,
        json!({"metadata": {"annotations": exposure.annotations}, "spec": spec}),
    )
}
