//! Getting a key its certificate from whichever CA there is, and deciding whether a chain will do.

mod authority;

use base64::prelude::*;
use jiff::{SignedDuration, Timestamp};
use serde_json::Value;
use wb_crd::{CERTIFICATE_REFUSED, Failure, IssuerRef, KeyPolicy, Kind, WalletBackend};
use wb_pki::{certificate, request};

pub(super) use self::authority::Authority;
use self::authority::Issuing;
use super::outcome::{Notice, Plan, Verb};
use crate::resources::certificate_request::{self, Answer};

/// After this long without an answer from cert-manager, the status says so.
const REPORT_AFTER: SignedDuration = SignedDuration::from_secs(30);

/// One key that has its request.
pub(super) struct Input<'a> {
    pub(super) backend: &'a WalletBackend,
    pub(super) authority: &'a Authority<'a>,
    pub(super) policy: &'a KeyPolicy,
    /// The SigningKey's.
    pub(super) name: &'a str,
    pub(super) csr: &'a str,
    /// The chain in its spec.
    pub(super) offered: Option<&'a str>,
    /// The chain in its status.
    pub(super) accepted: Option<&'a str>,
    pub(super) is_active: bool,
    pub(super) failure: Option<&'a Failure>,
    /// For how long it would be staged.
    pub(super) activation_delay: SignedDuration,
    /// If it is to replace a key because time has passed: when that one's chain expires.
    pub(super) renews: Option<Timestamp>,
    /// `None` if cert-manager is not installed.
    pub(super) requests: Option<&'a [Value]>,
    pub(super) entropy: &'a [u8; 32],
    pub(super) now: Timestamp,
}

/// Where a key stands with its certificate.
pub(super) enum CertificateState {
    /// The offered chain will do.
    Accepted(Accepted),
    /// It will not, for this cause, and the key is active. The one that was accepted before stays.
    Kept(String),
    /// The CA has given a chain that will do, to be put into the spec.
    Issued(String),
    Failed(Notice),
    /// A person must take the request to the CA.
    Offline(Notice),
    Waiting {
        /// For the key's status.
        message: Option<String>,
        /// What holds it up, if that is worth reporting.
        problem: Option<Notice>,
    },
}

const QUIETLY_WAITING: CertificateState = CertificateState::Waiting { message: None, problem: None };

pub(super) struct Accepted {
    /// In PEM.
    pub(super) x5c: String,
    pub(super) end: Timestamp,
    /// What is not used of its file, or of the CA's.
    pub(super) diagnostics: Option<String>,
}

/// Accepts the chain in the key's spec, or else sees to it that one is put there.
pub(super) fn plan(input: &Input<'_>) -> (Plan, CertificateState) {
    let mut plan = Plan::new(input.now);
    let refusal = match input.offered.map(|offered| judge(input, offered, input.accepted)) {
        Some(Ok(accepted)) => return (plan, CertificateState::Accepted(accepted)),
        Some(Err(why)) => format!("{CERTIFICATE_REFUSED}: {why}"),
        None => "spec.certificate is not set".into(),
    };
    let state = match &input.authority.issuing {
        _ if input.is_active && input.accepted.is_some() => CertificateState::Kept(refusal),
        Issuing::Secret(ca) if !input.is_active => match plan.attempt(input.failure) {
            Some(_) => {
                let until = input.now + input.policy.certificate.duration.0;
                match ca.sign(input.csr, input.now, until, input.entropy) {
                    Ok(pem) => receive(input, BASE64_STANDARD.encode(pem)),
                    Err(why) => CertificateState::Failed(Notice::new("CertificateFailed", why)),
                }
            }
            None => QUIETLY_WAITING,
        },
        Issuing::CertManager(issuer) if !input.is_active => ask_cert_manager(input, &mut plan, issuer),
        _ if input.offered.is_some() || input.is_active => {
            let notice = Notice::new("CertificateRefused", refusal);
            let is_known = input.failure.is_some_and(|failure| failure.message == notice.message);
            if is_known { QUIETLY_WAITING } else { CertificateState::Failed(notice) }
        }
        _ => CertificateState::Offline(Notice::new(
            "AwaitingOfflineCertificate",
            format!(
                "have the CA sign status.csr of the SigningKey {}, and put the chain into its spec.certificate",
                input.name
            ),
        )),
    };
    (plan, state)
}

