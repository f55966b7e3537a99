//! Google's status list, fetched from a URL.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use arc_swap::ArcSwapOption;
use jiff::{SignedDuration, Timestamp};
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use tokio::time::sleep;
use url::Url;
use wb_config::{Android, ConfigError};
use wb_devices::lists::StatusList;
use wb_task::{Backoff, Pacer, Retryable};

use crate::POLL_INTERVAL;

const MAX_AGE: SignedDuration = SignedDuration::from_hours(24);
const REFRESH_INTERVAL: SignedDuration = SignedDuration::from_mins(15);
const MAX_PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);
const DEADLINE: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(super) struct FetchedList {
    url: Url,
    client: reqwest::Client,
    copy: Arc<ArcSwapOption<Fetched>>,
    /// 0 until there is a copy.
    fetched_at: Gauge,
}

struct Fetched {
    list: Arc<StatusList>,
    at: Timestamp,
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct FetchFailed(String);

impl FetchedList {
    /// `None` if the list comes from a file.
    pub(super) fn new(config: &Android) -> Result<Option<Self>, ConfigError> {
        let Some(url) = config.status_list_url.clone() else { return Ok(None) };
        let ca_file = config.status_list_ca_file.as_deref();
        let client = crate::https::client("devices.android.status_list", ca_file, DEADLINE)?;
        Ok(Some(Self { url, client, copy: Arc::default(), fetched_at: Gauge::default() }))
    }

    pub(super) fn recent_copy(&self, now: Timestamp) -> Option<Arc<StatusList>> {
        let copy = self.copy.load();
        copy.as_ref().filter(|copy| now.duration_since(copy.at) < MAX_AGE).map(|copy| copy.list.clone())
    }

    pub(super) fn register_metrics(&self, registry: &mut Registry) {
        let help = "When Google's status list was last fetched, or 0";
        registry.register("android_status_list_fetched_timestamp_seconds", help, self.fetched_at.clone());
    }

    /// It returns after the first attempt, and goes on in the background.
    pub(super) async fn keep_fresh(&self) {
        let mut pacer = Pacer::new("android_status_list", "cannot fetch Android's status list")
            .with_backoff(Backoff::between(POLL_INTERVAL, MAX_PAUSE_AFTER_FAILURE));
        let first_pause = pacer.pause_after(self.refresh_if_due().await);
        let this = self.clone();
        wb_task::spawn("android-status-list", async move {
            sleep(first_pause).await;
            loop {
                pacer.wait(this.refresh_if_due().await).await;
            }
        });
    }

    pub(super) async fn fetch(&self) -> anyhow::Result<()> {
        // A cache may hold it for a day, and so hide a revocation.
        let request = self.client.get(self.url.clone()).header("cache-control", "max-age=0");
        let body = wb_fetch::document(request, wb_config::file::MAX_BYTES).await;
        let body = body.map_err(|error| error.naming_proxy(&self.url))?;
        let list = StatusList::read(&wb_input::decode(&body)?).map_err(|why| anyhow!(why))?;
        let at = Timestamp::now();
        self.copy.store(Some(Arc::new(Fetched { list: list.into(), at })));
        self.fetched_at.set(at.as_second());
        Ok(())
    }

    /// Returns how long to wait.
    async fn refresh_if_due(&self) -> Result<Duration, FetchFailed> {
        // A copy that a wrong clock has dated in the future is due as well.
        let age = self.copy.load().as_ref().map(|copy| Timestamp::now().duration_since(copy.at).abs());
        if age.is_none_or(|age| age >= REFRESH_INTERVAL) {
            self.fetch().await.map_err(|error| FetchFailed(wb_display::causes(&*error)))?;
        }
        Ok(POLL_INTERVAL)
    }
}

impl Retryable for FetchFailed {}
