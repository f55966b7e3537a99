//! New settings come into force only after a Job has tried them, and a refused PIN is never tried twice.

mod identity;
mod pin;

use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use wb_crd::{ALLOW_MISSING_KEYS, BackendSpec, Kind, Purpose, WalletBackend};

use self::pin::Mishap;
use super::files::{file, source};
use super::jobs::{Jobs, Progress};
use super::outcome::{Action, Finding, Plan, Verb};
use super::{challenge, trouble};
use crate::observed::{Servers, Sources};
use crate::resources::accounts::Accounts;
use crate::resources::job::{self, AFTER_RESULTS, CHECK, SUBJECT};
use crate::resources::settings::{
    self, JOB_CONFIG_KEY, NamedFile, RELAY_CONFIG_KEY, SPEC_KEY, Settings, TRIAL, Trial, key_for,
};
use crate::resources::{self, SETTINGS, configuration};

/// An outage that has been mended should not keep people waiting for long.
const MAX_BACK_OFF_SECONDS: i64 = 30;
/// A pod that starts during a check of another identity gets that identity.
const MAX_BORROWING_BACK_OFF_SECONDS: i64 = 600;

pub(super) struct Input<'a> {
    pub(super) backend: &'a WalletBackend,
    pub(super) sources: &'a Sources,
    pub(super) secrets: &'a [Secret],
    pub(super) accounts: Accounts<'a>,
    pub(super) servers: Servers<'a>,
    pub(super) jobs: Jobs<'a>,
    pub(super) now: Timestamp,
}

type Content = BTreeMap<String, Vec<u8>>;

/// Every settings Secret of a backend.
pub(super) struct AllSettings<'a> {
    all: Vec<Settings<'a>>,
    /// The names of those that the spec asks for, if nothing is missing, and of any that stand in for them.
    pub(super) wanted: Vec<String>,
    /// The name of the first whose check is due or under way.
    on_trial: Option<String>,
    now: Timestamp,
}

pub(super) fn plan<'a>(input: &Input<'a>) -> (Plan, AllSettings<'a>) {
    let mut plan = Plan::new(input.now);
    let mut settings = AllSettings {
        all: input.secrets.iter().filter_map(Settings::read).collect(),
        wanted: Vec::new(),
        on_trial: None,
        now: input.now,
    };
    input.jobs.all.iter().for_each(|job| record_result(input, &mut plan, job, &settings));
    pin::answer_request(input, &mut plan, &settings);
    let spec = input.accounts.checked_spec();
    pursue(input, &mut plan, &mut settings, wanted_content(&spec, input.sources, None));
    identity::note_inherited(input, &mut plan, &settings, &spec);
    // While changed events fail their check, every other change goes ahead with those that are in force.
    let wanted = settings.all.iter().find(|each| settings.wanted.contains(&each.name));
    if let Some(old) = settings.in_force()
        && wanted.is_some_and(|wanted| wanted.trial.failures.keys().eq(["events"]))
    {
        let spec = BackendSpec { events: old.spec.events.clone(), ..spec };
        let content = wanted_content(&spec, input.sources, Some(old));
        pursue(input, &mut plan, &mut settings, content);
    }
    // Keys and pods wait for those in force, so a failed login must not outlast its pause while newer ones are stuck.
    if let Some(old) = settings.in_force().filter(|old| old.trial.pin_refused_under.is_some())
        && !settings.wanted.contains(&old.name)
        && !pin::is_barred(&old.trial, input.now)
        && try_out(input, &mut plan, old, &settings)
    {
        let name = old.name.clone();
        settings.on_trial.get_or_insert(name);
    }
    settings.barred().filter_map(|barred| barred.trial.retry_at).for_each(|at| _ = plan.is_due(at));
    (plan, settings)
}

/// Takes the next step towards having settings with this content in force.
fn pursue(
    input: &Input<'_>,
    plan: &mut Plan,
    settings: &mut AllSettings<'_>,
    content: Result<Content, Vec<Finding>>,
) {
    let content = match content {
        Ok(content) => content,
        Err(missing) => return plan.stalled.extend(missing),
    };
    // By content, since the salt of a name changes with the challenge key.
    let alike = settings.all.iter().filter(|each| each.has_content(&content));
    let Some(wanted) = alike.max_by_key(|each| (each.trial.passed, each.trial.results, &each.name)) else {
        if let Some(salt) = challenge::current_key(input.backend, input.secrets) {
            let (name, secret) =
                resources::immutable_secret(input.backend, "settings", Some(&salt), &content);
            plan.act(Verb::Create, Kind::Secret, &secret);
            settings.wanted.push(name);
        }
        return plan.progress.push(checking());
    };
    let name = wanted.name.clone();
    let is_in_force = settings.in_force().is_some_and(|in_force| in_force.name == name);
    let needs_trial = !is_in_force || wanted.trial.failed_at.is_some();
    if needs_trial && try_out(input, plan, wanted, settings) {
        settings.on_trial.get_or_insert(name.clone());
    }
    settings.wanted.push(name);
}

