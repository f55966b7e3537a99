//! One key's next step, from Generating to Destroyed. Any failure leaves the active key in service.

use jiff::SignedDuration;
use kube::ResourceExt;

use super::jobs::Progress;
use super::rotation::{Cause, Context};
use super::{Finding, Planner, Verb};
use crate::api::{Failure, KeySpec, KeyStatus, Phase, SigningKey, Time};
use crate::kind::Kind;
use crate::resources::{self, job};

const MAX_BACK_OFF_SECONDS: i64 = 600;

/// A key as it was seen, and as it is to be.
pub(super) struct Draft<'a> {
    pub(super) seen: &'a SigningKey,
    pub(super) spec: KeySpec,
    pub(super) status: KeyStatus,
}

impl Planner<'_> {
    pub(super) fn advance(&mut self, key: &SigningKey, context: &Context<'_>) {
        let before = key.status.clone().unwrap_or_default();
        let mut draft = Draft {
            seen: key,
            spec: key.spec.clone(),
            status: KeyStatus { message: None, ..before.clone() },
        };
        if key.spec.retired_at.is_some() {
            self.destroy_when_due(&mut draft, context);
        } else if is_superseded(key, context) {
            self.retire_when_unused(&mut draft, context);
        } else {
            self.bring_into_service(&mut draft, context);
        }

        let Draft { spec, mut status, .. } = draft;
        if spec != key.spec {
            // The status follows in the next pass, from what was then recorded.
            self.act(Verb::Replace, Kind::SigningKey, &SigningKey { spec, ..key.clone() });
            return;
        }
        status.phase = phase(&spec, &status);
        let has_moved = key.status.is_none() || status.phase != before.phase;
        if has_moved {
            (status.since, status.failure) = (Some(Time(self.seen.now)), None);
        }
        let failure = status
            .failure
            .as_ref()
            .map(|failure| Finding::new(&failure.reason, format!("{}: {}", key.name_any(), failure.message)));
        if let Some(failure) = &failure {
            status.message = status.failure.as_ref().map(|failure| failure.message.clone());
            self.report(context, failure.clone());
        }
        if Some(&status) != key.status.as_ref() {
            let action = self.act(
                Verb::ReplaceStatus,
                Kind::SigningKey,
                &SigningKey { status: Some(status.clone()), ..key.clone() },
            );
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

    fn bring_into_service(&mut self, draft: &mut Draft<'_>, context: &Context<'_>) {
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
            match self.run_job(draft, context, job::request_certificate(draft.seen, profile)) {
                Some(csr) if wb_pki::request::key_of(csr.as_bytes()).is_some() => {
                    (draft.status.csr, draft.status.csr_profile, draft.status.failure) =
                        (Some(csr), Some(wanted), None)
                }
                Some(_) => self.fail(
                    draft,
                    "KeyJobFailed",
                    "the Job left no certificate request; is it longer than 4 KiB?",
                ),
                None => {}
            }
            return;
        }
        self.certify(draft, context);
        if draft.seen.phase() == Phase::Staged && draft.status.chain.is_some() && !is_active {
            self.activate_when_due(draft, context);
        }
    }

    fn activate_when_due(&mut self, draft: &mut Draft<'_>, context: &Context<'_>) {
        let staged_at = draft.status.since.map_or(self.seen.now, |since| since.0);
        let delayed = staged_at + self.activation_delay(context);
        // A trust list that lags is better than lists that expire.
        let latest = context
            .usable_until()
            .map_or(delayed, |end| end - self.seen.backend.spec.lifetimes.status_list.0);
        let valid_from =
            draft.status.chain.as_deref().and_then(super::authority::not_before).unwrap_or(staged_at);
        let due = delayed.min(latest).max(valid_from);
        match self.is_due(due) {
            true => draft.spec.activated_at = Some(Time(self.seen.now)),
            false => draft.status.message = Some(format!("it becomes active at {due}")),
        }
    }

    pub(super) fn activation_delay(&self, context: &Context<'_>) -> SignedDuration {
        match context.cause {
            Some(Cause::NoKey | Cause::Compromised) => SignedDuration::ZERO,
            _ if context.usable_until().is_none() => SignedDuration::ZERO,
            _ => context.policy.activation_delay.0,
        }
    }

    fn retire_when_unused(&mut self, draft: &mut Draft<'_>, context: &Context<'_>) {
        let in_use = self.seen.in_use(&resources::key_annotation(draft.spec.purpose));
        let is_replaced = self.seen.is_rolled_out()
            && context.active.is_some_and(|active| in_use.iter().eq([&active.spec.label]));
        if draft.spec.activated_at.is_none() || is_replaced {
            draft.spec.retired_at = Some(Time(self.seen.now));
        } else {
            draft.status.message = Some("pods are moving to its successor".into());
        }
    }

    fn destroy_when_due(&mut self, draft: &mut Draft<'_>, context: &Context<'_>) {
        let (seen, label) = (self.seen, &draft.seen.spec.label);
        let (Some(retired_at), Some(after)) = (draft.spec.retired_at, context.policy.destroy_after) else {
            draft.status.failure = None;
            return;
        };
        let is_wanted = crate::api::Purpose::ALL.into_iter().any(|purpose| {
            purpose.policy(&seen.backend.spec).adopt.as_ref() == Some(label)
                || seen.in_use(&resources::key_annotation(purpose)).contains(&**label)
        });
        let is_adopted = seen.keys.iter().any(|key| key.spec.label == *label && key.spec.adopted);
        if is_wanted
            || is_adopted
            || draft.status.phase == Phase::Destroyed
            || draft.seen.phase() != Phase::Retired
        {
            draft.status.failure = None;
            return;
        }
        if !self.is_due(retired_at.0 + after.0) {
            draft.status.message = Some(format!("it will be destroyed at {}", retired_at.0 + after.0));
        } else if self.run_job(draft, context, job::destroy(draft.seen)).is_some() {
            draft.status.phase = Phase::Destroyed;
        }
    }

    /// The Job's output, once it has succeeded.
    fn run_job(
        &mut self,
        draft: &mut Draft<'_>,
        context: &Context<'_>,
        arguments: Vec<String>,
    ) -> Option<String> {
        let Some(settings) = context.settings.filter(|settings| settings.trial.pin_refused_under.is_none())
        else {
            draft.status.message = Some("it waits for settings that pass their check".into());
            return None;
        };
        let (key, attempt) = (draft.seen.name_any(), self.attempt(draft)?);
        let name = format!(
            "{key}-{}",
            resources::digest(&(
                draft.seen.uid(),
                &arguments,
                attempt,
                &settings.name,
                settings.trial.results
            ))
        );
        match self.await_job(settings, &name, &key, arguments) {
            Progress::Succeeded(output) => return Some(output),
            Progress::Failed(cause) => {
                self.fail(draft, "KeyJobFailed", cause.trim().trim_start_matches("error: "))
            }
            Progress::Waiting(Some(trouble)) => self.report(context, trouble),
            Progress::Waiting(None) | Progress::Running | Progress::PinRefused(_) => {}
        }
        None
    }

    /// The number of the attempt to make now, unless it is too soon after the last.
    pub(super) fn attempt(&mut self, draft: &Draft<'_>) -> Option<i32> {
        match &draft.status.failure {
            Some(last) => self
                .may_retry(last.at.0, last.count.unsigned_abs(), MAX_BACK_OFF_SECONDS)
                .then_some(last.count),
            None => Some(0),
        }
    }

    pub(super) fn fail(&self, draft: &mut Draft<'_>, reason: &str, message: &str) {
        let count = draft.status.failure.as_ref().map_or(1, |last| last.count + 1);
        let Finding { reason, message } = Finding::new(reason, message);
        draft.status.failure = Some(Failure { count, at: Time(self.seen.now), reason, message });
    }
}

/// Whether another key has taken its place, or it was given up before it had one.
fn is_superseded(key: &SigningKey, context: &Context<'_>) -> bool {
    let is_older = context.active.is_some_and(|active| key.spec.number < active.spec.number);
    let is_wanted =
        context.policy.adopt.as_ref() == key.spec.adopted.then_some(&key.spec.label) && !key.spec.compromised;
    is_older || (key.spec.activated_at.is_none() && !is_wanted)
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
