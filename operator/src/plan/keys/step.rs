//! One key's next step, from Generating to Destroyed. Any failure leaves the active key in service.

use jiff::Timestamp;
use kube::ResourceExt;
use wb_pki::{Chain, File, request};

use super::context::{Cause, Context};
use super::{record, survey};
use crate::api::{Failure, KeySpec, KeyStatus, Phase, Purpose, SigningKey, Time};
use crate::kind::Kind;
use crate::plan::certificates::{self, Accepted, Standing};
use crate::plan::jobs::Progress;
use crate::plan::outcome::{Finding, Plan, Verb};
use crate::resources::{self, job};

/// A key as it was seen, and as it is to be.
struct Draft<'a> {
    seen: &'a SigningKey,
    spec: KeySpec,
    status: KeyStatus,
    /// For an Event.
    warning: Option<Finding>,
}

pub(super) fn advance(context: &Context<'_>, plan: &mut Plan, key: &SigningKey) {
    if let Some(completed) = record::completed(context.input.backend, key) {
        plan.act(Verb::Replace, Kind::SigningKey, &completed);
        if key.spec.owner.is_none() {
            let message = "SigningKeys are given their spec.owner; if this lasts, upgrade their definition";
            plan.progress.push(Finding::new("Applying", message));
        }
        return;
    }
    let before = key.status.clone().unwrap_or_default();
    let mut draft = Draft {
        seen: key,
        spec: key.spec.clone(),
        status: KeyStatus { message: None, ..before.clone() },
        warning: None,
    };
    if key.spec.retired_at.is_some() {
        destroy_when_due(context, plan, &mut draft);
    } else if is_superseded(key, context) {
        retire_when_unused(context, plan, &mut draft);
    } else if !key.is_confirmed() {
        confirm(context, plan, &mut draft);
    } else {
        bring_into_service(context, plan, &mut draft);
    }

    let Draft { spec, mut status, warning, .. } = draft;
    if spec != key.spec {
        // The status follows in the next pass, from what was then recorded.
        plan.act(Verb::Replace, Kind::SigningKey, &SigningKey { spec, ..key.clone() });
        return;
    }
    status.phase = phase(&spec, &status);
    let has_moved = key.status.is_none() || status.phase != before.phase;
    if has_moved {
        (status.since, status.failure) = (Some(Time(context.input.now)), None);
    }
    let failure = status
        .failure
        .as_ref()
        .map(|failure| Finding::new(&failure.reason, format!("{}: {}", key.name_any(), failure.message)));
    if let Some(failure) = &failure {
        status.message = status.failure.as_ref().map(|failure| failure.message.clone());
        context.report(plan, failure.clone());
    }
    if Some(&status) != key.status.as_ref() {
        let action = plan.act(
            Verb::ReplaceStatus,
            Kind::SigningKey,
            &SigningKey { status: Some(status.clone()), ..key.clone() },
        );
        warning.into_iter().for_each(|finding| action.warn(finding));
        match failure {
            Some(failure) if status.failure != before.failure => action.warn(failure),
            _ if has_moved => action.tell(Finding::new(
                format!("{:?}", status.phase),
                format!("{} is {:?}", key.name_any(), status.phase),
            )),
            _ => {}
        }
    }
}

fn confirm(context: &Context<'_>, plan: &mut Plan, draft: &mut Draft<'_>) {
    let key = draft.seen;
    if let Some(question) = survey::question(context, key) {
        draft.status.message = Some("the HSM is asked for newer keys".into());
        let message = format!("the HSM is asked for keys newer than {}", key.name_any());
        plan.progress.push(Finding::new("AwaitingKeys", message));
        let Some(answer) = run_job(context, plan, draft, question) else { return };
        let Ok(newest) = answer.trim().parse() else {
            return draft.fail(Finding::new("KeyJobFailed", "the Job left no number"), context.input.now);
        };
        draft.spec.overtaken_by = survey::overtaken_by(context, key, newest);
    }
    (draft.status.confirmed, draft.status.message) = (key.uid(), None);
}

