//! An iPhone's registration and renewals.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::HeaderValue;
use axum::http::request::Parts;
use bytes::Bytes;
use wb_devices::ios::ClientDataHash;
use wb_devices::{Facts, Platform, Violation};
use wb_protocol::api::MDVM_TOKEN;
use wb_protocol::device_api::{
    DeviceAnswer, IOS_REGISTER_PATH, IOS_RENEWAL_PATH, IosRegistration, IosRenewal, REGISTER_COVERS,
    RENEWAL_COVERS, TokenAnswer,
};
use wb_store::Check;

use super::authentication::Challenged;
use super::evidence::{decode_evidence, possession_key};
use super::record;
use crate::authentication;
use crate::backend::Backend;
use crate::error::{Error, Refusal};
use crate::operations::json;

const ATTESTATION: &str = "pap_devicecheck_attestation";
const ASSERTION: &str = "pap_devicecheck_assertion";

/// Register an iPhone
///
/// App Attest's attestation and a first assertion are both over the possession key and the challenge.
#[utoipa::path(post, path = IOS_REGISTER_PATH, operation_id = "registerIos", tag = "device",
    request_body = IosRegistration,
    responses((status = 200, description = "The device's id, and an MDVM token.", body = DeviceAnswer)))]
pub(crate) async fn register(
    State(backend): State<Arc<Backend>>,
    mut head: Parts,
    body: Bytes,
) -> Result<Json<DeviceAnswer>, Error> {
    // The German app signs this header as empty, and does not send it. RFC 9421 §2.5 would refuse every iPhone.
    head.headers.entry(MDVM_TOKEN).or_insert(HeaderValue::from_static(""));
    backend.devices()?.count(Platform::Ios, registration(&backend, &head, &body)).await.map(Json)
}

/// Renew an iPhone's token
///
/// The assertion's counter must be above that of the last one.
#[utoipa::path(post, path = IOS_RENEWAL_PATH, operation_id = "renewIos", tag = "device", request_body = IosRenewal,
    responses((status = 200, description = "An MDVM token for the possession key.", body = TokenAnswer)))]
pub(crate) async fn renew(
    State(backend): State<Arc<Backend>>,
    head: Parts,
    body: Bytes,
) -> Result<Json<TokenAnswer>, Error> {
    backend.devices()?.count(Platform::Ios, renewal(&backend, &head, &body)).await.map(Json)
}

async fn registration(backend: &Backend, head: &Parts, body: &[u8]) -> Result<DeviceAnswer, Error> {
    let _permit = backend.queues.devices.enter().await?;
    let message = authentication::message(backend, head);
    let challenged = Challenged::verify(backend, &message, body, REGISTER_COVERS)?;
    let request: IosRegistration = json(body)?;
    let device = challenged.signed_by(possession_key(&request.wi_mdvm_auth_pubk)?)?;

    let policy = device.devices.policy.current();
    if device.skips_checks(&policy)? {
        return record::create(&device, &Check { facts: Facts::Emulator(Platform::Ios), counter: None })
            .await;
    }
    let ios = policy.ios.as_ref().ok_or(Refusal::NoPath)?;
    let client = ClientDataHash::new(&device.key, device.challenge);
    let attestation = decode_evidence(ATTESTATION, &request.pap_devicecheck_attestation)?;
    let attestation = ios.verify(&attestation, &client, device.now)?;
    let assertion = decode_evidence(ASSERTION, &request.pap_devicecheck_assertion)?;
    let counter = ios.verify_assertion(&assertion, &attestation.app_key, &client, 0)?;
    let facts = ios.admit(attestation, request.wi_device_class, &policy.rules)?;
    record::create(&device, &Check { facts: Facts::Ios(facts), counter: Some(counter) }).await
}

async fn renewal(backend: &Backend, head: &Parts, body: &[u8]) -> Result<TokenAnswer, Error> {
    let _permit = backend.queues.devices.enter().await?;
    let message = authentication::message(backend, head);
    let challenged = Challenged::verify(backend, &message, body, RENEWAL_COVERS)?;
    let (device, id, stored) = challenged.renewing(Platform::Ios).await?;

    let policy = device.devices.policy.current();
    if device.skips_checks(&policy)? {
        return record::renew(&device, id, &Check { facts: stored.facts, counter: None }).await;
    }
    let Facts::Ios(earlier) = &stored.facts else { return Err(Violation::NeverChecked.into()) };
    let ios = policy.ios.as_ref().ok_or(Refusal::NoPath)?;
    let request: IosRenewal = json(body)?;
    let client = ClientDataHash::new(&device.key, device.challenge);
    let assertion = decode_evidence(ASSERTION, &request.pap_devicecheck_assertion)?;
    let counter = ios.verify_assertion(&assertion, &earlier.app_key, &client, stored.counter)?;
    let facts = ios.admit_again(earlier, request.wi_device_class, &policy.rules)?;
    record::renew(&device, id, &Check { facts: Facts::Ios(facts), counter: Some(counter) }).await
}
