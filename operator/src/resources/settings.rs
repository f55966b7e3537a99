//! Settings: a frozen copy of all that pods need from the spec and from the Secrets that it names.
//!
//! The kubelet updates a mounted Secret in running pods, and a pod may restart at any time. So pods mount only
//! such copies, and only after a Job has tried them.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use wb_crd::{BackendSpec, to_json};

use super::files::{EVENTS_FOLDER, PIN};
use super::trial::{TRIAL, Trial};

pub(crate) const SPEC_KEY: &str = "spec.json";
/// The configuration for Jobs, which names no real key.
pub(crate) const JOB_CONFIG_KEY: &str = "job.toml";
pub(crate) const RELAY_CONFIG_KEY: &str = "relay.toml";

/// A settings Secret that exists.
pub(crate) struct Settings<'a> {
    pub(crate) secret: &'a Secret,
    pub(crate) name: String,
    pub(crate) spec: BackendSpec,
    pub(crate) trial: Trial,
}

impl<'a> Settings<'a> {
    pub(crate) fn read(secret: &'a Secret) -> Option<Self> {
        let mut spec: BackendSpec = serde_json::from_slice(&secret.data.as_ref()?.get(SPEC_KEY)?.0).ok()?;
        let trial = secret.annotations().get(TRIAL).and_then(|trial| serde_json::from_str(trial).ok());
        let trial: Trial = trial.unwrap_or_default();
        spec.pod.service_account_annotations.extend(trial.inherited_identity.clone());
        Some(Self { secret, name: secret.name_any(), spec, trial })
    }

    pub(crate) fn has_content(&self, content: &BTreeMap<String, Vec<u8>>) -> bool {
        self.secret.data.iter().flatten().map(|(key, file)| (key, &file.0)).eq(content)
    }

    /// Each key that holds a copied file, with the file's path.
    pub(crate) fn files(&self) -> impl Iterator<Item = (&str, String)> {
        let keys = self.secret.data.iter().flat_map(BTreeMap::keys);
        keys.filter_map(|key| Some((key.as_str(), path_for(key)?)))
    }

    /// Whether both would reach the same topic in the same way.
    pub(crate) fn has_events_of(&self, other: &Self) -> bool {
        self.spec.events == other.spec.events && self.event_files() == other.event_files()
    }

    /// The brokers' files, by key.
    pub(crate) fn event_files(&self) -> BTreeMap<String, Vec<u8>> {
        let files =
            self.secret.data.iter().flatten().filter(|(key, _)| key.starts_with(&key_for(EVENTS_FOLDER)));
        files.map(|(key, file)| (key.clone(), file.0.clone())).collect()
    }

    /// Whether both would present the same PIN to the same token.
    pub(crate) fn has_same_pin_as(&self, other: &Self) -> bool {
        let pin = |settings: &Self| {
            let file = settings.secret.data.as_ref()?.get(&key_for(PIN))?;
            Some(wb_input::decode(&file.0).ok()?.trim().to_owned())
        };
        self.spec.hsm.token_label == other.spec.hsm.token_label && pin(self) == pin(other)
    }
}

/// A Secret's keys have no slashes, and the names of our folders no underscores.
pub(crate) fn key_for(path: &str) -> String {
    path.replace('/', "_")
}

/// The reverse. `None` for a key that is in no folder, and so holds no copied file.
fn path_for(key: &str) -> Option<String> {
    // A file's own name may have underscores too. Only the HSM's files are two folders deep.
    let folders = if key.starts_with("hsm_") { 2 } else { 1 };
    key.contains('_').then(|| key.replacen('_', "/", folders))
}

/// The spec without what can change under running pods.
pub(crate) fn frozen(spec: &BackendSpec) -> Vec<u8> {
    let mut spec = BackendSpec {
        replicas: 0,
        suspend: false,
        certificate_authority: <_>::default(),
        mdvm_certificate_authority: None,
        challenge_key: <_>::default(),
        maintenance_window: None,
        ingress: None,
        http_route: None,
        network_policy: <_>::default(),
        ..spec.clone()
    };
    spec.status.former_urls.clear();
    if let Some(events) = &mut spec.events {
        events.replicas = 0;
    }
    if let Some(admin) = &mut spec.admin {
        admin.service = None;
    }
    let mut frozen = to_json(&spec);
    // Their defaults may differ in another version, which must restart no pod.
    for unused in ["wiaKey", "statusKey", "challengeKey", "networkPolicy"] {
        frozen[unused] = serde_json::json!({});
    }
    // Nor must this field, which settings from before it lack.
    frozen.as_object_mut().map(|fields| fields.remove("mdvmKey"));
    frozen.sort_all_objects();
    frozen.to_string().into()
}
