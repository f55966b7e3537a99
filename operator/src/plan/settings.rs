//! Bringing new settings into force, which they are only once a Job has checked them.
//!
//! [`Settings`] are a frozen copy of the spec and of the files that it names, in a Secret of their own. When either
//! changes, the planner takes one of these steps in each pass:
//!
//! 1. It creates a Secret with the new [`content`].
//! 2. It starts a Job that runs `wbctl check` with them, unless their PIN may not be tried ([`pin`]).
//! 3. It records on the Secret how that Job ended ([`results`]). After a failure it goes back to step 2, with a pause.
//!
//! The settings that passed last are *in force*: pods and the keys' Jobs are made from them. So a wrong password or
//! PIN in the spec reaches one Job, and never a serving pod.

mod content;
mod identity;
mod pin;
mod results;

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use wb_crd::{ALLOW_MISSING_KEYS, BackendSpec, Kind, Purpose, WalletBackend};

use self::content::Content;
use super::jobs::{Jobs, Progress};
use super::outcome::{Action, Notice, Plan, Verb};
use super::{challenge, diagnosis};
use crate::observed::{Sources, Workload};
use crate::resources;
use crate::resources::accounts::Accounts;
use crate::resources::job::{self, CHECK};
use crate::resources::settings::Settings;
use crate::resources::trial::{PinState, TRIAL, Trial};

/// Between two checks. An outage that has been mended should not keep people waiting for long.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// If a check changes the service account's [`identity`], which any pod that starts meanwhile gets too.
const LONGEST_PAUSE_FOR_A_NEW_IDENTITY: Duration = Duration::from_secs(600);

pub(super) struct Input<'a> {
    pub(super) backend: &'a WalletBackend,
    /// The Secrets and ConfigMaps that the spec names.
    pub(super) sources: &'a Sources,
    /// The Secrets that the operator has made.
    pub(super) secrets: &'a [Secret],
    pub(super) accounts: Accounts<'a>,
    pub(super) servers: Workload<'a>,
    pub(super) jobs: Jobs<'a>,
    pub(super) now: Timestamp,
}

/// Every settings Secret of a backend, and what this pass has decided about them.
pub(super) struct AllSettings<'a> {
    all: Vec<Settings<'a>>,
    /// The names of those that are on their way into force, or are there, and so must not be deleted.
    pub(super) names_to_keep: Vec<String>,
    /// The name of the first whose check is due or under way.
    being_checked: Option<String>,
    now: Timestamp,
}

pub(super) fn plan<'a>(input: &Input<'a>) -> (Plan, AllSettings<'a>) {
    let mut plan = Plan::new(input.now);
    let mut settings = AllSettings {
        all: input.secrets.iter().filter_map(Settings::read).collect(),
        names_to_keep: Vec::new(),
        being_checked: None,
        now: input.now,
    };
    for job in input.jobs.all {
        results::record_if_ended(input, &mut plan, job, &settings);
    }
    pin::answer_retry_request(input, &mut plan, &settings);

    let mut spec = input.accounts.spec_to_check();
    if spec.mdvm.is_none() && input.servers.runs_without(Purpose::Mdvm) {
        // The outside MDVM stays until pods have a key to replace it with, which an offline CA may take days to certify.
        spec.mdvm = settings.in_force().and_then(|in_force| in_force.spec.mdvm.clone());
    }
    let wanted = advance(input, &mut plan, &mut settings, content::of(&spec, input.sources));
    identity::note_inherited(input, &mut plan, &settings, &spec);
    if wanted.is_some_and(|name| settings.fail_only_for_their_events(&name)) {
        advance_without_new_events(input, &mut plan, &mut settings, &spec);
    }
    recheck_pin_in_force(input, &mut plan, &mut settings);

    for barred in settings.barred() {
        if let PinState::RetryAt(time, _) = barred.trial.pin {
            plan.look_again_at(time);
        }
    }
    (plan, settings)
}

