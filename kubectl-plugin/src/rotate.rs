//! `rotate`: asks the operator for new keys.

use anyhow::{Context, bail, ensure};
use clap::builder::PossibleValuesParser;
use jiff::Timestamp;
use kube::ResourceExt;
use serde_json::{Value, json};
use wb_crd::{Purpose, ROTATE_CHALLENGE_KEY, SigningKey, WalletBackend};

use crate::backend::{Connection, LAST_APPLIED, Name};

const OVERWRITE: &str = "if it has leaked, overwrite its Secret as docs/guides/compromise.md says";

/// Begin a rotation, whatever the maintenance window says
#[derive(clap::Args)]
#[command(after_help = "Example:\n  kubectl wallet-backend rotate wallet --key wia --key status")]
pub(crate) struct Arguments {
    #[command(flatten)]
    name: Name,
    /// Which key; may be repeated
    #[arg(long, required = true, value_delimiter = ',', value_parser = key_names())]
    key: Vec<String>,
    /// Mark the active key as compromised, so that its successor does not wait for activationDelay. It cannot be undone
    #[arg(long)]
    compromised: bool,
}

pub(crate) async fn run(connection: &Connection, arguments: Arguments) -> anyhow::Result<String> {
    let is_named = |key: &str| arguments.key.iter().any(|each| each == key);
    let is_chosen = |key: &str| is_named(key) || is_named("all");
    ensure!(
        !(arguments.compromised && is_named("challenge")),
        "the challenge key cannot be marked as compromised; {OVERWRITE}"
    );
    let backend = connection.find(&arguments.name).await?;
    let keys = backend.keys().await?;
    let mut requests = Vec::new();
    let mut marks = Vec::new();
    let spec = &backend.resource.spec;
    ensure!(
        spec.devices.is_some() || !is_named(Purpose::Mdvm.name()),
        "there is no mdvm key without spec.devices"
    );
    for purpose in Purpose::used_by(spec).filter(|purpose| is_chosen(purpose.name())) {
        if arguments.compromised {
            marks.push(to_mark(&keys, purpose)?);
        } else {
            requests.push((purpose.name(), purpose.rotation_annotation()));
        }
    }
    if is_chosen("challenge") {
        requests.push(("challenge", ROTATE_CHALLENGE_KEY.into()));
    }

    // First, so that nothing that follows can hold up the answer to a compromise.
    let mut lines = Vec::new();
    for name in marks {
        backend.merge::<SigningKey>(&name, &json!({"spec": {"compromised": true}})).await?;
        lines.push(format!("{name} is marked as compromised"));
    }
    for (_, annotation) in &requests {
        if let Some(manager) = applier(&backend.resource, annotation) {
            lines.push(format!("{manager} applies the annotation {annotation} and would put it back; change it in your manifests"));
            bail!(lines.join("; "));
        }
    }
    if !requests.is_empty() {
        let now = Timestamp::now();
        let annotations: Value =
            requests.iter().map(|(_, annotation)| (annotation, now.to_string())).collect();
        backend
            .merge::<WalletBackend>(&backend.name(), &json!({"metadata": {"annotations": annotations}}))
            .await?;
        lines.extend(requests.iter().map(|(key, _)| format!("a rotation of the {key} key is asked for")));
    }
    if arguments.compromised && is_named("all") {
        lines.push(format!("the old challenge key stays accepted; {OVERWRITE}"));
    }
    if backend.resource.spec.suspend {
        lines.push("nothing happens while spec.suspend is set".into());
    }
    Ok(format!("{}\nFollow it with: {}", lines.join("\n"), backend.command("status")))
}

fn key_names() -> PossibleValuesParser {
    PossibleValuesParser::new(Purpose::all().map(Purpose::name).chain(["challenge", "all"]))
}

/// The active key. While pods still have a compromised one, that is its successor, which a repeated command must not spoil.
fn to_mark(keys: &[SigningKey], purpose: Purpose) -> anyhow::Result<String> {
    let is_being_replaced = |key: &&SigningKey| {
        let may_sign = key.spec.activated_at.is_some() && key.spec.retired_at.is_none();
        key.spec.purpose == purpose && key.spec.compromised && may_sign
    };
    let key = keys.iter().find(is_being_replaced).or(wb_crd::active_key(keys, purpose));
    Ok(key.with_context(|| format!("no {} key is active", purpose.name()))?.name_any())
}

/// The tool whose manifests have this annotation. Their value would come back, and start a second rotation.
fn applier<'a>(backend: &'a WalletBackend, annotation: &str) -> Option<&'a str> {
    let last_applied =
        backend.annotations().get(LAST_APPLIED).and_then(|text| serde_json::from_str::<Value>(text).ok());
    let is_applied = last_applied.is_some_and(|last| last["metadata"]["annotations"][annotation].is_string());
    let holder = backend.managed_fields().iter().find(|entry| {
        let owns = |name: &str| {
            entry.fields_v1.as_ref().is_some_and(|fields| {
                fields.0["f:metadata"]["f:annotations"][format!("f:{name}")].is_object()
            })
        };
        let is_tool = entry.operation.as_deref() == Some("Apply")
            || entry.manager.as_ref().is_some_and(|name| name.starts_with("helm"));
        (is_tool && owns(annotation)) || (is_applied && owns(LAST_APPLIED))
    });
    holder?.manager.as_deref()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_marked_successor_does_not_stand_in_for_the_active_key() {
        let key = |number: i32, compromised: bool, activated_at: Option<&str>| {
            let spec = serde_json::json!({
                "backend": "a", "purpose": Purpose::Wia, "number": number, "label": "a",
                "compromised": compromised, "activatedAt": activated_at,
            });
            SigningKey::new(&format!("a-wia-{number}"), serde_json::from_value(spec).unwrap())
        };
        let keys = [key(1, false, Some("2030-01-01T00:00:00Z")), key(2, true, None)];
        assert_eq!(to_mark(&keys, Purpose::Wia).unwrap(), "a-wia-1");
    }
}
