//! What WIAs and key attestations have in common: their times, and a status that is kept up.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Deserializer, Serialize};
use wb_pki::Chain;

use crate::clock;
use crate::mdvm::{self, MdvmToken};
use crate::status_list::StatusEntry;

/// For how long an attestation's status must outlive it (EUDI TS3 §2.4.2).
pub const MIN_STATUS_MARGIN: SignedDuration = SignedDuration::from_hours(31 * 24);

/// The claim `client_status` or `key_storage_status`.
#[derive(Debug, Serialize, Deserialize)]
pub struct KeptStatus {
    /// The entry.
    pub status: Status,
    /// Until when the entry is kept up.
    pub exp: i64,
}

/// The `status` claim of the Token Status List draft.
#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    /// The entry.
    pub status_list: StatusEntry,
}

/// How long attestations and their entries last.
#[derive(Clone, Copy, Debug)]
pub struct Lifetimes {
    /// From now to `exp`.
    pub token: SignedDuration,
    /// From now to the status's `exp`, before rounding.
    pub usual_status: SignedDuration,
    /// The same, for a request that prefers as long a period as it can get.
    pub longest_status: SignedDuration,
    /// From `iat` to now, for verifiers whose clocks are behind.
    pub backdate: SignedDuration,
}

/// The times in one attestation, in whole seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Times {
    /// `iat`.
    pub issued_at: Timestamp,
    /// `exp`.
    pub expires_at: Timestamp,
    /// The status's `exp`.
    pub status_expires_at: Timestamp,
}

/// Why no attestation could be valid for even a second.
#[derive(Debug, PartialEq, Eq)]
pub enum NoTimeLeft {
    /// The MDVM token is about to turn 24 hours old.
    MdvmToken,
    /// Our certificate has expired, or is not yet valid.
    Certificate,
}

impl KeptStatus {
    /// That of `entry`, until this time.
    pub fn new(entry: StatusEntry, until: Timestamp) -> Self {
        Self { status: Status { status_list: entry }, exp: until.as_second() }
    }
}

impl Lifetimes {
    /// The times of an attestation issued `now` under `chain`. A phone's request has an MDVM token, and any request
    /// may prefer that the status outlive the attestation by so many seconds.
    pub fn times(
        &self,
        mdvm_token: Option<&MdvmToken>,
        preferred_period: Option<u64>,
        chain: &Chain,
        now: Timestamp,
    ) -> Result<Times, NoTimeLeft> {
        let now = clock::from_unix(now.as_second());
        let vouched_until = mdvm_token
            .map_or(Timestamp::MAX, |token| token.issued_at + mdvm::MAX_AGE - SignedDuration::from_secs(1));
        if vouched_until <= now {
            return Err(NoTimeLeft::MdvmToken);
        }
        if !chain.is_valid_at(now) {
            return Err(NoTimeLeft::Certificate);
        }
        Ok(Times {
            issued_at: (now - self.backdate).max(chain.not_before()),
            expires_at: (now + self.token).min(vouched_until).min(chain.not_after()),
            status_expires_at: next_midnight(now + self.status_period(preferred_period)),
        })
    }

    fn status_period(&self, preferred_seconds: Option<u64>) -> SignedDuration {
        let preferred =
            SignedDuration::from_secs(preferred_seconds.unwrap_or(0).try_into().unwrap_or(i64::MAX));
        preferred.saturating_add(self.token).min(self.longest_status).max(self.usual_status)
    }
}

/// Reads a preferred status period in seconds. Whatever is no positive whole number counts as absent.
pub(crate) fn preferred_period<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
    let seconds = serde_json::Value::deserialize(deserializer)?.as_f64();
    Ok(seconds.filter(|seconds| *seconds >= 1.0 && seconds.fract() == 0.0).map(|seconds| seconds as u64))
}

/// All of a day's attestations share it, so it tells no wallet from another.
fn next_midnight(time: Timestamp) -> Timestamp {
    const DAY: i64 = 24 * 60 * 60;
    clock::from_unix((time.as_second() + DAY - 1) / DAY * DAY)
}

#[cfg(test)]
mod tests {
    use wb_pki::fixture::{Key, Party, after, now};

    use super::*;

    const DAY: u64 = 86_400;

    /// Of a request that is as usual in all else.
    #[derive(Default)]
    struct Case {
        token_age: i64,
        certificate_left: Option<i64>,
        backdate: i64,
        preferred_period: Option<u64>,
    }

    fn times(case: Case) -> Result<Times, NoTimeLeft> {
        let leaf = Party::root("root").certify("leaf", Party::SIGNER, case.certificate_left.unwrap_or(9999));
        let chain = Chain::read(&mut wb_pki::File::new(leaf.der()), now()).unwrap();
        let token = MdvmToken {
            key: Key::new().public(),
            id: None,
            issued_at: after(-case.token_age),
            is_own: false,
        };
        let lifetimes = Lifetimes {
            token: SignedDuration::from_mins(10),
            usual_status: SignedDuration::from_hours(62 * 24),
            longest_status: SignedDuration::from_hours(400 * 24),
            backdate: SignedDuration::from_secs(case.backdate),
        };
        let late_in_the_second = now() + SignedDuration::from_millis(990);
        lifetimes.times(Some(&token), case.preferred_period, &chain, late_in_the_second)
    }

    #[test]
    fn iat_is_rounded_down_and_can_be_backdated() {
        assert_eq!(times(Case::default()).unwrap().issued_at, now());
        assert_eq!(times(Case { backdate: 30, ..Case::default() }).unwrap().issued_at, after(-30));
    }

    #[test]
    fn an_attestation_ends_within_its_certificate_and_a_day_of_the_mdvm_token() {
        let expiry = |token_age, left| {
            let case = Case { token_age, certificate_left: Some(left), ..Case::default() };
            times(case).map(|times| times.expires_at)
        };
        assert_eq!(expiry(0, 9999), Ok(after(600)));
        assert_eq!(expiry(0, 50), Ok(after(50)));
        assert_eq!(expiry(86_300, 9999), Ok(after(99)));
        assert_eq!(expiry(86_399, 9999), Err(NoTimeLeft::MdvmToken));
        assert_eq!(expiry(0, 0), Err(NoTimeLeft::Certificate));
    }

    #[test]
    fn the_status_ends_at_a_midnight_between_the_usual_period_and_the_longest() {
        let end = |preferred_period| {
            times(Case { preferred_period, ..Case::default() }).unwrap().status_expires_at.to_string()
        };
        assert_eq!(now().to_string(), "2027-01-15T08:00:00Z");
        assert_eq!(end(None), "2027-03-19T00:00:00Z");
        assert_eq!(end(Some(DAY)), "2027-03-19T00:00:00Z");
        assert_eq!(end(Some(90 * DAY + 16 * 3600 - 600)), "2027-04-16T00:00:00Z");
        assert_eq!(end(Some(90 * DAY + 16 * 3600 - 599)), "2027-04-17T00:00:00Z");
        assert_eq!(end(Some(u64::MAX)), "2028-02-20T00:00:00Z");
    }
}
