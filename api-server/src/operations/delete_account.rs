//! Delete Account (§4.2.3).

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::request::Parts;
use bytes::Bytes;
use wb_protocol::api::{DELETE_COVERS, DELETE_PATH};

use crate::authentication::{self, AuthenticatedWallet};
use crate::backend::Backend;
use crate::error::{Error, Refusal};

/// Delete Account
///
/// Erases everything about the wallet, a revoked one too, and its device. Its status entries turn INVALID.
#[utoipa::path(delete, path = DELETE_PATH, operation_id = "deleteAccount", tag = "wallet",
    responses((status = 204, description = "The account is gone.")))]
pub(crate) async fn handle(
    State(backend): State<Arc<Backend>>,
    head: Parts,
    body: Bytes,
) -> Result<StatusCode, Error> {
    let mut permit = backend.queues.accounts.enter().await?;

    // 007 to 010
    let message = authentication::message(&backend, &head);
    let id = authentication::wallet_id(&message)?;
    let wallet = AuthenticatedWallet::verify(&backend, &mut permit, &message, &body, DELETE_COVERS).await?;

    // 011 to 013
    if backend.store.delete_account(id, &wallet.token().key, backend.clock.now()).await? {
        Ok(StatusCode::NO_CONTENT)
    } else {
        Err(Refusal::NoAccount.into())
    }
}
