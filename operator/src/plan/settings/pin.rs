//! When a Job may try a PIN whose login has failed. Several settings may hold the same PIN, and share its budget.

use jiff::SignedDuration;
use wb_crd::RETRY_PIN;

use super::{AllSettings, Input, record};
use crate::plan::diagnosis;
use crate::plan::outcome::{Notice, Plan};
use crate::resources::settings::Settings;
use crate::resources::trial::{FailedLogins, HSM, JOB, PinState, Trial};

/// After a failed login. Each further pause is four times the last.
const FIRST_PAUSE: SignedDuration = SignedDuration::from_secs(30);
/// For a PIN that has never worked. A Job may log in twice, and CloudHSM locks after five failures.
const MAX_FAILED_LOGINS: u32 = 2;
const MAX_ANSWERED_REQUESTS: usize = 16;

/// How a Job's login went wrong.
#[derive(Clone, Copy)]
pub(super) enum LoginFailure {
    PinRefused,
    /// The HSM did not say whether the PIN was at fault.
    Unexplained,
    /// The Job's pod is gone, and may have tried it.
    ResultLost,
}

/// The state of the PIN in `tried`, after this failure.
pub(super) fn after_failure(
    input: &Input<'_>,
    all: &AllSettings<'_>,
    tried: &Settings<'_>,
    failure: LoginFailure,
) -> PinState {
    let with_this_pin = all.all.iter().filter(|other| other.has_same_pin_as(tried));
    let earlier: Vec<_> = with_this_pin.filter_map(|other| other.trial.pin.failed_logins()).collect();
    let has_worked = all.in_force().is_some_and(|in_force| in_force.has_same_pin_as(tried));
    let count = earlier.iter().map(|failed| failed.count).max().unwrap_or(0) + 1;
    let failed = FailedLogins { count, answered_requests: answered_requests(input, &earlier) };
    let after_pause = input.now + FIRST_PAUSE * 4_i32.pow((count - 1).min(8));
    match failure {
        // A lost pod says nothing against a PIN that works.
        LoginFailure::ResultLost if has_worked && earlier.is_empty() => PinState::Unsuspected,
        LoginFailure::ResultLost | LoginFailure::Unexplained if has_worked => {
            PinState::RetryAt(after_pause, failed)
        }
        LoginFailure::Unexplained if count < MAX_FAILED_LOGINS => PinState::RetryAt(after_pause, failed),
        // A PIN that the HSM has refused, or that has never worked and has used up its tries.
        LoginFailure::PinRefused | LoginFailure::ResultLost | LoginFailure::Unexplained => {
            PinState::RetryOnRequest(failed)
        }
    }
}

/// Ends each bar for a value of the annotation that is new. Removing it, or going back to an earlier one, ends none.
pub(super) fn answer_retry_request(input: &Input<'_>, plan: &mut Plan, all: &AllSettings<'_>) {
    let Some(request) = input.backend.request(RETRY_PIN) else { return };
    for settings in all.barred() {
        let Some(mut failed) = settings.trial.pin.failed_logins().cloned() else { continue };
        if !failed.answered_requests.contains(request) {
            failed.answered_requests.push(request.clone());
            record(
                plan,
                settings,
                &Trial { pin: PinState::RetryAt(input.now, failed), ..settings.trial.clone() },
            );
        }
    }
}

/// Such settings have had their pause once the bar ends, and are tried at once.
pub(super) fn was_barred_after_last_failure(trial: &Trial) -> bool {
    let PinState::RetryAt(end_of_bar, _) = trial.pin else { return false };
    trial.failed_at.is_none_or(|failed_at| failed_at < end_of_bar)
}

/// Why barred settings stall the backend.
pub(super) fn explain_bar(trial: &Trial) -> Notice {
    let cause = trial.failures.get(HSM).or(trial.failures.get(JOB)).map_or("", String::as_str);
    let request = format!("set the annotation {RETRY_PIN} to a new value");
    if let PinState::RetryAt(time, _) = trial.pin {
        let cause = format!("{cause}; it is tried again at {time}, or sooner if you {request}");
        return diagnosis::of_dependency(HSM, &cause);
    }
    Notice::new(
        "PinRefused",
        format!(
            "no pod is given this PIN: correct the file that spec.hsm.pin names; \
             or, if the HSM takes this PIN by now, {request}. The Job said: {cause}"
        ),
    )
}

/// The annotation's present value counts as answered too: only a change asks for another try.
fn answered_requests(input: &Input<'_>, earlier: &[&FailedLogins]) -> Vec<String> {
    let mut answered = Vec::new();
    for request in earlier.iter().flat_map(|failed| &failed.answered_requests) {
        if !answered.contains(request) {
            answered.push(request.clone());
        }
    }
    answered.drain(..answered.len().saturating_sub(MAX_ANSWERED_REQUESTS));
    answered.push(input.backend.request(RETRY_PIN).cloned().unwrap_or_default());
    answered
}
