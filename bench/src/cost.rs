//! The processor time of a first WIA, finely enough to tell a few percent.
//!
//! A shared machine's speed drifts by a quarter within seconds. So the releases take many short turns, and each
//! turn's figures are divided by the cost of the cryptography as it was timed during that turn.

use std::fmt;

use serde::Serialize;
use wb_dev::Running;
use wb_display::table;

use crate::Options;
use crate::cryptography::Primitives;
use crate::population::{Operation, Population};
use crate::spread::Spread;
use crate::usage::Load;

/// Requests a second: as many as are answered, and the busiest hour of a launch.
const RATES: [Option<f64>; 2] = [None, Some(560.0)];

#[derive(Serialize)]
pub(crate) struct Costs(Vec<Figures>);

/// Of one release at one rate.
#[derive(Serialize)]
struct Figures {
    rate: Option<f64>,
    release: &'static str,
    server_micros: Spread,
    cryptography_micros: Spread,
    server_to_cryptography: Spread,
    /// To the cryptography on an idle machine, just before.
    server_to_idle_cryptography: Spread,
    database_micros: Spread,
    database_to_baseline: Option<Spread>,
}

struct Sample {
    load: Load,
    floor: f64,
    idle_floor: f64,
}

pub(crate) async fn measure(stack: &mut Running, options: &Options) -> anyhow::Result<Costs> {
    let count = options.requests / 4;
    let releases = options.releases();
    let mut people = Population::registered(stack.stack()?, options.requests).await?;
    let mut turns = RATES.map(|_| Vec::from_iter(releases.iter().map(|_| Vec::new())));
    for _ in 0..(options.requests / 900) | 1 {
        for (position, release) in releases.iter().enumerate() {
            release.take_over(stack, &[]).await?;
            // It opens the connections, and has PostgreSQL make its plans.
            people.run(Operation::FirstWia, count / 4, None).await?;
            for (rate, turns) in RATES.into_iter().zip(&mut turns) {
                let count = if rate.is_some() { count / 3 } else { count };
                turns[position].push(take_turn(stack, &mut people, count, rate).await?);
            }
        }
    }

    let mut figures = Vec::new();
    for (rate, turns) in RATES.into_iter().zip(&turns) {
        for (position, (release, own)) in releases.iter().zip(turns).enumerate() {
            let database = |sample: &Sample| sample.load.database_micros / sample.floor;
            figures.push(Figures {
                rate,
                release: release.name(),
                server_micros: Spread::of(own, |sample| sample.load.server_micros),
                cryptography_micros: Spread::of(own, |sample| sample.floor),
                server_to_cryptography: Spread::of(own, |sample| sample.load.server_micros / sample.floor),
                server_to_idle_cryptography: Spread::of(own, |sample| {
                    sample.load.server_micros / sample.idle_floor
                }),
                database_micros: Spread::of(own, |sample| sample.load.database_micros),
                database_to_baseline: turns.get(position + 1).map(|baseline| {
                    Spread::of(own.iter().zip(baseline), |(own, baseline)| database(own) / database(baseline))
                }),
            });
        }
    }
    Ok(Costs(figures))
}

async fn take_turn(
    stack: &Running,
    people: &mut Population,
    count: usize,
    rate: Option<f64>,
) -> anyhow::Result<Sample> {
    let prepared = people.prepare(Operation::FirstWia, count).await?;
    let idle_floor = Primitives::alone(stack, &[]).await?.micros();
    let work = Load::of(stack, "wb-api-server", count, people.send(&prepared, rate));
    let (floor, (load, outcome)) = Primitives::during(stack, work).await?;
    people.check(prepared, &outcome).map(|()| Sample { load, floor: floor.micros(), idle_floor })
}

impl fmt::Display for Costs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.0.iter().map(|figures| {
            [
                figures.rate.map_or("peak".into(), |rate| rate.to_string()),
                figures.release.into(),
                format!("{:.0}", figures.server_micros.median),
                format!("{:.0}", figures.cryptography_micros.median),
                figures.server_to_cryptography.to_string(),
                figures.server_to_idle_cryptography.to_string(),
                format!("{:.0}", figures.database_micros.median),
                figures.database_to_baseline.map(|ratio| ratio.to_string()).unwrap_or_default(),
            ]
        });
        let heading = [
            "AT /s",
            "RELEASE",
            "SERVER µs",
            "FLOOR µs",
            "RATIO",
            "TO IDLE FLOOR",
            "DATABASE µs",
            "TO BASELINE",
        ];
        write!(f, "CPU per first WIA, against its cryptography\n{}", table(heading, rows))
    }
}
