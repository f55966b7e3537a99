//! Taking the parts in turn, and what comes of them.

use std::fmt;

use serde::Serialize;
use wb_dev::Running;

use crate::capacity::{self, Capacity};
use crate::cost::{self, Costs};
use crate::country::{Country, ENTRIES_OF_A_WALLET};
use crate::devices::{self, Devices};
use crate::import::{self, Imports};
use crate::key_attestations::{self, KeyAttestations};
use crate::options::{Options, Part};
use crate::publication::{self, Publications};
use crate::release::Release;
use crate::{plot, seed, usage};

/// Every figure of one run. It is displayed as tables.
#[derive(Serialize)]
pub(crate) struct Report {
    machine: String,
    publication: Option<Publications>,
    cost: Option<Costs>,
    import: Option<Imports>,
    devices: Option<Devices>,
    key_attestations: Option<KeyAttestations>,
    #[serde(flatten)]
    capacity: Option<Capacity>,
}

/// Starts the stack, seeds it and measures it. The caller stops it.
pub(crate) async fn measure(stack: &mut Running, options: &Options) -> anyhow::Result<Report> {
    let buffers = format!("shared_buffers={}MB", usage::machine_memory_mib()? / 4);
    stack.start_database(&[&buffers, "max_wal_size=16GB", "checkpoint_timeout=30min"]).await?;
    let mut report = Report {
        machine: usage::machine()?,
        publication: None,
        cost: None,
        import: None,
        devices: None,
        key_attestations: None,
        capacity: None,
    };
    if options.parts.contains(&Part::Import) {
        report.import = Some(import::measure(stack, options).await?);
    }
    if options.parts.iter().all(|&part| part == Part::Import) {
        return Ok(report);
    }
    let bytes = seed::grow(stack, 0..options.accounts[0]).await?;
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
    if options.parts.contains(&Part::Devices) {
        report.devices = Some(devices::measure(stack, options).await?);
    }
    if options.parts.contains(&Part::Keys) {
        report.key_attestations = Some(key_attestations::measure(stack, options).await?);
    }
    Ok(report)
}

impl Report {
    /// Latency against load, in SVG, if capacity was measured.
    pub(crate) fn plot(&self) -> Option<String> {
        self.capacity.as_ref().map(|capacity| plot::latency(&capacity.curve))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, shared by the servers, PostgreSQL, SoftHSM and this client", self.machine)?;
        self.publication.iter().try_for_each(|part| write!(f, "\n\n{part}"))?;
        self.cost.iter().try_for_each(|part| write!(f, "\n\n{part}"))?;
        self.import.iter().try_for_each(|part| write!(f, "\n\n{part}"))?;
        self.capacity.iter().try_for_each(|part| write!(f, "\n\n{part}"))?;
        self.devices.iter().try_for_each(|part| write!(f, "\n\n{part}"))?;
        self.key_attestations.iter().try_for_each(|part| write!(f, "\n\n{part}"))
    }
}
