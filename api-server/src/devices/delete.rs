//! Delete Account, by the device's id.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::request::Parts;
use bytes::Bytes;
use wb_protocol::device_api::{DELETE_COVERS, DELETE_PATH};

use super::authentication::Challenged;
use crate::authentication;
use crate::backend::Backend;
use crate::error::{Error, Refusal};

/// Delete a device
///
/// Erases the device and its wallet, revoked or not, as Delete Account under `/v1/wpb` does.
#[utoipa::path(delete, path = DELETE_PATH, operation_id = "deleteDevice", tag = "device",
    responses((status = 204, description = "The device and its wallet are gone.")))]
pub(crate) async fn handle(
    State(backend): State<Arc<Backend>>,
    head: Parts,
    body: Bytes,
) -> Result<StatusCode, Error> {
    let _permit = backend.queues.devices.enter().await?;
    let message = authentication::message(&backend, &head);
    let request = Challenged::verify(&backend, &message, &body, DELETE_COVERS)?;
    let (device, id, record) = request.signed_by_stored_key(None).await?;

    if device.devices.store.delete_device(id, &record.key, backend.clock.now()).await? {
        Ok(StatusCode::NO_CONTENT)
    } else {
        Err(Refusal::NoDevice.into())
    }
}
