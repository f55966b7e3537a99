//! What a person should do next.

use kube::ResourceExt;
use wb_crd::{Phase, SigningKey};

use crate::backend::Backend;
use crate::lists::Lists;

/// As for `wbctl check`.
const LATE_SECONDS: f64 = 60.0;

pub(super) fn next_steps(backend: &Backend, keys: &[SigningKey], lists: Option<&Lists>) -> Vec<String> {
    let resource = &backend.resource;
    let mut steps = Vec::new();
    if resource.status.as_ref().and_then(|status| status.observed_generation) != resource.metadata.generation
    {
        steps.push("The operator has not seen this spec. If that lasts, see that it runs and watches this namespace.".into());
    }
    if resource.spec.suspend {
        steps.push("spec.suspend is set, so no key is rotated. Unset it when you are done.".into());
    }
    // The operator's messages end with the fix.
    for (name, is_bad_if) in [("Ready", "False"), ("RotationBlocked", "True"), ("EventsRelayed", "False")] {
        let bad = resource.condition(name).filter(|condition| condition.status == is_bad_if);
        steps.extend(bad.map(|condition| format!("{}: {}", condition.reason, condition.message)));
    }
    let is_offline = |key: &SigningKey| key.spec.purpose.authority(&resource.spec).0.offline;
    for key in keys.iter().filter(|key| is_offline(key) && key.phase() == Phase::AwaitingCertificate) {
        let name = key.name_any();
        let purpose = key.spec.purpose.name();
        steps.extend([
            format!("Take the request of {name} to the CA, and bring back its certificate:"),
            format!("  {} --key {purpose} >{name}.csr", backend.command("csr")),
            format!("  {} --file {name}.crt", backend.command("certify")),
        ]);
    }
    if lists.is_some_and(|lists| lists.backlog >= LATE_SECONDS) {
        steps.push(
            "Revocations do not reach the bucket. The log of the container status-publisher says why.".into(),
        );
    }
    if steps.is_empty() {
        steps.push("Nothing to do.".into());
    }
    steps
}
