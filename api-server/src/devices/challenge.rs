//! The challenge of the device checks.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use wb_protocol::device_api::{CHALLENGE_PATH, DeviceChallengeAnswer};

use crate::backend::Backend;
use crate::error::Error;

/// Challenge for a device
///
/// As under `/v1/wpb`, but neither is valid under the other's prefix. A body is ignored.
#[utoipa::path(post, path = CHALLENGE_PATH, operation_id = "deviceChallenge", tag = "device",
    responses((status = 200, description = "A challenge.", body = DeviceChallengeAnswer)))]
pub(crate) async fn handle(
    State(backend): State<Arc<Backend>>,
) -> Result<Json<DeviceChallengeAnswer>, Error> {
    let challenge = backend.devices()?.challenges.issue(backend.clock.now());
    Ok(Json(DeviceChallengeAnswer { mdvm_auth_challenge: challenge }))
}
