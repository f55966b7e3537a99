//! `wbctl bench`: a private stack's speed, against the floors measured in the same run.

use std::path::PathBuf;

use anyhow::Context;
use wb_bench::Options;
use wb_dev::{Folder, Running};

use crate::output;

/// Measure the servers on a private stack, against the cost of their cryptography, statement and compression
#[derive(clap::Args)]
#[command(
    after_help = "It needs pgbench, about 700 bytes of disk for each account, and an otherwise idle machine.

Examples:
  wbctl bench --accounts 10000 --requests 2000
  wbctl bench --accounts 1000000,10000000 --json report.json --plot latency.svg"
)]
pub(crate) struct Arguments {
    /// How many accounts the database holds. Everything is measured at the first size, and first WIAs at each
    #[arg(long, value_delimiter = ',', default_value = "1000000")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=200_000_000))]
    accounts: Vec<u32>,
    /// How many requests make one measurement, each from another wallet
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(100..=100_000))]
    requests: u32,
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
}

pub(crate) async fn run(arguments: Arguments) -> anyhow::Result<()> {
    if let Some(config) = &arguments.time_hsm {
        output::json(&wb_bench::time_hsm_here(config)?);
        return Ok(());
    }
    anyhow::ensure!(arguments.accounts.is_sorted_by(|a, b| a < b), "--accounts must rise");
    let options = Options {
        accounts: arguments.accounts,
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
    arguments.plot.iter().try_for_each(|path| output::write(path, report.plot()))
}
