//! Ending the windows of `status.publish_every`. Every publisher tries, and the database lets one through.

use std::time::Duration;

use wb_store::{Store, StoreError};

use crate::metrics::Metrics;
use crate::shared::Shared;

/// The database may go back to before a window's end, so the next end is not simply waited for.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// Starts the task, if there is a window.
pub(crate) fn start(shared: &Shared) {
    if shared.config.status.publish_every.is_none() {
        return;
    }
    let store = shared.store.clone();
    let metrics = shared.metrics.clone();
    wb_task::spawn("window", async move {
        let mut pacer = metrics.pacer("window", "cannot end the window");
        loop {
            pacer.wait(end_if_due(&store, &metrics).await).await;
        }
    });
}

/// Returns how long to wait before the next attempt.
async fn end_if_due(store: &Store, metrics: &Metrics) -> Result<Duration, StoreError> {
    let end = store.end_window().await?;
    if let Some(wallets) = end.wallets {
        metrics.window_wallets.0.observe(wallets as f64);
    }
    Ok(end.next_in.min(POLL_INTERVAL))
}
