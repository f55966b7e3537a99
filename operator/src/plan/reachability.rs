//! Whether wallets can get through the Ingress or the HTTPRoute. Neither holds up pods or keys.

use jiff::{SignedDuration, Timestamp};
use serde_json::Value;
use wb_crd::{BackendSpec, File};

use super::files::file;
use super::outcome::{Notice, Plan};
use crate::observed::Sources;

/// A cluster may lack the kind, so HTTPRoutes are not watched.
const POLL_INTERVAL: SignedDuration = SignedDuration::from_secs(5);

pub(super) fn plan(spec: &BackendSpec, route: Option<&Value>, sources: &Sources, now: Timestamp) -> Plan {
    let mut plan = Plan::new(now);
    if let Some(secret) = spec.ingress.as_ref().and_then(|ingress| ingress.tls_secret.as_ref()) {
        let missing = |key| file(sources, "ingress.tlsSecret", &File::in_secret(secret, key)).err();
        plan.stalled.extend(["tls.crt", "tls.key"].into_iter().find_map(missing));
    }
    if let Some(cause) = route.filter(|_| spec.http_route.is_some()).and_then(refusal) {
        let message =
            format!("no Gateway has accepted the HTTPRoute: {cause}; check spec.httpRoute and the Gateway");
        plan.stalled.push(Notice::new("RouteNotAccepted", message));
        plan.look_again_at(now + POLL_INTERVAL);
    }
    plan
}

/// `None` if one of its parents serves it as it now is.
fn refusal(route: &Value) -> Option<String> {
    let mut causes = Vec::new();
    for parent in route["status"]["parents"].as_array().into_iter().flatten() {
        let is_current = |condition: &&Value| {
            condition.get("observedGeneration").is_none_or(|seen| *seen == route["metadata"]["generation"])
        };
        let conditions = parent["conditions"].as_array().into_iter().flatten().filter(is_current);
        let find = |name: &str, status: &str| {
            conditions.clone().find(|condition| condition["type"] == name && condition["status"] == status)
        };
        match find("Accepted", "False").or(find("ResolvedRefs", "False")) {
            Some(condition) => {
                let [name, reason, message] =
                    [&parent["parentRef"]["name"], &condition["reason"], &condition["message"]]
                        .map(|words| words.as_str().unwrap_or_default());
                causes.push(format!("{name} says {reason} {message}").trim_end().to_owned());
            }
            None if find("Accepted", "True").is_some() => return None,
            None => {}
        }
    }
    Some(if causes.is_empty() { "none has answered".into() } else { causes.join(", ") })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn one_parent_must_accept_the_present_generation_and_resolve_its_references() {
        let is = |name, status, seen| json!({"type": name, "status": status, "reason": "Why", "observedGeneration": seen});
        let accepted = is("Accepted", "True", 2);
        let refused = is("Accepted", "False", 2);
        for (parents, expected) in [
            (vec![], Some("none has answered")),
            (vec![json!([is("Accepted", "True", 1)])], Some("none has answered")),
            (vec![json!([refused])], Some("public says Why")),
            (vec![json!([accepted, is("ResolvedRefs", "False", 2)])], Some("public says Why")),
            (vec![json!([refused]), json!([accepted])], None),
        ] {
            let parent = |conditions| json!({"parentRef": {"name": "public"}, "conditions": conditions});
            let parents: Value = parents.into_iter().map(parent).collect();
            let route = json!({"metadata": {"generation": 2}, "status": {"parents": parents}});
            assert_eq!(refusal(&route).as_deref(), expected);
        }
    }
}