fn ask_cert_manager(input: &Input<'_>, plan: &mut Plan, issuer: &IssuerRef) -> CertificateState {
    let Some(requests) = input.requests else {
        let message =
            "cert-manager is not installed; install it, or choose another kind of certificate authority";
        return CertificateState::Waiting {
            message: None,
            problem: Some(Notice::new("CertManagerMissing", message)),
        };
    };
    let Some(attempt) = plan.attempt(input.failure) else { return QUIETLY_WAITING };
    let csr = input.csr;
    let duration = input.policy.certificate.duration;
    let name = format!("{}-{}", input.name, crate::resources::digest(&(issuer, csr, duration, attempt)));
    plan.awaited.insert(name.clone());
    let Some(request) = requests.iter().find(|request| request["metadata"]["name"] == *name) else {
        let request = certificate_request::render(input.backend, &name, issuer, csr, duration);
        plan.act(Verb::Create, Kind::CertificateRequest, &request);
        return QUIETLY_WAITING;
    };
    let (reason, words) = match certificate_request::answer(request) {
        Answer::Issued(chain) => return receive(input, chain),
        Answer::Refused(reason, why) => {
            let message = format!("cert-manager refused the request, which will be made again: {why}");
            return CertificateState::Failed(Notice::new(reason, message));
        }
        Answer::Unapproved => (
            "CertificateAwaitingApproval",
            format!(
                "waits for approval: run `cmctl approve {name} --namespace {}`, or see that an approver is running and \
                 has a policy for it",
                input.backend.metadata.namespace.as_deref().unwrap_or_default()
            ),
        ),
        Answer::Pending(why) => ("CertificatePending", format!("has no answer: {why}")),
    };
    let message = format!("the CertificateRequest {name} {words}");
    let asked_at =
        request["metadata"]["creationTimestamp"].as_str().and_then(|at| at.parse::<Timestamp>().ok());
    let is_late = asked_at.is_some_and(|at| plan.is_due(at + REPORT_AFTER));
    let notice = is_late.then(|| Notice::new(reason, &message));
    CertificateState::Waiting { message: Some(message), problem: notice }
}

fn receive(input: &Input<'_>, chain: String) -> CertificateState {
    match judge(input, &chain, None) {
        Ok(_) => CertificateState::Issued(chain),
        Err(why) => CertificateState::Failed(Notice::new(
            "CertificateRefused",
            format!("the CA's chain is refused: {why}"),
        )),
    }
}

/// How long a chain must still last. One that was accepted before should not fail as time goes by.
fn least_life(input: &Input<'_>, was_accepted: bool) -> SignedDuration {
    let list_life = input.backend.spec.lifetimes.status_list.0;
    match input.is_active {
        true if was_accepted => SignedDuration::ZERO,
        true => 2 * list_life,
        false if was_accepted => list_life,
        false => input.activation_delay + 2 * list_life,
    }
}

/// The error says why it will not do.
fn judge(input: &Input<'_>, offered: &str, accepted: Option<&str>) -> Result<Accepted, String> {
    let &Input { is_active, now, .. } = input;
    let (chain, diagnostics) = input.authority.chain(offered, now).map_err(|error| error.to_string())?;
    if request::key_of(input.csr.as_bytes()) != Some(*chain.key()) {
        return Err("it is for another key than the one in status.csr".into());
    } else if chain.not_after() <= now {
        return Err(format!("it expired at {}", chain.not_after()));
    }
    let (x5c, end) =
        input.authority.validate(&chain, if is_active { now } else { now.max(chain.not_before()) })?;
    let pem = certificate::to_pem(&x5c);

    let was_accepted = accepted.map_or(is_active, |accepted| accepted == pem);
    let needed = now + least_life(input, was_accepted);
    let gains_nothing =
        input.renews.is_some_and(|active_end| end <= active_end) && end < now + input.policy.renew_before.0;
    if end < needed {
        Err(format!(
            "it is too short-lived: it or its CA expires at {end}, \
             and it must outlast activationDelay and two status lists"
        ))
    } else if !is_active && gains_nothing {
        Err(format!(
            "it is too short-lived: it or its CA expires at {end}, no later than the active key's chain; renew the CA"
        ))
    } else {
        Ok(Accepted { x5c: pem, end, diagnostics: (!diagnostics.is_empty()).then(|| diagnostics.join("; ")) })
    }
}
