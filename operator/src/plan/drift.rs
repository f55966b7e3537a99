//! Whether an object is still as it was applied, so that a settled backend costs no write.

use serde_json::{Value, json};

use crate::resources::OPERATOR;

/// Whether `live` has all that `wanted` says. It may have more, such as the API server's defaults.
pub(super) fn has_all_of(live: &Value, wanted: &Value) -> bool {
    match (live, wanted) {
        (Value::Object(live), Value::Object(wanted)) => wanted.iter().all(|(name, wanted)| {
            let live = live.get(name).unwrap_or(&Value::Null);
            match name.as_str() {
                // One label more selects other pods.
                "selector" | "matchLabels" | "podSelector" | "namespaceSelector" => {
                    has_all_of(live, wanted) && has_all_of(wanted, live)
                }
                // Left out, these mean true.
                "automountServiceAccountToken" | "allowPrivilegeEscalation" | "enableServiceLinks" => {
                    live == wanted
                }
                // An admission webhook may add to these, and would again after each apply.
                "ownerReferences" | "env" | "containers" | "initContainers" | "volumes" | "volumeMounts"
                | "imagePullSecrets" | "tolerations" => includes(live, wanted),
                _ => has_all_of(live, wanted),
            }
        }),
        (Value::Array(live), Value::Array(wanted)) => {
            live.len() == wanted.len()
                && live.iter().zip(wanted).all(|(live, wanted)| has_all_of(live, wanted))
        }
        (Value::Null, other) | (other, Value::Null) => is_empty(other),
        (live, wanted) => {
            live == wanted
                || quantity(live).zip(quantity(wanted)).is_some_and(|(a, b)| (a - b).abs() <= a * 1e-9)
        }
    }
}

/// If someone has added to the spec: the object's `managedFields`, with those fields made ours. An apply removes
/// only what its own manager once set, so this is what lets the next one put the object right.
pub(super) fn claim_additions(live: &Value) -> Option<Vec<Value>> {
    let mut managers = live["metadata"]["managedFields"].as_array()?.clone();
    let own =
        managers.iter().position(|entry| entry["manager"] == OPERATOR && entry["operation"] == "Apply")?;
    let mut added = json!({});
    for (_, entry) in managers.iter_mut().enumerate().filter(|(position, _)| *position != own) {
        // Annotations on pods are how `kubectl rollout restart` and many tools work.
        let spec = entry["fieldsV1"]["f:spec"].as_object().into_iter().flatten();
        let is_harmless = |name: &str, fields: &Value| name == "f:template" && fields.get("f:spec").is_none();
        if spec.into_iter().any(|(name, fields)| !is_harmless(name, fields)) {
            unite(&mut added, &entry["fieldsV1"].as_object_mut()?.remove("f:spec")?);
        }
    }
    unite(&mut managers[own]["fieldsV1"]["f:spec"], Some(&added).filter(|added| **added != json!({}))?);
    managers.retain(|entry| entry["fieldsV1"] != json!({}));
    Some(managers)
}

fn unite(fields: &mut Value, more: &Value) {
    if fields.is_null() {
        *fields = json!({});
    }
    more.as_object().into_iter().flatten().for_each(|(name, more)| unite(&mut fields[name], more));
}

fn includes(live: &Value, wanted: &Value) -> bool {
    let items = |list: &'_ Value| list.as_array().cloned().unwrap_or_default();
    items(wanted).iter().all(|wanted| items(live).iter().any(|live| has_all_of(live, wanted)))
}

/// What the API server leaves out.
fn is_empty(value: &Value) -> bool {
    match value {
        Value::Object(members) => members.values().all(is_empty),
        Value::Array(items) => items.is_empty(),
        other => other.is_null() || *other == false || *other == "" || *other == 0,
    }
}

/// The API server respells quantities: `0.5` as `500m`, `1024Mi` as `1Gi`.
fn quantity(value: &Value) -> Option<f64> {
    let Some(text) = value.as_str() else { return value.as_f64() };
    let (number, unit) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len()));
    let power = ["m", "", "k", "M", "G", "T"]
        .iter()
        .position(|&name| name == unit)
        .map(|at| 1000_f64.powi(at as i32 - 1));
    let binary =
        ["Ki", "Mi", "Gi", "Ti"].iter().position(|&name| name == unit).map(|at| 1024_f64.powi(at as i32 + 1));
    Some(number.parse::<f64>().ok()? * power.or(binary)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_the_api_server_does_to_an_object_is_no_drift() {
        let wanted = json!({"cpu": 0.5, "memory": "1024Mi", "ports": [{"port": 1}], "tolerations": [], "readOnly": false});
        assert!(has_all_of(
            &json!({"cpu": "500m", "memory": "1Gi", "ports": [{"port": 1, "protocol": "TCP"}], "uid": "a"}),
            &wanted
        ));
    }

    #[test]
    fn a_selector_is_the_same_without_its_empty_members() {
        assert!(has_all_of(
            &json!({"namespaceSelector": {}}),
            &json!({"namespaceSelector": {"matchLabels": {}}})
        ));
    }

    #[test]
    fn an_edit_is() {
        for (live, wanted) in [
            (json!({"memory": "1Gi"}), json!({"memory": "1G"})),
            (json!({"ports": [1, 2]}), json!({"ports": [1]})),
            (json!({"selector": {"a": "1", "b": "2"}}), json!({"selector": {"a": "1"}})),
            (json!({"env": [{"name": "A"}]}), json!({"env": [{"name": "B"}]})),
            (json!({}), json!({"replicas": 2})),
        ] {
            assert!(!has_all_of(&live, &wanted), "{live}");
        }
    }
}