impl<'a> AllSettings<'a> {
    /// Those that passed last. Everything that runs is made from them, whatever is wrong with newer ones.
    pub(super) fn in_force(&self) -> Option<&Settings<'a>> {
        self.all
            .iter()
            .filter(|settings| settings.trial.passed.is_some())
            .max_by_key(|settings| settings.trial.passed)
    }

    /// Those in force, unless the HSM has since refused their PIN, which every new pod would try.
    pub(super) fn usable(&self) -> Option<&Settings<'a>> {
        self.in_force().filter(|settings| settings.trial.pin_refused_under.is_none())
    }

    /// Those whose PIN may not be tried now.
    pub(super) fn barred(&self) -> impl Iterator<Item = &Settings<'a>> {
        self.all.iter().filter(|settings| pin::is_barred(&settings.trial, self.now))
    }

    /// Those, and the others that hold the history of a PIN that has not worked since.
    pub(super) fn remembered(&self) -> impl Iterator<Item = &Settings<'a>> {
        let is_open = |each: &Settings<'_>| !self.usable().is_some_and(|usable| usable.has_login_of(each));
        let failed = self.all.iter().filter(|settings| settings.trial.pin_refused_under.is_some());
        failed.filter(move |settings| pin::is_barred(&settings.trial, self.now) || is_open(settings))
    }
}

/// The content of the settings that the spec asks for, or all that is missing for it.
/// With `events_from`, the brokers' files are those of other settings.
fn wanted_content(
    spec: &BackendSpec,
    sources: &Sources,
    events_from: Option<&Settings<'_>>,
) -> Result<Content, Vec<Finding>> {
    let (mut content, mut missing) = (events_from.map(Settings::event_files).unwrap_or_default(), Vec::new());
    let is_kept = |named: &NamedFile| events_from.is_some() && named.path.starts_with("events/");
    for named in settings::copied_files(spec).into_iter().filter(|named| !is_kept(named)) {
        match file(sources, named.field, &named.file) {
            Ok(bytes) => drop(content.insert(key_for(&named.path), bytes.to_vec())),
            Err(finding) => missing.push(finding),
        }
    }
    for named in settings::copied_secrets(spec) {
        match source(sources, named.field, &(Kind::Secret, named.secret)) {
            Ok(files) => content.extend(
                files.iter().map(|(key, bytes)| (key_for(&format!("{}/{key}", named.folder)), bytes.clone())),
            ),
            Err(finding) => missing.push(finding),
        }
    }
    missing.extend(
        settings::mounted_files(spec)
            .iter()
            .filter_map(|named| file(sources, named.field, &named.file).err()),
    );
    match configuration::config(spec, ["no WIA key", "no status key"]) {
        Ok(config) => {
            content.extend([
                (JOB_CONFIG_KEY.into(), config.to_toml().into()),
                (SPEC_KEY.into(), settings::frozen(spec)),
            ]);
            content
                .extend(configuration::relay_file(config).map(|toml| (RELAY_CONFIG_KEY.into(), toml.into())));
        }
        Err(error) => missing.push(Finding::new(
            "InvalidSpec",
            format!("the servers would refuse their configuration: {error}"),
        )),
    }
    missing.dedup();
    if missing.is_empty() { Ok(content) } else { Err(missing) }
}

