//! A person's requests about one wallet: to see all that is stored, and to have it erased.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::{Extension, Json};
use bytes::Bytes;
use wb_protocol::revocation::Selector;
use wb_protocol::wallet_record::{ERASURES_PATH, Erasure, LOOKUPS_PATH, WalletRecord};

use super::access::Caller;
use super::unknown_members;
use crate::backend::Backend;
use crate::error::{Error, Refusal};
use crate::operations::json;

/// Look up a wallet
///
/// For the roles `admin` and `support`. The selector is in the body, so that it stays out of access logs.
#[utoipa::path(post, path = LOOKUPS_PATH, operation_id = "lookUpWallet", tag = "admin", request_body = Selector,
    responses((status = 200, description = "All that is stored about the wallet.", body = WalletRecord)))]
pub(crate) async fn look_up(
    State(backend): State<Arc<Backend>>,
    Extension(caller): Extension<Caller>,
    body: Bytes,
) -> Result<Json<WalletRecord>, Error> {
    caller.may_look_up()?;
    let wallet =
        backend.priority_store.look_up_wallet(caller.actor(), &json(&body)?, backend.clock.now()).await?;
    Ok(Json(wallet.ok_or(Refusal::NoWallet)?))
}

/// Erase a wallet
///
/// For the role `admin`. It does what Delete Account does, for good. A query, or any unknown member, is refused.
#[utoipa::path(post, path = ERASURES_PATH, operation_id = "eraseWallet", tag = "admin", request_body = Erasure,
    responses((status = 204, description = "The wallet is gone.")))]
pub(crate) async fn erase(
    State(backend): State<Arc<Backend>>,
    Extension(caller): Extension<Caller>,
    uri: Uri,
    body: Bytes,
) -> Result<StatusCode, Error> {
    caller.must_be_admin()?;
    let Erasure { wallet } = unknown_members::read_strictly(&uri, &body)?;
    let is_erased = backend.priority_store.erase_wallet(caller.actor(), &wallet, backend.clock.now()).await;
    if is_erased.map_err(|error| caller.blame(error))? {
        Ok(StatusCode::NO_CONTENT)
    } else {
        Err(Refusal::NoWallet.into())
    }
}
