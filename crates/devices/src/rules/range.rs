//! A range of versions as npm writes one, which is how the German backend's rules have it.
//!
//! The semver crate reads each comparison. npm's own readers would not do: they pass over what they cannot read,
//! and so widen the range.

use std::str::FromStr;

use semver::{Comparator, Op};
use serde::{Deserialize, Deserializer, de};

use crate::Version;

/// Alternatives, each of comparisons that must all hold.
#[derive(Debug, Hash)]
pub(super) struct Range(Vec<Vec<Comparator>>);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected a range such as \"14\", \">=13 <15\", \"13 - 14\" or \"12 || 14.x\"")]
pub(super) struct NotARange;

impl Range {
    pub(super) fn contains(&self, Version([major, minor, patch]): Version) -> bool {
        let version = semver::Version::new(major.into(), minor.into(), patch.into());
        self.0.iter().any(|all| all.iter().all(|comparison| comparison.matches(&version)))
    }
}

impl FromStr for Range {
    type Err = NotARange;

    fn from_str(text: &str) -> Result<Self, NotARange> {
        text.split("||").map(comparisons).collect::<Option<_>>().map(Self).ok_or(NotARange)
    }
}

impl<'de> Deserialize<'de> for Range {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

fn comparisons(text: &str) -> Option<Vec<Comparator>> {
    let words: Vec<_> = text.split_whitespace().collect();
    match words[..] {
        [] => return None,
        ["*"] => return Some(Vec::new()),
        [from, "-", to] => {
            return Some(vec![format!(">={from}").parse().ok()?, format!("<={to}").parse().ok()?]);
        }
        _ => {}
    }
    let mut all = Vec::new();
    let mut words = words.into_iter();
    while let Some(word) = words.next() {
        let is_operator = !word.contains(|c: char| c.is_ascii_digit());
        let text = if is_operator { format!("{word}{}", words.next()?) } else { word.into() };
        let mut comparison: Comparator = text.parse().ok()?;
        // Cargo reads "13-14" as a pre-release, and a bare version as a caret's. npm takes the latter exactly.
        if !comparison.pre.is_empty() {
            return None;
        }
        if comparison.op == Op::Caret && !text.starts_with('^') {
            comparison.op = Op::Exact;
        }
        all.push(comparison);
    }
    Some(all)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_holds_the_versions_that_npm_s_would() {
        let versions = ["12", "13", "14", "14.1", "15"];
        for (range, expected) in [
            ("14", "14 14.1"),
            ("14.0.0", "14"),
            ("14.x", "14 14.1"),
            ("^14.0", "14 14.1"),
            ("<=14", "12 13 14 14.1"),
            (">14", "15"),
            (">=13 <15", "13 14 14.1"),
            (">= 13 < 14.1", "13 14"),
            ("13 - 14", "13 14 14.1"),
            ("12 || >=15", "12 15"),
            ("*", "12 13 14 14.1 15"),
        ] {
            let parsed: Range = range.parse().unwrap();
            let held: Vec<_> =
                versions.into_iter().filter(|text| parsed.contains(text.parse().unwrap())).collect();
            assert_eq!(held.join(" "), expected, "{range}");
        }
    }

    #[test]
    fn what_is_no_range_is_refused() {
        for text in ["", "14 ||", ">=", ">=13, <15", "13-14", "13.0.0-14.0.0", "Android 14", ">=13 and <15"] {
            assert_eq!(text.parse::<Range>().err(), Some(NotARange), "{text}");
        }
    }
}
