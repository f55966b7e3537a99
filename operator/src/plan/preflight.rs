//! New settings come into force only after a Job has tried them, and a refused PIN is never tried twice.

use std::collections::BTreeMap;

use k8s_openapi::api::batch::v1::Job;
use kube::ResourceExt;

use super::jobs::Progress;
use super::{Finding, Planner, Verb, files};
use crate::api::RETRY_PIN;
use crate::kind::Kind;
use crate::resources::job::{self, AFTER_RESULTS, CHECK, SUBJECT};
use crate::resources::settings::{Settings, TRIAL, Trial};
use crate::resources::{self, CONFIG, SETTINGS};

/// An outage that has been mended should not keep people waiting for long.
const MAX_BACK_OFF_SECONDS: i64 = 30;
/// How many Secrets that no pod mounts are kept: with a refused PIN, and again while a rollout is unfinished.
const SPARE_SECRETS: usize = 8;

/// Every settings Secret of a backend.
pub(super) struct AllSettings<'a> {
    all: Vec<Settings<'a>>,
    /// The name of those that the spec asks for, if nothing is missing.
    wanted: Option<String>,
}

impl<'a> AllSettings<'a> {
    /// Those that passed last. Everything that runs is made from them, whatever is wrong with newer ones.
    pub(super) fn in_force(&self) -> Option<&Settings<'a>> {
        self.all
            .iter()
            .filter(|settings| settings.trial.passed.is_some())
            .max_by_key(|settings| settings.trial.passed)
    }
}