impl<'a> AllSettings<'a> {
    /// Those that passed last. Everything that runs is made from them, whatever is wrong with newer ones.
    pub(super) fn in_force(&self) -> Option<&Settings<'a>> {
        let passed = self.all.iter().filter(|settings| settings.trial.passed.is_some());
        passed.max_by_key(|settings| settings.trial.passed)
    }

    /// Those in force, unless a login with their PIN has failed since. Every new pod would try it.
    pub(super) fn usable(&self) -> Option<&Settings<'a>> {
        self.in_force().filter(|settings| !settings.trial.pin.is_suspected())
    }

    /// Those whose PIN may not be tried now.
    pub(super) fn barred(&self) -> impl Iterator<Item = &Settings<'a>> {
        self.all.iter().filter(|settings| !settings.trial.pin.may_be_tried(self.now))
    }

    /// Those that must be kept, since they hold the count of a PIN's failed logins.
    pub(super) fn with_pin_history(&self) -> impl Iterator<Item = &Settings<'a>> {
        self.all.iter().filter(|settings| {
            let pin = &settings.trial.pin;
            let is_pin_in_use = self.usable().is_some_and(|usable| usable.has_same_pin_as(settings));
            let may_forget = is_pin_in_use && pin.may_be_tried(self.now);
            pin.is_suspected() && !may_forget
        })
    }

    /// They are found by their content, since a name also depends on the challenge key of its day.
    /// Of several, it takes those that have come furthest.
    fn with_content(&self, content: &Content) -> Option<&Settings<'a>> {
        let alike = self.all.iter().filter(|each| each.has_content(content));
        alike.max_by_key(|each| (each.trial.passed, each.trial.result_count, &each.name))
    }

    fn fail_only_for_their_events(&self, name: &str) -> bool {
        self.all.iter().any(|each| each.name == name && each.trial.failures.keys().eq(["events"]))
    }

    fn note_being_checked(&mut self, name: &str) {
        self.being_checked.get_or_insert_with(|| name.into());
    }
}

/// Takes the next step towards having settings with this content in force, or reports what is missing for them.
/// Returns their name if their Secret exists.
fn advance(
    input: &Input<'_>,
    plan: &mut Plan,
    settings: &mut AllSettings<'_>,
    content: Result<Content, Vec<Notice>>,
) -> Option<String> {
    let content = match content {
        Ok(content) => content,
        Err(missing) => {
            plan.stalled.extend(missing);
            return None;
        }
    };
    let Some(wanted) = settings.with_content(&content) else {
        // The challenge key is the secret salt of the name. A new backend has none until the next pass.
        if let Some(salt) = challenge::current_key(input.backend, input.secrets) {
            let secret = resources::immutable_secret(input.backend, "settings", Some(&salt), &content);
            plan.act(Verb::Create, Kind::Secret, &secret);
            settings.names_to_keep.push(secret.name_any());
        }
        plan.progress.push(checking());
        return None;
    };
    let name = wanted.name.clone();
    let is_in_force = settings.in_force().is_some_and(|in_force| in_force.name == name);
    let has_failed_since = wanted.trial.failed_at.is_some();
    if !is_in_force || has_failed_since {
        let check = start_or_await_check(input, plan, wanted, settings);
        if check == Check::DueOrRunning {
            settings.note_being_checked(&name);
        }
    }
    settings.names_to_keep.push(name.clone());
    Some(name)
}

/// While a changed `spec.events` is all that fails the check, every other change goes ahead with the events that
/// are in force.
fn advance_without_new_events(
    input: &Input<'_>,
    plan: &mut Plan,
    settings: &mut AllSettings<'_>,
    spec: &BackendSpec,
) {
    if let Some(in_force) = settings.in_force() {
        let content = content::with_events_of(in_force, spec, input.sources);
        advance(input, plan, settings, content);
    }
}

