//! The keys that sign attestations, for Credential Issuers that cannot follow a chain.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use wb_protocol::api::{JWKS_PATH, KeySet};

use crate::backend::Backend;

/// Get the signing keys
///
/// Those that have signed a WIA or a key attestation which may still be in force, or are about to.
#[utoipa::path(get, path = JWKS_PATH, operation_id = "getSigningKeys", tag = "issuer",
    responses((status = 200, description = "A JSON Web Key Set.", body = KeySet)))]
pub(crate) async fn handle(State(backend): State<Arc<Backend>>) -> Json<KeySet> {
    Json(backend.jwks.read())
}
