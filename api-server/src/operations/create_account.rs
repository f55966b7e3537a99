//! Create Account (§4.2.1).

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use bytes::Bytes;
use wb_protocol::api::{REGISTER_COVERS, REGISTER_PATH, RegistrationAnswer};
use wb_protocol::revocation_code::RevocationCode;
use wb_store::{Registered, Registration};

use crate::authentication::{self, AuthenticatedWallet};
use crate::backend::Backend;
use crate::error::{Error, Refusal};

/// Create Account
///
/// Registers the key in the MDVM token. An app that lost the answer may register again with a challenge
/// fetched at least 5 seconds later, as long as it has had no WIA.
#[utoipa::path(post, path = REGISTER_PATH, operation_id = "createAccount", tag = "wallet",
    responses((status = 200, description = "The account, and the code that revokes it.", body = RegistrationAnswer)))]
pub(crate) async fn handle(
    State(backend): State<Arc<Backend>>,
    head: Parts,
    body: Bytes,
) -> Result<Json<RegistrationAnswer>, Error> {
    let mut permit = backend.queues.accounts.enter().await?;

    // 007 to 009
    let message = authentication::message(&backend, &head);
    let wallet = AuthenticatedWallet::verify(&backend, &mut permit, &message, &body, REGISTER_COVERS).await?;

    // 010 to 012
    let token = wallet.token();
    let code = RevocationCode::random();
    let registration = Registration {
        key: &token.key,
        mdvm_id: token.id,
        needs_device: token.is_own,
        code: &code,
        challenged_at: wallet.challenged_at(),
    };
    let registered = backend.store.create_account(registration, backend.clock.now()).await?;
    match registered.ok_or(Refusal::TokenOfDeletedDevice)? {
        // 013 and 014
        Registered::Accepted(id) => {
            Ok(Json(RegistrationAnswer { wpb_wi_id: id, wpb_wi_revocation_code: code.to_string() }))
        }
        Registered::Taken => Err(Refusal::AlreadyRegistered.into()),
        Registered::Barred => Err(Refusal::Revoked.into()),
    }
}
