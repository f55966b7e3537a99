//! The operator's clock, held against the API server's. Keys are activated and destroyed by it.

use anyhow::Context;
use http::header::DATE;
use jiff::fmt::rfc2822::DateTimeParser;
use jiff::{SignedDuration, Timestamp};
use kube::Client;
use kube::client::Body;

/// Far more than a slow answer explains, and far less than a key's delays.
const TOLERANCE: SignedDuration = SignedDuration::from_mins(10);

pub(super) struct Comparison {
    pub(super) now: Timestamp,
    /// How far `now` is ahead of the API server's time.
    pub(super) skew: SignedDuration,
}

impl Comparison {
    pub(super) async fn with_api_server(client: &Client) -> anyhow::Result<Self> {
        let response = client.send(http::Request::get("/version").body(Body::empty())?).await?;
        let date = response.headers().get(DATE).context("the API server's answer has no Date header")?;
        let theirs = DateTimeParser::new().parse_timestamp(date)?;
        let now = Timestamp::now();
        Ok(Self { now, skew: now.duration_since(theirs) })
    }

    /// What to tell people, if the clocks are too far apart to act on either.
    pub(super) fn disagreement(&self) -> Option<String> {
        let direction = if self.skew.is_positive() { "ahead of" } else { "behind" };
        let minutes = self.skew.abs().as_mins();
        (self.skew.abs() > TOLERANCE).then(|| {
            format!(
                "the operator's clock is {minutes} minutes {direction} the API server's; \
                 nothing is changed until they agree"
            )
        })
    }
}