fn bring_into_service(context: &Context<'_>, plan: &mut Plan, draft: &mut Draft<'_>) {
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
        (draft.status.csr, draft.status.csr_profile) = (None, None);
        let failure = draft.status.failure.clone();
        match run_job(context, plan, draft, job::request_certificate(draft.seen, profile)) {
            Some(csr) if request::key_of(csr.as_bytes()).is_some() => {
                (draft.status.csr, draft.status.csr_profile, draft.status.failure) =
                    (Some(csr), Some(wanted), None)
            }
            Some(_) => {
                let message = "the Job left no certificate request; is it longer than 4 KiB?";
                draft.fail(Finding::new("KeyJobFailed", message), context.input.now)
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
    }
}

fn certify(context: &Context<'_>, plan: &mut Plan, draft: &mut Draft<'_>) {
    let (Ok(authority), Some(csr), input) = (&context.authority, &draft.status.csr, context.input) else {
        return;
    };
    let is_renewal = matches!(context.cause, Some(Cause::Expiry | Cause::Schedule));
    let (certifying, standing) = certificates::plan(&certificates::Input {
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
    if !matches!(standing, Standing::Kept(_)) {
        (status.chain, status.not_after) = (None, None);
    }
    match standing {
        Standing::Accepted(Accepted { x5c, end, remarks }) => {
            (status.chain, status.not_after, status.failure) = (Some(x5c), Some(Time(end)), None);
            status.message = remarks;
        }
        Standing::Kept(refusal) => {
            status.message = Some(format!("{refusal}; the chain that was accepted before stays in use"))
        }
        Standing::Issued(chain) => draft.spec.certificate = Some(chain),
        Standing::Failed(finding) => draft.fail(finding, input.now),
        Standing::Offline(finding) => {
            (status.message, status.failure) = (Some(finding.message.clone()), None);
            context.report(plan, finding);
        }
        Standing::Waiting(message, holdup) => {
            status.message = message;
            holdup.into_iter().for_each(|finding| context.report(plan, finding));
        }
    }
}

fn activate_when_due(context: &Context<'_>, plan: &mut Plan, draft: &mut Draft<'_>) {
    let staged_at = draft.status.since.map_or(context.input.now, |since| since.0);
    let delayed = staged_at + context.activation_delay();
    // A trust list that lags is better than lists that expire.
    let latest = context
        .usable_until()
        .map_or(delayed, |end| end - context.input.backend.spec.lifetimes.status_list.0);
    let chain =
        draft.status.chain.as_ref().and_then(|pem| Chain::read(&mut File::new(pem), context.input.now).ok());
    let valid_from = chain.map_or(staged_at, |chain| chain.not_before());
    let due = delayed.min(latest).max(valid_from);
    match plan.is_due(due) {
        true => draft.spec.activated_at = Some(Time(context.input.now)),
        false => draft.status.message = Some(format!("it becomes active at {due}")),
    }
}

fn retire_when_unused(context: &Context<'_>, plan: &mut Plan, draft: &mut Draft<'_>) {
    let in_use = context.input.servers.in_use(&resources::key_annotation(draft.spec.purpose));
    let is_replaced = context.input.servers.is_rolled_out()
        && context.active.is_some_and(|active| in_use.iter().eq([&active.spec.label]));
    let is_kept_out = draft.spec.overtaken_by.is_some() && !in_use.contains(&*draft.spec.label);
    if draft.spec.activated_at.is_none() || is_replaced || is_kept_out {
        draft.spec.retired_at = Some(Time(context.input.now));
    } else {
        draft.status.message = Some("pods are moving to its successor".into());
        // A restored Deployment has put it back into service, and its successor may be days away.
        let (servers, is_overtaken) = (context.input.servers, draft.spec.overtaken_by.is_some());
        let has_it =
            servers.template_has(&resources::key_annotation(draft.spec.purpose)) == Some(&draft.spec.label);
        if let Some(deployment) = servers.deployment
            && is_overtaken
            && has_it
            && !servers.are_made_by(context.input.backend)
        {
            plan.act(Verb::Delete, Kind::Deployment, deployment);
        }
    }
}

fn destroy_when_due(context: &Context<'_>, plan: &mut Plan, draft: &mut Draft<'_>) {
    let (input, label) = (context.input, &draft.seen.spec.label);
    if let Some(newest) = draft.spec.overtaken_by {
        draft.status.message =
            Some(format!("it was out of date, so the backend goes on after number {newest}"));
    }
    let (Some(retired_at), Some(after)) = (draft.spec.retired_at, context.policy.destroy_after) else {
        draft.status.failure = None;
        return;
    };
    let is_wanted = Purpose::ALL.into_iter().any(|purpose| {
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
    if !record::is_original(draft.seen) {
        let message = "it is not destroyed: this SigningKey was restored or copied, so another backend may own the key; \
                       if none does, set spec.owner to this SigningKey's uid";
        (draft.status.message, draft.status.failure) = (Some(message.into()), None);
    } else if !plan.is_due(retired_at.0 + after.0) {
        draft.status.message = Some(format!("it will be destroyed at {}", retired_at.0 + after.0));
    } else if run_job(context, plan, draft, job::destroy(draft.seen)).is_some() {
        draft.status.phase = Phase::Destroyed;
    }
}

/// The Job's output, once it has succeeded.
fn run_job(
    context: &Context<'_>,
    plan: &mut Plan,
    draft: &mut Draft<'_>,
    arguments: Vec<String>,
) -> Option<String> {
    let Some(settings) = context.input.settings else {
        draft.status.message = Some("it waits for settings that pass their check".into());
        return None;
    };
    let (key, attempt) = (draft.seen.name_any(), plan.attempt(draft.status.failure.as_ref())?);
    let name = format!(
        "{key}-{}",
        resources::digest(&(draft.seen.uid(), &arguments, attempt, &settings.name, settings.trial.results))
    );
    match context.input.jobs.run(plan, settings, &name, &key, arguments.into()) {
        Progress::Succeeded(output) => return Some(output),
        // Random tags still keep new keys apart from old ones, but a restored key is taken as it is.
        Progress::Failed(cause) if cause.contains(survey::UNKNOWN_COMMAND) => {
            let message =
                format!("{key} is used without a look for newer keys, since spec.image is too old for that");
            draft.warning =
                (!record::is_original(draft.seen)).then(|| Finding::new("KeyNotConfirmed", message));
            return Some("0".into());
        }
        Progress::Failed(cause) | Progress::Lost(cause) => draft.fail(
            Finding::new("KeyJobFailed", cause.trim().trim_start_matches("error: ")),
            context.input.now,
        ),
        Progress::Waiting(Some(trouble)) => context.report(plan, trouble),
        Progress::Waiting(None) | Progress::Running | Progress::PinRefused(_) | Progress::LoginFailed(_) => {}
    }
    None
}

impl Draft<'_> {
    fn fail(&mut self, Finding { reason, message }: Finding, now: Timestamp) {
        let count = self.status.failure.as_ref().map_or(1, |last| last.count + 1);
        self.status.failure = Some(Failure { count, at: Time(now), reason, message });
    }
}

/// Whether another key has taken its place, or it was given up before it had one.
fn is_superseded(key: &SigningKey, context: &Context<'_>) -> bool {
    let is_older = context.active.is_some_and(|active| key.spec.number < active.spec.number);
    let is_wanted =
        context.policy.adopt.as_ref() == key.spec.adopted.then_some(&key.spec.label) && !key.spec.compromised;
    is_older || key.spec.overtaken_by.is_some() || (key.spec.activated_at.is_none() && !is_wanted)
}

fn phase(spec: &KeySpec, status: &KeyStatus) -> Phase {
    match (spec.retired_at, spec.activated_at, &status.chain, &status.csr) {
        (Some(_), ..) if status.phase == Phase::Destroyed => Phase::Destroyed,
        (Some(_), ..) => Phase::Retired,
        (_, Some(_), Some(_), _) => Phase::Active,
        (_, None, Some(_), _) => Phase::Staged,
        (.., Some(_)) => Phase::AwaitingCertificate,
        _ => Phase::Generating,
    }
}
