//! The figures of capacity, and their tables.

use std::fmt;

use serde::Serialize;
use wb_display::table;

use crate::floors::Floors;
use crate::latency::Latency;
use crate::population::Operation;
use crate::usage::{Load, Memory};

#[derive(Serialize)]
pub(crate) struct Capacity {
    pub(crate) floors: Floors,
    pub(crate) operations: Vec<Figures>,
    /// First WIAs, at rising shares of their peak rate.
    pub(crate) curve: Vec<Latency>,
    /// While first WIAs are issued at half of their peak rate.
    pub(crate) propagation: Latency,
    #[serde(flatten)]
    pub(crate) memory: Memory,
    pub(crate) scales: Vec<Scale>,
    pub(crate) slow_hsm: Option<SlowHsm>,
}

#[derive(Serialize)]
pub(crate) struct Figures {
    pub(crate) operation: Operation,
    pub(crate) rate: f64,
    #[serde(flatten)]
    pub(crate) load: Load,
    pub(crate) latency: Latency,
}

#[derive(Serialize)]
pub(crate) struct Scale {
    pub(crate) accounts: u32,
    /// With one entry, and indexes.
    pub(crate) bytes_per_account: u64,
    pub(crate) ready_seconds: f64,
    pub(crate) first_wia_rate: f64,
}

#[derive(Serialize)]
pub(crate) struct SlowHsm {
    pub(crate) sessions: u32,
    pub(crate) signature_seconds: f64,
    pub(crate) first_wia_rate: f64,
}

impl fmt::Display for Capacity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.operations.iter().map(|figures| {
            let [rate, server, database, half] = [
                figures.rate,
                figures.load.server_micros,
                figures.load.database_micros,
                figures.latency.rate,
            ]
            .map(|value| format!("{value:.0}"));
            let [p50, p99, p999] = figures.latency.percentiles().map(|value| format!("{value:.1}"));
            [figures.operation.name().into(), rate, server, database, half, p50, p99, p999]
        });
        let heading =
            ["OPERATION", "PEAK /s", "SERVER µs", "DATABASE µs", "AT /s", "p50 ms", "p99 ms", "p99.9 ms"];
        writeln!(f, "{}\n", table(heading, rows))?;
        writeln!(f, "{}\n", table(["MEASURE", "FIGURE", "BASELINE", "RATIO"], self.ratios()))?;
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
        writeln!(
            f,
            "{}\n",
            table(["ACCOUNTS", "FIRST WIAS /s", "RATIO", "READY AFTER s", "BYTES EACH"], rows)
        )?;
        write!(
            f,
            "Peak memory: api-server {:.0} MiB, publisher {:.0} MiB",
            self.memory.api_server_mib, self.memory.publisher_mib
        )
    }
}

impl Capacity {
    fn ratios(&self) -> Vec<[String; 4]> {
        let row = |measure: &str, figure: f64, baseline: f64, unit: &str, what: String| {
            [
                measure.into(),
                format!("{figure:.0} {unit}"),
                format!("{baseline:.0} {unit}: {what}"),
                format!("{:.2}", figure / baseline),
            ]
        };
        let floors = &self.floors;
        let mut rows = Vec::new();
        for wia in self.operations.iter().filter(|figures| figures.operation == Operation::FirstWia) {
            rows.push(row(
                "first WIAs",
                wia.rate,
                floors.statement_rate,
                "/s",
                "pgbench, with the machine to itself".into(),
            ));
        }
        rows.push(row(
            "revocation to bucket, p99, among WIAs",
            self.propagation.p99_millis,
            floors.compression_millis,
            "ms",
            "ZLIB level 9 of one list".into(),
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
