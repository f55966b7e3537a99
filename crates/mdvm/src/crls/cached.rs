//! The newest good CRL of one distribution point, and when to look for the next.

use std::ops::Range;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use wb_pki::crl::{Accepted, CrlError, Revocable};
use wb_task::Backoff;

const MIN_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_mins(15);
/// Short, since tokens may be refused for this long after an outage has ended.
const MAX_PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);

pub(super) struct CachedCrl {
    /// It stays after it has expired, so that an older one is still known as such.
    base: Option<Accepted>,
    /// It only adds revocations, so it counts until a newer CRL takes its place.
    delta: Option<Accepted>,
    /// Why the last refresh failed.
    failure: Option<String>,
    backoff: Backoff,
    /// A refresh is due at any time outside it, so a clock that is set back delays none.
    pause: Range<Timestamp>,
    is_refreshing: bool,
}

impl CachedCrl {
    pub(super) fn new() -> Self {
        Self {
            base: None,
            delta: None,
            failure: None,
            backoff: Backoff::between(MIN_PAUSE, MAX_PAUSE_AFTER_FAILURE),
            pause: Range::default(),
            is_refreshing: false,
        }
    }

    pub(super) fn lists(&self, revocable: &Revocable) -> bool {
        self.crls().any(|crl| crl.lists(revocable))
    }

    /// Says why, if it can vouch for no certificate now.
    pub(super) fn check_current(&self, now: Timestamp) -> Result<(), String> {
        let cause = self.failure.as_deref().unwrap_or("it is being fetched");
        match self.next_update() {
            Some(end) if now < end => Ok(()),
            Some(end) => Err(format!("the last one expired at {end}, and for the next: {cause}")),
            None => Err(cause.into()),
        }
    }

    pub(super) fn base(&self) -> Option<&Accepted> {
        self.base.as_ref()
    }

    pub(super) fn next_update(&self) -> Option<Timestamp> {
        self.base.as_ref().map(|crl| crl.next_update)
    }

    pub(super) fn is_untried(&self) -> bool {
        self.base.is_none() && self.failure.is_none()
    }

    pub(super) fn is_failing(&self) -> bool {
        self.failure.is_some()
    }

    /// Passes on a base CRL, unless it would take us back in time.
    pub(super) fn check_base(&self, base: Accepted) -> Result<Accepted, CrlError> {
        not_older(base, self.base.as_ref())
    }

    /// Likewise for a delta CRL.
    pub(super) fn check_delta(&self, delta: Accepted) -> Result<Accepted, CrlError> {
        not_older(delta, self.delta.as_ref())
    }

    pub(super) fn adopt(&mut self, base: Accepted, delta: Option<Accepted>) {
        let last_delta = self.delta.take().filter(|delta| !delta.is_older_than(&base));
        self.delta = delta.or(last_delta);
        self.base = Some(base);
    }

    pub(super) fn make_due(&mut self) {
        self.pause = Range::default();
    }

    /// Whether the caller is to make a refresh now.
    pub(super) fn begin_refresh(&mut self, now: Timestamp) -> bool {
        if self.is_refreshing || self.pause.contains(&now) {
            return false;
        }
        self.is_refreshing = true;
        self.pause = now..Timestamp::MAX;
        true
    }

    pub(super) fn end_refresh(&mut self, failure: Option<String>, now: Timestamp) {
        let mut pause = if failure.is_some() {
            self.backoff.fail()
        } else {
            self.backoff.reset();
            MAX_PAUSE
        };
        // Ever more often towards its end, since some CAs publish the next one only just before.
        let times_left = self.crls().map(|crl| crl.next_update.duration_since(now));
        if let Some(time_left) = times_left.filter(SignedDuration::is_positive).min() {
            pause = (time_left.unsigned_abs() / 2).clamp(MIN_PAUSE, pause);
        }
        // Unless it was made due again meanwhile.
        self.pause.end = self.pause.end.min(now + pause);
        self.failure = failure;
        self.is_refreshing = false;
    }

    fn crls(&self) -> impl Iterator<Item = &Accepted> {
        self.base.iter().chain(&self.delta)
    }
}

fn not_older(crl: Accepted, known: Option<&Accepted>) -> Result<Accepted, CrlError> {
    if known.is_some_and(|known| crl.is_older_than(known)) { Err(CrlError::Older) } else { Ok(crl) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failures_are_retried_ever_more_slowly_and_a_clock_that_is_set_back_delays_nothing() {
        let start = Timestamp::constant(1_800_000_000, 0);
        let mut cached = CachedCrl::new();
        let mut attempts = Vec::new();
        for second in (0..100).chain([-3600]) {
            let now = start + SignedDuration::from_secs(second);
            if cached.begin_refresh(now) {
                cached.end_refresh(Some("down".into()), now);
                attempts.push(second);
            }
        }
        assert_eq!(attempts, [0, 1, 3, 7, 15, 31, 61, 91, -3600]);
    }
}
