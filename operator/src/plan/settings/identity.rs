//! Whose annotations the servers' service account has. They give its pods a cloud's identity, such as an IAM role.
//!
//! The cloud binds that identity to the account's name, so a check of new annotations has to put them on the very
//! account that the servers use. After a check that fails, the account goes back to those that worked.

use std::collections::BTreeMap;

use wb_crd::BackendSpec;

use super::{AllSettings, Input, record};
use crate::plan::outcome::Plan;
use crate::resources::settings::Settings;
use crate::resources::trial::Trial;

impl AllSettings<'_> {
    /// The settings whose annotations the account should have, if not the spec's.
    pub(in crate::plan) fn identity(&self) -> Option<&BackendSpec> {
        let being_checked =
            self.all.iter().find(|settings| Some(&settings.name) == self.being_checked.as_ref());
        being_checked.or(self.with_working_identity()).map(|settings| &settings.spec)
    }

    /// Whether a check of `wanted` takes the account from an identity that works.
    pub(super) fn changes_identity(&self, wanted: &Settings<'_>) -> bool {
        self.with_working_identity().is_some_and(|old| annotations(&old.spec) != annotations(&wanted.spec))
    }

    fn with_working_identity(&self) -> Option<&Settings<'_>> {
        self.in_force().filter(|settings| !annotations(&settings.spec).is_empty())
    }
}

/// Earlier operators kept the annotations out of the settings, and `to_check` leaves them out until they change. They
/// are noted on the settings in force while they work, so that the account can go back to them.
pub(super) fn note_inherited(
    input: &Input<'_>,
    plan: &mut Plan,
    all: &AllSettings<'_>,
    to_check: &BackendSpec,
) {
    let asked = annotations(&input.backend.spec);
    if let Some(old) = all.in_force()
        && annotations(to_check).is_empty()
        && old.trial.inherited_identity != *asked
    {
        record(plan, old, &Trial { inherited_identity: asked.clone(), ..old.trial.clone() });
    }
}

fn annotations(spec: &BackendSpec) -> &BTreeMap<String, String> {
    &spec.pod.service_account_annotations
}
