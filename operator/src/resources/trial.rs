//! What has come of checking some settings. It is kept on their Secret, so it outlives the operator and the Job.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wb_jobs::Report;

/// On a settings Secret: its [`Trial`], in JSON.
pub(crate) const TRIAL: &str = "walletbackend.dev/trial";
/// The subject of a failure that has to do with the HSM.
pub(crate) const HSM: &str = "hsm";
/// The subject of a failure of which the check has left no report, so that nothing is known of its login.
pub(crate) const JOB: &str = "job";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct Trial {
    /// How many results are recorded. It is in the next Job's name, so no result counts twice.
    #[serde(rename = "results")]
    pub(crate) result_count: u32,
    /// If these settings have ever passed: one more than that of the settings which were in force then.
    /// So those with the highest number are in force.
    pub(crate) passed: Option<u64>,
    /// Of the last check that passed, unless the image is too old to give one.
    pub(crate) report: Option<Report>,
    /// If the last result is a failure.
    pub(crate) failed_at: Option<Timestamp>,
    /// Its causes, by subject as `wbctl check` names them.
    pub(crate) failures: BTreeMap<String, String>,
    #[serde(flatten)]
    pub(crate) pin: PinState,
    /// The service account's annotations, if they work and an earlier operator kept them out of the settings.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) inherited_identity: BTreeMap<String, String>,
}

/// Whether a Job may try the PIN in these settings. An HSM locks a partition after a few wrong ones.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "StoredPinState", into = "StoredPinState")]
pub(crate) enum PinState {
    /// No login with it has failed since it last worked.
    #[default]
    Unsuspected,
    /// It may be wrong. It may be tried again from this time on.
    RetryAt(Timestamp, FailedLogins),
    /// It is wrong, or has used up its tries. It is tried again only if a person asks.
    RetryOnRequest(FailedLogins),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FailedLogins {
    /// How many Jobs in a row.
    pub(crate) count: u32,
    /// The values of the annotation that asks for a retry, which have had theirs. The newest is last.
    pub(crate) answered_requests: Vec<String>,
}

/// As every release of the operator reads and writes it.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct StoredPinState {
    /// The newest of the answered requests, which may be empty. `None` if the PIN is unsuspected.
    pin_refused_under: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    retry_at: Option<Timestamp>,
    failed_logins: u32,
    /// The others.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    answered: Vec<String>,
}

impl PinState {
    /// `None` if it is unsuspected.
    pub(crate) fn failed_logins(&self) -> Option<&FailedLogins> {
        match self {
            Self::Unsuspected => None,
            Self::RetryAt(_, failed) | Self::RetryOnRequest(failed) => Some(failed),
        }
    }

    pub(crate) fn is_suspected(&self) -> bool {
        *self != Self::Unsuspected
    }

    pub(crate) fn may_be_tried(&self, now: Timestamp) -> bool {
        match self {
            Self::Unsuspected => true,
            Self::RetryAt(time, _) => *time <= now,
            Self::RetryOnRequest(_) => false,
        }
    }
}

impl From<StoredPinState> for PinState {
    fn from(
        StoredPinState { pin_refused_under, retry_at, failed_logins, mut answered }: StoredPinState,
    ) -> Self {
        let Some(newest) = pin_refused_under else { return Self::Unsuspected };
        answered.push(newest);
        let failed = FailedLogins { count: failed_logins, answered_requests: answered };
        match retry_at {
            Some(time) => Self::RetryAt(time, failed),
            None => Self::RetryOnRequest(failed),
        }
    }
}

impl From<PinState> for StoredPinState {
    fn from(state: PinState) -> Self {
        let (retry_at, FailedLogins { count, answered_requests: mut answered }) = match state {
            PinState::Unsuspected => return Self::default(),
            PinState::RetryAt(time, failed) => (Some(time), failed),
            PinState::RetryOnRequest(failed) => (None, failed),
        };
        let newest = answered.pop().unwrap_or_default();
        Self { pin_refused_under: Some(newest), retry_at, failed_logins: count, answered }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use wb_crd::to_json;

    use super::*;

    #[test]
    fn each_state_of_a_pin_is_stored_as_release_0_2_0_stores_it() {
        let time = Timestamp::constant(1_800_000_000, 0);
        let failed = |requests: &[&str]| FailedLogins {
            count: 2,
            answered_requests: requests.iter().map(|&request| request.into()).collect(),
        };
        for (pin, mut stored) in [
            (PinState::Unsuspected, json!({"failedLogins": 0})),
            (PinState::RetryOnRequest(failed(&[""])), json!({"failedLogins": 2, "pinRefusedUnder": ""})),
            (
                PinState::RetryAt(time, failed(&["a", "b"])),
                json!({"failedLogins": 2, "pinRefusedUnder": "b", "answered": ["a"], "retryAt": time}),
            ),
        ] {
            stored["results"] = 0.into();
            stored["failures"] = json!({});
            let trial = Trial { pin, ..Trial::default() };
            assert_eq!(to_json(&trial), stored);
            assert_eq!(serde_json::from_value::<Trial>(stored).unwrap(), trial);
        }
    }
}
