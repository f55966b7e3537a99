//! One metric that several workers each have their own of.

use std::fmt;

use prometheus_client::encoding::{EncodeMetric, MetricEncoder};
use prometheus_client::metrics::{MetricType, TypedMetric};

/// Metrics that exist already, as one family. Registered one by one, each would repeat the family's heading.
#[derive(Debug)]
pub struct ByLabel<M> {
    label: &'static str,
    members: Vec<(String, M)>,
}

impl<M> ByLabel<M> {
    /// Each member comes with its value of `label`.
    pub fn new(label: &'static str, members: impl IntoIterator<Item = (impl Into<String>, M)>) -> Self {
        Self { label, members: members.into_iter().map(|(value, metric)| (value.into(), metric)).collect() }
    }
}

impl<M: EncodeMetric + TypedMetric> EncodeMetric for ByLabel<M> {
    fn encode(&self, mut encoder: MetricEncoder<'_>) -> fmt::Result {
        for (value, metric) in &self.members {
            metric.encode(encoder.encode_family(&[(self.label, value.as_str())])?)?;
        }
        Ok(())
    }

    fn metric_type(&self) -> MetricType {
        M::TYPE
    }

    fn is_empty(&self) -> bool {
        self.members.is_empty()
    }
}
