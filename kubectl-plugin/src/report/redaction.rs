//! What a bundle leaves out of an object: whatever is in a Secret too, and the places where people paste secrets.

use k8s_openapi::api::core::v1::Event;
use percent_encoding::percent_decode_str;
use serde_json::Value;
use wb_crd::{Kind, OWN_CONTAINERS};

use crate::backend::LAST_APPLIED;

const BLANK: &str = "(left out)";
const OWN_ANNOTATIONS: &str = "walletbackend.dev/";

pub(super) fn redacted(kind: Kind, mut object: Value) -> Value {
    if let Some(metadata) = object["metadata"].as_object_mut() {
        metadata.remove("managedFields");
        if let Some(annotations) = metadata.get_mut("annotations").and_then(Value::as_object_mut) {
            // Tools keep whole copies of what they applied there.
            let is_copy = |name: &str, value: &Value| {
                name == LAST_APPLIED || value.as_str().is_some_and(|text| text.len() > 1024)
            };
            annotations.retain(|name, value| {
                name.starts_with(OWN_ANNOTATIONS) || !(kind == Kind::Secret || is_copy(name, value))
            });
        }
    }
    redact(&mut object);
    object["apiVersion"] = kind.resource().api_version.into();
    object["kind"] = kind.to_string().into();
    object
}

/// A failed probe or hook of another's container is reported with its output.
pub(super) fn redact_event(event: &mut Event) {
    let container =
        event.involved_object.field_path.as_ref().and_then(|path| path.strip_suffix('}')?.split_once('{'));
    if container.is_some_and(|(_, name)| !OWN_CONTAINERS.contains(&name))
        && event.type_.as_deref() == Some("Warning")
    {
        event.message = Some(BLANK.into());
    }
    event.metadata.managed_fields = None;
}

/// For a container, or its status.
fn is_ours(container: &Value) -> bool {
    container["name"].as_str().is_some_and(|name| OWN_CONTAINERS.contains(&name))
}

fn redact(value: &mut Value) {
    value.as_array_mut().into_iter().flatten().for_each(redact);
    for (name, member) in value.as_object_mut().into_iter().flatten() {
        match name.as_str() {
            "env" | "filters" | "httpHeaders" => blank_in(member, &["value"]),
            "environment" | "options" | "volumeAttributes" => blank(member),
            "ca" | "certificate" | "chain" if member.is_string() => blank(member),
            _ if is_url(name) && member.as_str().is_some_and(has_password) => blank(member),
            "containers"
            | "initContainers"
            | "ephemeralContainers"
            | "sidecars"
            | "containerStatuses"
            | "initContainerStatuses"
            | "ephemeralContainerStatuses" => {
                let others =
                    member.as_array_mut().into_iter().flatten().filter(|container| !is_ours(container));
                others.for_each(|container| blank_in(container, &["command", "args", "message"]));
            }
            _ => {}
        }
        redact(member);
    }
}

/// Such as `url` and `jwksUrl`.
fn is_url(name: &str) -> bool {
    name.to_lowercase().ends_with("url")
}

/// Before the host, or as a parameter, whose name may be escaped. Over HTTP, any user name or query may be a token.
fn has_password(url: &str) -> bool {
    let user = url.split_once("://").and_then(|(_, rest)| rest.split_once('@'));
    let is_http = url.to_lowercase().starts_with("http");
    user.is_some_and(|(user, _)| user.contains(':'))
        || (is_http && (user.is_some() || url.contains('?')))
        || percent_decode_str(url).decode_utf8_lossy().contains("password=")
}

/// Blanks the members with these names, at any depth.
fn blank_in(value: &mut Value, names: &[&str]) {
    value.as_array_mut().into_iter().flatten().for_each(|item| blank_in(item, names));
    for (name, member) in value.as_object_mut().into_iter().flatten() {
        if names.contains(&name.as_str()) { blank(member) } else { blank_in(member, names) }
    }
}

/// A map keeps its names.
fn blank(value: &mut Value) {
    match value {
        Value::Object(members) => members.values_mut().for_each(blank),
        other => *other = BLANK.into(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_url_is_kept_unless_it_has_a_password() {
        let urls = |url| json!({"database": {"url": url}, "jwksUrl": url, "bucket": {"url": "s3://lists"}});
        for (url, expected) in [
            ("postgres://wallet@db:5432/wallet", "postgres://wallet@db:5432/wallet"),
            ("postgres://wallet@db/wallet?password=secret", BLANK),
            ("postgres://wallet@db/wallet?%70assword=secret", BLANK),
            ("s3://key:secret@lists", BLANK),
            ("https://mdvm.example.org/keys", "https://mdvm.example.org/keys"),
            ("https://wallet:secret@mdvm.example.org/keys", BLANK),
            ("https://mdvm.example.org/keys?api_key=secret", BLANK),
        ] {
            let mut spec = urls(url);
            redact(&mut spec);
            assert_eq!(spec, urls(expected));
        }
    }
}
