//! Percentiles of latency, at one rate.

use std::time::Duration;

use serde::Serialize;

#[derive(Serialize)]
pub(crate) struct Latency {
    pub(crate) rate: f64,
    pub(crate) p50_millis: f64,
    pub(crate) p99_millis: f64,
    pub(crate) p999_millis: f64,
}

impl Latency {
    pub(crate) fn of(rate: f64, mut samples: Vec<Duration>) -> Self {
        samples.sort();
        let at = |permille: usize| {
            samples
                .get((samples.len() * permille).div_ceil(1000).saturating_sub(1))
                .map_or(f64::NAN, |time| time.as_secs_f64() * 1e3)
        };
        Self { rate, p50_millis: at(500), p99_millis: at(990), p999_millis: at(999) }
    }

    pub(crate) fn percentiles(&self) -> [f64; 3] {
        [self.p50_millis, self.p99_millis, self.p999_millis]
    }
}
