//! What the device checks share: the policy, the key that signs tokens, and connections of their own.

mod tokens;

use std::sync::Arc;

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

use self::tokens::Tokens;
use crate::error::Error;

pub(crate) struct OwnMdvm {
    pub(crate) policy: Arc<DevicePolicy>,
    pub(crate) tokens: Tokens,
    pub(crate) challenges: Challenges,
    /// A renewal reads its record before any signature holds, so strangers get connections of their own to use up.
    pub(crate) store: Store,
    checks: Family<[(&'static str, &'static str); 2], Counter>,
}

impl OwnMdvm {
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
    pub(crate) async fn count<T>(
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
