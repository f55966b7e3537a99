//! `wbctl keys selftest`: whether a PKCS#11 module will work.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::bail;
use wb_hsm::Token;
use wb_hsm::selftest::{self, Subject};

use crate::output::say;

/// A call to a network HSM may hang for minutes.
const DEADLINE: Duration = Duration::from_secs(55);

pub(super) fn run(token: Arc<Token>, key: Option<String>, sessions: u32) -> anyhow::Result<()> {
    let scratch = format!("wbctl-selftest-{:016x}", u64::from_ne_bytes(wb_protocol::random::bytes()));
    let leftover = key.is_none().then(|| format!("; if the key {scratch} is left, destroy it"));
    let subject = key.map_or(Subject::Scratch(scratch), Subject::Existing);
    let (report, steps) = mpsc::channel();
    let end = Instant::now() + DEADLINE;
    // At least two, to see that the module takes calls side by side.
    std::thread::spawn(move || {
        selftest::run(&token, &subject, sessions.max(2), |step| drop(report.send(step)))
    });
    let mut failure = None;
    loop {
        match steps.recv_timeout(end.saturating_duration_since(Instant::now())) {
            Ok((step, Ok(detail))) => say(format_args!("ok      {step}: CKR_OK; {detail}")),
            Ok((step, Err(error))) => {
                say(format_args!("FAILED  {step}: {error}"));
                failure = failure.or(Some(error));
            }
            Err(RecvTimeoutError::Timeout) => {
                bail!(
                    "the next step has not ended after {} s{}",
                    DEADLINE.as_secs(),
                    leftover.unwrap_or_default()
                )
            }
            Err(RecvTimeoutError::Disconnected) => return failure.map_or(Ok(()), |error| Err(error.into())),
        }
    }
}
