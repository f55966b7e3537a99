//! Trying again ever more slowly.

use std::time::Duration;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// Short, since revocations wait this long after an outage has ended.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

/// Pauses that double with each failure in a row.
#[derive(Clone, Copy)]
pub struct Backoff {
    first: Duration,
    longest: Duration,
    failures: u32,
}

impl Backoff {
    /// Pauses from `first` to `longest`.
    pub fn between(first: Duration, longest: Duration) -> Self {
        Self { first, longest, failures: 0 }
    }

    /// Counts a failure, and returns how long to wait.
    pub fn fail(&mut self) -> Duration {
        self.failures = self.failures.saturating_add(1);
        self.pause_after(self.failures)
    }

    /// How long to wait after so many failures, for a caller that keeps the count itself.
    pub fn pause_after(&self, failures: u32) -> Duration {
        let factor = 2_u32.saturating_pow(failures.saturating_sub(1));
        self.first.saturating_mul(factor).min(self.longest)
    }

    /// Forgets the failures.
    pub fn reset(&mut self) {
        self.failures = 0;
    }
}

impl Default for Backoff {
    fn default() -> Self {
        Self::between(FIRST_PAUSE, LONGEST_PAUSE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_the_longest() {
        let mut backoff = Backoff::default();
        let pauses: Vec<_> = (0..100).map(|_| backoff.fail().as_millis()).collect();
        assert_eq!(pauses[..6], [250, 500, 1000, 2000, 4000, 4000]);
        assert_eq!(pauses[99], 4000);
    }
}
