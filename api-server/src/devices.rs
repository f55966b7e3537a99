//! The device checks under `/v1/mdvm`, with which the backend is its own MDVM.

pub(crate) mod android;
mod authentication;
pub(crate) mod challenge;
pub(crate) mod delete;
mod evidence;
pub(crate) mod ios;
mod record;

use std::sync::Arc;

use axum::Router;
use axum::routing::{delete, post};
use wb_config::Config;
use wb_protocol::device_api as api;

pub(crate) use self::evidence::{decode_chain, decode_evidence};
use crate::backend::Backend;

/// Those of the platforms that are configured.
pub(crate) fn routes(config: &Config) -> Router<Arc<Backend>> {
    let mut routes = Router::new();
    let Some(devices) = &config.devices else { return routes };
    if devices.android.is_some() {
        routes = routes
            .route(api::ANDROID_REGISTER_PATH, post(android::register))
            .route(api::ANDROID_RENEWAL_PATH, post(android::renew));
    }
    if devices.ios.is_some() {
        routes = routes
            .route(api::IOS_REGISTER_PATH, post(ios::register))
            .route(api::IOS_RENEWAL_PATH, post(ios::renew));
    }
    routes.route(api::CHALLENGE_PATH, post(challenge::handle)).route(api::DELETE_PATH, delete(delete::handle))
}
