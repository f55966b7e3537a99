//! Attesting keys on the phone, by the verifiers of the device checks.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use bytes::Bytes;
use wb_devices::android::{Attestation, DeviceClass};
use wb_devices::ios::ClientDataHash;
use wb_devices::{Facts, Violation};
use wb_protocol::api::ATTESTATION_COVERS;
use wb_protocol::id::WalletId;
use wb_protocol::key_attestation::{
    ANDROID_STRONGBOX, ANDROID_TEE, IOS_SECURE_ENCLAVE, KeyAttestationAnswer, KeyAttestationRequest,
    KeyEvidence, PATH,
};
use wb_store::Phone;

use super::{Order, StoredKeys, check_limits, configured_store, issue};
use crate::authentication::{self, AuthenticatedWallet};
use crate::backend::Backend;
use crate::devices::{decode_chain, decode_evidence};
use crate::error::{Error, Outage, Refusal};
use crate::operations::{json, public_key};

/// The evidence of a request, which is all of one platform.
#[derive(Default)]
struct Evidence {
    chains: Vec<Vec<String>>,
    assertions: Vec<Assertion>,
}

struct Assertion {
    public_key: String,
    cbor: String,
}

/// Attest keys on the phone
///
/// The request is signed as Create WIA is, but only as `wpb-auth-sig`. Its body may have 512 KiB.
#[utoipa::path(post, path = PATH, operation_id = "attestKeys", tag = "wallet", request_body = KeyAttestationRequest,
    responses((status = 200, description = "The key attestation.", body = KeyAttestationAnswer)))]
pub(crate) async fn handle(
    State(backend): State<Arc<Backend>>,
    head: Parts,
    body: Bytes,
) -> Result<Json<KeyAttestationAnswer>, Error> {
    let mut permit = backend.queues.phone_keys.enter().await?;
    let message = authentication::message(&backend, &head);
    let id = authentication::wallet_id(&message)?;
    let wallet =
        AuthenticatedWallet::verify(&backend, &mut permit, &message, &body, ATTESTATION_COVERS).await?;

    let request: KeyAttestationRequest = json(&body)?;
    check_limits(request.keys.len(), request.nonce.as_deref())?;
    let Evidence { chains, assertions } = Evidence::sort(request.keys)?;
    let keys = if assertions.is_empty() {
        android_keys(&backend, &wallet, &chains)?
    } else {
        ios_keys(&backend, &wallet, id, &assertions).await?
    };

    let order = Order {
        wallet: id,
        possession_key: &wallet.token().key,
        mdvm_token: Some(wallet.token()),
        challenge: Some(wallet.challenge()),
        nonce: request.nonce,
        preferred_period: request.preferred_key_storage_status_period,
    };
    issue(&backend, order, keys).await.map(Json)
}

/// Each chain is checked as a renewal's is, and not compared with the wallet's device.
fn android_keys<'a>(
    backend: &'a Backend,
    wallet: &AuthenticatedWallet<'_>,
    chains: &[Vec<String>],
) -> Result<StoredKeys<'a>, Error> {
    let unsupported = || Refusal::UnsupportedKeyStore(ANDROID_TEE.into());
    let devices = backend.devices.as_ref().ok_or_else(unsupported)?;
    let policy = devices.policy.current();
    let android = policy.android.as_ref().ok_or_else(unsupported)?;
    let now = backend.clock.now();
    let status_list = devices.policy.status_list(now).ok_or(Outage::AndroidStatusList)?;

    let decoded = chains.iter().map(|chain| decode_chain("android_key_attestation", chain));
    let chains = decoded.collect::<Result<Vec<_>, _>>()?;
    let attestations = android.verify_all(&chains, wallet.challenge(), &status_list, now)?;
    let keys = attestations.iter().map(|attestation| *attestation.key()).collect();
    let are_guarded = attestations.iter().all(Attestation::needs_user_authentication);
    let in_strongbox = attestations.iter().filter(|attestation| attestation.is_in_strongbox()).count();
    for attestation in attestations {
        android.admit(attestation, DeviceClass::default(), None, &policy.rules, now)?;
    }

    let name = match in_strongbox {
        0 => ANDROID_TEE,
        all if all == chains.len() => ANDROID_STRONGBOX,
        _ => return Err(mixed_stores().into()),
    };
    Ok(StoredKeys { keys, store: configured_store(&backend.config, name)?, are_guarded })
}

/// Each assertion is checked as a renewal's is, by the App Attest key of the wallet's own device.
async fn ios_keys<'a>(
    backend: &'a Backend,
    wallet: &AuthenticatedWallet<'_>,
    id: WalletId,
    assertions: &[Assertion],
) -> Result<StoredKeys<'a>, Error> {
    let store = configured_store(&backend.config, IOS_SECURE_ENCLAVE)?;
    let policy = backend.devices()?.policy.current();
    let ios = policy.ios.as_ref().ok_or(Refusal::NoPath)?;
    let possession_key = &wallet.token().key;
    let device = match backend.store.find_phone(id, possession_key).await? {
        Phone::Checked(device) => device,
        Phone::Unchecked => return Err(Violation::NoIPhone.into()),
        Phone::Revoked => return Err(Refusal::Revoked.into()),
        Phone::NoAccount => return Err(Refusal::NoAccount.into()),
    };
    let Facts::Ios(facts) = &device.facts else { return Err(Violation::NoIPhone.into()) };

    let mut keys = Vec::new();
    let mut counters = Vec::new();
    for assertion in assertions {
        let key = public_key(&assertion.public_key).map_err(|cause| Refusal::Key("public_key", cause))?;
        let client = ClientDataHash::new(&key, wallet.challenge());
        let cbor = decode_evidence("ios_assertion", &assertion.cbor)?;
        let last_counter = counters.last().copied().unwrap_or(device.counter);
        counters.push(ios.verify_assertion(&cbor, &facts.app_key, &client, last_counter)?);
        keys.push(key);
    }
    if !backend.store.advance_counter(possession_key, counters[0]..=counters[counters.len() - 1]).await? {
        return Err(Violation::StaleCounter.into());
    }
    Ok(StoredKeys { keys, store, are_guarded: true })
}

impl Evidence {
    fn sort(keys: Vec<KeyEvidence>) -> Result<Self, Refusal> {
        let mut evidence = Self::default();
        for (position, key) in keys.into_iter().enumerate() {
            match (key.android_key_attestation, key.public_key, key.ios_assertion) {
                (Some(chain), None, None) => evidence.chains.push(chain),
                (None, Some(public_key), Some(cbor)) => {
                    evidence.assertions.push(Assertion { public_key, cbor })
                }
                _ => {
                    return Err(Refusal::Malformed(format!(
                        "keys[{position}] must have either android_key_attestation, or public_key and ios_assertion"
                    )));
                }
            }
        }
        let is_of_one_platform = evidence.chains.is_empty() || evidence.assertions.is_empty();
        if is_of_one_platform { Ok(evidence) } else { Err(mixed_stores()) }
    }
}

fn mixed_stores() -> Refusal {
    Refusal::Malformed("the keys are in different key stores; ask for each store's keys separately".into())
}
