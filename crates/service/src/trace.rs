//! The id that ties an answer to its line in the log.

use axum::http::HeaderMap;
use wb_protocol::random;

/// The caller's place in a trace.
#[derive(Debug, PartialEq)]
pub struct TraceParent {
    /// The trace's id.
    pub trace: u128,
    /// The id of the caller's span.
    pub span: u64,
    /// Whether the caller records it.
    pub is_sampled: bool,
}

/// The trace id of a valid `traceparent`, or else a new one.
pub fn trace_id(headers: &HeaderMap) -> String {
    let id =
        trace_parent(headers).map_or_else(|| u128::from_ne_bytes(random::bytes()), |parent| parent.trace);
    format!("{id:032x}")
}

/// What a valid `traceparent` says.
pub fn trace_parent(headers: &HeaderMap) -> Option<TraceParent> {
    parse(headers.get("traceparent")?.to_str().ok()?)
}

/// W3C Trace Context §3.2: `version-trace-parent-flags`, to which a later version may add.
fn parse(traceparent: &str) -> Option<TraceParent> {
    let mut parts = traceparent.split('-');
    let is_hex = |part: &str| part.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    let mut hex = |length| {
        u128::from_str_radix(parts.next().filter(|part| part.len() == length && is_hex(part))?, 16).ok()
    };
    let version = hex(2)?;
    let trace = hex(32)?;
    let span = hex(16)? as u64;
    let flags = hex(2)?;
    let fits_version = version != 0xff && (version != 0 || parts.next().is_none());
    (fits_version && trace != 0 && span != 0).then_some(TraceParent {
        trace,
        span,
        is_sampled: flags & 1 == 1,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_valid_traceparent_gives_the_trace_id() {
        let trace = "a1".repeat(16);
        let parent = "b2".repeat(8);
        for valid in [format!("00-{trace}-{parent}-01"), format!("01-{trace}-{parent}-00-more")] {
            assert_eq!(format!("{:x}", parse(&valid).unwrap().trace), trace);
        }
        for invalid in [
            format!("00-{trace}-{parent}-01-more"),
            format!("ff-{trace}-{parent}-01"),
            format!("00-{}-{parent}-01", trace.to_uppercase()),
            format!("00-{}-{parent}-01", "0".repeat(32)),
            format!("00-{trace}-{}-01", "0".repeat(16)),
            format!("00-{trace}"),
        ] {
            assert_eq!(parse(&invalid), None, "{invalid}");
        }
    }
}
