//! What happens between two rounds of a task.

use std::fmt::Display;
use std::sync::LazyLock;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;
use tokio::time::{sleep, timeout};

use crate::Backoff;

type ByTask = Family<[(&'static str, &'static str); 1], Counter>;

static FAILURES: LazyLock<ByTask> = LazyLock::new(Family::default);

/// An error after which a task tries again.
pub trait Retryable: Display {
    /// Cuts the back-off short, for a dependency whose return is urgent and that costs little to ask.
    fn longest_pause(&self) -> Duration {
        Duration::MAX
    }
}

/// Logs and counts the failures of one task, and times its rounds.
pub struct Pacer {
    failures: Counter,
    message: &'static str,
    backoff: Backoff,
    total: Counter,
}

/// Adds the count of every task's failures.
pub fn register_metrics(registry: &mut Registry) {
    registry.register("task_failures", "Rounds of background work that failed, by task", FAILURES.clone());
}

impl Pacer {
    /// `task` is its label in the metric. `message` begins the log line of a failure, as "cannot send events" does.
    pub fn new(task: &'static str, message: &'static str) -> Self {
        let failures = FAILURES.get_or_create_owned(&[("task", task)]);
        Self { failures, message, backoff: Backoff::default(), total: Counter::default() }
    }

    /// For a dependency that must be asked less often than our own.
    pub fn with_backoff(self, backoff: Backoff) -> Self {
        Self { backoff, ..self }
    }

    /// Counts the failures in a total that the program keeps, too.
    pub fn counting_in(self, total: &Counter) -> Self {
        Self { total: total.clone(), ..self }
    }

    /// Waits for the next round. A round that has succeeded says how long that is.
    pub async fn wait(&mut self, outcome: Result<Duration, impl Retryable>) {
        let pause = self.pause_after(outcome);
        // The timer would round it up to a millisecond.
        if !pause.is_zero() {
            sleep(pause).await;
        }
    }

    /// Waits for the next attempt after a failure.
    pub async fn back_off(&mut self, error: &impl Retryable) {
        sleep(self.fail(error)).await;
    }

    /// As [`Self::wait`], unless `event` comes first.
    pub async fn wait_or(&mut self, outcome: Result<Duration, impl Retryable>, event: impl Future) {
        let _ = timeout(self.pause_after(outcome), event).await;
    }

    /// How long [`Self::wait`] would wait.
    pub fn pause_after(&mut self, outcome: Result<Duration, impl Retryable>) -> Duration {
        match outcome {
            Ok(pause) => {
                self.succeed();
                pause
            }
            Err(error) => self.fail(&error),
        }
    }

    /// Logs and counts a failure, and returns how long to wait.
    pub fn fail(&mut self, error: &impl Retryable) -> Duration {
        self.failures.inc();
        self.total.inc();
        tracing::warn!(%error, "{}; trying again", self.message);
        self.backoff.fail().min(error.longest_pause())
    }

    /// Ends the back-off.
    pub fn succeed(&mut self) {
        self.backoff.reset();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, thiserror::Error)]
    #[error("it is down")]
    struct Down(Duration);

    impl Retryable for Down {
        fn longest_pause(&self) -> Duration {
            self.0
        }
    }

    #[test]
    fn failures_are_counted_and_backed_off_from_until_a_round_succeeds() {
        let total = Counter::default();
        let mut pacer = Pacer::new("example", "cannot work").counting_in(&total);
        let down = || Err(Down(Duration::from_millis(700)));
        let outcomes = [down(), down(), down(), Ok(Duration::from_secs(9)), down()];
        assert_eq!(
            outcomes.map(|outcome| pacer.pause_after(outcome).as_millis()),
            [250, 500, 700, 9000, 250]
        );
        assert_eq!(total.get(), 4);
        assert_eq!(FAILURES.get_or_create(&[("task", "example")]).get(), 4);
    }
}
