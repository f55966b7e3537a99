//! The service accounts. They have no role and no token, and are there for workload identity.
//!
//! Their annotations are part of the settings, so a change is checked and rolled out. Earlier operators left them out.
//! An account that one of those made stays as it is until its annotations change, so that an upgrade restarts no pod.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::ServiceAccount;
use kube::ResourceExt;
use serde_json::Value;
use wb_crd::{BackendSpec, Kind, WalletBackend, to_json};

use super::relay;
use crate::drift;

/// On an account whose annotations are part of the settings.
const CHECKED: &str = "walletbackend.dev/checked";

type Annotations = BTreeMap<String, String>;

/// A backend's accounts.
#[derive(Clone, Copy)]
pub(crate) struct Accounts<'a> {
    pub(crate) backend: &'a WalletBackend,
    /// The objects that exist.
    pub(crate) named: &'a BTreeMap<(Kind, String), Value>,
}

impl Accounts<'_> {
    /// The spec as it goes into settings: without the annotations of an account that an earlier operator made.
    pub(crate) fn spec_to_check(self) -> BackendSpec {
        let name = self.backend.name_any();
        let mut spec = self.backend.spec.clone();
        let leave_out_if_inherited = |account: &str, annotations: &mut Annotations| {
            if self.inherited(account, annotations).is_some() {
                annotations.clear();
            }
        };
        leave_out_if_inherited(&name, &mut spec.pod.service_account_annotations);
        if let Some(events) = &mut spec.events {
            leave_out_if_inherited(&relay::name(&name), &mut events.pod.service_account_annotations);
        }
        spec
    }

    /// That of the servers and the Jobs, as `settings` have it.
    pub(crate) fn of_servers(self, settings: &BackendSpec) -> Value {
        let name = self.backend.name_any();
        self.inherited(&name, &self.backend.spec.pod.service_account_annotations)
            .unwrap_or_else(|| self.checked(&name, &settings.pod.service_account_annotations))
    }

    /// Whether a pod that is made now gets the identity of `settings`.
    pub(crate) fn is_ready_for(self, settings: &BackendSpec) -> bool {
        drift::was_applied(self.live(&self.backend.name_any()), &self.of_servers(settings))
    }

    /// Apart from the servers', whose workload identity opens the bucket.
    pub(crate) fn of_relays(self) -> Value {
        let name = relay::name(&self.backend.name_any());
        let events = self.backend.spec.events.as_ref();
        let annotations =
            events.map(|events| events.pod.service_account_annotations.clone()).unwrap_or_default();
        self.inherited(&name, &annotations).unwrap_or_else(|| self.checked(&name, &annotations))
    }

    /// The account as an earlier operator rendered it, if that is what exists.
    fn inherited(self, name: &str, annotations: &Annotations) -> Option<Value> {
        let account = self.render(name, annotations);
        (!annotations.is_empty() && drift::was_applied(self.live(name), &account)).then_some(account)
    }

    fn checked(self, name: &str, annotations: &Annotations) -> Value {
        let mut annotations = annotations.clone();
        if !annotations.is_empty() {
            annotations.insert(CHECKED.into(), "true".into());
        }
        self.render(name, &annotations)
    }

    fn render(self, name: &str, annotations: &Annotations) -> Value {
        to_json(&ServiceAccount {
            metadata: super::annotated(self.backend, name, annotations.clone()),
            automount_service_account_token: Some(false),
            ..Default::default()
        })
    }

    fn live(&self, name: &str) -> Option<&Value> {
        self.named.get(&(Kind::ServiceAccount, name.into()))
    }
}
