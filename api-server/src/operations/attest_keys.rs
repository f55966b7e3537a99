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
use wb_protocol::key_attestation::{
    ANDROID_STRONGBOX, ANDROID_TEE, IOS_SECURE_ENCLAVE, KeyAttestationAnswer, KeyAttestationRequest,
    KeyEvidence, PATH,
};
use wb_store::{Device, Phone};

use super::{json, public_key};
use crate::authentication::{self, AuthenticatedWallet};
use crate::backend::Backend;
use crate::devices::{decode_chain, decode_evidence};
use crate::error::{Error, Outage, Refusal};
use crate::key_attestations::{IssueRequest, StoredKeys, check_sizes, configured_store, issue};

/// The evidence of a request, which is all of one platform.
enum Evidence {
    Android(Vec<Vec<String>>),
    Ios(Vec<Assertion>),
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
    check_sizes(request.keys.len(), request.nonce.as_deref())?;
    let evidence = Evidence::read(request.keys)?;
    let device = match backend.store.find_phone(id, &wallet.token().key).await? {
        Phone::Checked(device) => Some(*device),
        Phone::Unchecked => None,
        Phone::Revoked => return Err(Refusal::Revoked.into()),
        Phone::NoAccount => return Err(Refusal::NoAccount.into()),
    };
    let keys = match evidence {
        Evidence::Android(chains) => android_keys(&backend, &wallet, device, &chains)?,
        Evidence::Ios(assertions) => ios_keys(&backend, &wallet, device, &assertions).await?,
    };

    let issue_request = IssueRequest {
        wallet: id,
        possession_key: &wallet.token().key,
        mdvm_token: Some(wallet.token()),
        challenge: Some(wallet.challenge()),
        nonce: request.nonce,
        preferred_period: request.preferred_key_storage_status_period,
    };
    issue(&backend, issue_request, keys).await.map(Json)
}

/// Each chain is checked as a renewal's is, and not compared with the wallet's device.
fn android_keys<'a>(
    backend: &'a Backend,
    wallet: &AuthenticatedWallet<'_>,
    device: Option<Device>,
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
    let has_user_authentication = attestations.iter().all(Attestation::needs_user_authentication);
    let in_strongbox = attestations.iter().filter(|attestation| attestation.is_in_strongbox()).count();
    // Most chains attest no model, and the rules then go by the wallet's own phone.
    let own_class = match device.map(|device| device.facts) {
        Some(Facts::Android(facts)) => facts.device_class(),
        _ => DeviceClass::default(),
    };
    for attestation in attestations {
        android.admit(attestation, own_class.clone(), None, &policy.rules, now)?;
    }

    let name = match in_strongbox {
        0 => ANDROID_TEE,
        all if all == chains.len() => ANDROID_STRONGBOX,
        _ => return Err(mixed_stores().into()),
    };
    let stored = StoredKeys::new(keys, configured_store(&backend.config, name)?)?;
    Ok(StoredKeys { has_user_authentication, ..stored })
}

/// Each assertion is checked as a renewal's is, by the App Attest key of the wallet's own device.
async fn ios_keys<'a>(
    backend: &'a Backend,
    wallet: &AuthenticatedWallet<'_>,
    device: Option<Device>,
    assertions: &[Assertion],
) -> Result<StoredKeys<'a>, Error> {
    let store = configured_store(&backend.config, IOS_SECURE_ENCLAVE)?;
    let policy = backend.devices()?.policy.current();
    let ios = policy.ios.as_ref().ok_or(Refusal::NoPath)?;
    let possession_key = &wallet.token().key;
    let Some(Device { facts: Facts::Ios(facts), counter: stored_counter, .. }) = device else {
        return Err(Violation::NoIPhone.into());
    };

    let mut keys = Vec::new();
    let mut counters = Vec::new();
    for assertion in assertions {
        let key = public_key(&assertion.public_key).map_err(|cause| Refusal::Key("public_key", cause))?;
        let client = ClientDataHash::new(&key, wallet.challenge());
        let cbor = decode_evidence("ios_assertion", &assertion.cbor)?;
        let last_counter = counters.last().copied().unwrap_or(stored_counter);
        counters.push(ios.verify_assertion(&cbor, &facts.app_key, &client, last_counter)?);
        keys.push(key);
    }
    let stored = StoredKeys::new(keys, store)?;
    if !backend.store.advance_counter(possession_key, counters[0]..=counters[counters.len() - 1]).await? {
        return Err(Violation::StaleCounter.into());
    }
    Ok(stored)
}

impl Evidence {
    fn read(keys: Vec<KeyEvidence>) -> Result<Self, Refusal> {
        let mut chains = Vec::new();
        let mut assertions = Vec::new();
        for (position, key) in keys.into_iter().enumerate() {
            match (key.android_key_attestation, key.public_key, key.ios_assertion) {
                (Some(chain), None, None) => chains.push(chain),
                (None, Some(public_key), Some(cbor)) => assertions.push(Assertion { public_key, cbor }),
                _ => {
                    return Err(Refusal::Malformed(format!(
                        "keys[{position}] must have either android_key_attestation, or public_key and ios_assertion"
                    )));
                }
            }
        }
        if assertions.is_empty() {
            Ok(Self::Android(chains))
        } else if chains.is_empty() {
            Ok(Self::Ios(assertions))
        } else {
            Err(mixed_stores())
        }
    }
}

fn mixed_stores() -> Refusal {
    Refusal::Malformed("the keys are in different key stores; ask for each store's keys separately".into())
}
