//! The benchmark: a private stack's speed, against floors and an earlier release that are measured in the same run.

mod capacity;
mod cost;
mod country;
mod cryptography;
mod driver;
mod floors;
mod import;
mod latency;
mod plot;
mod population;
mod propagation;
mod psql;
mod publication;
mod release;
mod seed;
mod spread;
mod uploads;
mod usage;

use std::fmt;
use std::path::PathBuf;

use serde::Serialize;
use url::Url;
use wb_dev::Running;

use self::capacity::Capacity;
use self::cost::Costs;
use self::country::Country;
pub use self::country::ENTRIES_OF_A_WALLET;
pub use self::cryptography::Primitives;
pub use self::driver::Progress;
use self::import::Imports;
use self::publication::Publications;
use self::release::Release;

/// Of a measurement that a ratio rests on.
const ROUNDS: usize = 3;

/// What to measure.
pub struct Options {
    /// Which parts.
    pub parts: Vec<Part>,
    /// Rising sizes of the database. Everything is measured at the first, and first WIAs at each.
    pub accounts: Vec<u32>,
    /// Rising numbers of full lists. Publication is measured at each, and everything else at the last.
    pub lists: Vec<u32>,
    /// How many requests make one measurement.
    pub requests: usize,
    /// The folder of an earlier release's programs.
    pub baseline: Option<PathBuf>,
    /// A bucket on an S3 server, as `http://HOST:PORT/BUCKET`.
    pub s3: Option<Url>,
    /// A PKCS#11 library that takes its time to sign.
    pub slow_hsm: Option<PathBuf>,
    /// Shows how far a step has come.
    pub progress: Progress,
}

/// A part of the benchmark.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Part {
    /// The time from a revocation to the bucket
    Publication,
    /// The processor time of a first WIA
    Cost,
    /// Each operation's peak rate and latency
    Capacity,
    /// The time and memory of an import, at each number of accounts
    Import,
}

/// Every figure of one run. It is displayed as tables.
#[derive(Serialize)]
pub struct Report {
    machine: String,
    publication: Option<Publications>,
    cost: Option<Costs>,
    import: Option<Imports>,
    #[serde(flatten)]
    capacity: Option<Capacity>,
}

/// Starts the stack, seeds it and measures it. The caller stops it.
pub async fn measure(stack: &mut Running, options: &Options) -> anyhow::Result<Report> {
    let buffers = format!("shared_buffers={}MB", usage::machine_memory_mib()? / 4);
    stack.start_database(&[&buffers, "max_wal_size=16GB", "checkpoint_timeout=30min"]).await?;
    let mut report =
        Report { machine: usage::machine()?, publication: None, cost: None, import: None, capacity: None };
    if options.parts.contains(&Part::Import) {
        report.import = Some(import::measure(stack, options).await?);
    }
    if options.parts.iter().all(|&part| part == Part::Import) {
        return Ok(report);
    }
    let bytes = seed::grow(stack, 0..options.accounts[0], options.progress).await?;
    let mut country = Country::new(stack)?;
    Release::This.take_over(stack, &[]).await?;
    if options.parts.contains(&Part::Publication) {
        report.publication = Some(publication::measure(stack, &mut country, options).await?);
    } else {
        country.grow(stack, options.lists.last().copied().unwrap_or(ENTRIES_OF_A_WALLET)).await?;
    }
    if options.parts.contains(&Part::Cost) {
        report.cost = Some(cost::measure(stack, options).await?);
    }
    if options.parts.contains(&Part::Capacity) {
        report.capacity = Some(capacity::measure(stack, &mut country, bytes, options).await?);
    }
    Ok(report)
}

impl Options {
    /// This one first.
    fn releases(&self) -> Vec<Release<'_>> {
        [Release::This].into_iter().chain(self.baseline.as_deref().map(Release::Baseline)).collect()
    }
}

impl Report {
    /// Latency against load, in SVG, if capacity was measured.
    pub fn plot(&self) -> Option<String> {
        self.capacity.as_ref().map(|capacity| plot::latency(&capacity.curve))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, shared by the servers, PostgreSQL, SoftHSM and this client", self.machine)?;
        self.publication.iter().try_for_each(|part| write!(f, "\n\n{part}"))?;
        self.cost.iter().try_for_each(|part| write!(f, "\n\n{part}"))?;
        self.import.iter().try_for_each(|part| write!(f, "\n\n{part}"))?;
        self.capacity.iter().try_for_each(|part| write!(f, "\n\n{part}"))
    }
}
