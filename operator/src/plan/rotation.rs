//! The keys of one purpose as a whole: when the next one begins, and when an old one is forgotten.

use jiff::Timestamp;
use kube::ResourceExt;

use super::authority::Authority;
use super::{Finding, Planner, Verb, active_key};
use crate::api::{KeyPolicy, KeySpec, Phase, Purpose, SigningKey};
use crate::kind::Kind;
use crate::resources::{self, settings::Settings};

/// How many past keys stay on record.
const HISTORY: usize = 8;

/// What a key's next step depends on.
pub(super) struct Context<'a> {
    pub(super) policy: &'a KeyPolicy,
    pub(super) settings: Option<&'a Settings<'a>>,
    pub(super) authority: Result<Authority<'a>, Finding>,
    pub(super) active: Option<&'a SigningKey>,
    /// The value of the rotation annotation.
    pub(super) request: Option<&'a String>,
    /// Why the active key should be replaced, if it should.
    pub(super) cause: Option<Cause>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    NoKey,
    Compromised,
    Untrusted,
    Adoption,
    Requested,
    Expiry,
    Schedule,
}

impl<'a> Planner<'a> {
    /// Moves each key one step, and returns the one that pods should use.
    pub(super) fn rotate(
        &mut self,
        purpose: Purpose,
        settings: Option<&Settings<'_>>,
    ) -> Option<&'a SigningKey> {
        let seen = self.seen;
        let (active, request) =
            (active_key(&seen.keys, purpose), seen.request(&purpose.rotation_annotation()));
        let policy = purpose.policy(&seen.backend.spec);
        let mut context =
            Context { policy, settings, authority: Authority::read(seen), active, request, cause: None };
        context.cause = self.cause(&context);
        if let Err(finding) = &context.authority {
            self.report(&context, finding.clone());
        }

        let keys: Vec<_> = seen.keys.iter().filter(|key| key.spec.purpose == purpose).collect();
        // The newest first, since it gets the one Job that may run.
        keys.iter().rev().for_each(|key| self.advance(key, &context));
        let is_under_way =
            keys.iter().any(|key| key.spec.activated_at.is_none() && key.spec.retired_at.is_none());
        if let Some(cause) = context.cause.filter(|_| !is_under_way) {
            self.begin(purpose, keys.last().map_or(1, |last| last.spec.number + 1), cause, &context);
        }
        self.judge_lateness(purpose, &context);

