//! Whether a key may go into service, given the newest one in the HSM, which no restore takes back.

use wb_crd::SigningKey;
use wb_jobs::numbered;

use super::context::Context;
use super::record;
use crate::resources::{self, job};

/// The Job that asks the HSM, unless the key was begun here: by an earlier release, or beside a confirmed one.
pub(super) fn question(context: &Context<'_>, key: &SigningKey) -> Option<Vec<String>> {
    let is_successor =
        key.spec.activated_at.is_none() && context.active.is_some_and(SigningKey::is_confirmed);
    let is_under_way = key.status.as_ref().is_some_and(|status| status.csr.is_some());
    let mut series = vec![record::series(context.input.backend, context.purpose)];
    // A copy in another namespace has keys of the original's series.
    series.extend(numbered(&key.spec.label).filter(|_| !key.spec.adopted).map(|(own, _)| own.into()));
    series.dedup();
    (!(record::is_original(key) && (is_successor || is_under_way)))
        .then(|| job::newest(&series, &key.spec.label))
}

/// The number that the key's successor must exceed, if the key may have been retired since it was recorded.
pub(super) fn overtaken_by(
    context: &Context<'_>,
    SigningKey { spec, .. }: &SigningKey,
    newest: i32,
) -> Option<i32> {
    let in_use = context.input.servers.in_use(&resources::key_annotation(spec.purpose));
    let is_signing = in_use.contains(&*spec.label) && context.input.servers.is_made_by(context.input.backend);
    let is_accounted_for = |other: &SigningKey| {
        let other = &other.spec;
        // A rotation that was given up, or that the pods show to be unfinished, has retired nothing.
        (other.purpose, other.number) == (spec.purpose, newest)
            && other.label != spec.label
            && (is_signing || (other.activated_at.is_none() && other.retired_at.is_some()))
    };
    if newest >= spec.number && !context.input.keys.iter().any(is_accounted_for) {
        return Some(newest);
    }
    // A key that is adopted in its place leaves no number in the HSM.
    let is_unwanted =
        spec.compromised || context.policy.adopt.as_ref().is_some_and(|label| *label != spec.label);
    let is_no_newer = |label: &&str| {
        context.input.keys.iter().any(|key| key.spec.label == *label && key.spec.number <= spec.number)
    };
    let is_replaced = spec.activated_at.is_some() && !in_use.iter().all(is_no_newer);
    (is_replaced || (is_unwanted && !is_signing)).then_some(spec.number)
}
