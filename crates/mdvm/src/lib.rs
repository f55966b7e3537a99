//! The trusted MDVMs, and the policy of the backend's own. Their files and URLs change while the server runs.

mod crls;
mod files;
mod https;
mod jwks;
mod policy;

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwap;
use jiff::Timestamp;
use prometheus_client::registry::Registry;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use wb_config::{Config, ConfigError, MdvmIssuer, Reloading};
use wb_pki::PublicKey;
use wb_protocol::mdvm::{KeySet, MdvmError, MdvmToken, Trust, Unverified};
use wb_task::ByLabel;

use self::crls::Crls;
use self::files::Files;
use self::jwks::Jwks;
pub use self::policy::DevicePolicy;

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long a request waits for a fetch.
const MAX_WAIT: Duration = Duration::from_secs(2);
/// Requests that wait for keys, as any stranger's may.
const MAX_WAITING: usize = 16;

/// Every configured MDVM, by its `iss`.
pub struct Issuers(HashMap<String, Arc<Issuer>>);

struct Issuer {
    /// Replaced whole with each change, and with it every verdict that it has cached.
    trust: ArcSwap<Trust>,
    sources: Mutex<Sources>,
    files: Reloading<Files>,
    jwks: Option<Jwks>,
    crls: Option<Arc<Crls>>,
    is_own: bool,
    waiting: Arc<Semaphore>,
}

/// What the present trust was made from.
struct Sources {
    files: Arc<Files>,
    fetched: KeySet,
}

/// Why a token is refused.
pub struct Refusal {
    /// The verdict as things stand.
    pub error: MdvmError,
    /// A short wait for keys or CRLs that are being fetched, after which the verdict may be another.
    pub wait: Option<Wait>,
}

type Wait = Pin<Box<dyn Future<Output = ()> + Send>>;

impl Issuers {
    /// Reads their files. Nothing is fetched yet.
    pub fn new(config: &Config) -> Result<Self, ConfigError> {
        let mut issuers = HashMap::new();
        for (position, entry) in config.mdvm.issuers.iter().enumerate() {
            let issuer = Issuer::new(format!("mdvm.issuers[{position}]"), entry.clone())?;
            issuers.insert(entry.issuer.clone(), Arc::new(issuer));
        }
        if config.devices.is_some() {
            let own = Issuer::new("devices".into(), MdvmIssuer::default())?;
            issuers.insert(config.own_mdvm_issuer().into(), Arc::new(Issuer { is_own: true, ..own }));
        }
        Ok(Self(issuers))
    }

    /// Replaces the keys of the backend's own MDVM, which is called `issuer`.
    pub fn trust_keys(&self, issuer: &str, keys: &[PublicKey]) {
        if let Some(issuer) = self.0.get(issuer) {
            issuer.change(|sources| sources.fetched = KeySet::by_thumbprint(keys));
        }
    }

    /// Fails if some issuer's tokens would all be refused. It fetches nothing.
    pub fn check(&self, now: Timestamp) -> anyhow::Result<()> {
        for (name, issuer) in &self.0 {
            let files = issuer.sources().files.clone();
            let relies_on_anchors =
                !files.anchors.is_empty() && files.keys.is_empty() && issuer.jwks.is_none();
            anyhow::ensure!(
                !relies_on_anchors || files.anchors.has_any_at(now),
                "every certificate in the ca_files of {name} is out of date or revoked"
            );
        }
        Ok(())
    }

    /// Adds the metrics of those that fetch keys or CRLs.
    pub fn register_metrics(&self, registry: &mut Registry) {
        let mut failing_jwks = Vec::new();
        let mut crls = Vec::new();
        for (name, issuer) in &self.0 {
            let name = name.replace(['"', '\\'], "_");
            failing_jwks.extend(issuer.jwks.as_ref().map(|jwks| (name.clone(), jwks.failing.clone())));
            crls.extend(issuer.crls.as_deref().map(|own| (name, own)));
        }
        let help = "1 while the last fetch of an MDVM's keys has failed";
        registry.register("mdvm_jwks_failing", help, ByLabel::new("issuer", failing_jwks));
        Crls::register_metrics(&crls, registry);
    }

