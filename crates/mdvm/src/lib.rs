//! The trusted MDVMs, whose keys and CRLs change while the server runs.

mod jwks;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwap;
use jiff::Timestamp;
use prometheus_client::registry::Registry;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use wb_config::{ConfigError, Mdvm, MdvmIssuer, Reloading, file};
use wb_pki::Anchors;
use wb_protocol::mdvm::{KeySet, MdvmError, MdvmToken, Trust, Unverified};

use self::jwks::Jwks;

const POLL: Duration = Duration::from_secs(1);
/// How long, and how many, requests with an unknown key wait for the MDVM to answer.
const MAX_WAIT: Duration = Duration::from_secs(2);
const MAX_WAITING: usize = 16;

/// Every configured MDVM, by its `iss`.
pub struct Issuers(HashMap<String, Arc<Issuer>>);

struct Issuer {
    /// Replaced whole with each change, and with it every verdict that it has cached.
    trust: ArcSwap<Trust>,
    sources: Mutex<Sources>,
    files: Reloading<Files>,
    jwks: Option<Jwks>,
    waiting: Semaphore,
}

/// What the present trust was made from.
struct Sources {
    files: Arc<Files>,
    fetched: KeySet,
}

#[derive(Default)]
struct Files {
    anchors: Anchors,
    keys: KeySet,
}

impl Issuers {
    /// Reads their files. Nothing is fetched yet.
    pub fn new(config: &Mdvm) -> Result<Self, ConfigError> {
        let named = |(position, issuer): (usize, &MdvmIssuer)| {
            Ok((
                issuer.issuer.clone(),
                Arc::new(Issuer::new(format!("mdvm.issuers[{position}]"), issuer.clone())?),
            ))
        };
        config.issuers.iter().enumerate().map(named).collect::<Result<_, _>>().map(Self)
    }

    /// Adds the metrics of those with a JWKS URL.
    pub fn register_metrics(&self, registry: &mut Registry) {
        for (name, jwks) in self.0.iter().filter_map(|(name, issuer)| Some((name, issuer.jwks.as_ref()?))) {
            let registry =
                registry.sub_registry_with_label(("issuer".into(), name.replace(['"', '\\'], "_").into()));
            registry.register(
                "mdvm_jwks_failing",
                "1 while the last fetch of an MDVM's keys has failed",
                jwks.failing.clone(),
            );
        }
    }

    /// Follows the files and the JWKS URLs from now on.
    pub fn keep_current(&self) {
        for issuer in self.0.values() {
            tokio::spawn(issuer.clone().follow_files());
            tokio::spawn(issuer.clone().follow_jwks());
        }
    }

    /// Verifies an MDVM token. One with an unknown key may wait a little for its issuer's keys to be fetched.
    pub async fn verify(&self, token: &str, now: Timestamp) -> Result<MdvmToken, MdvmError> {
        let token = Unverified::parse(token)?;
        let issuer = token.issuer(&self.0)?;
        let verdict = token.verify(&issuer.trust.load(), now);
        if issuer.jwks.is_none() || !matches!(verdict, Err(MdvmError::UnknownKey | MdvmError::Path(_))) {
            return verdict;
        }
        // The MDVM may just have changed its key.
        let Ok(_place) = issuer.waiting.try_acquire() else { return verdict };
        let _ = timeout(MAX_WAIT, tokio::spawn(issuer.clone().fetch(jwks::MIN_INTERVAL))).await;
        token.verify(&issuer.trust.load(), now)
    }
}

impl Issuer {
    fn new(key: String, config: MdvmIssuer) -> Result<Self, ConfigError> {
        let jwks = config
            .jwks_url
            .as_ref()
            .map(|url| Jwks::new(&key, url, config.jwks_ca_file.as_deref()))
            .transpose()?;
        let paths = [&config.ca_files[..], &config.crl_files, &config.key_files].concat();
        let files = Reloading::new(paths, move || Files::read(&key, &config))?;
        let sources = Sources { files: files.current(), fetched: KeySet::default() };
        let trust = ArcSwap::from_pointee(sources.trust());
        Ok(Self { trust, sources: Mutex::new(sources), files, jwks, waiting: Semaphore::new(MAX_WAITING) })
    }

    async fn follow_files(self: Arc<Self>) {
        loop {
            sleep(POLL).await;
            let files = tokio::task::block_in_place(|| self.files.current());
            if !Arc::ptr_eq(&self.sources().files, &files) {
                self.change(|sources| sources.files = files);
            }
        }
    }

    async fn follow_jwks(self: Arc<Self>) {
        while self.jwks.is_some() {
            self.clone().fetch(jwks::REFRESH_INTERVAL).await;
            sleep(POLL).await;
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

impl Files {
    fn read(key: &str, config: &MdvmIssuer) -> Result<Self, ConfigError> {
        let mut files = Self::default();
        for path in &config.ca_files {
            file::parse(&format!("{key}.ca_files"), path, |bytes| files.anchors.trust(bytes))?;
        }
        for path in &config.crl_files {
            file::parse(&format!("{key}.crl_files"), path, |bytes| files.anchors.distrust(bytes))?;
        }
        for path in &config.key_files {
            files.keys.extend(&file::parse(&format!("{key}.key_files"), path, KeySet::read)?);
        }
        Ok(files)
    }
}
