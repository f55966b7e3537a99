//! The disruption budget and the network policy.

use kube::ResourceExt;
use serde_json::{Value, json};

use super::{ADMIN_PORT, API_MONITORING_PORT, API_PORT, STATUS_MONITORING_PORT, STATUS_PORT};
use crate::api::WalletBackend;
use crate::kind::Kind;

/// None for a single pod, whose budget could only block the draining of its node.
pub(crate) fn disruption_budget(backend: &WalletBackend) -> Option<Value> {
    let spec = json!({
        "maxUnavailable": 1,
        "unhealthyPodEvictionPolicy": "AlwaysAllow",
        "selector": {"matchLabels": super::selector(backend)},
    });
    (backend.spec.replicas > 1)
        .then(|| super::owned(backend, Kind::PodDisruptionBudget, &backend.name_any(), json!({"spec": spec})))
}

pub(crate) fn network(backend: &WalletBackend) -> Option<Value> {
    let policy = &backend.spec.network_policy;
    let rule = |from: &[Value], ports: &[u16]| {
        let ports: Value = ports.iter().map(|port| json!({"port": port})).collect();
        json!({"from": from, "ports": ports})
    };
    let any_pod = [json!({"namespaceSelector": {}})];
    let monitors = if policy.monitoring_from.is_empty() { &any_pod[..] } else { &policy.monitoring_from };
    let mut rules = vec![
        rule(&policy.public_from, &[API_PORT, STATUS_PORT]),
        rule(monitors, &[API_MONITORING_PORT, STATUS_MONITORING_PORT]),
    ];
    rules.extend(backend.spec.admin.as_ref().map(|_| rule(&policy.admin_from, &[ADMIN_PORT])));
    let spec = json!({
        "podSelector": {"matchLabels": super::selector(backend)},
        "policyTypes": ["Ingress"],
        "ingress": rules,
    });
    policy
        .enabled
        .then(|| super::owned(backend, Kind::NetworkPolicy, &backend.name_any(), json!({"spec": spec})))
}
