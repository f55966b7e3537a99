//! How often a process may try its PIN, since an HSM locks or erases a partition after a few failures.

use std::time::{Duration, Instant};

use cryptoki::error::{Error, RvError};

use crate::HsmError;
use crate::error::{name, words};

/// The first failure may be a passing one. Each pause after the second is four times the last.
pub(crate) const FIRST_PAUSE: Duration = Duration::from_millis(50);
const SECOND_PAUSE: Duration = Duration::from_secs(10);

/// The failures of `C_Login` since its last success. An HSM that is away mostly fails an earlier call, which is free.
#[derive(Default)]
pub(crate) struct Logins {
    failures: u32,
    /// The last, and when the next attempt is allowed, if ever.
    last: Option<(HsmError, Option<Instant>)>,
    /// Whether it is what SoftHSM says, without looking at the PIN, while another process rewrites the token's file.
    may_be_a_race: bool,
    /// The generation of the library in which it failed. Such a fault may last until that is initialised anew.
    pub(crate) failed_in: Option<u64>,
}

impl Logins {
    /// The last failure, if it is too soon after it.
    pub(crate) fn allow(&self, now: Instant) -> Result<(), HsmError> {
        match &self.last {
            Some((error, next)) if next.is_none_or(|next| now < next) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    /// Whether even a program that runs once should wait for the second attempt.
    pub(crate) fn is_worth_a_second(&self) -> bool {
        self.failures == 1 && self.may_be_a_race
    }

    /// `was_counted` tells whether the token's flags now show it nearer to locking the PIN.
    pub(crate) fn record(
        &mut self,
        outcome: Result<(), Error>,
        was_counted: impl FnOnce() -> bool,
        now: Instant,
    ) -> Result<(), HsmError> {
        use RvError::{PinExpired, PinIncorrect, PinInvalid, PinLenRange, PinLocked, UserAlreadyLoggedIn};
        let failure = match outcome {
            Ok(()) | Err(Error::Pkcs11(UserAlreadyLoggedIn, _)) => {
                *self = Self::default();
                return Ok(());
            }
            Err(failure) => failure,
        };
        self.failures += 1;
        let (error, pause) = match &failure {
            Error::Pkcs11(code @ (PinIncorrect | PinInvalid | PinLenRange | PinExpired | PinLocked), _) => {
                (HsmError::PinRefused(name(code)), None)
            }
            _ if was_counted() => (HsmError::PinRefused(words(&failure)), None),
            _ if self.failures == 1 => (HsmError::Login(words(&failure)), Some(FIRST_PAUSE)),
            _ => (
                HsmError::Login(words(&failure)),
                Some(SECOND_PAUSE * 4_u32.pow((self.failures - 2).min(12))),
            ),
        };
        self.may_be_a_race = pause.is_some()
            && matches!(failure, Error::Pkcs11(RvError::UserPinNotInitialized | RvError::GeneralError, _));
        self.last = Some((error.clone(), pause.map(|pause| now + pause)));
        Err(error)
    }
}

#[cfg(test)]
mod tests {
    use cryptoki::context::Function;

    use super::*;

    fn attempts_in_a_day(code: fn() -> RvError) -> Vec<u64> {
        let mut logins = Logins::default();
        let start = Instant::now();
        let mut is_tried = |&second: &u64| {
            let now = start + Duration::from_secs(second);
            logins.allow(now).is_ok()
                && logins.record(Err(Error::Pkcs11(code(), Function::Login)), || false, now).is_err()
        };
        (0..86_400).filter(&mut is_tried).collect()
    }

    #[test]
    fn invariant_7_a_refusal_is_final_and_any_other_failure_is_repeated_ever_more_slowly() {
        assert_eq!(attempts_in_a_day(|| RvError::PinIncorrect), [0]);
        assert_eq!(
            attempts_in_a_day(|| RvError::DeviceError),
            [0, 1, 11, 51, 211, 851, 3411, 13_651, 54_611]
        );
    }
}
