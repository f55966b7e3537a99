//! `wbctl check`: tries everything that the servers depend on, before they do.

mod ownership;
mod waiting;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use futures::future::OptionFuture;
use jiff::Timestamp;
use tokio::time::timeout;
use wb_bucket::{Bucket, Conditions};
use wb_config::{Config, ConnectionLimit, file, tls};
use wb_hsm::{HsmError, Keys, Signer, Token};
use wb_jobs::{EXPECT_KEYS_VARIABLE, NO_BROKER_EXIT_CODE, Outcome, REPORT_VARIABLE, Report, WARNING_PREFIX};
use wb_languages::Languages;
use wb_mdvm::DevicePolicy;
use wb_pki::{Chain, Diagnostic, PublicKey};
use wb_store::{Claim, Names, Store};

use self::waiting::{NoBroker, until_listening};
use crate::ConfigFile;
use crate::output::{self, say};

const DEADLINE: Duration = Duration::from_secs(20);

/// Try the configuration's files, the database, the bucket, the HSM, the keys and the brokers
#[derive(clap::Args)]
#[command(after_help = "It tries the PIN once, and exits with 5 if the HSM refuses it.
It waits a few seconds for what does not listen yet, such as a proxy that starts beside it.
It writes a scratch object to the bucket, and the object `mark` as it stands. It changes nothing else.
Warnings go to standard error, and do not change the exit status.

Example:
  wbctl check --config /etc/wallet-backend/config.toml")]
pub(crate) struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    /// Log in to the HSM, and leave out the signing and challenge keys, which may not exist yet
    #[arg(long)]
    without_keys: bool,
    /// Fail unless the HSM has a key with this label, as when a folder of key files is missing
    #[arg(long, value_name = "LABEL", env = EXPECT_KEYS_VARIABLE, value_delimiter = '\n')]
    expect_key: Vec<String>,
    /// Leave out the brokers and the topic
    #[arg(long)]
    without_events: bool,
    /// How many pairs of api-server and publisher run, to see that the database takes their connections
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    replicas: u32,
    /// Also write the failures to this file, as a JSON object by subject
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[arg(long, env = REPORT_VARIABLE, hide = true)]
    report: Option<PathBuf>,
}

