//! What a key's next step depends on: the policy, the active key, and why that should be replaced.

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::core::v1::Secret;
use serde_json::Value;
use wb_crd::{KeyPolicy, Purpose, SigningKey, WalletBackend, active_key};

use crate::observed::{Sources, Workload};
use crate::plan::certificates::Authority;
use crate::plan::jobs::Jobs;
use crate::plan::outcome::{Notice, Plan, later};
use crate::plan::window::Window;
use crate::resources::settings::Settings;

pub(in crate::plan) struct Input<'a> {
    pub(in crate::plan) backend: &'a WalletBackend,
    /// In order of their numbers.
    pub(in crate::plan) keys: &'a [SigningKey],
    /// Those that Jobs may run with.
    pub(in crate::plan) settings: Option<&'a Settings<'a>>,
    pub(in crate::plan) sources: &'a Sources,
    /// Those that the operator made.
    pub(in crate::plan) secrets: &'a [Secret],
    pub(in crate::plan) servers: Workload<'a>,
    pub(in crate::plan) jobs: Jobs<'a>,
    pub(in crate::plan) requests: Option<&'a [Value]>,
    pub(in crate::plan) window: Window,
    pub(in crate::plan) entropy: &'a [u8; 32],
    pub(in crate::plan) now: Timestamp,
}

/// The keys of one purpose.
pub(super) struct Context<'a> {
    pub(super) input: &'a Input<'a>,
    pub(super) purpose: Purpose,
    pub(super) policy: &'a KeyPolicy,
    pub(super) authority: Result<Authority<'a>, Notice>,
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

impl<'a> Context<'a> {
    /// `plan` learns when a cause will next arise.
    pub(super) fn new(input: &'a Input<'a>, purpose: Purpose, plan: &mut Plan) -> Self {
        let context = Self {
            input,
            purpose,
            policy: purpose.policy(&input.backend.spec),
            authority: Authority::read(purpose.authority(&input.backend.spec), input.sources, input.now),
            active: active_key(input.keys, purpose),
            request: input.backend.request(&purpose.rotation_annotation()),
            cause: None,
        };
        Self { cause: context.find_cause(plan), ..context }
    }

    /// Something that holds a key up. It stalls the backend only if there is no key to fall back on.
    pub(super) fn report(&self, plan: &mut Plan, notice: Notice) {
        let is_serving = self.usable_until().is_some_and(|end| end > self.input.now);
        let notices = if is_serving { &mut plan.blocked } else { &mut plan.stalled };
        if !notices.contains(&notice) {
            notices.push(notice);
        }
    }

    /// What a rotation waits for, if it is a planned one and the window is closed.
    pub(super) fn wait_reason(&self, plan: &mut Plan) -> Option<String> {
        let is_planned = matches!(self.cause, None | Some(Cause::Schedule));
        if is_planned { self.input.window.wait_reason(plan) } else { None }
    }

    pub(super) fn activation_delay(&self) -> SignedDuration {
        match self.cause {
            Some(Cause::NoKey | Cause::Compromised) => SignedDuration::ZERO,
            _ if self.usable_until().is_none() => SignedDuration::ZERO,
            _ => self.policy.activation_delay.0,
        }
    }

    /// When the active key's chain expires.
    pub(super) fn usable_until(&self) -> Option<Timestamp> {
        Some(self.active?.status.as_ref()?.not_after?.0)
    }

    /// A short certificate is renewed later, or each would be replaced as soon as it was active.
    pub(super) fn renew_at(&self) -> Option<Timestamp> {
        let start = self.active?.spec.activated_at?.0;
        let end = self.usable_until()?;
        let lead_time = self.policy.renew_before.0.min(end.duration_since(start).abs() / 3);
        Some(end - lead_time)
    }

    fn find_cause(&self, plan: &mut Plan) -> Option<Cause> {
        let Some(active) = self.active else { return Some(Cause::NoKey) };
        if !active.is_confirmed() {
            // Its successor's number depends on the answer.
            return None;
        }
        let policy = self.policy;
        let status = active.status.clone().unwrap_or_default();
        let is_scheduled = policy.adopt.is_none()
            && active.spec.activated_at.is_some_and(|at| plan.is_due(later(at.0, policy.rotate_after.0)));
        let is_expiring = self.renew_at().is_some_and(|at| plan.is_due(at));
        let is_untrusted = match (&self.authority, &status.chain, &status.csr) {
            (Ok(authority), Some(chain), _) => !is_expiring && !authority.trusts(chain, self.input.now),
            // It is back from a backup, has been found in the HSM, and its certificate is of no use any more.
            (Ok(_), None, Some(_)) => status.failure.is_some(),
            _ => false,
        };
        let causes = [
            (Cause::Compromised, active.spec.compromised),
            (Cause::Untrusted, is_untrusted),
            (Cause::Adoption, policy.adopt.as_ref().is_some_and(|label| *label != active.spec.label)),
            (Cause::Requested, self.request.is_some() && self.request != active.spec.rotation.as_ref()),
            (Cause::Expiry, is_expiring),
            (Cause::Schedule, is_scheduled),
        ];
        causes.into_iter().find_map(|(cause, holds)| holds.then_some(cause))
    }
}

impl Cause {
    pub(super) fn words(self) -> &'static str {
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
