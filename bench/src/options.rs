//! What to measure.

use std::path::PathBuf;

use anyhow::ensure;
use clap::builder::RangedU64ValueParser;
use url::Url;

use crate::country::ENTRIES_OF_A_WALLET;
use crate::release::Release;

/// Measure the servers on a private stack, against the cost of their cryptography, statement and compression
#[derive(clap::Parser)]
#[command(
    version,
    bin_name = "wbctl bench",
    after_help = "It needs pgbench, about 700 bytes of disk for each account (4 kB with the part import), and an otherwise idle machine.

Examples:
  wbctl bench --accounts 10000 --requests 2000
  wbctl bench --parts publication --lists 24,240 --baseline /opt/wallet-backend-0.2.0/bin
  wbctl bench --accounts 1000000,10000000 --json report.json --plot latency.svg"
)]
pub(crate) struct Options {
    /// What to measure
    #[arg(long, value_delimiter = ',', default_value = "publication,cost,capacity,import,devices,keys")]
    pub(crate) parts: Vec<Part>,
    /// How many accounts the database holds. Everything is measured at the first size, and first WIAs and imports at each
    #[arg(long, value_delimiter = ',', default_value = "1000000")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=200_000_000))]
    pub(crate) accounts: Vec<u32>,
    /// How many full lists there are, 1% INVALID. Publication is measured at each number, and all else at the last
    #[arg(long, value_delimiter = ',', default_value = "240")]
    #[arg(value_parser = clap::value_parser!(u32).range(i64::from(ENTRIES_OF_A_WALLET)..=2000))]
    pub(crate) lists: Vec<u32>,
    /// How many requests make one measurement, each from another wallet
    #[arg(long, default_value_t = 10_000, value_parser = RangedU64ValueParser::<usize>::new().range(100..=100_000))]
    pub(crate) requests: usize,
    /// Have the servers of an earlier release, which are in this folder, take turns with these
    #[arg(long, value_name = "FOLDER")]
    pub(crate) baseline: Option<PathBuf>,
    /// Also publish to this bucket, http://HOST:PORT/BUCKET, with 30 ms added to each request. The credentials are
    /// those in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. The lists stay there, under a random prefix
    #[arg(long, value_name = "URL")]
    pub(crate) s3: Option<Url>,
    /// Also measure with this PKCS#11 library, a wrapper of SoftHSM that takes its time to sign
    #[arg(long, value_name = "FILE")]
    pub(crate) slow_hsm: Option<PathBuf>,
    /// Write the report as JSON too
    #[arg(long, value_name = "FILE")]
    pub(crate) json: Option<PathBuf>,
    /// Draw latency against load, in SVG
    #[arg(long, value_name = "FILE")]
    pub(crate) plot: Option<PathBuf>,
    /// Time signatures under this configuration, in a process that has the HSM's environment
    #[arg(long, hide = true)]
    pub(crate) time_hsm: Option<PathBuf>,
    /// Time them now and then, for as long as standard input is open
    #[arg(long, hide = true)]
    pub(crate) until_end_of_input: bool,
}

/// A part of the benchmark.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Part {
    /// The time from a revocation to the bucket
    Publication,
    /// The processor time of a first WIA
    Cost,
    /// Each operation's peak rate and latency
    Capacity,
    /// The time and memory of an import, at each number of accounts
    Import,
    /// The processor time of a renewal on each platform, and a review of as many devices as there are accounts
    Devices,
    /// The processor time of a key attestation
    Keys,
}

impl Options {
    /// Now, and not after minutes of measuring.
    pub(crate) fn check(&self) -> anyhow::Result<()> {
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

    /// This one first.
    pub(crate) fn releases(&self) -> Vec<Release<'_>> {
        [Release::This].into_iter().chain(self.baseline.as_deref().map(Release::Baseline)).collect()
    }
}