        let is_finished = |key: &SigningKey| {
            key.phase() == Phase::Destroyed || key.spec.adopted || policy.destroy_after.is_none()
        };
        for key in keys
            .iter()
            .rev()
            .filter(|key| key.spec.retired_at.is_some())
            .skip(HISTORY)
            .filter(|key| is_finished(key))
        {
            self.act(Verb::Delete, Kind::SigningKey, key);
        }
        active
    }

    /// Something that holds a key up. It stalls the backend only if there is no key to fall back on.
    pub(super) fn report(&mut self, context: &Context<'_>, finding: Finding) {
        let findings = if context.usable_until().is_some_and(|end| end > self.seen.now) {
            &mut self.plan.blocked
        } else {
            &mut self.plan.stalled
        };
        if !findings.contains(&finding) {
            findings.push(finding);
        }
    }

    fn cause(&mut self, context: &Context<'_>) -> Option<Cause> {
        let Some(active) = context.active else { return Some(Cause::NoKey) };
        let (policy, status) = (context.policy, active.status.clone().unwrap_or_default());
        let is_scheduled = policy.adopt.is_none()
            && active.spec.activated_at.is_some_and(|at| self.is_due(at.0 + policy.rotate_after.0));
        let is_expiring = context.renew_at().is_some_and(|at| self.is_due(at));
        let is_untrusted = match (&context.authority, &status.chain, &status.csr) {
            (Ok(authority), Some(chain), _) => !is_expiring && !authority.trusts(chain, self.seen.now),
            // It is back from a backup, has been found in the HSM, and its certificate is of no use any more.
            (Ok(_), None, Some(_)) => status.failure.is_some(),
            _ => false,
        };
        let causes = [
            (Cause::Compromised, active.spec.compromised),
            (Cause::Untrusted, is_untrusted),
            (Cause::Adoption, policy.adopt.as_ref().is_some_and(|label| *label != active.spec.label)),
            (Cause::Requested, context.request.is_some() && context.request != active.spec.rotation.as_ref()),
            (Cause::Expiry, is_expiring),
            (Cause::Schedule, is_scheduled),
        ];
        causes.into_iter().find_map(|(cause, holds)| holds.then_some(cause))
    }

    fn begin(&mut self, purpose: Purpose, number: i32, cause: Cause, context: &Context<'_>) {
        let (backend, adopt) = (&self.seen.backend, context.policy.adopt.as_ref());
        // Publishers take a status key that has signed before for an older one, and would not move the lists to it.
        let is_spent = |SigningKey { spec, .. }: &SigningKey| {
            let has_signed_lists = spec.purpose == Purpose::Status && spec.activated_at.is_some();
            Some(&spec.label) == adopt && (spec.retired_at.is_none() || spec.compromised || has_signed_lists)
        };
        if self.seen.keys.iter().any(is_spent) {
            let message = format!(
                "the {} key needs a successor ({}); set spec.{0}Key.adopt to a new key's label",
                purpose.name(),
                cause.words()
            );
            return self.report(context, Finding::new("NoKeyToAdopt", message));
        }
        // The same after a restore, whatever the UIDs are then.
        let own_label = format!(
            "{}/{}/{}/{number}",
            backend.namespace().unwrap_or_default(),
            self.name(),
            purpose.name()
        );
        let spec = KeySpec {
            backend: self.name(),
            purpose,
            number,
            label: adopt.cloned().unwrap_or(own_label),
            adopted: adopt.is_some(),
            certificate: None,
            compromised: false,
            rotation: context
                .request
                .or(context.active.and_then(|active| active.spec.rotation.as_ref()))
                .cloned(),
            activated_at: None,
            retired_at: None,
        };
        // It has no owner: like the key in the HSM, it outlives the backend.
        let mut key = SigningKey::new(&format!("{}-{}-{number}", self.name(), purpose.name()), spec);
        (key.metadata.namespace, key.metadata.labels) =
            (backend.namespace(), Some(resources::labels(backend)));
        let message = format!("{} is begun: {}", key.name_any(), cause.words());
        self.act(Verb::Create, Kind::SigningKey, &key).tell(Finding::new("RotationStarted", message));
    }

    fn judge_lateness(&mut self, purpose: Purpose, context: &Context<'_>) {
        let (Some(renew_at), Some(end), name) = (context.renew_at(), context.usable_until(), purpose.name())
        else {
            return self
                .plan
                .progress
                .push(Finding::new("AwaitingKeys", format!("the {} key is not active yet", purpose.name())));
        };
        let is_late = self.is_due(renew_at + end.duration_since(renew_at) / 2);
        if self.is_due(end) {
            self.plan.stalled.push(Finding::new(
                "CertificateExpired",
                format!(
                    "the {name} key's certificate expired at {end}; see `kubectl get signingkeys -o wide`"
                ),
            ));
        } else if is_late {
            self.plan.blocked.push(Finding::new(
                "CertificateExpiring",
                format!("the {name} key's certificate expires at {end}, and no successor is active"),
            ));
        }
        if is_late || context.cause == Some(Cause::Compromised) {
            self.plan.overdue.insert(purpose);
        }
    }
}

impl Context<'_> {
    /// When the active key's chain expires.
    pub(super) fn usable_until(&self) -> Option<Timestamp> {
        Some(self.active?.status.as_ref()?.not_after?.0)
    }

    /// A short certificate gets a short notice, or each would be replaced as soon as it was active.
    fn renew_at(&self) -> Option<Timestamp> {
        let (start, end) = (self.active?.spec.activated_at?.0, self.usable_until()?);
        Some(end - self.policy.renew_before.0.min(end.duration_since(start).abs() / 3))
    }
}

impl Cause {
    fn words(self) -> &'static str {
        match self {
            Self::NoKey => "there is no active key",
            Self::Compromised => "the active key is compromised",
            Self::Untrusted => "the active key's certificate does not lead to the trust anchor",
            Self::Adoption => "another key is to be adopted",
            Self::Requested => "the annotation asks for it",
            Self::Expiry => "the active key's certificate or its CA will expire",
            Self::Schedule => "rotateAfter has passed",
        }
    }
}

impl SigningKey {
    pub(crate) fn phase(&self) -> Phase {
        self.status.as_ref().map_or(Phase::Generating, |status| status.phase)
    }
}
