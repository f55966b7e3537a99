//! Holding a process's clock against the database's. `functions/clocks.sql` says what depends on that.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use tokio_postgres::types::Type;
use wb_protocol::clock::Clock;
use wb_task::Pacer;

use crate::pool::Parameters;
use crate::{Store, StoreError};

const COMPARISON_INTERVAL: Duration = Duration::from_secs(5);
/// While the clocks disagree, one comparison in so many is logged.
const LOGGED_COMPARISONS: u32 = 12;

struct Comparison {
    seconds_ahead: i64,
    do_agree: bool,
}

impl Store {
    /// Compares the clocks for ever, for the log, a metric and `wbctl check`. `program` is the process's name there.
    pub async fn watch_clock(self, program: &'static str, clock: Clock) {
        let mut pacer = Pacer::new("clock", "cannot compare the clock with the database's");
        let mut disagreements = 0;
        loop {
            let comparison = self.compare_clocks(program, clock.now()).await;
            if let Ok(Comparison { seconds_ahead, do_agree }) = comparison {
                self.seconds_ahead.set(seconds_ahead);
                if do_agree && disagreements > 0 {
                    tracing::info!("this process's clock agrees with the database's again");
                } else if !do_agree && disagreements % LOGGED_COMPARISONS == 0 {
                    tracing::warn!(
                        seconds_ahead,
                        "this process's clock is far from the database's, so it deletes and retires nothing"
                    );
                }
                disagreements = if do_agree { 0 } else { disagreements + 1 };
            }
            pacer.wait(comparison.map(|_| COMPARISON_INTERVAL)).await;
        }
    }

    /// Puts right the leases, due dates and bars that a wrong clock has left in the future.
    /// `keep_until` is the latest that a commit may promise now.
    pub async fn correct_times(&self, keep_until: Timestamp, now: Timestamp) -> Result<(), StoreError> {
        let parameters: Parameters = &[(&keep_until, Type::TIMESTAMPTZ), (&now, Type::TIMESTAMPTZ)];
        self.pool.call("SELECT release.correct_times($1, $2)", parameters).await.map(drop)
    }

    /// This time, or the database's if that was earlier at the last comparison.
    pub(crate) fn earlier_clock(&self, now: Timestamp) -> Timestamp {
        now - SignedDuration::from_secs(self.seconds_ahead.get().max(0))
    }

    async fn compare_clocks(&self, program: &str, now: Timestamp) -> Result<Comparison, StoreError> {
        let parameters: Parameters = &[(&program, Type::TEXT), (&now, Type::TIMESTAMPTZ)];
        let row = self.pool.call_one("SELECT * FROM release.compare_clocks($1, $2)", parameters).await?;
        Ok(Comparison { seconds_ahead: row.try_get("seconds")?, do_agree: row.try_get("do_agree")? })
    }
}
