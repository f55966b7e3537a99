//! Where the heading is, if there is one.

use anyhow::bail;

use super::{Hints, Kind};
use crate::sheet::{Heading, Row, Sheet, normalize};

/// The names of columns, as [`normalize`] writes them.
pub(super) const NAMES: [(Kind, &str); 4] = [
    (Kind::WpbWiId, "wpbwiid"),
    (Kind::MdvmWiId, "mdvmwiid"),
    (Kind::KeyThumbprint, "keythumbprint"),
    (Kind::Status, "uri"),
];
/// What programs write in place of a value that they lack.
const PLACEHOLDERS: [&str; 10] =
    ["error", "false", "na", "nan", "nil", "none", "null", "true", "undefined", "unknown"];

/// The line of a heading that has one of our names, or one that the hints give.
pub(super) fn find(sheet: &Sheet<&[u8]>, hints: &Hints) -> anyhow::Result<Option<usize>> {
    let given = [&hints.column, &hints.idx_column]
        .into_iter()
        .flatten()
        .filter(|name| name.parse::<usize>().is_err());
    let names: Vec<_> = given
        .map(|name| normalize(name))
        .chain(NAMES.map(|(_, name)| name.into()))
        .filter(|name| !name.is_empty())
        .collect();
    match sheet.find_heading(&names)? {
        Some(Heading { line, doubt: Some((above, text)) }) => bail!(
            "line {above}: {text} may name a wallet, and stands above the heading in line {line}; \
             if it is a title, give --skip-lines {}",
            line - 1
        ),
        heading => Ok(heading.map(|heading| heading.line)),
    }
}

/// Whether a first row with none of our names holds words alone. A damaged id must not pass for one.
pub(super) fn looks_like_one(row: &Row) -> bool {
    let is_word = |text: &str| {
        text.starts_with(char::is_alphabetic)
            && text.len() < 32
            && !text.contains(|c: char| c.is_ascii_digit())
            && !PLACEHOLDERS.contains(&&*normalize(text))
    };
    row.cells().all(|text| text.is_empty() || is_word(text) || (text == "#" && row.width() > 1))
}
