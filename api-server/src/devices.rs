//! The device checks under `/v1/mdvm`, with which the backend is its own MDVM.

pub(crate) mod android;
mod authentication;
pub(crate) mod challenge;
pub(crate) mod delete;
mod evidence;
pub(crate) mod ios;
mod record;
mod tokens;

use std::sync::Arc;

use axum::Router;
use axum::routing::{delete, post};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;
use wb_config::{Config, ConfigError, Database};
use wb_devices::Platform;
use wb_hsm::Token;
use wb_mdvm::DevicePolicy;
use wb_protocol::challenge::Challenges;
use wb_protocol::device_api as api;
use wb_store::Store;

pub(crate) use self::evidence::{decode_chain, decode_evidence};
use self::tokens::Tokens;
use crate::backend::Backend;
use crate::error::{Error, Refusal};

/// What the device checks share.
pub(crate) struct Devices {
    pub(crate) policy: Arc<DevicePolicy>,
    pub(crate) tokens: Tokens,
    challenges: Challenges,
    /// A renewal reads its record before any signature holds, so strangers get connections of their own to use up.
    store: Store,
    checks: Family<[(&'static str, &'static str); 2], Counter>,
}

impl Devices {
    /// `None` if the configuration has no `[devices]`.
    pub(crate) fn new(
        config: &Config,
        token: &Arc<Token>,
        store: &Store,
    ) -> Result<Option<Self>, ConfigError> {
        let (Some(devices), Some(key)) = (&config.devices, &config.mdvm_key) else { return Ok(None) };
        Ok(Some(Self {
            policy: DevicePolicy::new(devices)?,
            tokens: Tokens::new(config.own_mdvm_issuer(), devices.token_lifetime.0, token, key)?,
            challenges: config.challenges()?.under(api::PREFIX),
            store: store.with_own_pool(Database::DEVICE_CONNECTIONS),
            checks: Family::default(),
        }))
    }

    pub(crate) fn register_metrics(&self, registry: &mut Registry) {
        let help = "Registrations and renewals of devices, by platform and by outcome: OK or the error code";
        registry.register("device_checks", help, self.checks.clone());
        self.policy.register_metrics(registry);
    }

    /// Counts the outcome of a registration or a renewal.
    async fn count<T>(
        &self,
        platform: Platform,
        check: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let answer = check.await;
        let outcome = answer.as_ref().err().map_or("OK", |error| error.code().name);
        self.checks.get_or_create(&[("platform", platform.name()), ("outcome", outcome)]).inc();
        answer
    }
}

impl Backend {
    pub(crate) fn devices(&self) -> Result<&Devices, Refusal> {
        self.devices.as_ref().ok_or(Refusal::NoPath)
    }
}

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
