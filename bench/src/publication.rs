//! How soon revocations are public among many lists, for each store and each release, against ZLIB level 9 of one list.

use std::fmt;
use std::time::Duration;

use serde::Serialize;
use tokio::time::sleep;
use wb_dev::Running;
use wb_display::table;

use crate::country::{self, Country};
use crate::release::Release;
use crate::spread::Spread;
use crate::uploads::Watched;
use crate::usage::Memory;
use crate::{Options, ROUNDS, floors, propagation};

/// Revocations a second.
const QUIET: f64 = 1.0;
pub(crate) const BUSY: f64 = 50.0;

#[derive(Serialize)]
pub(crate) struct Publications(Vec<Figures>);

/// Of one release with one bucket.
#[derive(Serialize)]
struct Figures {
    store: &'static str,
    lists: u32,
    release: &'static str,
    compression_millis: Spread,
    quiet_p50_millis: Spread,
    quiet_p50_to_compression: Spread,
    busy_p99_millis: Spread,
    busy_p99_to_compression: Spread,
    api_server_mib: Spread,
    publisher_mib: Spread,
}

struct Sample {
    compression: f64,
    quiet: f64,
    busy: f64,
    memory: Memory,
}

/// It leaves the country with all of its lists.
pub(crate) async fn measure(
    stack: &mut Running,
    country: &mut Country,
    options: &Options,
) -> anyhow::Result<Publications> {
    let mut figures = Vec::new();
    let folder = Watched::folder(stack.folder.file("bucket"))?;
    for &lists in &options.lists {
        country.grow(stack, lists).await?;
        figures.extend(take_turns(stack, country, &folder, options).await?);
    }
    if let Some(url) = &options.s3 {
        let s3 = Watched::s3(url).await?;
        Release::This.take_over(stack, &s3.variables()).await?;
        country::settle(stack).await?;
        figures.extend(take_turns(stack, country, &s3, options).await?);
        Release::This.take_over(stack, &[]).await?;
        country::settle(stack).await?;
    }
    Ok(Publications(figures))
}

/// This release has the last turn.
async fn take_turns(
    stack: &mut Running,
    country: &mut Country,
    bucket: &Watched,
    options: &Options,
) -> anyhow::Result<Vec<Figures>> {
    let mut turns: Vec<_> = options.releases().into_iter().map(|release| (release, Vec::new())).collect();
    for _ in 0..ROUNDS {
        for (release, turns) in turns.iter_mut().rev() {
            release.take_over(stack, &bucket.variables()).await?;
            turns.push(take_turn(stack, country, bucket, options).await?);
        }
        country::settle(stack).await?;
    }
    let figures = |(release, turns): &(Release, Vec<Sample>)| Figures {
        store: bucket.name,
        lists: country.lists(),
        release: release.name(),
        compression_millis: Spread::of(turns, |sample| sample.compression),
        quiet_p50_millis: Spread::of(turns, |sample| sample.quiet),
        quiet_p50_to_compression: Spread::of(turns, |sample| sample.quiet / sample.compression),
        busy_p99_millis: Spread::of(turns, |sample| sample.busy),
        busy_p99_to_compression: Spread::of(turns, |sample| sample.busy / sample.compression),
        api_server_mib: Spread::of(turns, |sample| sample.memory.api_server_mib),
        publisher_mib: Spread::of(turns, |sample| sample.memory.publisher_mib),
    };
    Ok(turns.iter().map(figures).collect())
}

async fn take_turn(
    stack: &Running,
    country: &mut Country,
    bucket: &Watched,
    &Options { requests, .. }: &Options,
) -> anyhow::Result<Sample> {
    let quiet = country.add_wallets(stack, (requests / 1000) | 1).await?;
    let busy = country.add_wallets(stack, requests / 20).await?;
    // A publisher that has just started reads every list.
    sleep(Duration::from_millis(12) * country.lists()).await;
    Ok(Sample {
        compression: floors::compression_millis(stack)?,
        quiet: propagation::measure(stack, country, bucket, &quiet, QUIET).await?.p50_millis,
        busy: propagation::measure(stack, country, bucket, &busy, BUSY).await?.p99_millis,
        memory: Memory::peak(stack)?,
    })
}

impl fmt::Display for Publications {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.0.iter().map(|figures| {
            [
                figures.store.into(),
                figures.lists.to_string(),
                figures.release.into(),
                format!("{:.0}", figures.compression_millis.median),
                format!("{:.0}", figures.quiet_p50_millis.median),
                figures.quiet_p50_to_compression.to_string(),
                format!("{:.0}", figures.busy_p99_millis.median),
                format!("{:.1}", figures.busy_p99_to_compression),
                format!("{:.0}", figures.publisher_mib.most),
            ]
        });
        let heading = [
            "STORE",
            "LISTS",
            "RELEASE",
            "LEVEL 9 ms",
            "1/s p50 ms",
            "RATIO",
            "50/s p99 ms",
            "RATIO",
            "PUBLISHER MiB",
        ];
        write!(f, "From a revocation to the bucket\n{}", table(heading, rows))
    }
}
