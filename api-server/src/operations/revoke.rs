//! Revoke: the user's own, by the code from Create Account.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use bytes::Bytes;
use wb_protocol::api::{REVOKE_PATH, RevocationAnswer, RevocationRequest};
use wb_protocol::revocation;
use wb_store::Revoked;

use crate::backend::Backend;
use crate::error::{Error, Refusal};

/// Revoke
///
/// Revokes the wallet that has this code, for good.
#[utoipa::path(post, path = REVOKE_PATH, operation_id = "revoke", tag = "wallet", request_body = RevocationRequest,
    responses(
        (status = 202, description = "This call revoked the wallet.", body = RevocationAnswer),
        (status = 200, description = "The wallet was revoked before.", body = RevocationAnswer)))]
pub(crate) async fn handle(
    State(backend): State<Arc<Backend>>,
    body: Bytes,
) -> Result<(StatusCode, Json<RevocationAnswer>), Error> {
    let request: RevocationRequest = super::json(&body)?;
    let is_first = by_code(&backend, &request.wpb_wi_revocation_code).await?;
    let status = if is_first { StatusCode::ACCEPTED } else { StatusCode::OK };
    Ok((status, Json(RevocationAnswer { state: revocation::State::Revoked })))
}

/// Revokes by a code as it was pasted, and tells whether the wallet was valid until now.
pub(crate) async fn by_code(backend: &Backend, pasted: &str) -> Result<bool, Error> {
    let code = pasted.parse().map_err(Refusal::MistypedCode)?;
    let _permit = backend.queues.revocations.enter().await?;
    match backend.priority_store.revoke_by_code(&code, backend.clock.now()).await? {
        Revoked::Now => Ok(true),
        Revoked::Already => Ok(false),
        Revoked::Unknown => Err(Refusal::UnknownCode.into()),
    }
}
