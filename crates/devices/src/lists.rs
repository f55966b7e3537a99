//! Google's status list, and the lists that a team keeps by hand.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::str::FromStr;

use serde::Deserialize;

use crate::serial::Serial;

/// Android's attestation keys that Google no longer vouches for.
#[derive(Debug, Default, Hash)]
pub struct StatusList(BTreeMap<Serial, Status>);

/// What Google says of a listed key. A phone is refused for either.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Status {
    /// For good.
    Revoked,
    /// For now, or in words that we do not know.
    Suspended,
}

#[derive(Deserialize)]
struct Document {
    entries: BTreeMap<String, Entry>,
}

#[derive(Deserialize)]
struct Entry {
    status: Option<String>,
}

impl StatusList {
    /// Reads Google's JSON.
    pub fn read(text: &str) -> Result<Self, String> {
        let document: Document = serde_json::from_str(text)
            .map_err(|error| format!("it is not a status list: {}", wb_display::quote(&error.to_string())))?;
        let entry = |(serial, Entry { status }): (String, Entry)| {
            let is_revoked = status.is_some_and(|status| status.eq_ignore_ascii_case("REVOKED"));
            (Serial::from_digits(&serial), if is_revoked { Status::Revoked } else { Status::Suspended })
        };
        Ok(Self(document.entries.into_iter().map(entry).collect()))
    }

    /// `None` if it is not listed.
    pub fn status(&self, serial: &Serial) -> Option<Status> {
        self.0.get(serial).copied()
    }
}

/// Reads serials or fingerprints, one on each line. A `#` begins a comment.
pub fn read_lines<T: FromStr<Err: Display> + Ord>(text: &str) -> Result<BTreeSet<T>, String> {
    let mut values = BTreeSet::new();
    for (number, line) in (1..).zip(text.lines()) {
        let without_comment = line.split('#').next().unwrap_or_default();
        // A spreadsheet may add quotes, and separators for its empty columns.
        let value = without_comment.trim_matches(|c: char| c.is_whitespace() || "\"',;".contains(c));
        if value.is_empty() {
            continue;
        }
        let refused =
            |why| format!("line {number}: {}: {why}; a remark goes after a #", wb_display::quote(value));
        values.insert(value.parse().map_err(refused)?);
    }
    Ok(values)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn serials(text: &str) -> Result<Vec<String>, String> {
        Ok(read_lines::<Serial>(text)?.iter().map(Serial::to_string).collect())
    }

    #[test]
    fn a_serial_is_the_same_however_a_tool_prints_it() {
        for line in [
            "a1b2c",
            "0A1B2C",
            "0x0a1b2c",
            "0a:1b:2c",
            "0A 1B 2C",
            "serial=0A1B2C",
            "\"a1b2c\";;",
            "a1b2c # Pixel",
        ] {
            assert_eq!(serials(&format!("# Leaked\n\n{line}\n,,\n")).unwrap(), ["a1b2c"], "{line}");
        }
    }

    #[test]
    fn a_line_that_is_not_one_serial_is_named() {
        for line in ["a1b2c d3e4f", "a1b2c,d3e4f", "1.23E+15", "Serial", &"f".repeat(43)] {
            assert!(serials(&format!("1f\n{line}")).unwrap_err().starts_with("line 2: "), "{line}");
        }
    }

    #[test]
    fn every_entry_of_the_status_list_counts_and_only_a_revoked_one_is_final() {
        let text = r#"{"entries": {"0A": {"status": "REVOKED"}, "b": {"status": "SUSPENDED"}, "c": {}}}"#;
        let list = StatusList::read(text).unwrap();
        let statuses = [0xa, 0xb, 0xc, 0xd].map(|serial| list.status(&Serial::from_bytes(&[0, serial])));
        assert_eq!(statuses, [Some(Status::Revoked), Some(Status::Suspended), Some(Status::Suspended), None]);
        assert!(StatusList::read("{}").unwrap_err().contains("entries"));
    }
}
