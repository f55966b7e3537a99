//! How many wallets there are. The housekeeper counts them now and then, and every publisher reports the last count.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;
use wb_protocol::clock::Clock;
use wb_protocol::id::WalletId;
use wb_store::{Store, StoreError, WalletCounts};
use wb_task::Pacer;

use crate::metrics::Metrics;
use crate::shared::Shared;

const POLL_INTERVAL: Duration = Duration::from_secs(5);
/// A count lasts a minute, and a second more for so many wallets. Counting then takes the same small share of the
/// database's time, however many there are.
const WALLETS_PER_SECOND: u64 = 4000;
const LASTS_AT_LEAST: Duration = Duration::from_secs(60);
/// The pause after a page is so many times as long as the page took.
const PAUSE_FACTOR: u32 = 4;

pub(crate) struct WalletCounter {
    store: Store,
    clock: Clock,
    metrics: Arc<Metrics>,
}

/// A count that is under way. It goes on from there after a failure.
#[derive(Default)]
struct Progress {
    counts: WalletCounts,
    after: Option<WalletId>,
}

impl WalletCounter {
    pub(crate) fn new(shared: &Shared) -> Self {
        Self { store: shared.store.clone(), clock: shared.clock.clone(), metrics: shared.metrics.clone() }
    }

    /// Runs for ever.
    pub(crate) async fn run(&self, is_housekeeper: impl Fn() -> bool) {
        let mut pacer = Pacer::new("count_wallets", "cannot count the wallets");
        let mut progress = Progress::default();
        loop {
            let outcome = self.round(&mut progress, &is_housekeeper).await;
            pacer.wait(outcome.map(|()| POLL_INTERVAL)).await;
        }
    }

    async fn round(
        &self,
        progress: &mut Progress,
        is_housekeeper: &impl Fn() -> bool,
    ) -> Result<(), StoreError> {
        let last = self.store.wallet_counts().await?;
        if let Some((counts, _)) = last {
            self.metrics.set_wallets(counts);
        }
        if last.is_none_or(|(counts, age)| age >= lifetime(counts)) {
            while is_housekeeper() {
                let started = Instant::now();
                let (page, next_after) = self.store.count_wallets(progress.after, self.clock.now()).await?;
                progress.counts += page;
                progress.after = next_after;
                if next_after.is_none() {
                    let counts = std::mem::take(progress).counts;
                    self.metrics.set_wallets(counts);
                    return self.store.store_wallet_counts(counts).await;
                }
                sleep(started.elapsed() * PAUSE_FACTOR).await;
            }
        }
        *progress = Progress::default();
        Ok(())
    }
}

fn lifetime(counts: WalletCounts) -> Duration {
    LASTS_AT_LEAST + Duration::from_secs(counts.registered().unsigned_abs() / WALLETS_PER_SECOND)
}
