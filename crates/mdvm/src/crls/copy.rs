//! The newest good copy of one CRL, and when to look for the next.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use wb_pki::crl::{CrlError, Current, Revocable};

const MIN_PAUSE: SignedDuration = SignedDuration::from_secs(1);
const MAX_PAUSE: SignedDuration = SignedDuration::from_mins(15);
/// Short, since tokens may be refused for this long after an outage has ended.
const MAX_PAUSE_AFTER_FAILURE: SignedDuration = SignedDuration::from_secs(30);

#[derive(Default)]
pub(super) struct Copy {
    /// It stays after it has expired, so that an older one is still known as such.
    crl: Option<Current>,
    /// Why the last refresh failed, and how many have in a row.
    failure: Option<(String, u32)>,
    /// A refresh is due at any time outside it, so a clock that is set back delays none.
    pause: Range<Timestamp>,
    is_refreshing: bool,
}

impl Copy {
    pub(super) fn lists(&self, revocable: &Revocable) -> bool {
        self.crl.as_ref().is_some_and(|crl| crl.lists(revocable))
    }

    /// Why it vouches for nothing.
    pub(super) fn lack(&self, now: Timestamp) -> Option<String> {
        let cause = self.failure.as_ref().map_or("it is being fetched", |(cause, _)| cause);
        match self.next_update() {
            Some(end) if now < end => None,
            Some(end) => Some(format!("the last one expired at {end}, and for the next: {cause}")),
            None => Some(cause.into()),
        }
    }

    pub(super) fn next_update(&self) -> Option<Timestamp> {
        self.crl.as_ref().map(|crl| crl.next_update)
    }

    pub(super) fn is_untried(&self) -> bool {
        self.crl.is_none() && self.failure.is_none()
    }

    pub(super) fn is_failing(&self) -> bool {
        self.failure.is_some()
    }

    pub(super) fn adopt(&mut self, crl: Current) -> Result<(), CrlError> {
        if self.crl.as_ref().is_some_and(|known| crl.is_older_than(known)) {
            return Err(CrlError::Older);
        }
        self.crl = Some(crl);
        Ok(())
    }

    pub(super) fn make_due(&mut self) {
        self.pause = Range::default();
    }

    /// Whether the caller is to make a refresh now.
    pub(super) fn begin_refresh(&mut self, now: Timestamp) -> bool {
        let begins = !self.is_refreshing && !self.pause.contains(&now);
        if begins {
            (self.is_refreshing, self.pause) = (true, now..Timestamp::MAX);
        }
        begins
    }

    pub(super) fn end_refresh(&mut self, failure: Option<String>, now: Timestamp) {
        let before = self.failure.as_ref().map_or(0, |(_, count)| *count);
        let longest = match failure {
            Some(_) => MAX_PAUSE_AFTER_FAILURE.min(MIN_PAUSE * (1 << before.min(16))),
            None => MAX_PAUSE,
        };
        // Ever more often towards its end, since some CAs publish the next one only just before.
        let half_left = self.next_update().filter(|&end| now < end).map(|end| end.duration_since(now) / 2);
        let pause = half_left.map_or(longest, |half| half.clamp(MIN_PAUSE, longest));
        // Unless it was made due again meanwhile.
        self.pause.end = self.pause.end.min(now + pause);
        (self.failure, self.is_refreshing) = (failure.map(|cause| (cause, before.saturating_add(1))), false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failures_are_retried_ever_more_slowly_and_a_clock_that_is_set_back_delays_nothing() {
        let (mut copy, start) = (Copy::default(), Timestamp::constant(1_800_000_000, 0));
        let mut fails_at = |&second: &i64| {
            let now = start + SignedDuration::from_secs(second);
            copy.begin_refresh(now).then(|| copy.end_refresh(Some("down".into()), now)).is_some()
        };
        let attempts: Vec<_> = (0..100).chain([-3600]).filter(&mut fails_at).collect();
        assert_eq!(attempts, [0, 1, 3, 7, 15, 31, 61, 91, -3600]);
    }
}
