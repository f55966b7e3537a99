//! Revoking wallets that the call does not name, page by page.
//!
//! A key store has a route of its own, so that leaving its name out cannot revoke everyone.

use std::sync::Arc;

use axum::extract::State;
use axum::http::Uri;
use axum::{Extension, Json};
use bytes::Bytes;
use wb_config::Config;
use wb_protocol::key_attestation::ON_THE_PHONE;
use wb_protocol::revocation::{KEY_STORE_SWEEP_PATH, Reason, SWEEP_PATH, Sweep, SweptPage};

use super::access::Caller;
use super::unknown_members;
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
    check_store_name(&backend.config, call.key_store.as_deref().unwrap_or_default())?;
    sweep(&backend, &caller, &call).await.map(Json)
}

fn read(caller: &Caller, uri: &Uri, body: &[u8]) -> Result<Sweep, Refusal> {
    caller.must_be_admin()?;
    let call: Sweep = unknown_members::read_strictly(uri, body)?;
    if call.reason == Reason::UserRevoke {
        return Err(Refusal::misplaced_user_revoke());
    }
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

/// A misspelt name would find no wallet, which reads as if none were affected.
fn check_store_name(config: &Config, name: &str) -> Result<(), Refusal> {
    let refused = |why| Err(Refusal::Malformed(format!("nothing was revoked, since key_store {why}")));
    let known: Vec<_> = config.key_stores.iter().map(|store| &*store.name).chain(ON_THE_PHONE).collect();
    if name.is_empty() {
        return refused("is missing".into());
    }
    match known.iter().find(|known| unknown_members::normalize(known) == unknown_members::normalize(name)) {
        Some(meant) if !known.contains(&name) => refused(format!("is not spelt as {meant} is")),
        _ => Ok(()),
    }
}

async fn sweep(backend: &Backend, caller: &Caller, call: &Sweep) -> Result<SweptPage, Error> {
    let page = backend.priority_store.sweep_wallets(caller.actor(), call, backend.clock.now()).await;
    page.map_err(|error| caller.blame(error))
}
