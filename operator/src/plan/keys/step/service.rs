//! The way into service: a look at the HSM, a request, a certificate, and activation.

use kube::ResourceExt;
use wb_crd::{Phase, Time};
use wb_pki::{Chain, File, request};

use super::{Draft, run_job};
use crate::plan::certificates::{self, Accepted, CertificateState};
use crate::plan::keys::context::{Cause, Context};
use crate::plan::keys::{record, survey};
use crate::plan::outcome::{Notice, Plan, later};
use crate::resources::{self, job};

pub(super) fn confirm(context: &Context<'_>, plan: &mut Plan, draft: &mut Draft<'_>) {
    let key = draft.seen;
    if let Some(question) = survey::question(context, key) {
        draft.status.message = Some("the HSM is asked for newer keys".into());
        let message = format!("the HSM is asked for keys newer than {}", key.name_any());
        plan.progress.push(Notice::new("AwaitingKeys", message));
        let Some(answer) = run_job(context, plan, draft, question) else { return };
        let Ok(newest) = answer.trim().parse() else {
            return draft.fail(Notice::new("KeyJobFailed", "the Job left no number"), context.input.now);
        };
        draft.spec.overtaken_by = survey::overtaken_by(context, key, newest);
    }
    draft.status.confirmed = key.uid();
    draft.status.message = None;
}

pub(super) fn bring_into_service(context: &Context<'_>, plan: &mut Plan, draft: &mut Draft<'_>) {
    let is_active = draft.spec.activated_at.is_some();
    if !is_active && context.request.is_some() {
        // The rotation that is under way answers a new request too.
        draft.spec.rotation = context.request.cloned();
    }
    let profile = &context.policy.certificate;
    let wanted = resources::digest(&(
        &profile.subject,
        &profile.dns_names,
        &profile.uris,
        &profile.extended_key_usages,
        &profile.extensions,
    ));
    let is_outdated =
        !is_active && draft.status.chain.is_none() && draft.status.csr_profile.as_ref() != Some(&wanted);
    if draft.status.csr.is_none() || is_outdated {
        draft.status.csr = None;
        draft.status.csr_profile = None;
        let failure = draft.status.failure.clone();
        match run_job(context, plan, draft, job::request_certificate(draft.seen, profile)) {
            Some(csr) if request::key_of(csr.as_bytes()).is_some() => {
                draft.status.csr = Some(csr);
                draft.status.csr_profile = Some(wanted);
                draft.status.failure = None;
            }
            Some(_) => {
                let message = "the Job left no certificate request; is it longer than 4 KiB?";
                draft.fail(Notice::new("KeyJobFailed", message), context.input.now)
            }
            // An HSM that lacks a restored key may lack its successors too, so it is asked again.
            None if draft.status.failure != failure && !record::is_original(draft.seen) => {
                draft.status.confirmed = None
            }
            None => {}
        }
        return;
    }
    certify(context, plan, draft);
    if draft.seen.phase() == Phase::Staged && draft.status.chain.is_some() && !is_active {
        activate_when_due(context, plan, draft);
    } else if is_active
        && context.cause == Some(Cause::Schedule)
        && let Some(window) = context.wait_reason(plan)
    {
        draft.status.message.get_or_insert(format!("its rotation waits for {window}"));
    }
}

fn certify(context: &Context<'_>, plan: &mut Plan, draft: &mut Draft<'_>) {
    let (Ok(authority), Some(csr), input) = (&context.authority, &draft.status.csr, context.input) else {
        return;
    };
    let is_renewal = matches!(context.cause, Some(Cause::Expiry | Cause::Schedule));
    let (certifying, state) = certificates::plan(&certificates::Input {
        backend: input.backend,
        authority,
        policy: context.policy,
        name: &draft.seen.name_any(),
        csr,
        offered: draft.spec.certificate.as_deref(),
        accepted: draft.status.chain.as_deref(),
        is_active: draft.spec.activated_at.is_some(),
        failure: draft.status.failure.as_ref(),
        activation_delay: context.activation_delay(),
        renews: context.usable_until().filter(|_| is_renewal),
        requests: input.requests,
        entropy: input.entropy,
        now: input.now,
    });
    plan.add(certifying);
    let status = &mut draft.status;
    status.observed_generation = draft.seen.metadata.generation;
    if !matches!(state, CertificateState::Kept(_)) {
        status.chain = None;
        status.not_after = None;
    }
    match state {
        CertificateState::Accepted(Accepted { x5c, end, diagnostics }) => {
            status.chain = Some(x5c);
            status.not_after = Some(Time(end));
            status.failure = None;
            status.message = diagnostics;
        }
        CertificateState::Kept(refusal) => {
            status.message = Some(format!("{refusal}; the chain that was accepted before stays in use"))
        }
        CertificateState::Issued(chain) => draft.spec.certificate = Some(chain),
        CertificateState::Failed(notice) => draft.fail(notice, input.now),
        CertificateState::Offline(notice) => {
            status.message = Some(notice.message.clone());
            status.failure = None;
            context.report(plan, notice);
        }
        CertificateState::Waiting { message, problem } => {
            status.message = message;
            if let Some(problem) = problem {
                context.report(plan, problem);
            }
        }
    }
}

fn activate_when_due(context: &Context<'_>, plan: &mut Plan, draft: &mut Draft<'_>) {
    let staged_at = draft.status.since.map_or(context.input.now, |since| since.0);
    let delayed = later(staged_at, context.activation_delay());
    // A trust list that lags is better than lists that expire.
    let latest = context
        .usable_until()
        .map_or(delayed, |end| end - context.input.backend.spec.lifetimes.status_list.0);
    let chain =
        draft.status.chain.as_ref().and_then(|pem| Chain::read(&mut File::new(pem), context.input.now).ok());
    let valid_from = chain.map_or(staged_at, |chain| chain.not_before());
    let due = delayed.min(latest).max(valid_from);
    // It was asked for, even if the annotation has gone since.
    let is_requested = context.active.is_some_and(|active| active.spec.rotation != draft.spec.rotation);
    let may_wait = !is_requested && context.usable_until().is_some() && !plan.is_due(latest);
    if !plan.is_due(due) {
        draft.status.message = Some(format!("it becomes active at {due}"));
    } else if may_wait && let Some(window) = context.wait_reason(plan) {
        draft.status.message = Some(format!("it becomes active in {window}"));
    } else {
        draft.spec.activated_at = Some(Time(context.input.now));
    }
}
