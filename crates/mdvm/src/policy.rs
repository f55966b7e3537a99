//! Which phones the backend admits, kept current from its files and from Google's status list.

mod fetched;
mod files;

use std::sync::Arc;

use arc_swap::ArcSwap;
use jiff::Timestamp;
use prometheus_client::registry::Registry;
use tokio::time::sleep;
use wb_config::{ConfigError, Devices};
use wb_devices::Policy;
use wb_devices::lists::StatusList;

use self::fetched::FetchedList;
use self::files::{Files, Snapshot};
use crate::POLL_INTERVAL;

/// The policy of `[devices]`.
pub struct DevicePolicy {
    files: Files,
    /// What `files` last held, for requests, which must not wait for a disk.
    current: ArcSwap<Snapshot>,
    fetched: Option<FetchedList>,
}

impl DevicePolicy {
    /// Reads the files. Nothing is fetched yet.
    pub fn new(config: &Devices) -> Result<Arc<Self>, ConfigError> {
        let fetched = config.android.as_ref().map(FetchedList::new).transpose()?.flatten();
        let files = Files::new(config)?;
        Ok(Arc::new(Self { current: ArcSwap::from_pointee(files.snapshot()), files, fetched }))
    }

    /// The policy as it is now.
    pub fn current(&self) -> Arc<Policy> {
        self.current.load().policy.clone()
    }

    /// Google's status list. `None` if it comes from a URL, and there is no copy from the last 24 hours.
    pub fn status_list(&self, now: Timestamp) -> Option<Arc<StatusList>> {
        match &self.fetched {
            Some(fetched) => fetched.recent_copy(now),
            None => Some(self.current.load().status_list.clone()),
        }
    }

    /// Reads the files that have changed, and tells what is wrong with one that a review goes by.
    pub fn refresh(&self) -> Result<(), String> {
        self.current.store(self.files.snapshot().into());
        self.files.problem_for_reviews().map_or(Ok(()), Err)
    }

    /// Fetches the status list once, if it comes from a URL.
    pub async fn try_fetching(&self) -> anyhow::Result<()> {
        match &self.fetched {
            Some(fetched) => fetched.fetch().await,
            None => Ok(()),
        }
    }

    /// Follows the files and the URL from now on. It returns once the URL has been tried.
    pub async fn keep_current(self: &Arc<Self>) {
        wb_task::spawn("device-files", self.clone().follow_files());
        if let Some(fetched) = &self.fetched {
            fetched.keep_fresh().await;
        }
    }

    /// Adds the metric of a fetched status list.
    pub fn register_metrics(&self, registry: &mut Registry) {
        if let Some(fetched) = &self.fetched {
            fetched.register_metrics(registry);
        }
    }

    async fn follow_files(self: Arc<Self>) {
        loop {
            sleep(POLL_INTERVAL).await;
            self.current.store(tokio::task::block_in_place(|| self.files.snapshot()).into());
        }
    }
}
