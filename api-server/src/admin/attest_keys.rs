//! Attesting keys in a remote signing service, on that service's word.

use std::sync::Arc;

use axum::extract::State;
use axum::{Extension, Json};
use bytes::Bytes;
use wb_protocol::key_attestation::{KeyAttestationAnswer, REMOTE_PATH, RemoteKeyAttestationRequest};
use wb_protocol::revocation::Selector;
use wb_store::WalletName;

use super::access::Caller;
use crate::backend::Backend;
use crate::error::{Error, Refusal};
use crate::key_attestations::{IssueRequest, StoredKeys, check_sizes, configured_store, issue};
use crate::operations::json;

/// Attest keys in a remote signing service
///
/// For the role `key-service`, and only for the key stores that the client's entry names.
#[utoipa::path(post, path = REMOTE_PATH, operation_id = "attestRemoteKeys", tag = "admin",
    request_body = RemoteKeyAttestationRequest,
    responses((status = 200, description = "The key attestation.", body = KeyAttestationAnswer)))]
pub(crate) async fn handle(
    State(backend): State<Arc<Backend>>,
    Extension(caller): Extension<Caller>,
    body: Bytes,
) -> Result<Json<KeyAttestationAnswer>, Error> {
    caller.must_be_key_service()?;
    let request: RemoteKeyAttestationRequest = json(&body)?;
    caller.may_attest(&request.key_store)?;
    check_sizes(request.keys.len(), request.nonce.as_deref())?;
    let keys = StoredKeys::new(request.keys, configured_store(&backend.config, &request.key_store)?)?;

    let name = match request.wallet {
        Selector::MdvmWiId(id) => WalletName::MdvmId(id),
        Selector::KeyThumbprint(thumbprint) => WalletName::Thumbprint(thumbprint),
        other => return Err(Refusal::selector(&other).into()),
    };
    let (wallet, possession_key) = backend.store.find_account(name).await?.ok_or(Refusal::NoWallet)?;
    let issue_request = IssueRequest {
        wallet,
        possession_key: &possession_key,
        mdvm_token: None,
        challenge: None,
        nonce: request.nonce,
        preferred_period: request.preferred_key_storage_status_period,
    };
    issue(&backend, issue_request, keys).await.map(Json)
}
