//! The admin API, on its own port and behind mutual TLS.

mod access;
pub(crate) mod attest_keys;
pub(crate) mod audit_log;
pub(crate) mod device_review;
pub(crate) mod sweep;
mod unknown_members;
pub(crate) mod wallet_records;

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::Uri;
use axum::middleware::from_fn_with_state;
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use bytes::Bytes;
use serde::Serialize;
use utoipa::ToSchema;
use wb_protocol::audit::AUDIT_LOG_PATH;
use wb_protocol::key_attestation;
use wb_protocol::revocation::{
    Counts, KEY_STORE_SWEEP_PATH, MAX_WALLETS, REVOCATIONS_PATH, Revocations, SWEEP_PATH,
};
use wb_protocol::wallet_record::{ERASURES_PATH, LOOKUPS_PATH};

use self::access::Caller;
use crate::backend::Backend;
use crate::error::{Error, Refusal};

pub(crate) fn routes(backend: &Arc<Backend>) -> Router {
    let mut routes = Router::new()
        .route(REVOCATIONS_PATH, post(revoke))
        .route(SWEEP_PATH, post(sweep::all))
        .route(KEY_STORE_SWEEP_PATH, post(sweep::key_store))
        .route(wb_protocol::device_review::PATH, post(device_review::handle))
        .route(LOOKUPS_PATH, post(wallet_records::look_up))
        .route(ERASURES_PATH, post(wallet_records::erase))
        .route(AUDIT_LOG_PATH, get(audit_log::read));
    if !backend.config.key_stores.is_empty() {
        routes = routes.route(key_attestation::REMOTE_PATH, post(attest_keys::handle));
    }
    // The server has applied its own limit.
    let routes = crate::edge::with_fallbacks(routes).layer(DefaultBodyLimit::disable());
    routes.layer(from_fn_with_state(backend.clone(), access::guard)).with_state(backend.clone())
}

/// Revoke wallets
///
/// Revokes all of the wallets or none, and may be repeated. An unknown `mdvm_wi_id` or `key_thumbprint` is
/// barred from registering for 24 hours. A query, or a member that is spelt almost like a known one, is refused.
#[utoipa::path(post, path = REVOCATIONS_PATH, operation_id = "revokeWallets", tag = "admin", request_body = Revocations,
    responses((status = 200, description = "What became of each selector.", body = RevocationReport)))]
pub(crate) async fn revoke(
    State(backend): State<Arc<Backend>>,
    Extension(caller): Extension<Caller>,
    uri: Uri,
    body: Bytes,
) -> Result<Json<RevocationReport>, Error> {
    let (call, ignored) = unknown_members::read_tolerantly::<Revocations>(&uri, &body)?;
    if call.wallets.len() > MAX_WALLETS {
        return Err(Refusal::Malformed(format!("a call may name at most {MAX_WALLETS} wallets")).into());
    }
    caller.may_revoke(&call)?;
    let counts = backend.priority_store.revoke_wallets(caller.actor(), &call, backend.clock.now()).await;
    let counts = counts.map_err(|error| caller.blame(error))?;
    Ok(Json(RevocationReport { counts, ignored }))
}

/// What became of each selector in a call.
#[derive(Serialize, ToSchema)]
pub(crate) struct RevocationReport {
    #[serde(flatten)]
    counts: Counts,
    /// Up to 20 members of the call that were not read, such as `wallets[].note`. It is absent if there are none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    ignored: Vec<String>,
}
