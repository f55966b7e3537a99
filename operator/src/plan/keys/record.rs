//! Whose key a SigningKey stands for, since backups, drills and Git copy and lose these records.

use kube::ResourceExt;
use wb_crd::{KeySpec, Purpose, SigningKey, WalletBackend};
use wb_jobs::numbered;

/// The owner of a key whose record may be a copy: one of an earlier release, or one that was made again.
pub(super) const UNKNOWN: &str = "unknown";
/// Argo CD and Flux prune what is not in Git.
const KEEP: [(&str, &str); 3] = [
    ("argocd.argoproj.io/compare-options", "IgnoreExtraneous"),
    ("argocd.argoproj.io/sync-options", "Prune=false,Delete=false"),
    ("kustomize.toolkit.fluxcd.io/prune", "disabled"),
];

/// What the labels of a backend's keys begin with. It is the same after a restore, whatever the uids are then.
pub(super) fn series(backend: &WalletBackend, purpose: Purpose) -> String {
    format!("{}/{}/{}", backend.namespace().unwrap_or_default(), backend.name_any(), purpose.name())
}

/// The tag is random, so that no backend with the same names, now or later, comes upon this key by its label.
pub(super) fn new_label(
    backend: &WalletBackend,
    purpose: Purpose,
    number: i32,
    entropy: &[u8; 32],
) -> String {
    format!("{}/{number}-{}", series(backend, purpose), crate::resources::digest(&(entropy, purpose)))
}

/// It has no owner reference: like the key in the HSM, it outlives the backend.
pub(super) fn new(backend: &WalletBackend, spec: KeySpec) -> SigningKey {
    let name = format!("{}-{}-{}", backend.name_any(), spec.purpose.name(), spec.number);
    let mut key = SigningKey::new(&name, spec);
    key.metadata.namespace = backend.namespace();
    key.metadata.labels = Some(crate::resources::labels(backend));
    protected(key)
}

/// Whether this very record began the key. No restore can set a uid.
pub(super) fn is_original(key: &SigningKey) -> bool {
    key.spec.owner == key.metadata.uid
}

/// The record with its annotations and its owner, if it lacks any.
///
/// A new one names its backend, having no uid yet. It then takes its own, which outlives the backend's.
pub(super) fn completed(backend: &WalletBackend, key: &SigningKey) -> Option<SigningKey> {
    let mut completed = protected(key.clone());
    completed.spec.owner = match &key.spec.owner {
        None if !was_never_copied(backend, key) => Some(UNKNOWN.into()),
        Some(owner) if Some(owner) != backend.metadata.uid.as_ref() => Some(owner.clone()),
        _ => key.uid(),
    };
    (completed != *key).then_some(completed)
}

fn protected(mut key: SigningKey) -> SigningKey {
    for (name, value) in KEEP {
        key.annotations_mut().entry(name.into()).or_insert_with(|| value.into());
    }
    key
}

/// For a record without an owner. A restored one is younger than the events in it, or has lost its status.
fn was_never_copied(backend: &WalletBackend, key: &SigningKey) -> bool {
    let SigningKey { spec, status, .. } = key;
    let [made_at, backend_made_at] = [&key.metadata, &backend.metadata]
        .map(|each| each.creation_timestamp.as_ref().map(|at| at.0.as_second()));
    let first_event =
        spec.activated_at.or(spec.retired_at).or(status.as_ref().and_then(|status| status.since));
    (spec.adopted || numbered(&spec.label).is_some_and(|(own, _)| own == series(backend, spec.purpose)))
        && status.is_some()
        && backend_made_at <= made_at
        && made_at <= first_event.map(|at| at.0.as_second())
}
