//! Key attestations: what is the same whether the keys are on the phone or in a remote signing service.

use wb_config::{Config, KeyStore};
use wb_pki::PublicKey;
use wb_protocol::attestation::KeptStatus;
use wb_protocol::id::WalletId;
use wb_protocol::jws::Jwk;
use wb_protocol::key_attestation::{Claims, EntryIds, KeyAttestationAnswer, MAX_KEYS, MAX_NONCE_BYTES};
use wb_protocol::mdvm::MdvmToken;
use wb_store::EntryRequest;

use crate::backend::Backend;
use crate::error::{Error, Outage, Refusal};
use crate::issuance;

/// Keys whose store has been proven.
pub(crate) struct StoredKeys<'a> {
    pub(crate) keys: Vec<PublicKey>,
    pub(crate) store: &'a KeyStore,
    /// Whether the store's `user_authentication` holds for all of them.
    pub(crate) has_user_authentication: bool,
}

/// Who asks for the attestation, and what they ask beside the keys.
pub(crate) struct IssueRequest<'a> {
    pub(crate) wallet: WalletId,
    pub(crate) possession_key: &'a PublicKey,
    /// Only a phone has this and the next.
    pub(crate) mdvm_token: Option<&'a MdvmToken>,
    pub(crate) challenge: Option<&'a str>,
    pub(crate) nonce: Option<String>,
    pub(crate) preferred_period: Option<u64>,
}

impl<'a> StoredKeys<'a> {
    pub(crate) fn new(keys: Vec<PublicKey>, store: &'a KeyStore) -> Result<Self, Refusal> {
        match (1..keys.len()).find(|&position| keys[..position].contains(&keys[position])) {
            Some(position) => {
                Err(Refusal::Malformed(format!("keys[{position}] is the same key as an earlier one")))
            }
            None => Ok(Self { keys, store, has_user_authentication: true }),
        }
    }
}

/// Before any evidence is read.
pub(crate) fn check_sizes(key_count: usize, nonce: Option<&str>) -> Result<(), Refusal> {
    if !(1..=MAX_KEYS).contains(&key_count) {
        return Err(Refusal::Malformed(format!(
            "keys has {key_count} members, and must have 1 to {MAX_KEYS}"
        )));
    }
    if nonce.is_some_and(|nonce| nonce.len() > MAX_NONCE_BYTES) {
        return Err(Refusal::Malformed(format!("nonce is longer than {MAX_NONCE_BYTES} bytes")));
    }
    Ok(())
}

pub(crate) fn configured_store<'a>(config: &'a Config, name: &str) -> Result<&'a KeyStore, Refusal> {
    config.key_store(name).ok_or_else(|| Refusal::UnsupportedKeyStore(name.into()))
}

pub(crate) async fn issue(
    backend: &Backend,
    issue_request: IssueRequest<'_>,
    stored: StoredKeys<'_>,
) -> Result<KeyAttestationAnswer, Error> {
    let StoredKeys { keys, store, has_user_authentication } = stored;
    let times = issuance::times(backend, issue_request.mdvm_token, issue_request.preferred_period)?;
    let wanted = EntryRequest {
        wallet: issue_request.wallet,
        key: issue_request.possession_key,
        renewed: None,
        new: EntryIds::of(&store.name).of_request(
            issue_request.wallet,
            &keys,
            issue_request.nonce.as_deref(),
            issue_request.challenge,
        ),
        until: times.status_expires_at,
        max_entries: backend.config.api.max_entries_per_wallet,
    };
    let held = issuance::assign_entry(backend, &wanted).await?;

    let claims = Claims {
        iat: times.issued_at.as_second(),
        exp: times.expires_at.as_second(),
        attested_keys: keys.into_iter().map(Jwk::from).collect(),
        key_storage: store.key_storage.clone(),
        user_authentication: if has_user_authentication {
            store.user_authentication.clone()
        } else {
            Vec::new()
        },
        certification: store.certification.to_string(),
        key_storage_status: KeptStatus::new(held.entry, times.status_expires_at),
        nonce: issue_request.nonce,
    };
    let unsigned = backend.key_attestation_envelope.enclose(claims.iat, &claims);
    let wpb_key_attestation = backend.signer.sign(unsigned).await.map_err(Outage::Hsm)?;
    Ok(KeyAttestationAnswer { wpb_key_attestation })
}
