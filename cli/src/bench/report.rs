//! The figures, and their table.

use std::time::Duration;

use serde::Serialize;

use super::floors::{Floors, Primitives};
use super::population::Operation;
use crate::output::{say, table};

#[derive(Serialize)]
pub(super) struct Report {
    pub(super) machine: String,
    pub(super) floors: Floors,
    pub(super) operations: Vec<Figures>,
    /// First WIAs, at rising shares of their peak rate.
    pub(super) curve: Vec<Latency>,
    pub(super) propagation: Latency,
    pub(super) api_server_mib: f64,
    pub(super) publisher_mib: f64,
    pub(super) scales: Vec<Scale>,
    pub(super) slow_hsm: Option<SlowHsm>,
}

#[derive(Serialize)]
pub(super) struct Figures {
    pub(super) operation: Operation,
    pub(super) rate: f64,
    pub(super) server_micros: f64,
    pub(super) database_micros: f64,
    pub(super) latency: Latency,
}

#[derive(Serialize)]
pub(super) struct Latency {
    pub(super) rate: f64,
    pub(super) p50_millis: f64,
    pub(super) p99_millis: f64,
    pub(super) p999_millis: f64,
}

#[derive(Serialize)]
pub(super) struct Scale {
    pub(super) accounts: u32,
    /// With one entry, and indexes.
    pub(super) bytes_per_account: u64,
    pub(super) ready_seconds: f64,
    pub(super) first_wia_rate: f64,
}

#[derive(Serialize)]
pub(super) struct SlowHsm {
    pub(super) sessions: u32,
    pub(super) signature_seconds: f64,
    pub(super) first_wia_rate: f64,
}

impl Latency {
    pub(super) fn of(rate: f64, mut samples: Vec<Duration>) -> Self {
        samples.sort();
        let at = |permille: usize| {
            samples
                .get((samples.len() * permille).div_ceil(1000).saturating_sub(1))
                .map_or(f64::NAN, |time| time.as_secs_f64() * 1e3)
        };
        Self { rate, p50_millis: at(500), p99_millis: at(990), p999_millis: at(999) }
    }

    pub(super) fn percentiles(&self) -> [f64; 3] {
        [self.p50_millis, self.p99_millis, self.p999_millis]
    }
}

impl Report {
    pub(super) fn print(&self) {
        say(format_args!("{}, shared by the servers, PostgreSQL, SoftHSM and this client\n", self.machine));
        let rows = self.operations.iter().map(|figures| {
            let [rate, server, database, half] =
                [figures.rate, figures.server_micros, figures.database_micros, figures.latency.rate]
                    .map(|value| format!("{value:.0}"));
            let [p50, p99, p999] = figures.latency.percentiles().map(|value| format!("{value:.1}"));
            [figures.operation.name().into(), rate, server, database, half, p50, p99, p999]
        });
        table(
            ["OPERATION", "PEAK /s", "SERVER µs", "DATABASE µs", "AT /s", "p50 ms", "p99 ms", "p99.9 ms"],
            rows,
        );
        say("");
        table(["MEASURE", "FIGURE", "BASELINE", "RATIO"], self.ratios());
        say("");
        let rows = self.scales.iter().map(|scale| {
            let ratio = scale.first_wia_rate / self.scales[0].first_wia_rate;
            [
                scale.accounts.to_string(),
                format!("{:.0}", scale.first_wia_rate),
                format!("{ratio:.2}"),
                format!("{:.2}", scale.ready_seconds),
                scale.bytes_per_account.to_string(),
            ]
        });
        table(["ACCOUNTS", "FIRST WIAS /s", "RATIO", "READY AFTER s", "BYTES EACH"], rows);
        say(format_args!(
            "\nPeak memory: api-server {:.0} MiB, publisher {:.0} MiB",
            self.api_server_mib, self.publisher_mib
        ));
    }

    fn ratios(&self) -> Vec<[String; 4]> {
        let row = |measure: &str, figure: f64, baseline: f64, unit: &str, what: String| {
            [
                measure.into(),
                format!("{figure:.0} {unit}"),
                format!("{baseline:.0} {unit}: {what}"),
                format!("{:.2}", figure / baseline),
            ]
        };
        let (floors, mut rows) = (&self.floors, Vec::new());
        for wia in self.operations.iter().filter(|figures| figures.operation == Operation::FirstWia) {
            for (floor, machine) in [(&floors.cryptography.idle, "idle"), (&floors.cryptography.busy, "busy")]
            {
                let Primitives { verification_micros, signature_micros } = floor;
                let parts = format!(
                    "verifying 3 × {verification_micros:.0}, signing {signature_micros:.0}, other cores {machine}"
                );
                rows.push(row(
                    "api-server CPU per first WIA",
                    wia.server_micros,
                    floor.micros(),
                    "µs",
                    parts,
                ));
            }
            rows.push(row(
                "first WIAs",
                wia.rate,
                floors.statement_rate,
                "/s",
                "pgbench, with the machine to itself".into(),
            ));
        }
        rows.push(row(
            "revocation to bucket, p99",
            self.propagation.p99_millis,
            floors.compression_millis,
            "ms",
            "compressing the list".into(),
        ));
        if let Some(SlowHsm { sessions, signature_seconds, first_wia_rate }) = self.slow_hsm {
            let what = format!("{sessions} sessions at {:.1} ms", signature_seconds * 1e3);
            rows.push(row(
                "first WIAs on a slow HSM",
                first_wia_rate,
                f64::from(sessions) / signature_seconds,
                "/s",
                what,
            ));
        }
        rows
    }
}
