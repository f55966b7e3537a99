//! Whether an object is still as it was applied, so that a settled backend costs no write.
//!
//! Defaults and admission policies change what is applied, in ways that only the API server knows. So an object is
//! compared with what the server makes of ours, in a dry run or in the last real apply.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Value, json};
use wb_crd::{Kind, OPERATOR};

use crate::resources::digest;

/// On an applied object: a digest of what was applied, which shows a label or annotation that is no longer wanted.
const APPLIED: &str = "walletbackend.dev/applied";

/// The API server's latest answer for each object of one backend.
#[derive(Clone, Default)]
pub(crate) struct Previews(BTreeMap<(Kind, String), Preview>);

#[derive(Clone)]
struct Preview {
    /// A digest of what was applied, and to what.
    question: String,
    /// `None` if there was no answer, or a refusal.
    result: Option<Expected>,
}

#[derive(Clone)]
struct Expected {
    outline: Outline,
    /// What the operator owns, as in `managedFields`.
    own_fields: Option<Value>,
}

/// Digests of the parts in which the operator has a say: not the status, nor others' labels and annotations.
#[derive(Clone, PartialEq, Serialize)]
struct Outline {
    metadata: String,
    body: String,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Drift {
    None,
    /// It takes a dry run to tell.
    Unknown,
    /// An apply puts it right.
    Edited,
    /// Someone has added to the spec. An apply removes only what its own manager once set, so this patch comes first
    /// and makes those fields ours.
    Extended(Value),
}

impl Previews {
    /// Notes what comes of applying `wanted` to `live`. After a real apply, `live` is that result.
    pub(crate) fn record(&mut self, kind: Kind, wanted: &Value, live: &Value, result: Option<&Value>) {
        let result = result.map(|result| Expected {
            outline: outline(result, wanted),
            own_fields: own_fields(result).cloned(),
        });
        self.0.insert(key(kind, wanted), Preview { question: question(wanted, live), result });
    }

    /// Those that are worth keeping. A webhook that was down may be back by the next pass.
    pub(crate) fn answered(&self) -> Self {
        let mut previews = self.clone();
        previews.0.retain(|_, preview| preview.result.is_some());
        previews
    }

    pub(crate) fn judge(&self, kind: Kind, wanted: &Value, live: &Value) -> Drift {
        let known = self.0.get(&key(kind, wanted)).filter(|known| known.question == question(wanted, live));
        let Some(Preview { result, .. }) = known else { return Drift::Unknown };
        let found = outline(live, wanted);
        let owned = own_fields(live);
        let (is_alike, own) = match result {
            Some(Expected { outline, own_fields }) => {
                // An edit takes its fields from us, and a policy takes none. So one that would now give another result,
                // as with a time stamp, replaces no pod.
                let is_unedited = owned.is_some() && owned == own_fields.as_ref();
                let is_tracked = owned.is_some() == own_fields.is_some();
                let is_alike =
                    outline.metadata == found.metadata && (is_unedited || outline.body == found.body);
                (is_tracked && is_alike, own_fields.as_ref())
            }
            // A webhook that is down is no reason to write.
            None => (outline(wanted, wanted).metadata == found.metadata, owned),
        };
        match claim_additions(live, allowed_fields(wanted, own)) {
            Some(managers) => Drift::Extended(json!({"metadata": {
                "name": live["metadata"]["name"],
                "resourceVersion": live["metadata"]["resourceVersion"],
                "managedFields": managers,
                "annotations": {APPLIED: "edited"},
            }})),
            None if is_alike => Drift::None,
            None => Drift::Edited,
        }
    }
}

/// An object as it is to be applied.
pub(crate) fn stamped(mut wanted: Value) -> Value {
    wanted["metadata"]["annotations"][APPLIED] = digest(&wanted).into();
    wanted
}

/// Whether this is what was last applied, whatever has happened to it since.
pub(crate) fn was_applied(live: Option<&Value>, wanted: &Value) -> bool {
    live.is_some_and(|live| live["metadata"]["annotations"][APPLIED] == digest(wanted))
}

fn key(kind: Kind, wanted: &Value) -> (Kind, String) {
    (kind, wanted["metadata"]["name"].as_str().unwrap_or_default().into())
}

fn question(wanted: &Value, live: &Value) -> String {
    digest(&(outline(wanted, wanted), outline(live, wanted)))
}

fn outline(object: &Value, wanted: &Value) -> Outline {
    fn named<'a>(object: &'a Value, wanted: &'a Value) -> BTreeMap<&'a str, &'a Value> {
        let names = wanted.as_object().into_iter().flatten().map(|(name, _)| name.as_str());
        names.filter(|&name| name != "metadata").map(|name| (name, &object[name])).collect()
    }
    let metadata = &object["metadata"];
    let marks = ["labels", "annotations"].map(|part| named(&metadata[part], &wanted["metadata"][part]));
    Outline { metadata: digest(&(marks, &metadata["ownerReferences"])), body: digest(&named(object, wanted)) }
}

/// What others may hold of the spec: what we set too, and what their controllers are meant to set.
fn allowed_fields(wanted: &Value, own_fields: Option<&Value>) -> Value {
    let mut allowed = own_fields.map_or(Value::Null, |own| own["f:spec"].clone());
    if wanted["spec"]["type"] == "LoadBalancer" {
        unite(&mut allowed, &json!({"f:externalIPs": {}, "f:loadBalancerIP": {}}));
    }
    allowed
}

