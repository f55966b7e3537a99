//! Create WIA (§4.2.2): the first one for a Credential Issuer, and its renewals.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use bytes::Bytes;
use serde_json::Value;
use wb_config::Provider;
use wb_protocol::api::{
    ATTESTATION_COVERS, ATTESTATION_PATH, AttestationAnswer, AttestationRequest, WIA_SIGNATURE,
};
use wb_protocol::attestation::KeptStatus;
use wb_protocol::id::ClientInstanceId;
use wb_protocol::jws::Confirmation;
use wb_protocol::key_attestation::is_of_key_attestation;
use wb_protocol::wia::Claims;
use wb_store::EntryRequest;

use crate::authentication::{self, AuthenticatedWallet};
use crate::backend::Backend;
use crate::error::{Error, Outage, Refusal};
use crate::issuance;

/// Create WIA
///
/// Attests `wi_wia_pubk`, which signs the request as `wpb-wia-sig` beside the possession key. With a
/// `wpb_client_instance_id` from an earlier answer, the WIA keeps that one's status entry.
#[utoipa::path(post, path = ATTESTATION_PATH, operation_id = "createWia", tag = "wallet", request_body = AttestationRequest,
    responses((status = 200, description = "The WIA.", body = AttestationAnswer)))]
pub(crate) async fn handle(
    State(backend): State<Arc<Backend>>,
    head: Parts,
    body: Bytes,
) -> Result<Json<AttestationAnswer>, Error> {
    let mut permit = backend.queues.attestations.enter().await?;

    // 009 to 012
    let message = authentication::message(&backend, &head);
    let id = authentication::wallet_id(&message)?;
    let wallet =
        AuthenticatedWallet::verify(&backend, &mut permit, &message, &body, ATTESTATION_COVERS).await?;

    // 014
    let request: AttestationRequest = super::json(&body)?;
    let key = super::public_key(&request.wi_wia_pubk).map_err(Refusal::WiaKey)?;
    wallet.signed().verify_another(WIA_SIGNATURE, &key)?;

    let (version, certification) = version(&backend.config.provider, request.wallet_version)?;
    let times = issuance::times(&backend, Some(wallet.token()), request.preferred_client_status_period)?;

    // 013, and 015 to 018
    let wanted = EntryRequest {
        wallet: id,
        key: &wallet.token().key,
        // A key attestation's entry is never renewed.
        renewed: request.wpb_client_instance_id.filter(|&id| !is_of_key_attestation(id)),
        new: ClientInstanceId::of_request(id, wallet.challenge(), &body),
        until: times.status_expires_at,
        max_entries: backend.config.api.max_entries_per_wallet,
    };
    let held = issuance::assign_entry(&backend, &wanted).await?;

    // 019 and 020
    let provider = &backend.config.provider;
    let claims = Claims {
        iss: Some(provider.issuer.clone()),
        sub: provider.client_id.clone(),
        iat: times.issued_at.as_second(),
        exp: times.expires_at.as_second(),
        cnf: Confirmation { jwk: key.into() },
        client_status: KeptStatus::new(held.entry, held.kept_until),
        wallet_name: provider.wallet_name.clone(),
        wallet_version: version.into(),
        wallet_solution_certification_information: certification.into(),
        wallet_link: provider.wallet_link.as_ref().map(ToString::to_string),
    };
    let unsigned = backend.wia_envelope.enclose(claims.iat, &claims);
    let wia = backend.signer.sign(unsigned).await.map_err(Outage::Hsm)?;
    Ok(Json(AttestationAnswer { wpb_wia: wia, wpb_client_instance_id: held.instance }))
}

/// The version to attest, and its certification.
fn version(provider: &Provider, named: Option<Value>) -> Result<(&str, &str), Refusal> {
    let default = (provider.wallet_version.as_str(), provider.wallet_certification.as_str());
    let Some(named) = named.filter(|_| !provider.other_versions.is_empty()) else { return Ok(default) };
    let named = named.as_str().ok_or_else(|| Refusal::Malformed("wallet_version must be a string".into()))?;
    let others = provider.other_versions.iter().map(|other| (&*other.version, &*other.certification));
    let mut all = others.chain([default]);
    all.find(|(version, _)| *version == named)
        .ok_or_else(|| Refusal::UnknownVersion(wb_display::quote(named)))
}
