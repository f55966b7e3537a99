//! `wbctl bench`: a private stack's speed, against the floors measured in the same run.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use url::Url;
use wb_bench::{ENTRIES_OF_A_WALLET, Options, Part, Primitives};
use wb_dev::{Folder, Running};

use crate::output;

/// Measure the servers on a private stack, against the cost of their cryptography, statement and compression
#[derive(clap::Args)]
#[command(
    after_help = "It needs pgbench, about 700 bytes of disk for each account (4 kB with the part import), and an otherwise idle machine.

Examples:
  wbctl bench --accounts 10000 --requests 2000
  wbctl bench --parts publication --lists 24,240 --baseline /opt/wallet-backend-0.2.0/bin
  wbctl bench --accounts 1000000,10000000 --json report.json --plot latency.svg"
)]
pub(crate) struct Arguments {
    /// What to measure
    #[arg(long, value_delimiter = ',', default_value = "publication,cost,capacity,import")]
    parts: Vec<Part>,
    /// How many accounts the database holds. Everything is measured at the first size, and first WIAs and imports at each
    #[arg(long, value_delimiter = ',', default_value = "1000000")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=200_000_000))]
    accounts: Vec<u32>,
    /// How many full lists there are, 1% INVALID. Publication is measured at each number, and all else at the last
    #[arg(long, value_delimiter = ',', default_value = "240")]
    #[arg(value_parser = clap::value_parser!(u32).range(i64::from(ENTRIES_OF_A_WALLET)..=2000))]
    lists: Vec<u32>,
    /// How many requests make one measurement, each from another wallet
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(100..=100_000))]
    requests: u32,
    /// Have the servers of an earlier release, which are in this folder, take turns with these
    #[arg(long, value_name = "FOLDER")]
    baseline: Option<PathBuf>,
    /// Also publish to this bucket, http://HOST:PORT/BUCKET, with 30 ms added to each request. The credentials are
    /// those in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. The lists stay there, under a random prefix
    #[arg(long, value_name = "URL")]
    s3: Option<Url>,
    /// Also measure with this PKCS#11 library, a wrapper of SoftHSM that takes its time to sign
    #[arg(long, value_name = "FILE")]
    slow_hsm: Option<PathBuf>,
    /// Write the report as JSON too
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Draw latency against load, in SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Time signatures under this configuration, in a process that has the HSM's environment
    #[arg(long, hide = true)]
    time_hsm: Option<PathBuf>,
    /// Time them now and then, for as long as standard input is open
    #[arg(long, hide = true)]
    until_end_of_input: bool,
}

pub(crate) async fn run(arguments: Arguments) -> anyhow::Result<()> {
    if let Some(config) = &arguments.time_hsm {
        output::json(&Primitives::here(config, arguments.until_end_of_input)?);
        return Ok(());
    }
    arguments.check()?;
    let options = Options {
        parts: arguments.parts,
        accounts: arguments.accounts,
        lists: arguments.lists,
        baseline: arguments.baseline,
        s3: arguments.s3,
        requests: arguments.requests as usize,
        slow_hsm: arguments.slow_hsm,
        progress: output::progress,
    };
    let (stop, folder) = (wb_service::stop_on_signal()?, tempfile::tempdir()?);
    let mut stack = Running::new(Folder::open(folder.path(), false)?);
    let report = stop.run_until_cancelled(wb_bench::measure(&mut stack, &options)).await;
    stack.stop().await;
    let report = report.context("interrupted")??;
    output::say(&report);
    arguments.json.iter().try_for_each(|path| output::write(path, serde_json::to_string_pretty(&report)?))?;
    arguments.plot.zip(report.plot()).into_iter().try_for_each(|(path, plot)| output::write(&path, plot))
}

impl Arguments {
    /// Now, and not after minutes of measuring.
    fn check(&self) -> anyhow::Result<()> {
        ensure!(self.accounts.is_sorted_by(|a, b| a < b), "--accounts must rise");
        ensure!(self.lists.is_sorted_by(|a, b| a < b), "--lists must rise");
        ensure!(
            self.plot.is_none() || self.parts.contains(&Part::Capacity),
            "--plot needs the part capacity"
        );
        for name in ["wb-api-server", "wb-status-publisher"] {
            ensure!(
                self.baseline.as_ref().is_none_or(|folder| folder.join(name).is_file()),
                "--baseline has no {name}"
            );
        }
        if let Some(url) = &self.s3 {
            ensure!(url.scheme() == "http" && url.path() != "/", "--s3 must be http://HOST:PORT/BUCKET");
            ensure!(std::env::var_os("AWS_ACCESS_KEY_ID").is_some(), "--s3 needs AWS_ACCESS_KEY_ID");
        }
        Ok(())
    }
}