/// The object's `managedFields` with others' part of the spec made ours, if that has more than is allowed.
fn claim_additions(live: &Value, mut allowed: Value) -> Option<Vec<Value>> {
    let mut managers = managers(live).to_vec();
    let own = managers.iter().position(is_own)?;
    let mut added = json!({});
    for entry in managers.iter_mut().filter(|entry| !is_own(entry)) {
        let Some(spec) = entry["fieldsV1"].get("f:spec") else { continue };
        // Annotations on pods are how `kubectl rollout restart` and many tools work.
        unite(&mut allowed["f:template"]["f:metadata"], &spec["f:template"]["f:metadata"]);
        if !is_within(spec, &allowed) {
            unite(&mut added, &entry["fieldsV1"].as_object_mut()?.remove("f:spec")?);
        }
    }
    unite(&mut managers[own]["fieldsV1"]["f:spec"], Some(&added).filter(|added| **added != json!({}))?);
    managers.retain(|entry| entry["fieldsV1"] != json!({}));
    Some(managers)
}

fn managers(object: &Value) -> &[Value] {
    object["metadata"]["managedFields"].as_array().map_or(&[], Vec::as_slice)
}

fn own_fields(object: &Value) -> Option<&Value> {
    managers(object).iter().find(|entry| is_own(entry)).map(|own| &own["fieldsV1"])
}

fn is_own(entry: &Value) -> bool {
    entry["manager"] == OPERATOR && entry["operation"] == "Apply"
}

/// `.` stands for a map itself, which an update owns and an apply does not.
fn is_within(fields: &Value, others: &Value) -> bool {
    let mut members = fields.as_object().into_iter().flatten().filter(|(name, _)| *name != ".");
    members.all(|(name, inner)| others.get(name).is_some_and(|others| is_within(inner, others)))
}

fn unite(fields: &mut Value, more: &Value) {
    if fields.is_null() {
        *fields = json!({});
    }
    more.as_object().into_iter().flatten().for_each(|(name, more)| unite(&mut fields[name], more));
}

#[cfg(test)]
mod tests {
    use super::*;

    fn object(image: &str, others_fields: Value) -> Value {
        let own = json!({"manager": OPERATOR, "operation": "Apply", "fieldsV1": {"f:spec": {"f:image": {}}}});
        let other =
            json!({"manager": "person", "operation": "Update", "fieldsV1": {"f:spec": others_fields}});
        json!({"metadata": {"name": "a", "managedFields": [own, other]}, "spec": {"image": image}})
    }

    /// Under a policy that moves images to a mirror.
    fn drift_of(live: &Value) -> Drift {
        let wanted = json!({"metadata": {"name": "a"}, "spec": {"image": "ours"}});
        let mut previews = Previews::default();
        assert_eq!(previews.judge(Kind::Deployment, &wanted, live), Drift::Unknown);
        previews.record(Kind::Deployment, &wanted, live, Some(&object("mirror/ours", json!({}))));
        let mut later = live.clone();
        later["status"] = json!({"replicas": 1});
        later["metadata"]["annotations"] = json!({"note": "theirs"});
        previews.judge(Kind::Deployment, &wanted, &later)
    }

    #[test]
    fn a_mutation_is_no_drift_nor_is_a_field_that_another_has_set_to_our_value() {
        let restart = json!({"f:template": {"f:metadata": {"f:annotations": {"f:restartedAt": {}}}}});
        for fields in [json!({}), json!({"f:image": {}}), restart] {
            assert_eq!(drift_of(&object("mirror/ours", fields)), Drift::None);
        }
        assert_eq!(drift_of(&object("former-mirror/ours", json!({}))), Drift::None);
    }

    #[test]
    fn an_object_whose_managers_were_wiped_is_applied_again() {
        let mut wiped = object("mirror/ours", json!({}));
        wiped["metadata"]["managedFields"] = Value::Null;
        assert_eq!(drift_of(&wiped), Drift::Edited);
    }

    #[test]
    fn without_an_answer_only_a_change_of_ours_is_applied_and_the_question_is_asked_again() {
        let [applied, changed] =
            ["old", "new"].map(|image| stamped(json!({"metadata": {"name": "a"}, "spec": {"image": image}})));
        let mut live = object("mirror/old", json!({}));
        let mut previews = Previews::default();
        live["metadata"]["annotations"] = applied["metadata"]["annotations"].clone();
        for (wanted, expected) in [(applied, Drift::None), (changed, Drift::Edited)] {
            previews.record(Kind::Deployment, &wanted, &live, None);
            assert_eq!(previews.judge(Kind::Deployment, &wanted, &live), expected);
            assert_eq!(previews.answered().judge(Kind::Deployment, &wanted, &live), Drift::Unknown);
        }
    }

    #[test]
    fn an_edit_is_applied_over_and_an_addition_is_claimed_first() {
        let mut edited = object("mirror/theirs", json!({"f:image": {}}));
        edited["metadata"]["managedFields"][0]["fieldsV1"] = json!({});
        assert_eq!(drift_of(&edited), Drift::Edited);
        let Drift::Extended(patch) = drift_of(&object("mirror/ours", json!({"f:paused": {}}))) else {
            panic!()
        };
        let [own] = managers(&patch) else { panic!("{patch}") };
        assert_eq!(own["fieldsV1"]["f:spec"], json!({"f:image": {}, "f:paused": {}}));
    }
}
