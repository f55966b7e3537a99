//! The id that ties an answer to its line in the log.

use axum::http::HeaderMap;
use wb_protocol::random;

/// The trace id of a valid `traceparent`, or else a new one.
pub fn trace_id(headers: &HeaderMap) -> String {
    let given = headers.get("traceparent").and_then(|value| value.to_str().ok()).and_then(trace_of);
    given.map_or_else(|| format!("{:032x}", u128::from_ne_bytes(random::bytes())), Into::into)
}

/// W3C Trace Context §3.2: `version-trace-parent-flags`, to which a later version may add.
fn trace_of(traceparent: &str) -> Option<&str> {
    let mut parts = traceparent.split('-');
    let is_hex = |part: &str| part.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    let mut hex = |length| parts.next().filter(|part| part.len() == length && is_hex(part));
    let (version, trace, parent, _flags) = (hex(2)?, hex(32)?, hex(16)?, hex(2)?);
    let is_set = |id: &str| id.bytes().any(|byte| byte != b'0');
    let fits_version = version != "ff" && (version != "00" || parts.next().is_none());
    (fits_version && is_set(trace) && is_set(parent)).then_some(trace)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_valid_traceparent_gives_the_trace_id() {
        let (trace, parent) = ("a1".repeat(16), "b2".repeat(8));
        for valid in [format!("00-{trace}-{parent}-01"), format!("01-{trace}-{parent}-00-more")] {
            assert_eq!(trace_of(&valid), Some(&*trace));
        }
        for invalid in [
            format!("00-{trace}-{parent}-01-more"),
            format!("ff-{trace}-{parent}-01"),
            format!("00-{}-{parent}-01", trace.to_uppercase()),
            format!("00-{}-{parent}-01", "0".repeat(32)),
            format!("00-{trace}-{}-01", "0".repeat(16)),
            format!("00-{trace}"),
        ] {
            assert_eq!(trace_of(&invalid), None, "{invalid}");
        }
    }
}
