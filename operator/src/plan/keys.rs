//! The signing keys as a whole: when the next one begins, and when an old one is forgotten.

mod context;
mod deleted;
mod record;
mod step;
mod succession;
mod survey;

use kube::ResourceExt;
use wb_crd::{KeySpec, Kind, Phase, Purpose, SigningKey};

pub(super) use self::context::Input;
use self::context::{Cause, Context};
use super::outcome::{Notice, Plan, Verb};

/// How many past keys stay on record.
const HISTORY: usize = 8;

/// Moves each key one step. All purposes share one plan, since only one key's Job may run at a time.
pub(super) fn plan(input: &Input<'_>) -> Plan {
    let mut plan = Plan::new(input.now);
    let is_used = |purpose: &Purpose| {
        purpose.is_used_by(&input.backend.spec)
            || input.settings.is_some_and(|in_force| purpose.is_used_by(&in_force.spec))
    };
    for purpose in Purpose::all() {
        let context = Context::new(input, purpose, &mut plan);
        if is_used(&purpose) {
            rotate(&context, &mut plan);
        } else {
            advance_retired_keys(&context, &mut plan);
        }
    }
    plan
}

/// The active key stays, so that turning the device checks off and on again needs no new one. Retired keys still end.
fn advance_retired_keys(context: &Context<'_>, plan: &mut Plan) {
    let keys = context.input.keys.iter().filter(|key| key.spec.purpose == context.purpose);
    keys.filter(|key| key.spec.retired_at.is_some()).for_each(|key| step::advance(context, plan, key));
}

fn rotate(context: &Context<'_>, plan: &mut Plan) {
    if let Err(notice) = &context.authority {
        context.report(plan, notice.clone());
    }
    if let Some(key) = deleted::record_of_running_key(context) {
        let message = format!(
            "{} was deleted while pods sign with it, and is recorded again; to replace a key, rotate it or mark it \
             as compromised",
            key.name_any()
        );
        plan.progress.push(Notice::new("AwaitingKeys", &message));
        return plan.act(Verb::Create, Kind::SigningKey, &key).warn(Notice::new("ActiveKeyDeleted", message));
    }
    let keys: Vec<_> = context.input.keys.iter().filter(|key| key.spec.purpose == context.purpose).collect();
    // The newest first, since it gets the one Job that may run.
    keys.iter().rev().for_each(|key| step::advance(context, plan, key));
    let is_under_way =
        keys.iter().any(|key| key.spec.activated_at.is_none() && key.spec.retired_at.is_none());
    if let Some(cause) = context.cause.filter(|_| !is_under_way && context.wait_reason(plan).is_none()) {
        let newest = keys.iter().map(|key| key.spec.overtaken_by.unwrap_or(0).max(key.spec.number)).max();
        begin(context, plan, newest.unwrap_or(0) + 1, cause);
    }
    judge_lateness(context, plan);

    let past = keys.iter().rev().filter(|key| key.spec.retired_at.is_some());
    for key in past.skip(HISTORY) {
        let is_to_be_destroyed =
            context.policy.destroy_after.is_some() && !key.spec.adopted && record::is_original(key);
        if key.phase() == Phase::Destroyed || !is_to_be_destroyed {
            plan.act(Verb::Delete, Kind::SigningKey, key);
        }
    }
}

fn begin(context: &Context<'_>, plan: &mut Plan, number: i32, cause: Cause) {
    let backend = context.input.backend;
    let purpose = context.purpose;
    let adopt = context.policy.adopt.as_ref();
    let is_spent = |SigningKey { spec, .. }: &SigningKey| {
        Some(&spec.label) == adopt
            && (spec.retired_at.is_none() || spec.compromised || spec.activated_at.is_some())
    };
    if context.input.keys.iter().any(is_spent) {
        let message = format!(
            "the {} key needs a successor ({}); set spec.{}.adopt to a new key's label",
            purpose.name(),
            cause.words(),
            purpose.field()
        );
        return context.report(plan, Notice::new("NoKeyToAdopt", message));
    }
    let spec = KeySpec {
        backend: backend.name_any(),
        purpose,
        number,
        label: adopt
            .cloned()
            .unwrap_or_else(|| record::new_label(backend, purpose, number, context.input.entropy)),
        adopted: adopt.is_some(),
        owner: backend.uid(),
        overtaken_by: None,
        certificate: None,
        compromised: false,
        rotation: context
            .request
            .or(context.active.and_then(|active| active.spec.rotation.as_ref()))
            .cloned(),
        activated_at: None,
        retired_at: None,
    };
    let key = record::new(backend, spec);
    let message = format!("{} is begun: {}", key.name_any(), cause.words());
    plan.act(Verb::Create, Kind::SigningKey, &key).tell(Notice::new("RotationStarted", message));
}

fn judge_lateness(context: &Context<'_>, plan: &mut Plan) {
    let purpose = context.purpose;
    let name = purpose.name();
    let (Some(renew_at), Some(end)) = (context.renew_at(), context.usable_until()) else {
        return plan.progress.push(Notice::new("AwaitingKeys", format!("the {name} key is not active yet")));
    };
    let is_late = plan.is_due(renew_at + end.duration_since(renew_at) / 2);
    if plan.is_due(end) {
        plan.stalled.push(Notice::new(
            "CertificateExpired",
            format!("the {name} key's certificate expired at {end}; see `kubectl get signingkeys -o wide`"),
        ));
    } else if is_late {
        plan.blocked.push(Notice::new(
            "CertificateExpiring",
            format!("the {name} key's certificate expires at {end}, and no successor is active"),
        ));
    }
    if is_late || context.cause == Some(Cause::Compromised) {
        plan.overdue.insert(purpose);
    }
}