/// Returns whether their check is due or under way.
fn try_out(input: &Input<'_>, plan: &mut Plan, wanted: &Settings<'_>, settings: &AllSettings<'_>) -> bool {
    if let Some(barred) = settings.barred().find(|other| other.has_login_of(wanted)) {
        let finding = pin::explain(plan, &barred.trial);
        plan.stalled.push(finding);
        return false;
    }
    let Trial { results, failed_at, ref failures, .. } = wanted.trial;
    let is_lifted = pin::is_lifted(&wanted.trial);
    let most =
        if settings.is_borrowed_for(wanted) { MAX_BORROWING_BACK_OFF_SECONDS } else { MAX_BACK_OFF_SECONDS };
    let is_time = failed_at.is_none_or(|at| is_lifted || plan.may_retry(at, results, most));
    let name = format!("{}-check-{}", input.backend.name_any(), resources::digest(&(&wanted.name, results)));
    // The brokers' outage must hold up neither a new backend nor a change to anything else.
    let without_events =
        wanted.spec.events.is_some() && settings.in_force().is_none_or(|old| old.has_events_of(wanted));
    match (is_time && input.accounts.is_ready_for(&wanted.spec))
        .then(|| input.jobs.run(plan, wanted, &name, CHECK, job::check(without_events, keys_in_use(input))))
    {
        Some(Progress::Waiting(Some(trouble))) => plan.stalled.push(trouble),
        _ if failures.is_empty() || is_lifted => plan.progress.push(checking()),
        _ => plan
            .stalled
            .extend(failures.iter().map(|(subject, cause)| trouble::of_dependency(subject, cause))),
    }
    is_time
}

/// The labels that working pods sign with. Settings under which these are missing would start no pod.
fn keys_in_use(&Input { backend, servers, .. }: &Input<'_>) -> Vec<String> {
    let is_serving =
        servers.deployment.is_some_and(|each| each["status"]["availableReplicas"].as_i64() > Some(0));
    let labels =
        Purpose::ALL.iter().filter_map(|&purpose| servers.template_has(&resources::key_annotation(purpose)));
    labels.filter(|_| is_serving && backend.request(ALLOW_MISSING_KEYS).is_none()).map(Into::into).collect()
}

/// Notes on its settings how a check ended, or that any Job's login failed. The Job stays until that is seen.
fn record_result(input: &Input<'_>, plan: &mut Plan, job: &Job, all: &AllSettings<'_>) {
    let annotation = |name| job.annotations().get(name).map_or("", String::as_str);
    let is_its = |settings: &&Settings| {
        settings.name == annotation(SETTINGS)
            && settings.trial.results.to_string() == annotation(AFTER_RESULTS)
    };
    let Some(settings) = all.all.iter().find(is_its) else { return };
    let failed = |subject: &str, message: String, mishap: Option<Mishap>| {
        let failures: BTreeMap<_, _> = serde_json::from_str(&message)
            .unwrap_or_else(|_| BTreeMap::from([(subject.to_owned(), message)]));
        let pin = match mishap {
            Some(mishap) => pin::after(input, all, settings, mishap),
            // Nothing new is known of the PIN.
            None if failures.contains_key("hsm") || failures.contains_key("job") => settings.trial.clone(),
            None => Trial::default(),
        };
        let Trial { results, passed, report, inherited_identity, .. } = settings.trial.clone();
        Trial {
            results: results + 1,
            passed,
            report,
            inherited_identity,
            failed_at: Some(input.now),
            failures,
            ..pin
        }
    };
    let trial = match (input.jobs.progress(job), annotation(SUBJECT) == CHECK) {
        (Progress::PinRefused(message), _) => failed("hsm", message, Some(Mishap::Refused)),
        (Progress::LoginFailed(message), _) => failed("hsm", message, Some(Mishap::Failed)),
        (Progress::Lost(message), true) => failed("job", message, Some(Mishap::Lost)),
        (Progress::Failed(message), true) => failed("job", message, None),
        (Progress::Succeeded(report), true) => {
            let last = all.in_force().and_then(|in_force| in_force.trial.passed);
            Trial {
                results: settings.trial.results + 1,
                passed: Some(last.unwrap_or(0) + 1),
                report: serde_json::from_str(&report).ok(),
                ..Trial::default()
            }
        }
        _ => return,
    };
    plan.awaited.insert(job.name_any());
    let action = record(plan, settings, &trial);
    if trial.failed_at.is_none() {
        action.tell(Finding::new(
            "CheckPassed",
            "the database, the HSM and the bucket work with the new settings",
        ));
    }
}

fn record<'p>(plan: &'p mut Plan, settings: &Settings<'_>, trial: &Trial) -> &'p mut Action {
    let mut secret = settings.secret.clone();
    secret.annotations_mut().insert(TRIAL.into(), wb_crd::to_json(trial).to_string());
    plan.act(Verb::Replace, Kind::Secret, &secret)
}

fn checking() -> Finding {
    Finding::new("Checking", "a Job is trying the database, the HSM and the bucket with the new settings")
}
