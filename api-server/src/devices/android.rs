//! An Android phone's registration and renewals.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use bytes::Bytes;
use wb_devices::android::{self, Attestation};
use wb_devices::{Facts, Platform, Violation};
use wb_protocol::device_api::{
    ANDROID_REGISTER_PATH, ANDROID_RENEWAL_PATH, AndroidRegistration, AndroidRenewal, DeviceAnswer,
    REATTEST_SIGNATURE, REGISTER_COVERS, RENEWAL_COVERS, TokenAnswer,
};
use wb_store::Check;

use super::authentication::{AuthenticatedDevice, Challenged};
use super::evidence::{decode_chain, possession_key};
use super::record;
use crate::authentication;
use crate::backend::Backend;
use crate::error::{Error, Outage, Refusal};
use crate::operations::json;

/// Register an Android phone
///
/// The possession key is attested, with the SHA-256 of the challenge as `attestationChallenge`.
#[utoipa::path(post, path = ANDROID_REGISTER_PATH, operation_id = "registerAndroid", tag = "device",
    request_body = AndroidRegistration,
    responses((status = 200, description = "The device's id, and an MDVM token.", body = DeviceAnswer)))]
pub(crate) async fn register(
    State(backend): State<Arc<Backend>>,
    head: Parts,
    body: Bytes,
) -> Result<Json<DeviceAnswer>, Error> {
    backend.devices()?.count(Platform::Android, registration(&backend, &head, &body)).await.map(Json)
}

/// Renew an Android phone's token
///
/// A new key is attested, and signs the request as `mdvm-reattest-sig` beside the possession key.
#[utoipa::path(post, path = ANDROID_RENEWAL_PATH, operation_id = "renewAndroid", tag = "device",
    request_body = AndroidRenewal,
    responses((status = 200, description = "An MDVM token for the possession key.", body = TokenAnswer)))]
pub(crate) async fn renew(
    State(backend): State<Arc<Backend>>,
    head: Parts,
    body: Bytes,
) -> Result<Json<TokenAnswer>, Error> {
    backend.devices()?.count(Platform::Android, renewal(&backend, &head, &body)).await.map(Json)
}

async fn registration(backend: &Backend, head: &Parts, body: &[u8]) -> Result<DeviceAnswer, Error> {
    let _permit = backend.queues.devices.enter().await?;
    let message = authentication::message(backend, head);
    let challenged = Challenged::verify(backend, &message, body, REGISTER_COVERS)?;
    let request: AndroidRegistration = json(body)?;
    let device = challenged.signed_by(possession_key(&request.wi_mdvm_auth_pubk)?)?;

    let policy = device.devices.policy.current();
    if device.skips_checks(&policy)? {
        return record::create(&device, &Check { facts: Facts::Emulator(Platform::Android), counter: None })
            .await;
    }
    let android = policy.android.as_ref().ok_or(Refusal::NoPath)?;
    let attestation = verify(&device, android, &request.wi_android_key_attestation, None)?;
    if *attestation.key() != device.key {
        return Err(Violation::OtherKey.into());
    }
    let facts = android.admit(attestation, request.wi_device_class, None, &policy.rules, device.now)?;
    record::create(&device, &Check { facts: Facts::Android(facts), counter: None }).await
}

async fn renewal(backend: &Backend, head: &Parts, body: &[u8]) -> Result<TokenAnswer, Error> {
    let _permit = backend.queues.devices.enter().await?;
    let message = authentication::message(backend, head);
    let challenged = Challenged::verify(backend, &message, body, RENEWAL_COVERS)?;
    let (device, id, stored) = challenged.renewing(Platform::Android).await?;

    let policy = device.devices.policy.current();
    if device.skips_checks(&policy)? {
        return record::renew(&device, id, &Check { facts: stored.facts, counter: None }).await;
    }
    let Facts::Android(earlier) = &stored.facts else { return Err(Violation::NeverChecked.into()) };
    let android = policy.android.as_ref().ok_or(Refusal::NoPath)?;
    let request: AndroidRenewal = json(body)?;
    let attestation = verify(&device, android, &request.wi_android_key_attestation, Some(earlier))?;
    device.signed.verify_another(REATTEST_SIGNATURE, attestation.key())?;
    let facts =
        android.admit(attestation, request.wi_device_class, Some(earlier), &policy.rules, device.now)?;
    record::renew(&device, id, &Check { facts: Facts::Android(facts), counter: None }).await
}

fn verify(
    device: &AuthenticatedDevice<'_>,
    policy: &android::Policy,
    chain: &[String],
    earlier: Option<&android::Facts>,
) -> Result<Attestation, Error> {
    let status_list = device.devices.policy.status_list(device.now).ok_or(Outage::AndroidStatusList)?;
    if let Some(earlier) = earlier {
        policy.verify_first_issuers(earlier, &status_list)?;
    }
    let certificates = decode_chain("wi_android_key_attestation", chain)?;
    Ok(policy.verify(&certificates, device.challenge, &status_list, device.now)?)
}
