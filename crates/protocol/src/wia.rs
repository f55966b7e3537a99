//! The Wallet Instance Attestation.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use wb_pki::Chain;

use crate::clock;
use crate::jws::Confirmation;
use crate::mdvm::{self, MdvmToken};
use crate::status_list::StatusEntry;

/// The token's `typ`.
pub const TYPE: &str = "oauth-client-attestation+jwt";
/// For how long a WIA's status must outlive the WIA (EUDI TS3 §2.4.2).
pub const MIN_STATUS_MARGIN: SignedDuration = SignedDuration::from_hours(31 * 24);

/// The claims of a WIA. Only `cnf` and `client_status` differ between wallets.
#[derive(Debug, Serialize, Deserialize)]
pub struct Claims {
    /// The backend.
    pub iss: Option<String>,
    /// The client id.
    pub sub: String,
    /// When it was issued.
    pub iat: i64,
    /// When it expires.
    pub exp: i64,
    /// The wallet's key for this attestation.
    pub cnf: Confirmation,
    /// Where revocation will show.
    pub client_status: ClientStatus,
    /// EUDI TS3 §2.3.1, as are the next three.
    pub wallet_name: String,
    /// The wallet solution's version.
    pub wallet_version: String,
    /// How the wallet solution is certified.
    pub wallet_solution_certification_information: String,
    /// Where to read more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wallet_link: Option<String>,
}

/// The `client_status` claim.
#[derive(Debug, Serialize, Deserialize)]
pub struct ClientStatus {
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

/// How long WIAs and their entries last.
#[derive(Clone, Copy, Debug)]
pub struct Lifetimes {
    /// From now to `exp`.
    pub wia: SignedDuration,
    /// From now to `client_status.exp`, before rounding.
    pub client_status: SignedDuration,
    /// From `iat` to now, for verifiers whose clocks are behind.
    pub backdate: SignedDuration,
}

/// The times in one WIA, in whole seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Times {
    /// `iat`.
    pub issued_at: Timestamp,
    /// `exp`.
    pub expires_at: Timestamp,
    /// `client_status.exp`.
    pub status_expires_at: Timestamp,
}

/// Why no WIA could be valid for even a second.
#[derive(Debug, PartialEq, Eq)]
pub enum NoTimeLeft {
    /// The MDVM token is about to turn 24 hours old.
    MdvmToken,
    /// Our certificate has expired, or is not yet valid.
    Certificate,
}

impl Lifetimes {
    /// The times of a WIA issued `now` on the strength of `token`, under `chain`.
    pub fn times(&self, token: &MdvmToken, chain: &Chain, now: Timestamp) -> Result<Times, NoTimeLeft> {
        const DAY: i64 = 24 * 60 * 60;
        let now = clock::from_unix(now.as_second());
        let vouched_until = token.issued_at + mdvm::MAX_AGE - SignedDuration::from_secs(1);
        if vouched_until <= now {
            return Err(NoTimeLeft::MdvmToken);
        }
        if chain.not_after() <= now || chain.not_before() > now {
            return Err(NoTimeLeft::Certificate);
        }
        Ok(Times {
            issued_at: (now - self.backdate).max(chain.not_before()),
            expires_at: (now + self.wia).min(vouched_until).min(chain.not_after()),
            // All of a day's WIAs share it, so it tells no wallet from another.
            status_expires_at: clock::from_unix(
                ((now + self.client_status).as_second() + DAY - 1) / DAY * DAY,
            ),
        })
    }
}

#[cfg(test)]
mod tests {
    use wb_pki::fixture::{Key, Party, after, now};

    use super::*;

    fn times(token_age: i64, certificate_left: i64, backdate: i64) -> Result<Times, NoTimeLeft> {
        let leaf = Party::root("root").certify("leaf", Party::SIGNER, certificate_left);
        let token =
            MdvmToken { key: Key::new().public(), id: None, issued_at: after(-token_age), is_own: false };
        let [wia, client_status, backdate] = [600, 62 * 86_400, backdate].map(SignedDuration::from_secs);
        let late_in_the_second = now() + SignedDuration::from_millis(990);
        Lifetimes { wia, client_status, backdate }.times(
            &token,
            &Chain::read(&mut wb_pki::File::new(leaf.der()), now()).unwrap(),
            late_in_the_second,
        )
    }

    #[test]
    fn iat_is_rounded_down_and_can_be_backdated() {
        assert_eq!(times(0, 9999, 0).unwrap().issued_at, now());
        assert_eq!(times(0, 9999, 30).unwrap().issued_at, after(-30));
    }

    #[test]
    fn a_wia_ends_within_its_certificate_and_a_day_of_the_mdvm_token() {
        let expiry =
            |token_age, certificate_left| times(token_age, certificate_left, 0).map(|t| t.expires_at);
        assert_eq!(expiry(0, 9999), Ok(after(600)));
        assert_eq!(expiry(0, 50), Ok(after(50)));
        assert_eq!(expiry(86_300, 9999), Ok(after(99)));
        assert_eq!(expiry(86_399, 9999), Err(NoTimeLeft::MdvmToken));
        assert_eq!(expiry(0, 0), Err(NoTimeLeft::Certificate));
    }

    #[test]
    fn the_status_ends_at_a_midnight() {
        assert_eq!(now().to_string(), "2027-01-15T08:00:00Z");
        assert_eq!(times(0, 9999, 0).unwrap().status_expires_at.to_string(), "2027-03-19T00:00:00Z");
    }
}
