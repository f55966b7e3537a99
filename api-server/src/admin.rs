//! The admin API, on its own port and behind mutual TLS.

mod access;
pub(crate) mod attest_keys;
pub(crate) mod device_review;
mod slips;
pub(crate) mod sweep;

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Query, State};
use axum::http::Uri;
use axum::middleware::from_fn_with_state;
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use wb_protocol::key_attestation;
use wb_protocol::revocation::{
    AUDIT_LOG_PATH, AuditRecord, Counts, KEY_STORE_SWEEP_PATH, LOOKUPS_PATH, MAX_WALLETS, REVOCATIONS_PATH,
    Revocations, SWEEP_PATH, Selector, WalletRecord,
};

use self::access::Caller;
use crate::backend::Backend;
use crate::error::{Error, Refusal};
use crate::operations::json;

const MAX_PAGE: u16 = 1000;

pub(crate) fn routes(backend: &Arc<Backend>) -> Router {
    let mut routes = Router::new()
        .route(REVOCATIONS_PATH, post(revoke))
        .route(SWEEP_PATH, post(sweep::all))
        .route(KEY_STORE_SWEEP_PATH, post(sweep::key_store))
        .route(wb_protocol::device_review::PATH, post(device_review::handle))
        .route(LOOKUPS_PATH, post(look_up))
        .route(AUDIT_LOG_PATH, get(read_audit_log));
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
    let (call, ignored) = slips::read_tolerantly::<Revocations>(&uri, &body)?;
    if call.wallets.len() > MAX_WALLETS {
        return Err(Refusal::Malformed(format!("a call may name at most {MAX_WALLETS} wallets")).into());
    }
    call.wallets.iter().try_for_each(|selector| caller.may_use(selector))?;
    let counts = backend.revocation_store.revoke_wallets(caller.actor(), &call, backend.clock.now()).await;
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

/// Look up a wallet
///
/// For the role `admin`. The selector is in the body, so that it stays out of access logs.
#[utoipa::path(post, path = LOOKUPS_PATH, operation_id = "lookUpWallet", tag = "admin", request_body = Selector,
    responses((status = 200, description = "The wallet's state.", body = WalletRecord)))]
pub(crate) async fn look_up(
    State(backend): State<Arc<Backend>>,
    Extension(caller): Extension<Caller>,
    body: Bytes,
) -> Result<Json<WalletRecord>, Error> {
    caller.must_be_admin()?;
    let wallet =
        backend.revocation_store.look_up_wallet(caller.name(), &json(&body)?, backend.clock.now()).await?;
    Ok(Json(wallet.ok_or(Refusal::NoWallet)?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Paging {
    /// `next_before` of the page before.
    before: Option<i64>,
    /// How many records, 100 by default.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u16>,
}

/// A page of the audit log.
#[derive(Serialize, ToSchema)]
pub(crate) struct AuditPage {
    /// Newest first.
    records: Vec<AuditRecord>,
    /// `before` for the next page, unless this is the last.
    next_before: Option<i64>,
}

/// Read the audit log
///
/// For the role `admin`.
#[utoipa::path(get, path = AUDIT_LOG_PATH, operation_id = "readAuditLog", tag = "admin", params(Paging),
    responses((status = 200, description = "A page of records.", body = AuditPage)))]
pub(crate) async fn read_audit_log(
    State(backend): State<Arc<Backend>>,
    Extension(caller): Extension<Caller>,
    uri: Uri,
) -> Result<Json<AuditPage>, Error> {
    caller.must_be_admin()?;
    let Query(Paging { before, limit }) =
        Query::try_from_uri(&uri).map_err(|error| Refusal::Malformed(error.body_text()))?;
    let limit = Some(limit.unwrap_or(100)).filter(|limit| (1..=MAX_PAGE).contains(limit));
    let limit = limit.ok_or_else(|| Refusal::Malformed(format!("limit must be from 1 to {MAX_PAGE}")))?;
    let store = &backend.revocation_store;
    let before = before.unwrap_or(i64::MAX);
    let mut records = store.read_audit_log(caller.name(), before, limit + 1, backend.clock.now()).await?;
    let has_more = records.len() > limit.into();
    records.truncate(limit.into());
    Ok(Json(AuditPage { next_before: records.last().filter(|_| has_more).map(|last| last.id), records }))
}