/// What is worth knowing, though it is no failure.
#[derive(Default)]
struct Notes {
    /// Each with its subject.
    warnings: Vec<(&'static str, String)>,
    /// Likewise, for those that hold at this moment only.
    transient: Vec<(&'static str, String)>,
    connection_limit: Option<ConnectionLimit>,
}

/// For each subject, a summary or why it failed.
type Results = Vec<(&'static str, anyhow::Result<String>)>;

pub(crate) async fn run(arguments: Arguments) -> anyhow::Result<u8> {
    let config = Config::load(&arguments.file.config)?;
    wb_hsm::enter_environment(&config.hsm)?;
    let mut notes = Notes::default();
    let results = check_all(&config, &arguments, &mut notes).await;

    let mut failures = BTreeMap::new();
    let mut outcome = Outcome::Succeeded;
    for (subject, result) in results {
        match result {
            Ok(summary) => say(format_args!("ok      {subject}: {summary}")),
            Err(error) => {
                let cause = wb_display::causes(&*error);
                say(format_args!("FAILED  {subject}: {cause}"));
                failures.insert(subject, cause[..cause.floor_char_boundary(700)].to_owned());
                // The HSM's failure has the last word, since the operator must learn of a refused PIN.
                if subject == "hsm" || outcome == Outcome::Succeeded {
                    outcome = crate::outcome_of(&error);
                }
            }
        }
    }
    notes.print(&config, arguments.replicas);
    if let Some(path) = &arguments.output {
        output::write(path, serde_json::to_vec(&failures)?)?;
    }
    if let Some(path) = arguments.report.filter(|_| failures.is_empty()) {
        output::write(&path, serde_json::to_vec(&notes.into_report())?)?;
    }
    Ok(outcome.exit_code())
}

async fn check_all(config: &Config, arguments: &Arguments, notes: &mut Notes) -> Results {
    let policy = files(config, arguments.without_keys);
    let has_events = config.events.is_some() && !arguments.without_events;
    let (fetched, topic, claim, opened_bucket, token) = tokio::join!(
        within_deadline(status_list(&policy)),
        OptionFuture::from(has_events.then(|| within_deadline(events(&arguments.file.config)))),
        within_deadline(database(config, arguments.without_keys, notes)),
        within_deadline(bucket(config)),
        within_deadline(hsm(config, arguments.without_keys, arguments.expect_key.clone())),
    );
    let of_events = topic.map(|result| {
        let (summary, warnings) = result?;
        notes.warnings.extend(warnings.into_iter().map(|warning| ("events", warning)));
        Ok(summary)
    });

    let keys_in_use = token.as_ref().map_or(&[][..], |(_, keys)| keys);
    let of_database = within_deadline(async {
        ownership::of_database(config, claim?, keys_in_use).await?;
        Ok("it is the primary, and this user may write".into())
    })
    .await;
    let of_bucket = within_deadline(async {
        let (bucket, summary) = opened_bucket?;
        if of_database.is_ok() {
            let warning = ownership::of_bucket(config, &bucket).await?;
            notes.transient.extend(warning.map(|text| ("bucket", text.into())));
        }
        Ok(summary)
    })
    .await;

    // A failure would hold up every change to the settings for as long as Google cannot be reached.
    if let Err(error) = fetched {
        let cause = wb_display::causes(&*error);
        notes.warnings.push(("devices", format!("Android's status list cannot be fetched: {cause}")));
    }
    if config.devices.as_ref().is_some_and(|devices| devices.dangerously_allow_emulators) {
        let warning = "dangerously_allow_emulators lets anyone register with no check";
        notes.warnings.push(("devices", warning.into()));
    }
    let of_files = policy.and(check_diagnostics(&mut notes.warnings)).map(|()| "all can be read".into());
    let of_hsm = token.map(|(summary, _)| summary);

    let mut results =
        vec![("files", of_files), ("database", of_database), ("bucket", of_bucket), ("hsm", of_hsm)];
    results.extend(of_events.map(|result| ("events", result)));
    results
}

impl Notes {
    fn print(&self, config: &Config, replicas: u32) {
        let relays = if config.events.is_some() { 2 } else { 0 };
        let shortage = self.connection_limit.as_ref().and_then(|limit| {
            limit.warning(config.database.connections, config.devices.is_some(), replicas, relays)
        });
        let shortage = shortage.map(|text| ("database", text));
        for (subject, warning) in self.warnings.iter().chain(&shortage).chain(&self.transient) {
            eprintln!("WARNING {subject}: {warning}");
        }
    }

    fn into_report(self) -> Report {
        let short =
            |(subject, text): (_, String)| format!("{subject}: {}", &text[..text.floor_char_boundary(400)]);
        Report {
            version: env!("CARGO_PKG_VERSION").into(),
            warnings: self.warnings.into_iter().take(8).map(short).collect(),
            connection_limit: self.connection_limit,
        }
    }
}

async fn within_deadline<T>(check: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    timeout(DEADLINE, check).await.with_context(|| format!("no answer within {} s", DEADLINE.as_secs()))?
}

/// Returns the policy for devices, if there is one.
fn files(config: &Config, without_keys: bool) -> anyhow::Result<Option<Arc<DevicePolicy>>> {
    if !without_keys {
        config.challenges()?;
    }
    Languages::read(&config.revocation_page)?;
    config.admin.as_ref().map(tls::admin_server).transpose()?;
    wb_mdvm::Issuers::new(config)?.check(Timestamp::now())?;
    Ok(config.devices.as_ref().map(DevicePolicy::new).transpose()?)
}

async fn status_list(files: &anyhow::Result<Option<Arc<DevicePolicy>>>) -> anyhow::Result<()> {
    match files {
        Ok(Some(policy)) => policy.try_fetching().await,
        _ => Ok(()),
    }
}

/// On every file that the other checks have read.
fn check_diagnostics(warnings: &mut Vec<(&str, String)>) -> anyhow::Result<()> {
    let mut errors = Vec::new();
    for (file, diagnostic) in file::take_diagnostics() {
        match diagnostic {
            Diagnostic::Error(text) => errors.push(format!("{file}: {text}")),
            Diagnostic::Warning(text) => warnings.push(("files", format!("{file}: {text}"))),
        }
    }
    ensure!(errors.is_empty(), "{}", errors.join("; "));
    Ok(())
}

async fn database(config: &Config, without_keys: bool, notes: &mut Notes) -> anyhow::Result<Claim> {
    // The check of the HSM reports a file that cannot be read.
    let read_chain = || file::chain("status_key.certificate_file", &config.status_key.certificate_file).ok();
    let chain = if without_keys { None } else { read_chain() };
    let store = Store::for_backend(config, 1)?;
    let names = Names::of(config);
    let key = chain.as_ref().map(Chain::key);
    let checkup =
        until_listening("database", async || Ok(store.check(&names, key, Timestamp::now()).await?)).await?;
    notes.warnings.extend(checkup.risks.into_iter().map(|risk| ("database", risk)));
    notes.connection_limit = Some(checkup.connection_limit);
    notes.transient.extend(checkup.wrong_clocks.into_iter().map(|clock| ("clocks", clock)));
    notes.transient.extend(checkup.overdue_work.into_iter().map(|work| ("publication", work)));
    Ok(checkup.claim)
}

async fn bucket(config: &Config) -> anyhow::Result<(Bucket, String)> {
    let bucket = Bucket::new(&config.bucket)?;
    let conditions = until_listening("bucket", async || Ok(bucket.conditions().await?)).await?;
    bucket.list([]).await?;
    bucket.get(wb_protocol::status_list::AGGREGATION).await?;
    let kind = if conditions == Conditions::Unsupported {
        "no conditional writes, so late uploads are healed afterwards"
    } else {
        "conditional writes"
    };
    Ok((bucket, format!("it can be written, listed and read, and has {kind}")))
}

/// Through the relay, which is the only program with a Kafka client. Returns its summary and its warnings.
async fn events(config: &Path) -> anyhow::Result<(String, Vec<String>)> {
    let relay = std::env::current_exe()?.with_file_name("wb-event-relay");
    let mut command = tokio::process::Command::new(&relay);
    command.arg("--check").arg("--config").arg(config).kill_on_drop(true);
    let ask = async || {
        let output = command.output().await.with_context(|| format!("cannot run {}", relay.display()))?;
        let stderr = String::from_utf8_lossy(&output.stderr);
        let cause =
            stderr.lines().last().unwrap_or("the relay ended without a word").trim_start_matches("error: ");
        match output.status.code() {
            Some(0) => Ok(String::from_utf8_lossy(&output.stdout).into_owned()),
            Some(code) if code == i32::from(NO_BROKER_EXIT_CODE) => bail!(NoBroker(cause.into())),
            _ => bail!("{cause}"),
        }
    };
    let report = until_listening("events", ask).await?;
    let warnings = report.lines().filter_map(|line| line.strip_prefix(WARNING_PREFIX)).map(Into::into);
    Ok((report.lines().next().unwrap_or_default().into(), warnings.collect()))
}

/// With the keys that were `expected`.
async fn hsm(
    config: &Config,
    without_keys: bool,
    expected: Vec<String>,
) -> anyhow::Result<(String, Vec<PublicKey>)> {
    let token = Token::new(&config.hsm)?;
    let login = async {
        let open = async || {
            let token = token.clone();
            Ok(tokio::task::spawn_blocking(move || Keys::open(&token)).await??)
        };
        let keys = until_listening("hsm", open).await?;
        let find_keys = move || {
            expected.iter().try_for_each(|label| keys.bare_signer(label).map(drop))?;
            // A module may hold a private key without its public half.
            let public_keys = Vec::from_iter(expected.iter().filter_map(|label| keys.public_key(label).ok()));
            anyhow::Ok((keys, public_keys))
        };
        tokio::task::spawn_blocking(find_keys).await?
    };
    // The open session keeps the login for the keys.
    let (_session, public_keys) = match timeout(DEADLINE - Duration::from_secs(1), login).await {
        Ok(session) => session?,
        Err(_) if wb_hsm::is_logging_in() => return Err(HsmError::Login("no answer in time".into()).into()),
        Err(_) => return std::future::pending().await,
    };
    let mut summary = "the PIN is accepted".to_owned();
    if without_keys {
        return Ok((summary, public_keys));
    }
    for (section, key) in config.signing_keys() {
        let signer = Signer::new(&token, section, key)?;
        let from = signer.chain().not_before();
        let until = signer.chain().not_after();
        ensure!(
            signer.chain().is_valid_at(Timestamp::now()),
            "the chain of {section} is valid only from {from} to {until}"
        );
        signer.start(1);
        signer.first_attempt().await?;
        summary += &format!("; {section} signs, and is certified until {until}");
        if section == "wia_key" && !signer.chain().is_typed_for_wallets() {
            summary += ", though without the QcType 0.4.0.194126.1.2, which some issuers require";
        }
    }
    Ok((summary, public_keys))
}
