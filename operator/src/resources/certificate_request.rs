//! cert-manager's CertificateRequest, and reading its answer.

use base64::prelude::*;
use serde_json::{Value, json};
use wb_config::Period;
use wb_crd::{IssuerRef, Kind, WalletBackend};

pub(crate) enum Answer {
    /// Nobody has approved or denied it.
    Unapproved,
    /// With what cert-manager says about the wait.
    Pending(String),
    /// The chain, in base64.
    Issued(String),
    /// A reason and a message. It is final: another attempt needs another request.
    Refused(&'static str, String),
}

pub(crate) fn render(
    backend: &WalletBackend,
    name: &str,
    issuer: &IssuerRef,
    csr: &str,
    duration: Period,
) -> Value {
    let spec = json!({
        "issuerRef": issuer,
        "request": BASE64_STANDARD.encode(csr),
        "duration": format!("{}s", duration.0.as_secs()),
        // The default adds key encipherment, which an EC key cannot do.
        "usages": ["digital signature"],
    });
    super::custom_resource(Kind::CertificateRequest, &super::metadata(backend, name), &spec)
}

pub(crate) fn answer(request: &Value) -> Answer {
    let condition = |name: &str| {
        request["status"]["conditions"].as_array()?.iter().find(|condition| condition["type"] == name)
    };
    let holds = |name| condition(name).filter(|condition| condition["status"] == "True");
    let message = |condition: &Value| condition["message"].as_str().unwrap_or_default().to_owned();
    let failed = holds("InvalidRequest").or(condition("Ready").filter(|ready| ready["reason"] == "Failed"));
    match (holds("Denied"), failed, request["status"]["certificate"].as_str()) {
        (Some(denied), ..) => Answer::Refused("CertificateDenied", message(denied)),
        (_, Some(failed), _) => Answer::Refused("CertificateFailed", message(failed)),
        (.., Some(chain)) if holds("Ready").is_some() => Answer::Issued(chain.into()),
        _ if holds("Approved").is_none() => Answer::Unapproved,
        _ => Answer::Pending(condition("Ready").map_or_else(|| "nothing has taken it up".into(), message)),
    }
}
