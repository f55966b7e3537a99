//! Jobs, which run `wbctl` where the operator itself never goes: at the database, the bucket and the HSM.

use k8s_openapi::api::batch::v1::{
    Job, JobSpec, PodFailurePolicy, PodFailurePolicyOnExitCodesRequirement, PodFailurePolicyRule,
};
use serde_json::Value;
use wb_crd::{CertificateProfile, SigningKey, WalletBackend, to_json};
use wb_jobs::{EXPECT_KEYS_VARIABLE, OUTCOME_VARIABLE, REPORT_VARIABLE};

use super::additions;
use super::configuration::FILE;
use super::pod::{self, Template};
use super::settings::{JOB_CONFIG_KEY, Settings};

pub(crate) const CONTAINER: &str = "wbctl";
/// On a Job: how many results its settings' trial had when it was made.
pub(crate) const AFTER_RESULTS: &str = "walletbackend.dev/after-results";
/// On a Job: `check`, or the SigningKey that it works on.
pub(crate) const SUBJECT: &str = "walletbackend.dev/subject";
pub(crate) const CHECK: &str = "check";

const TERMINATION_LOG: &str = "/dev/termination-log";
const OUTPUT: &str = "--output=/dev/termination-log";

/// What a Job runs.
pub(crate) struct Command {
    arguments: Vec<String>,
    /// What older images would refuse as arguments.
    variables: Vec<(&'static str, String)>,
}

impl From<Vec<String>> for Command {
    fn from(arguments: Vec<String>) -> Self {
        Self { arguments, variables: Vec::new() }
    }
}

pub(crate) fn render(
    backend: &WalletBackend,
    settings: &Settings<'_>,
    name: &str,
    subject: &str,
    Command { arguments, variables }: Command,
) -> Value {
    let spec = &settings.spec;
    let mut wbctl = pod::container(spec, CONTAINER, &[vec!["wbctl".into()], arguments].concat(), "50m");
    pod::set_variable(&mut wbctl, OUTCOME_VARIABLE, "1");
    for (name, value) in variables {
        pod::set_variable(&mut wbctl, name, &value);
    }
    let mut files = pod::copied_files(settings);
    files.push(pod::item(JOB_CONFIG_KEY, FILE));
    let mut sources = vec![pod::from_secret(&settings.name, Some(files))];
    sources.extend(pod::mounted_files(spec));

    let mut template = Template::new(backend, spec, &settings.name, "job", sources);
    template.spec.containers = vec![wbctl];
    // Whether to try again is for the operator to say: a second try of a PIN may lock the partition.
    template.spec.restart_policy = Some("Never".into());
    let annotations = [
        (super::SETTINGS.into(), settings.name.clone()),
        (AFTER_RESULTS.into(), settings.trial.result_count.to_string()),
        (SUBJECT.into(), subject.into()),
    ];
    let mut job = to_json(&Job {
        metadata: super::annotated(backend, name, annotations.into()),
        spec: Some(JobSpec {
            backoff_limit: Some(0),
            active_deadline_seconds: Some(300),
            pod_failure_policy: Some(keeping_the_exit_code()),
            template: template.into(),
            ..Default::default()
        }),
        status: None,
    });
    additions::add(&mut job, &spec.pod, |_| spec.pod.status_publisher_resources.as_ref());
    job
}

/// `expected_keys` are the labels of keys that it must find.
pub(crate) fn check(without_events: bool, expected_keys: Vec<String>) -> Command {
    let mut command = Command::from(["check", "--without-keys", OUTPUT].map(String::from).to_vec());
    if without_events {
        command.arguments.push("--without-events".into());
    }
    if !expected_keys.is_empty() {
        command.variables.push((EXPECT_KEYS_VARIABLE, expected_keys.join("\n")));
    }
    command.variables.push((REPORT_VARIABLE, TERMINATION_LOG.into()));
    command
}

pub(crate) fn newest(series: &[String], except: &str) -> Vec<String> {
    [&["keys", "newest", OUTPUT, &format!("--except={except}"), "--"].map(Into::into), series].concat()
}

pub(crate) fn request_certificate(key: &SigningKey, profile: &CertificateProfile) -> Vec<String> {
    let mut arguments: Vec<String> = ["keys", "csr", OUTPUT].map(Into::into).into();
    // A key that has had a certificate must be found: a new one under its label would be another key.
    if !key.spec.adopted && key.spec.certificate.is_none() && key.spec.activated_at.is_none() {
        arguments.push("--generate".into());
    }
    let usual = [format!("CN={}", kube::ResourceExt::name_any(key))];
    let extensions: Vec<_> = profile.extensions.iter().map(|(oid, value)| format!("{oid}={value}")).collect();
    for (option, values) in [
        ("subject", if profile.subject.is_empty() { &usual[..] } else { &profile.subject }),
        ("dns-name", &profile.dns_names),
        ("uri", &profile.uris),
        ("extended-key-usage", &profile.extended_key_usages),
        ("extension", &extensions),
    ] {
        arguments.extend(values.iter().map(|value| format!("--{option}={value}")));
    }
    [arguments, vec!["--".into(), key.spec.label.clone()]].concat()
}

pub(crate) fn destroy(key: &SigningKey) -> Vec<String> {
    ["keys", "destroy", "--yes", "--", &key.spec.label].map(Into::into).into()
}

/// It puts the exit code into the Job's condition, where that outlives the pod.
fn keeping_the_exit_code() -> PodFailurePolicy {
    let any_failure = PodFailurePolicyOnExitCodesRequirement {
        container_name: Some(CONTAINER.into()),
        operator: "NotIn".into(),
        values: vec![0],
    };
    let rule = PodFailurePolicyRule {
        action: "FailJob".into(),
        on_exit_codes: Some(any_failure),
        on_pod_conditions: None,
    };
    PodFailurePolicy { rules: vec![rule] }
}
