//! One key's next step, from Generating to Destroyed. Any failure leaves the active key in service.

mod retirement;
mod service;

use jiff::Timestamp;
use kube::ResourceExt;
use wb_crd::{Failure, KeySpec, KeyStatus, Kind, Phase, SigningKey, Time};

use self::retirement::{destroy_when_due, retire_when_unused};
use self::service::{bring_into_service, confirm};
use super::context::Context;
use super::{record, succession};
use crate::plan::jobs::Progress;
use crate::plan::outcome::{Notice, Plan, Verb};
use crate::resources;

/// A key as it was seen, and as it is to be.
struct Draft<'a> {
    seen: &'a SigningKey,
    spec: KeySpec,
    status: KeyStatus,
    /// For an Event.
    warning: Option<Notice>,
}

pub(super) fn advance(context: &Context<'_>, plan: &mut Plan, key: &SigningKey) {
    if let Some(completed) = record::completed(context.input.backend, key) {
        plan.act(Verb::Replace, Kind::SigningKey, &completed);
        if key.spec.owner.is_none() {
            let message = "SigningKeys are given their spec.owner; if this lasts, upgrade their definition";
            plan.progress.push(Notice::new("Applying", message));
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
        let mut changed = SigningKey { spec, ..key.clone() };
        if changed.spec.activated_at != key.spec.activated_at {
            succession::note_predecessors(context, &mut changed);
        }
        plan.act(Verb::Replace, Kind::SigningKey, &changed);
        return;
    }
    status.phase = phase(&spec, &status);
    let has_moved = key.status.is_none() || status.phase != before.phase;
    if has_moved {
        status.since = Some(Time(context.input.now));
        status.failure = None;
    }
    let failure = status
        .failure
        .as_ref()
        .map(|failure| Notice::new(&failure.reason, format!("{}: {}", key.name_any(), failure.message)));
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
        if let Some(warning) = warning {
            action.warn(warning);
        }
        match failure {
            Some(failure) if status.failure != before.failure => action.warn(failure),
            _ if has_moved => action.tell(Notice::new(
                format!("{:?}", status.phase),
                format!("{} is {:?}", key.name_any(), status.phase),
            )),
            _ => {}
        }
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
    let key = draft.seen.name_any();
    let attempt = plan.attempt(draft.status.failure.as_ref())?;
    // The one Job that runs before a key is confirmed asks the HSM for newer keys.
    let is_a_survey = !draft.seen.is_confirmed() && draft.seen.spec.retired_at.is_none();
    let name = format!(
        "{key}-{}",
        resources::digest(&(
            draft.seen.uid(),
            &arguments,
            attempt,
            &settings.name,
            settings.trial.result_count
        ))
    );
    match context.input.jobs.run(plan, settings, &name, &key, arguments.into()) {
        Progress::Succeeded(output) => return Some(output),
        // Random tags still keep new keys apart from old ones, but a restored key is taken as it is.
        Progress::UnknownCommand(_) if is_a_survey => {
            let message =
                format!("{key} is used without a look for newer keys, since spec.image is too old for that");
            draft.warning =
                (!record::is_original(draft.seen)).then(|| Notice::new("KeyNotConfirmed", message));
            return Some("0".into());
        }
        Progress::Failed(cause) | Progress::UnknownCommand(cause) | Progress::Lost(cause) => draft
            .fail(Notice::new("KeyJobFailed", cause.trim().trim_start_matches("error: ")), context.input.now),
        Progress::Waiting(Some(problem)) => context.report(plan, problem),
        Progress::Waiting(None) | Progress::Running | Progress::PinRefused(_) | Progress::LoginFailed(_) => {}
    }
    None
}

impl Draft<'_> {
    fn fail(&mut self, Notice { reason, message }: Notice, now: Timestamp) {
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
