//! Rules that name vulnerable kinds of phones, in the German backend's form.

mod range;

use serde::Deserialize;

use self::range::Range;
use crate::{Label, PatchLevel, Refusal, Version, android, ios};

/// Every check of a phone goes through them all.
const MAX_CLASSES: usize = 10_000;

/// The rules of all files.
#[derive(Debug, Default, Hash)]
pub struct Rules(Vec<Rule>);

/// Whether an update can help a phone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Classification {
    /// It can.
    Fixable,
    /// It cannot.
    Unfixable,
}

/// Why a file of rules is refused.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RulesError(String);

#[derive(Deserialize)]
struct Document {
    entries: Vec<Rule>,
}

/// Other members, such as references, are for people.
#[derive(Debug, Hash, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Rule {
    id: Label,
    classification: Classification,
    affected_classes: Vec<Class>,
}

#[derive(Debug, Hash, Deserialize)]
#[serde(try_from = "ClassFields")]
enum Class {
    Android(AndroidClass),
    Ios(IosClass),
}

#[derive(Debug, Hash)]
struct AndroidClass {
    names: android::DeviceClass,
    os_versions: Option<Range>,
    fixed_by: Option<PatchLevel>,
}

#[derive(Debug, Hash)]
struct IosClass {
    hardware_model: Label,
    fixed_by: Option<Version>,
}

/// Each member narrows the class, so one that is misspelt must not be passed over.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ClassFields {
    attestation_id_model: Option<Label>,
    attestation_id_product: Option<Label>,
    attestation_id_device: Option<Label>,
    os_version: Option<Range>,
    fixing_patch_level: Option<PatchLevel>,
    model: Option<Label>,
    fixing_os_version: Option<Version>,
}

impl Rules {
    /// Adds those of a file.
    pub fn add(&mut self, json: &str) -> Result<(), RulesError> {
        let mut deserializer = serde_json::Deserializer::from_str(json);
        let document: Document = serde_path_to_error::deserialize(&mut deserializer)
            .map_err(|error| RulesError(error.to_string()))?;
        deserializer.end().map_err(|error| RulesError(error.to_string()))?;
        if let Some(rule) = document.entries.iter().find(|rule| rule.affected_classes.is_empty()) {
            return Err(RulesError(format!("the rule {} has no affectedClasses", rule.id)));
        }
        self.0.extend(document.entries);
        if self.0.iter().map(|rule| rule.affected_classes.len()).sum::<usize>() > MAX_CLASSES {
            return Err(RulesError(format!("the rules have more than {MAX_CLASSES} classes")));
        }
        Ok(())
    }

    pub(crate) fn check_android(&self, facts: &android::Facts) -> Result<(), Refusal> {
        self.check(|class| matches!(class, Class::Android(class) if class.includes(facts)))
    }

    pub(crate) fn check_ios(&self, facts: &ios::Facts) -> Result<(), Refusal> {
        self.check(|class| matches!(class, Class::Ios(class) if class.includes(facts)))
    }

    /// Of several rules that match, an unfixable one counts, so that nobody is told to update in vain.
    fn check(&self, includes_phone: impl Fn(&Class) -> bool) -> Result<(), Refusal> {
        let matching = self.0.iter().filter(|rule| rule.affected_classes.iter().any(&includes_phone));
        match matching.max_by_key(|rule| rule.classification) {
            Some(rule) => {
                Err(Refusal::Vulnerable { rule: rule.id.clone(), classification: rule.classification })
            }
            None => Ok(()),
        }
    }
}

impl AndroidClass {
    fn includes(&self, facts: &android::Facts) -> bool {
        let android::Facts { attested, claimed, .. } = facts;
        let names = [
            (&self.names.model, &attested.model, &claimed.model),
            (&self.names.product, &attested.product, &claimed.product),
            (&self.names.device, &attested.device, &claimed.device),
        ];
        let has_names = names.into_iter().all(|(wanted, attested, claimed)| {
            wanted.as_ref().is_none_or(|wanted| wanted.matches(attested.as_ref().or(claimed.as_ref())))
        });
        has_names
            && self.os_versions.as_ref().is_none_or(|range| range.contains(facts.os_version))
            && self.fixed_by.is_none_or(|fix| facts.patch_level < fix)
    }
}

impl IosClass {
    fn includes(&self, facts: &ios::Facts) -> bool {
        self.hardware_model.matches(facts.hardware_model.as_ref())
            && self.fixed_by.is_none_or(|fix| facts.os_version < fix)
    }
}

impl TryFrom<ClassFields> for Class {
    type Error = &'static str;

    fn try_from(fields: ClassFields) -> Result<Self, Self::Error> {
        let names = android::DeviceClass {
            model: fields.attestation_id_model,
            product: fields.attestation_id_product,
            device: fields.attestation_id_device,
        };
        let has_android_names = names != android::DeviceClass::default();
        let has_android_limits = fields.os_version.is_some() || fields.fixing_patch_level.is_some();
        match fields.model {
            Some(hardware_model) if !has_android_names && !has_android_limits => {
                Ok(Self::Ios(IosClass { hardware_model, fixed_by: fields.fixing_os_version }))
            }
            None if has_android_names && fields.fixing_os_version.is_none() => {
                let fixed_by = fields.fixing_patch_level;
                Ok(Self::Android(AndroidClass { names, os_versions: fields.os_version, fixed_by }))
            }
            _ => Err(
                "a class needs either model, with at most fixingOsVersion, or one of attestationIdModel, \
                      attestationIdProduct and attestationIdDevice, with at most osVersion and fixingPatchLevel",
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn invariant_13_a_class_that_may_have_meant_fewer_phones_is_refused() {
        for (class, cause) in [
            (
                r#"{"attestationIdModel": "A", "fixingPatchlevel": "2026-01"}"#,
                "unknown field `fixingPatchlevel`",
            ),
            (r#"{"attestationIdModel": "A", "fixingOsVersion": "15"}"#, "a class needs either"),
            (r#"{"model": "iPhone15,3", "osVersion": "<18"}"#, "a class needs either"),
            (r#"{"osVersion": "14"}"#, "a class needs either"),
            ("{}", "a class needs either"),
            (
                r#"{"attestationIdModel": "A", "attestationIdDevice": ""}"#,
                "attestationIdDevice: expected one line",
            ),
            (r#"{"attestationIdModel": "A", "osVersion": "up to 14"}"#, "osVersion: expected a range"),
            (r#"{"attestationIdModel": "A", "fixingPatchLevel": "01/2026"}"#, "expected a year and a month"),
            ("", "has no affectedClasses"),
        ] {
            let json = format!(
                r#"{{"entries": [{{"id": "a", "classification": "UNFIXABLE", "affectedClasses": [{class}]}}]}}"#
            );
            let RulesError(error) = Rules::default().add(&json).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
