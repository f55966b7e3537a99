//! Recording on a settings Secret how its check ended, or that any Job failed to log in with its PIN.

use std::collections::BTreeMap;

use k8s_openapi::api::batch::v1::Job;
use kube::ResourceExt;

use super::pin::{self, LoginFailure};
use super::{AllSettings, Input, record};
use crate::plan::jobs::Progress;
use crate::plan::outcome::{Notice, Plan};
use crate::resources::SETTINGS;
use crate::resources::job::{AFTER_RESULTS, CHECK, SUBJECT};
use crate::resources::settings::Settings;
use crate::resources::trial::{HSM, JOB, PinState, Trial};

/// The Job is kept until a later pass sees the record.
pub(super) fn record_if_ended(input: &Input<'_>, plan: &mut Plan, job: &Job, all: &AllSettings<'_>) {
    let annotation = |name| job.annotations().get(name).map_or("", String::as_str);
    let Some(settings) = all.all.iter().find(|settings| settings.name == annotation(SETTINGS)) else {
        return;
    };
    // Recording a result raises the count, so a Job that was made at another count is recorded already.
    let is_recorded = settings.trial.result_count.to_string() != annotation(AFTER_RESULTS);
    if is_recorded {
        return;
    }
    let is_a_check = annotation(SUBJECT) == CHECK;
    let (failures, login) = match input.jobs.progress(job) {
        Progress::PinRefused(message) => (by_subject(message, HSM), Some(LoginFailure::PinRefused)),
        Progress::LoginFailed(message) => (by_subject(message, HSM), Some(LoginFailure::Unexplained)),
        // Any other end of a key's Job is for that key to record.
        _ if !is_a_check => return,
        Progress::Lost(message) => (by_subject(message, JOB), Some(LoginFailure::ResultLost)),
        Progress::Failed(message) | Progress::UnknownCommand(message) => (by_subject(message, JOB), None),
        Progress::Succeeded(report) => {
            plan.awaited.insert(job.name_any());
            let message = "the database, the HSM and the bucket work with the new settings";
            return record(plan, settings, &passed(settings, all, &report))
                .tell(Notice::new("CheckPassed", message));
        }
        Progress::Waiting(_) | Progress::Running => return,
    };

    let has_logged_in = !failures.contains_key(HSM) && !failures.contains_key(JOB);
    let pin = match login {
        Some(failure) => pin::after_failure(input, all, settings, failure),
        None if has_logged_in => PinState::Unsuspected,
        None => settings.trial.pin.clone(),
    };
    let result_count = settings.trial.result_count + 1;
    plan.awaited.insert(job.name_any());
    record(
        plan,
        settings,
        &Trial { result_count, failed_at: Some(input.now), failures, pin, ..settings.trial.clone() },
    );
}

/// The trial that puts these settings into force.
fn passed(settings: &Settings<'_>, all: &AllSettings<'_>, report: &str) -> Trial {
    let last_to_pass = all.in_force().and_then(|in_force| in_force.trial.passed);
    Trial {
        result_count: settings.trial.result_count + 1,
        passed: Some(last_to_pass.unwrap_or(0) + 1),
        report: serde_json::from_str(report).ok(),
        ..Trial::default()
    }
}

/// A check that ran to its end leaves its failures as JSON. Any other message is all about one subject.
fn by_subject(message: String, otherwise: &str) -> BTreeMap<String, String> {
    serde_json::from_str(&message).unwrap_or_else(|_| BTreeMap::from([(otherwise.to_owned(), message)]))
}