impl<'a> Planner<'a> {
    pub(super) fn try_settings(&mut self) -> AllSettings<'a> {
        let seen = self.seen;
        let mut settings =
            AllSettings { all: seen.secrets.iter().filter_map(Settings::read).collect(), wanted: None };
        seen.jobs.iter().for_each(|job| self.record_result(job, &settings));
        let (name, secret) = match files::wanted_settings(seen) {
            Ok(content) => resources::immutable_secret(&seen.backend, "settings", &content),
            Err(missing) => {
                self.plan.stalled.extend(missing);
                return settings;
            }
        };
        match settings.all.iter().find(|settings| settings.name == name) {
            Some(wanted)
                if settings.in_force().is_some_and(|in_force| in_force.name == name)
                    && wanted.trial.failed_at.is_none() => {}
            Some(wanted) => self.try_out(wanted, &settings),
            None => {
                self.act(Verb::Create, Kind::Secret, &secret);
                self.plan.progress.push(checking());
            }
        }
        settings.wanted = Some(name);
        settings
    }

    fn try_out(&mut self, wanted: &Settings<'_>, settings: &AllSettings<'_>) {
        if let Some(refused) =
            settings.all.iter().find(|other| self.is_refused(other) && other.has_login_of(wanted))
        {
            let cause = refused.trial.failures.get("hsm").map_or("", String::as_str);
            let fix = format!(
                "correct the file that spec.hsm.pin names; \
                 or, if the HSM takes this PIN by now, set the annotation {RETRY_PIN} to a new value"
            );
            return self.plan.stalled.push(Finding::new(
                "PinRefused",
                format!("no pod is given this PIN: {fix}. The Job said: {cause}"),
            ));
        }
        let Trial { results, failed_at, ref failures, ref pin_refused_under, .. } = wanted.trial;
        let is_time = failed_at.is_none_or(|at| {
            pin_refused_under.is_some() || self.may_retry(at, results, MAX_BACK_OFF_SECONDS)
        });
        let name = format!("{}-check-{}", self.name(), resources::digest(&(&wanted.name, results)));
        match is_time.then(|| self.await_job(wanted, &name, CHECK, job::check())) {
            Some(Progress::Waiting(Some(trouble))) => self.plan.stalled.push(trouble),
            _ if failures.is_empty() || pin_refused_under.is_some() => self.plan.progress.push(checking()),
            _ => self.plan.stalled.extend(failures.iter().map(|(subject, cause)| failure(subject, cause))),
        }
    }

    fn is_refused(&self, settings: &Settings<'_>) -> bool {
        settings.trial.pin_refused_under.as_ref().is_some_and(|under| *under == self.retry_request())
    }

    fn retry_request(&self) -> String {
        self.seen.request(RETRY_PIN).cloned().unwrap_or_default()
    }

    /// Notes on its settings how a check ended, or that any Job's PIN was refused. The Job stays until that is seen.
    fn record_result(&mut self, job: &Job, all: &AllSettings<'_>) {
        let annotation = |name| job.annotations().get(name).map_or("", String::as_str);
        let is_its = |settings: &&Settings| {
            settings.name == annotation(SETTINGS)
                && settings.trial.results.to_string() == annotation(AFTER_RESULTS)
        };
        let Some(settings) = all.all.iter().find(is_its) else { return };
        let failures = |subject: &str, message: String| {
            serde_json::from_str(&message).unwrap_or_else(|_| BTreeMap::from([(subject.to_owned(), message)]))
        };
        let failed = Trial {
            results: settings.trial.results + 1,
            passed: settings.trial.passed,
            failed_at: Some(self.seen.now),
            ..Trial::default()
        };
        let trial = match (self.progress(job), annotation(SUBJECT) == CHECK) {
            (Progress::PinRefused(message), _) => Trial {
                failures: failures("hsm", message),
                pin_refused_under: Some(self.retry_request()),
                ..failed
            },
            (Progress::Failed(message), true) => Trial { failures: failures("job", message), ..failed },
            (Progress::Succeeded(_), true) => {
                let last = all.in_force().and_then(|in_force| in_force.trial.passed);
                Trial { passed: Some(last.map_or(1, |last| last + 1)), failed_at: None, ..failed }
            }
            _ => return,
        };
        self.plan.awaited.insert(job.name_any());
        let mut secret = settings.secret.clone();
        secret.annotations_mut().insert(TRIAL.into(), crate::api::to_json(&trial).to_string());
        let action = self.act(Verb::Replace, Kind::Secret, &secret);
        if trial.failed_at.is_none() {
            action.tell(Finding::new(
                "CheckPassed",
                "the database, the HSM and the bucket work with the new settings",
            ));
        }
    }

    pub(super) fn drop_unused_secrets(&mut self, settings: &AllSettings<'_>, wanted_config: Option<&str>) {
        let seen = self.seen;
        let mut needed = &seen.in_use(SETTINGS) | &seen.in_use(CONFIG);
        needed.extend(seen.jobs.iter().filter_map(|job| Some(job.annotations().get(SETTINGS)?.as_str())));
        needed.extend(
            [settings.wanted.as_deref(), settings.in_force().map(|in_force| &*in_force.name), wanted_config]
                .into_iter()
                .flatten(),
        );
        let is_unused = |secret: &&k8s_openapi::api::core::v1::Secret| {
            secret.immutable == Some(true) && !needed.contains(&*secret.name_any())
        };
        let mut unused: Vec<_> = seen.secrets.iter().filter(is_unused).collect();
        unused.sort_by_key(|secret| std::cmp::Reverse(secret.creation_timestamp()));
        let is_refused = |name: &str| {
            settings.all.iter().any(|settings| settings.name == name && self.is_refused(settings))
        };
        let (refused, others): (Vec<_>, Vec<_>) =
            unused.into_iter().partition(|secret| is_refused(&secret.name_any()));
        // Until then an old ReplicaSet may still replace one of its pods.
        let spare = if seen.is_rolled_out() { 0 } else { SPARE_SECRETS };
        for secret in refused.into_iter().skip(SPARE_SECRETS).chain(others.into_iter().skip(spare)) {
            self.act(Verb::Delete, Kind::Secret, secret);
        }
    }
}

/// A failure that `wbctl check` or a running server reported, with its fix.
pub(super) fn failure(subject: &str, cause: &str) -> Finding {
    let (reason, fix) = match subject {
        "database" => ("DatabaseUnavailable", "check spec.database, its Secrets, and that the primary is up"),
        "hsm" => ("HsmUnavailable", "check spec.hsm, its Secrets, and that the HSM is up"),
        "bucket" => ("BucketUnavailable", "check spec.bucket, its credentials, and that the store is up"),
        "files" => ("InvalidFile", "correct the Secret or ConfigMap that it comes from"),
        _ => ("CheckFailed", "check spec.image and spec.pod"),
    };
    Finding::new(reason, format!("{}; {fix}", cause.trim()))
}

fn checking() -> Finding {
    Finding::new("Checking", "a Job is trying the database, the HSM and the bucket with the new settings")
}
