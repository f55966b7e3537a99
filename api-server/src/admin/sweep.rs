//! Revoking wallets that the call does not name, page by page.
//!
//! A key store has a route of its own, so that leaving its name out cannot revoke everyone.

use std::sync::Arc;

use axum::extract::State;
use axum::http::Uri;
use axum::{Extension, Json};
use bytes::Bytes;
use wb_protocol::revocation::{KEY_STORE_SWEEP_PATH, SWEEP_PATH, Sweep, SweptPage};

use super::access::Caller;
use super::slips;
use crate::backend::Backend;
use crate::error::{Error, Refusal};

/// Revoke every wallet
///
/// For the role `admin`. Each call takes one page of the wallets, and may be repeated. `wbctl revoke --all`
/// goes through them all, after a count that a person has confirmed. A query, or any unknown member, is refused.
#[utoipa::path(post, path = SWEEP_PATH, operation_id = "revokeAllWallets", tag = "admin", request_body = Sweep,
    responses((status = 200, description = "What became of the page.", body = SweptPage)))]
pub(crate) async fn all(
    State(backend): State<Arc<Backend>>,
    Extension(caller): Extension<Caller>,
    uri: Uri,
    body: Bytes,
) -> Result<Json<SweptPage>, Error> {
    let call = read(&caller, &uri, &body)?;
    if call.key_store.is_some() {
        let problem = format!("nothing was revoked, since key_store is for {KEY_STORE_SWEEP_PATH}");
        return Err(Refusal::Malformed(problem).into());
    }
    sweep(&backend, &caller, &call).await.map(Json)
}

/// Revoke the wallets of a key store
///
/// As for every wallet, and it needs `key_store`. That store need no longer be configured.
#[utoipa::path(post, path = KEY_STORE_SWEEP_PATH, operation_id = "revokeWalletsOfKeyStore", tag = "admin",
    request_body = Sweep, responses((status = 200, description = "What became of the page.", body = SweptPage)))]
pub(crate) async fn key_store(
    State(backend): State<Arc<Backend>>,
    Extension(caller): Extension<Caller>,
    uri: Uri,
    body: Bytes,
) -> Result<Json<SweptPage>, Error> {
    let call = read(&caller, &uri, &body)?;
    if call.key_store.is_none() {
        return Err(Refusal::Malformed("nothing was revoked, since key_store is missing".into()).into());
    }
    sweep(&backend, &caller, &call).await.map(Json)
}

fn read(caller: &Caller, uri: &Uri, body: &[u8]) -> Result<Sweep, Refusal> {
    caller.must_be_admin()?;
    let call: Sweep = slips::read_strictly(uri, body)?;
    if call.registered_before.is_none() && call.dry_run != Some(true) {
        return Err(Refusal::Malformed(
            "registered_before is missing; a dry run gives the present time".into(),
        ));
    }
    if call.registered_before.is_some_and(|time| time.as_second() < 0) {
        return Err(Refusal::Malformed("registered_before is before 1970".into()));
    }
    Ok(call)
}

async fn sweep(backend: &Backend, caller: &Caller, call: &Sweep) -> Result<SweptPage, Error> {
    let page = backend.revocation_store.sweep_wallets(caller.actor(), call, backend.clock.now()).await;
    page.map_err(|error| caller.blame(error))
}