    /// Follows the files, the JWKS URLs and the CRLs from now on.
    pub fn keep_current(&self) {
        for issuer in self.0.values() {
            wb_task::spawn("mdvm-files", issuer.clone().follow_files());
            wb_task::spawn("jwks", issuer.clone().follow_jwks());
        }
    }

    /// Verifies an MDVM token, without waiting.
    pub fn verify(&self, token: &str, now: Timestamp) -> Result<MdvmToken, Refusal> {
        let token = Unverified::parse(token)?;
        let issuer = token.issuer(&self.0)?;
        match (token.verify(&issuer.trust.load(), now), &issuer.crls) {
            (Ok((token, Some(path))), Some(crls)) => crls.check(&path, now).map(|()| token),
            (Ok((mut token, _)), _) => {
                token.is_own = issuer.is_own;
                Ok(token)
            }
            // The MDVM may just have changed its key.
            (Err(error @ (MdvmError::UnknownKey | MdvmError::Path(_))), _) if issuer.jwks.is_some() => {
                let fetch = issuer.clone().fetch(jwks::MIN_INTERVAL);
                // In a task of its own, so that it goes on when the request stops waiting.
                let fetched = async { wb_task::spawn("jwks", fetch).await };
                Err(Refusal { error, wait: wait(&issuer.waiting, fetched) })
            }
            (Err(error), _) => Err(error.into()),
        }
    }
}

impl From<MdvmError> for Refusal {
    fn from(error: MdvmError) -> Self {
        Self { error, wait: None }
    }
}

impl Issuer {
    fn new(key: String, config: MdvmIssuer) -> Result<Self, ConfigError> {
        let jwks = config
            .jwks_url
            .as_ref()
            .map(|url| Jwks::new(&key, url, config.jwks_ca_file.as_deref()))
            .transpose()?;
        let crls = config.fetch_crls.then(|| Crls::new(&key)).transpose()?;
        let paths = [&config.ca_files[..], &config.crl_files, &config.key_files].concat();
        let files = Reloading::new(paths, move || Files::read(&key, &config))?;
        let sources = Sources { files: files.current(), fetched: KeySet::default() };
        let trust = ArcSwap::from_pointee(sources.trust());
        if let Some(crls) = &crls {
            crls.follow(sources.files.clone());
        }
        Ok(Self {
            trust,
            sources: Mutex::new(sources),
            files,
            jwks,
            crls,
            is_own: false,
            waiting: Semaphore::new(MAX_WAITING).into(),
        })
    }

    async fn follow_files(self: Arc<Self>) {
        loop {
            sleep(POLL_INTERVAL).await;
            let files = tokio::task::block_in_place(|| self.files.current());
            if !Arc::ptr_eq(&self.sources().files, &files) {
                if let Some(crls) = &self.crls {
                    crls.follow(files.clone());
                }
                self.change(|sources| sources.files = files);
            }
            if let Some(crls) = &self.crls {
                crls.refresh_those_due(Timestamp::now());
            }
        }
    }

    async fn follow_jwks(self: Arc<Self>) {
        while self.jwks.is_some() {
            self.clone().fetch(jwks::REFRESH_INTERVAL).await;
            sleep(POLL_INTERVAL).await;
        }
    }

    async fn fetch(self: Arc<Self>, max_age: Duration) {
        let Some(jwks) = &self.jwks else { return };
        jwks.fetch_if_older(max_age, |keys| self.change(|sources| sources.fetched = keys)).await;
    }

    fn change(&self, edit: impl FnOnce(&mut Sources)) {
        let mut sources = self.sources();
        edit(&mut sources);
        self.trust.store(Arc::new(sources.trust()));
    }

    fn sources(&self) -> MutexGuard<'_, Sources> {
        self.sources.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Sources {
    fn trust(&self) -> Trust {
        let mut keys = self.files.keys.clone();
        keys.extend(&self.fetched);
        Trust::new(self.files.anchors.clone(), keys)
    }
}

/// `None` if all places are taken.
fn wait(places: &Arc<Semaphore>, fetch: impl Future + Send + 'static) -> Option<Wait> {
    let place = places.clone().try_acquire_owned().ok()?;
    Some(Box::pin(async move {
        let _ = timeout(MAX_WAIT, fetch).await;
        drop(place);
    }))
}
