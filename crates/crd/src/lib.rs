//! The custom resources. The comments on their fields are what `kubectl explain` and `docs/reference/resources.md` show.

#![expect(missing_docs, reason = "a type is described at the field that holds it")]

mod backend;
mod devices;
mod events;
mod key_policy;
mod key_stores;
mod kind;
mod pod;
mod purpose;
mod rules;
mod servers;
mod signing_key;
mod window;

use k8s_openapi::api::core::v1;

pub use self::backend::*;
pub use self::devices::*;
pub use self::events::*;
pub use self::key_policy::*;
pub use self::key_stores::KeyStore;
pub use self::kind::Kind;
pub use self::pod::*;
pub use self::purpose::Purpose;
pub use self::servers::*;
pub use self::signing_key::*;
pub use self::window::MaintenanceWindow;

/// The labels of all that the operator makes, and its own name in the last.
pub const INSTANCE: &str = "app.kubernetes.io/instance";
pub const MANAGED_BY: &str = "app.kubernetes.io/managed-by";
pub const OPERATOR: &str = "wb-operator";

/// On a WalletBackend: a new value starts a rotation of the challenge key.
pub const ROTATE_CHALLENGE_KEY: &str = "walletbackend.dev/rotate-challenge-key";
/// On a WalletBackend: a new value allows one more try of a PIN that was refused.
pub const RETRY_PIN: &str = "walletbackend.dev/retry-pin";

/// On a WalletBackend: with any value, new settings pass their check though their HSM lacks the keys in use.
pub const ALLOW_MISSING_KEYS: &str = "walletbackend.dev/allow-missing-keys";

/// The names of the containers that run our programs. A team's own may print anything, secrets included.
pub const OWN_CONTAINERS: [&str; 4] = ["api-server", "status-publisher", "event-relay", "wbctl"];

/// The name of the publisher's monitoring port in a pod.
pub const STATUS_METRICS_PORT: &str = "status-metrics";

/// The label selector of a backend's objects.
pub fn objects_of(backend: &str) -> String {
    format!("{MANAGED_BY}={OPERATOR},{INSTANCE}={backend}")
}

/// The statuses of all of a pod's containers, sidecars included.
pub fn containers(pod: &v1::Pod) -> impl Iterator<Item = &v1::ContainerStatus> {
    pod.status
        .iter()
        .flat_map(|status| status.init_container_statuses.iter().chain(&status.container_statuses).flatten())
}

/// JSON without its nulls, which Kubernetes would drop or refuse.
pub fn to_json(value: &impl serde::Serialize) -> serde_json::Value {
    fn prune(value: &mut serde_json::Value) {
        if let Some(members) = value.as_object_mut() {
            members.retain(|_, member| !member.is_null());
            members.values_mut().for_each(prune);
        }
        value.as_array_mut().into_iter().flatten().for_each(prune);
    }
    let mut value = serde_json::to_value(value).expect("resources have string keys");
    prune(&mut value);
    value
}

#[cfg(test)]
mod tests {
    use kube::CustomResourceExt;
    use serde_json::Value;
    use wb_config::reference::{assert_generated, table};

    use super::*;

    fn definitions() -> [Value; 2] {
        [WalletBackend::crd(), SigningKey::crd()].map(|definition| to_json(&definition))
    }

    #[test]
    fn the_definitions_and_the_chart_are_in_step_with_the_types() {
        for definition in definitions() {
            let name = definition["spec"]["names"]["plural"].as_str().unwrap();
            let yaml = serde_saphyr::to_string(&definition).unwrap();
            // Client-side apply keeps a copy in an annotation, which may have 256 KiB.
            assert!(definition.to_string().len() < 128 << 10);
            assert_generated(&format!("crds/{name}.yaml"), &yaml);
            assert_generated(&format!("charts/wallet-backend-operator/files/crds/{name}.yaml"), &yaml);
        }
    }

    #[test]
    fn the_manual_describes_every_field() {
        let tables = definitions().map(|definition| {
            let schema = &definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
            let is_opaque = |key: &str| {
                ["spec.statusKey", "spec.mdvmKey", "spec.mdvmCertificateAuthority", "status.conditions"]
                    .contains(&key)
                    || is_file(schema, key)
            };
            format!(
                "\n## {}\n\n{}",
                definition["spec"]["names"]["kind"].as_str().unwrap(),
                table(schema, &is_opaque)
            )
        });
        assert!(!tables.concat().contains("|  |\n"), "a field has no description");
        assert_generated("docs/reference/resources.md", &tables.concat());
    }

    fn is_file(schema: &Value, key: &str) -> bool {
        let field = key.split('.').fold(schema, |schema, name| match name.strip_suffix("[]") {
            Some(list) => &schema["properties"][list]["items"],
            None => &schema["properties"][name],
        });
        [field, &field["items"]].iter().any(|field| field["properties"]["configMap"].is_object())
    }
}
