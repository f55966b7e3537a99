//! Getting a key its certificate from whichever CA there is, and deciding whether a chain will do.

use base64::prelude::*;
use jiff::Timestamp;
use kube::ResourceExt;
use wb_pki::{Chain, certificate};

use super::authority::{Authority, Issuing};
use super::key::Draft;
use super::rotation::{Cause, Context};
use super::{Finding, Planner, Verb};
use crate::api::{IssuerRef, Time};
use crate::kind::Kind;
use crate::resources::certificate_request::{self, Answer};

/// After this long without an answer from cert-manager, the status says so.
const PATIENCE: jiff::SignedDuration = jiff::SignedDuration::from_secs(30);

impl Planner<'_> {
    /// Accepts the chain in the key's spec, or else sees to it that one is put there.
    pub(super) fn certify(&mut self, draft: &mut Draft<'_>, context: &Context<'_>) {
        let Ok(authority) = &context.authority else { return };
        let is_active = draft.spec.activated_at.is_some();
        let verdict =
            draft.spec.certificate.as_ref().map(|offered| self.judge(offered, draft, context, authority));
        let refusal = match verdict {
            Some(Ok((chain, not_after))) => {
                (draft.status.chain, draft.status.not_after) = (Some(chain), Some(Time(not_after)));
                draft.status.failure = None;
                return;
            }
            Some(Err(why)) => format!("spec.certificate is refused: {why}"),
            None => "spec.certificate is not set".into(),
        };
        if is_active && draft.status.chain.is_some() {
            draft.status.message =
                Some(format!("{refusal}; the chain that was accepted before stays in use"));
            return;
        }
        (draft.status.chain, draft.status.not_after) = (None, None);
        let issued = match &authority.issuing {
            Issuing::Secret(ca) if !is_active => self.attempt(draft).map(|_| {
                let (csr, until) = (
                    draft.status.csr.as_deref().unwrap_or_default(),
                    self.seen.now + context.policy.certificate.duration.0,
                );
                ca.sign(csr, self.seen.now, until, &self.seen.entropy)
                    .map(|pem| BASE64_STANDARD.encode(pem))
                    .map_err(|why| ("CertificateFailed", why))
            }),
            Issuing::CertManager(issuer) if !is_active => self.ask_cert_manager(draft, context, issuer),
            _ if draft.spec.certificate.is_some() || is_active => {
                let is_known = draft
                    .status
                    .failure
                    .as_ref()
                    .is_some_and(|failure| failure.message == Finding::new("", &refusal).message);
                (!is_known).then_some(Err(("CertificateRefused", refusal)))
            }
            _ => {
                let message = format!(
                    "have the CA sign status.csr of the SigningKey {}, and put the chain into its spec.certificate",
                    draft.seen.name_any()
                );
                self.report(context, Finding::new("AwaitingOfflineCertificate", &message));
                (draft.status.message, draft.status.failure) = (Some(message), None);
                None
            }
        };
        match issued {
            Some(Ok(chain)) => match self.judge(&chain, draft, context, authority) {
                Ok(_) => draft.spec.certificate = Some(chain),
                Err(why) => {
                    self.fail(draft, "CertificateRefused", &format!("the CA's chain is refused: {why}"))
                }
            },
            Some(Err((reason, why))) => self.fail(draft, reason, &why),
            None => {}
        }
    }

    fn ask_cert_manager(
        &mut self,
        draft: &mut Draft<'_>,
        context: &Context<'_>,
        issuer: &IssuerRef,
    ) -> Option<Result<String, (&'static str, String)>> {
        let Some(requests) = &self.seen.requests else {
            self.report(
                context,
                Finding::new(
                    "CertManagerMissing",
                    "cert-manager is not installed; install it, or choose another spec.certificateAuthority",
                ),
            );
            return None;
        };
        let (csr, duration, attempt) =
            (draft.status.csr.clone()?, context.policy.certificate.duration, self.attempt(draft)?);
        let name = format!(
            "{}-{}",
            draft.seen.name_any(),
            crate::resources::digest(&(issuer, &csr, duration, attempt))
        );
        self.plan.awaited.insert(name.clone());
        let Some(request) = requests.iter().find(|request| request["metadata"]["name"] == *name) else {
            self.act(
                Verb::Create,
                Kind::CertificateRequest,
                &certificate_request::render(&self.seen.backend, &name, issuer, &csr, duration),
            );
            return None;
        };
        match certificate_request::answer(request) {
            Answer::Issued(chain) => Some(Ok(chain)),
            Answer::Refused(reason, why) => Some(Err((
                reason,
                format!("cert-manager refused the request, which will be made again: {why}"),
            ))),
            Answer::Pending(why) => {
                let message = format!("the CertificateRequest {name} has no answer: {why}");
                let asked_at = request["metadata"]["creationTimestamp"]
                    .as_str()
                    .and_then(|at| at.parse::<Timestamp>().ok());
                if asked_at.is_some_and(|at| self.is_due(at + PATIENCE)) {
                    self.report(context, Finding::new("CertificatePending", &message));
                }
                draft.status.message = Some(message);
                None
            }
        }
    }

    /// The chain for `x5c` in PEM and its end, or why it will not do.
    fn judge(
        &self,
        offered: &str,
        draft: &Draft<'_>,
        context: &Context<'_>,
        authority: &Authority<'_>,
    ) -> Result<(String, Timestamp), String> {
        let now = self.seen.now;
        // People paste PEM as it is, too.
        let file = BASE64_STANDARD
            .decode(offered.split_whitespace().collect::<String>())
            .unwrap_or_else(|_| offered.into());
        let chain = Chain::read(&file).map_err(|error| error.to_string())?;
        if draft.status.csr.as_deref().and_then(|csr| wb_pki::request::key_of(csr.as_bytes()))
            != Some(*chain.key())
        {
            return Err("it is for another key than the one in status.csr".into());
        } else if chain.not_after() <= now {
            return Err(format!("it expired at {}", chain.not_after()));
        }
        let is_active = draft.spec.activated_at.is_some();
        let (x5c, end) =
            authority.validate(&chain, if is_active { now } else { now.max(chain.not_before()) })?;
        let pem = certificate::to_pem(&x5c);

        // One that is staged or active has passed this before, and should not fail it as time goes by.
        let is_accepted =
            draft.status.chain.as_ref() == Some(&pem) || (is_active && draft.status.chain.is_none());
        let list_life = self.seen.backend.spec.lifetimes.status_list.0;
        let needed = match (is_accepted, is_active) {
            (true, true) => now,
            (true, false) => now + list_life,
            (false, true) => now + 2 * list_life,
            (false, false) => now + self.activation_delay(context) + 2 * list_life,
        };
        let gains_nothing = context.usable_until().is_some_and(|active_end| end <= active_end)
            && end < now + context.policy.renew_before.0;
        if end < needed {
            Err(format!(
                "it is too short-lived: it or its CA expires at {end}, \
                 and it must outlast activationDelay and two status lists"
            ))
        } else if !is_active
            && gains_nothing
            && matches!(context.cause, Some(Cause::Expiry | Cause::Schedule))
        {
            Err(format!(
                "it is too short-lived: it or its CA expires at {end}, no later than the active key's chain; renew the CA"
            ))
        } else {
            Ok((pem, end))
        }
    }
}