/// A key's Job may fail to log in with the settings in force, and keys and pods then wait for those. So they are
/// checked again after their pause, even while the spec asks for newer ones that are stuck.
fn recheck_pin_in_force(input: &Input<'_>, plan: &mut Plan, settings: &mut AllSettings<'_>) {
    let Some(in_force) = settings.in_force() else { return };
    let pin = &in_force.trial.pin;
    let is_checked_anyway = settings.names_to_keep.contains(&in_force.name);
    if !pin.is_suspected() || !pin.may_be_tried(input.now) || is_checked_anyway {
        return;
    }
    let check = start_or_await_check(input, plan, in_force, settings);
    if check == Check::DueOrRunning {
        let name = in_force.name.clone();
        settings.note_being_checked(&name);
    }
}

#[derive(PartialEq)]
enum Check {
    DueOrRunning,
    /// Their PIN is barred, or the pause after their last failure is not over.
    NotYet,
}

/// Step 2: the Job that checks `wanted`. The backend's status says how that stands.
fn start_or_await_check(
    input: &Input<'_>,
    plan: &mut Plan,
    wanted: &Settings<'_>,
    settings: &AllSettings<'_>,
) -> Check {
    // A bar holds for a PIN, whichever settings have it.
    if let Some(barred) = settings.barred().find(|other| other.has_same_pin_as(wanted)) {
        plan.stalled.push(pin::explain_bar(&barred.trial));
        return Check::NotYet;
    }
    let trial = &wanted.trial;
    let longest_pause =
        if settings.changes_identity(wanted) { LONGEST_PAUSE_FOR_A_NEW_IDENTITY } else { LONGEST_PAUSE };
    let has_served_its_pause = pin::was_barred_after_last_failure(trial);
    // The pause grows with every result, so it also grows for settings that pass and fail by turns.
    let is_due = trial.failed_at.is_none_or(|failed_at| {
        has_served_its_pause || plan.may_retry(failed_at, trial.result_count, longest_pause)
    });

    let may_start = is_due && input.accounts.is_ready_for(&wanted.spec);
    let progress = may_start.then(|| run_job(input, plan, wanted, settings));
    if let Some(Progress::Waiting(Some(problem))) = progress {
        plan.stalled.push(problem);
    } else if trial.failures.is_empty() || has_served_its_pause {
        plan.progress.push(checking());
    } else {
        let failures = trial.failures.iter().map(|(subject, cause)| diagnosis::of_dependency(subject, cause));
        plan.stalled.extend(failures);
    }
    if is_due { Check::DueOrRunning } else { Check::NotYet }
}

fn run_job(
    input: &Input<'_>,
    plan: &mut Plan,
    wanted: &Settings<'_>,
    settings: &AllSettings<'_>,
) -> Progress {
    let attempt = resources::digest(&(&wanted.name, wanted.trial.result_count));
    let name = format!("{}-check-{attempt}", input.backend.name_any());
    // The brokers are tried only when their own settings change. Their outage must hold up neither a new backend nor
    // a change to anything else.
    let changes_events = settings.in_force().is_some_and(|in_force| !in_force.has_events_of(wanted));
    let without_events = wanted.spec.events.is_some() && !changes_events;
    input.jobs.run(plan, wanted, &name, CHECK, job::check(without_events, keys_in_use(input)))
}

/// The labels that serving pods sign with. The check must find them, or the new settings would start no pod.
fn keys_in_use(&Input { backend, servers, .. }: &Input<'_>) -> Vec<String> {
    if !servers.is_available() || backend.request(ALLOW_MISSING_KEYS).is_some() {
        return Vec::new();
    }
    let annotations = Purpose::all().map(resources::key_annotation);
    annotations.filter_map(|name| servers.template_annotation(&name)).map(Into::into).collect()
}

/// Plans to write this trial on the settings' Secret. The planner acts on it in a later pass, once it has read it.
fn record<'p>(plan: &'p mut Plan, settings: &Settings<'_>, trial: &Trial) -> &'p mut Action {
    let mut secret = settings.secret.clone();
    secret.annotations_mut().insert(TRIAL.into(), wb_crd::to_json(trial).to_string());
    plan.act(Verb::Replace, Kind::Secret, &secret)
}

fn checking() -> Notice {
    Notice::new("Checking", "a Job is trying the database, the HSM and the bucket with the new settings")
}
