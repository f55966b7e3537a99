//! Fetching an MDVM's keys from its JWKS URL, no more often than is polite.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::Mutex;
use url::Url;
use wb_config::{ConfigError, file};
use wb_protocol::mdvm::KeySet;
use wb_service::{BodyError, read_body};

/// So that a withdrawn key stops counting.
pub(crate) const REFRESH_INTERVAL: Duration = Duration::from_secs(60);
/// Between two fetches, however many unknown keys arrive.
pub(crate) const MIN_INTERVAL: Duration = Duration::from_secs(5);
const DEADLINE: Duration = Duration::from_secs(5);
const MAX_BYTES: usize = 256 << 10;

pub(crate) struct Jwks {
    url: Url,
    client: reqwest::Client,
    /// 1 while the last fetch has failed.
    pub(crate) failing: Gauge,
    /// When the last fetch ended. Held during a fetch, so that callers share one.
    fetched_at: Mutex<Option<Instant>>,
}

impl Jwks {
    pub(crate) fn new(key: &str, url: &Url, ca_file: Option<&Path>) -> Result<Self, ConfigError> {
        wb_config::tls::choose_provider();
        let mut client = reqwest::Client::builder().https_only(true).timeout(DEADLINE);
        if let Some(path) = ca_file {
            let roots = file::parse(&format!("{key}.jwks_ca_file"), path, wb_pki::read::certificates)?;
            client = client
                .tls_certs_only(roots.iter().filter_map(|der| reqwest::Certificate::from_der(der).ok()));
        }
        let client = client.redirect(reqwest::redirect::Policy::none()).build();
        let client =
            client.map_err(|error| ConfigError::new(format!("{key}.jwks_url"), wb_text::causes(&error)))?;
        Ok(Self { url: url.clone(), client, failing: Gauge::default(), fetched_at: Mutex::default() })
    }

    /// Hands a good answer to `adopt`. After a bad one, the last good one stays in use.
    pub(crate) async fn fetch_if_older(&self, max_age: Duration, adopt: impl FnOnce(KeySet)) {
        let mut fetched_at = self.fetched_at.lock().await;
        if fetched_at.is_some_and(|at| at.elapsed() < max_age) {
            return;
        }
        let fetched = self.fetch().await;
        self.failing.set(fetched.is_err().into());
        match fetched {
            Ok(keys) => adopt(keys),
            Err(error) => {
                let (host, error) = (self.url.host_str(), wb_text::causes(&*error));
                tracing::warn!(host, error, "cannot fetch the MDVM's keys; the last good ones stay in use");
            }
        }
        *fetched_at = Some(Instant::now());
    }

    async fn fetch(&self) -> anyhow::Result<KeySet> {
        let answer = self.client.get(self.url.clone()).send().await.map_err(reqwest::Error::without_url)?;
        ensure!(answer.status() == 200, "it answered {}", answer.status());
        match read_body(reqwest::Body::from(answer), MAX_BYTES).await {
            Ok(body) => KeySet::read(&body).context("its answer is of no use"),
            Err(BodyError::TooLarge(limit)) => bail!("its answer is larger than {limit} bytes"),
            Err(BodyError::Broken) => bail!("its answer broke off, or timed out"),
        }
    }
}
