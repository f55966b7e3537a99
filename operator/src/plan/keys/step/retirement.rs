//! The way out of service: retirement once no pod signs with a key, and destruction if it is ours.

use kube::ResourceExt;
use wb_crd::{Kind, Phase, Purpose, Time};

use super::{Draft, run_job};
use crate::plan::keys::context::Context;
use crate::plan::keys::record;
use crate::plan::outcome::{Plan, Verb, later};
use crate::resources::{self, job};

pub(super) fn retire_when_unused(context: &Context<'_>, plan: &mut Plan, draft: &mut Draft<'_>) {
    let in_use = context.input.servers.in_use(&resources::key_annotation(draft.spec.purpose));
    let is_replaced = context.input.servers.is_rolled_out()
        && context.active.is_some_and(|active| in_use.iter().eq([&active.spec.label]));
    let is_kept_out = draft.spec.overtaken_by.is_some() && !in_use.contains(&*draft.spec.label);
    if draft.spec.activated_at.is_none() || is_replaced || is_kept_out {
        draft.spec.retired_at = Some(Time(context.input.now));
    } else {
        draft.status.message = Some("pods are moving to its successor".into());
        // A restored Deployment has put it back into service, and its successor may be days away.
        let servers = context.input.servers;
        let is_overtaken = draft.spec.overtaken_by.is_some();
        let has_it = servers.template_annotation(&resources::key_annotation(draft.spec.purpose))
            == Some(&draft.spec.label);
        if let Some(deployment) = servers.deployment
            && is_overtaken
            && has_it
            && !servers.is_made_by(context.input.backend)
        {
            plan.act(Verb::Delete, Kind::Deployment, deployment);
        }
    }
}

pub(super) fn destroy_when_due(context: &Context<'_>, plan: &mut Plan, draft: &mut Draft<'_>) {
    let input = context.input;
    let label = &draft.seen.spec.label;
    if let Some(newest) = draft.spec.overtaken_by {
        draft.status.message =
            Some(format!("it was out of date, so the backend goes on after number {newest}"));
    }
    let (Some(retired_at), Some(after)) = (draft.spec.retired_at, context.policy.destroy_after) else {
        draft.status.failure = None;
        return;
    };
    let is_wanted = Purpose::all().any(|purpose| {
        purpose.policy(&input.backend.spec).adopt.as_ref() == Some(label)
            || input.servers.in_use(&resources::key_annotation(purpose)).contains(&**label)
    });
    let is_adopted = input.keys.iter().any(|key| key.spec.label == *label && key.spec.adopted);
    if is_wanted
        || is_adopted
        || draft.status.phase == Phase::Destroyed
        || draft.seen.phase() != Phase::Retired
    {
        draft.status.failure = None;
        return;
    }
    let destroy_at = later(retired_at.0, after.0);
    // A Job that began in the window is seen to its end.
    let may_wait = !draft.spec.compromised && !input.jobs.has_one_for(&draft.seen.name_any());
    if !record::is_original(draft.seen) {
        let message = "it is not destroyed: this SigningKey was restored or copied, so another backend may own the key; \
                       if none does, set spec.owner to this SigningKey's uid";
        draft.status.message = Some(message.into());
        draft.status.failure = None;
    } else if !plan.is_due(destroy_at) {
        draft.status.message = Some(format!("it will be destroyed at {}", destroy_at));
    } else if may_wait && let Some(window) = input.window.wait_reason(plan) {
        draft.status.message = Some(format!("it will be destroyed in {window}"));
    } else if run_job(context, plan, draft, job::destroy(draft.seen)).is_some() {
        draft.status.phase = Phase::Destroyed;
    }
}
