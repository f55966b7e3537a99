//! The keys that sign attestations, for Credential Issuers that cannot follow a chain.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;
use axum::Json;
use axum::extract::State;
use wb_pki::PublicKey;
use wb_protocol::api::{JWKS_PATH, KeySet};

use crate::backend::Backend;
use crate::shared_keys::Sharing;

/// A reader that meets an unknown `kid` fetches the keys again, but not at once after its last fetch. Keycloak waits
/// 10 seconds, and Nimbus and jose 30.
const NOTICE: Duration = Duration::from_secs(35);

pub(crate) struct Jwks {
    keys: ArcSwap<Vec<PublicKey>>,
    /// Where nobody reads it, a new key waits only for the other replicas.
    has_readers: Arc<AtomicBool>,
}

impl Jwks {
    pub(crate) fn new(own: PublicKey) -> Self {
        Self { keys: ArcSwap::from_pointee(vec![own]), has_readers: Arc::default() }
    }
}

/// Returns once the readers can know this replica's key, and keeps the set current from then on.
pub(crate) async fn share_key(backend: &Arc<Backend>) {
    let sharing = Sharing {
        kind: "wia",
        key: *backend.signer.chain().key(),
        token_lifetime: backend.config.lifetimes.wia.0,
        has_readers: backend.jwks.has_readers.clone(),
        readers_notice: NOTICE,
        learn: |backend, keys| backend.jwks.keys.store(keys.into()),
    };
    sharing.start(backend).await;
}

/// Get the signing keys
///
/// Those that have signed a WIA or a key attestation which may still be in force, or are about to.
#[utoipa::path(get, path = JWKS_PATH, operation_id = "getSigningKeys", tag = "issuer",
    responses((status = 200, description = "A JSON Web Key Set.", body = KeySet)))]
pub(crate) async fn handle(State(backend): State<Arc<Backend>>) -> Json<KeySet> {
    backend.jwks.has_readers.store(true, Relaxed);
    Json(KeySet::of(&backend.jwks.keys.load()))
}
