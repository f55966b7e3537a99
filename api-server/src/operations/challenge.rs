//! Challenge: steps 002 to 004 of every signed operation.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use wb_protocol::api::{CHALLENGE_PATH, ChallengeAnswer};

use crate::backend::Backend;

/// Challenge
///
/// Issues the challenge that makes a signed request fresh. It is not stored, and every replica accepts it.
#[utoipa::path(post, path = CHALLENGE_PATH, operation_id = "challenge", tag = "wallet",
    responses((status = 200, description = "A challenge.", body = ChallengeAnswer)))]
pub(crate) async fn handle(State(backend): State<Arc<Backend>>) -> Json<ChallengeAnswer> {
    Json(ChallengeAnswer { wpb_auth_challenge: backend.challenges.issue(backend.clock.now()) })
}
