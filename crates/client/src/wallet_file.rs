//! A file of wallets, as people save one: a plain list, or a spreadsheet's export.
//!
//! A line that is passed over is a wallet that stays valid. So whatever is doubtful is an error.

use std::collections::HashSet;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use clap::ValueEnum;
use csv::StringRecord;
use wb_protocol::revocation::Selector;
use wb_protocol::status_list::{self, StatusEntry};
use wb_text::quote;

const MAX_BYTES: u64 = 1 << 30;
/// The heading is looked for in so many lines.
const MAX_TITLE_LINES: usize = 20;
const DELIMITERS: [char; 3] = [',', ';', '\t'];
const HEADINGS: [(Kind, &str); 4] = [
    (Kind::WpbWiId, "wpb_wi_id"),
    (Kind::MdvmWiId, "mdvm_wi_id"),
    (Kind::KeyThumbprint, "key_thumbprint"),
    (Kind::Status, "uri"),
];

/// What a file's values are.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Kind {
    /// The backend's ids
    WpbWiId,
    /// The MDVM's ids
    MdvmWiId,
    /// Thumbprints of possession keys
    KeyThumbprint,
    /// Two columns: uri and idx
    Status,
}

/// Which cells hold the selector.
#[derive(Clone, Copy)]
struct Layout {
    kind: Kind,
    column: usize,
    /// For a status entry.
    index_column: usize,
}

/// Reads a file and [parses](parse) it. `column` is the heading of the column to take.
pub fn read(path: &Path, kind: Option<Kind>, column: Option<&str>) -> anyhow::Result<Vec<Selector>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "it is larger than 1 GiB; split it");
    parse(&bytes, kind, column)
}

/// Each wallet once, in the file's order.
pub fn parse(bytes: &[u8], kind: Option<Kind>, column: Option<&str>) -> anyhow::Result<Vec<Selector>> {
    ensure!(!bytes.starts_with(b"PK\x03\x04"), "it is a workbook or an archive; export it as CSV");
    // Excel saves in a code page. Selectors are ASCII, so only other cells can suffer.
    let text =
        wb_text::decode(bytes).or_else(|_| wb_text::decode(String::from_utf8_lossy(bytes).as_bytes()))?;
    let text = without_title(text, column);
    let mut rows = rows(&text);
    let (line, first) = rows.next().context("it names no wallet")??;
    let named = Layout::named(&first, kind, column).with_context(|| format!("line {line}"))?;
    // A damaged id must not pass for a heading.
    let is_heading = named.is_some()
        || first.iter().all(|cell| cell.len() < 32 && !cell.contains(|c: char| c.is_ascii_digit()));
    let width = first.len();
    let (line, first) = if is_heading {
        rows.next().context("it has a heading, and names no wallet")??
    } else {
        (line, first)
    };
    let layout =
        named.map_or_else(|| Layout::found(&first, kind), Ok).with_context(|| format!("line {line}"))?;

    let (mut seen, mut selectors) = (HashSet::new(), Vec::new());
    for row in [Ok((line, first))].into_iter().chain(rows) {
        let (line, row) = row?;
        ensure!(
            row.iter().skip(width).all(str::is_empty),
            "line {line}: it has more cells than the first line"
        );
        let selector = layout.selector(&row).with_context(|| format!("line {line}"))?;
        if seen.insert(selector.clone()) {
            selectors.push(selector);
        }
    }
    Ok(selectors)
}

/// A report may have a title above its heading. Those lines turn blank, so that the others keep their numbers.
fn without_title(mut text: String, column: Option<&str>) -> String {
    let is_wanted = |cell: &str| match column {
        Some(name) => plain(cell) == plain(name),
        None => HEADINGS.iter().any(|(_, name)| plain(cell) == plain(name)),
    };
    let lines = || text.split_inclusive('\n');
    let mut above_values = lines().take(MAX_TITLE_LINES).take_while(|line| !may_name_a_wallet(line));
    let count = above_values.position(|line| line.split(DELIMITERS).any(is_wanted)).unwrap_or(0);
    let length: usize = lines().take(count).map(str::len).sum();
    text.replace_range(..length, &"\n".repeat(count));
    text
}

/// A heading, whatever its case and spacing.
fn plain(heading: &str) -> String {
    heading.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase()
}

/// The rows that are not blank, each with its line number.
fn rows(text: &str) -> impl Iterator<Item = anyhow::Result<(usize, StringRecord)>> {
    let first = text.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
    let unquoted: String = first.split('"').step_by(2).collect();
    let commonest = DELIMITERS.into_iter().max_by_key(|&candidate| unquoted.matches(candidate).count());
    let delimiter = commonest.filter(|&found| unquoted.contains(found)).unwrap_or(',') as u8;
    let mut reader = csv::ReaderBuilder::new();
    let reader = reader.has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes());
    let numbered = reader.into_records().map(move |row| {
        let mut row = row?;
        // The position is that of the blank lines before the row.
        let (line, byte) = row.position().map_or((0, 0), |position| (position.line(), position.byte()));
        let line = line as usize + text.bytes().skip(byte as usize).take_while(|&byte| byte == b'\n').count();
        let swallows_rows = |cell: &str| cell.lines().skip(1).any(may_name_a_wallet);
        ensure!(!row.iter().any(swallows_rows), "line {line}: a quotation mark is not closed");
        row.trim();
        Ok((line, row))
    });
    // Excel may begin with a line such as `sep=;`.
    numbered.filter(|row| {
        !row.as_ref()
            .is_ok_and(|(line, row)| row.iter().all(str::is_empty) || (*line == 1 && &row[0] == "sep="))
    })
}

/// Whether a line has a word as long as an id.
fn may_name_a_wallet(line: &str) -> bool {
    line.split(|c: char| !c.is_ascii_alphanumeric() && c != '-' && c != '_').any(|word| word.len() >= 32)
}

impl Layout {
    /// The layout that a heading gives, if the row is one that names a known column.
    fn named(row: &StringRecord, kind: Option<Kind>, column: Option<&str>) -> anyhow::Result<Option<Self>> {
        let position = |name: &str| row.iter().position(|cell| plain(cell) == plain(name));
        let index_column = position("idx").or(position("index"));
        let layout =
            |kind, column: usize| Self { kind, column, index_column: index_column.unwrap_or(column + 1) };
        if let (Some(kind), Some(name)) = (kind, column) {
            return Ok(Some(layout(
                kind,
                position(name).ok_or_else(|| anyhow!("no column is called {}", quote(name)))?,
            )));
        }
        let found: Vec<_> =
            HEADINGS.into_iter().filter_map(|(kind, name)| Some(layout(kind, position(name)?))).collect();
        match (kind, &found[..]) {
            (_, []) => Ok(None),
            (None, [only]) => Ok(Some(*only)),
            (None, _) => bail!("several columns could name the wallets; choose with --by"),
            (Some(kind), _) => found
                .into_iter()
                .find(|layout| layout.kind == kind)
                .map(Some)
                .context("its heading contradicts --by"),
        }
    }

    /// The one layout under which a row of values makes sense.
    fn found(row: &StringRecord, kind: Option<Kind>) -> anyhow::Result<Self> {
        let kinds = kind.map_or(Kind::value_variants().to_vec(), |kind| vec![kind]);
        let all = kinds.iter().flat_map(|&kind| {
            (0..row.len()).map(move |column| Self { kind, column, index_column: column + 1 })
        });
        match (&all.filter(|layout| layout.selector(row).is_ok()).collect::<Vec<_>>()[..], kind) {
            ([only], _) => Ok(*only),
            // Reading the row will say what is wrong with it.
            ([], Some(kind)) => Ok(Self { kind, column: 0, index_column: 1 }),
            ([], None) => bail!("{} is no UUID, thumbprint or status entry", quote(&row[0])),
            (_, None) => bail!("a UUID may be either id; say which with --by mdvm-wi-id or --by wpb-wi-id"),
            (_, Some(_)) => bail!(
                "several columns could name the wallets; give the file a heading, and choose with --column"
            ),
        }
    }

    fn selector(&self, row: &StringRecord) -> anyhow::Result<Selector> {
        // Quotes that follow a space are not CSV's, and are still there.
        let cell = |column| row.get(column).unwrap_or_default().trim().trim_matches(['"', '\'']);
        let value = cell(self.column);
        let selector = match self.kind {
            Kind::WpbWiId => value.parse().map(Selector::WpbWiId).map_err(Into::into),
            Kind::MdvmWiId => value.parse().map(Selector::MdvmWiId).map_err(Into::into),
            Kind::KeyThumbprint => value.parse().map(Selector::KeyThumbprint).map_err(Into::into),
            Kind::Status
                if !value.starts_with("http")
                    || value.len() > 2048
                    || status_list::id_of(value).is_none() =>
            {
                Err(anyhow!("expected the URI of a status list"))
            }
            Kind::Status => {
                let idx = cell(self.index_column).parse().context("its idx is not a whole number");
                idx.map(|idx| Selector::Status(StatusEntry { uri: value.into(), idx }))
            }
        };
        selector.with_context(|| quote(value))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const A: &str = "0953e816-c84e-4ae4-a955-d2190552f21b";
    const B: &str = "564edacb-ad81-420c-a74e-6cfbaa713d48";

    fn error(file: &str, kind: Option<Kind>) -> String {
        format!("{:#}", parse(file.as_bytes(), kind, None).unwrap_err())
    }

    #[test]
    fn every_way_of_saving_gives_the_same_wallets() {
        let expected = [A, B].map(|id| Selector::MdvmWiId(id.parse().unwrap()));
        for file in [
            format!("{A}\n{B}"),
            format!("\u{FEFF}{}\r\n\r\n  {B}  \r\n{A}\r\n", A.to_uppercase()),
            format!("Geräte-ID\r\"{A}\"\r'{B}'\r"),
            format!("sep=;\nmodel;MDVM WI ID;note\n\"a, b\";{A};\"two\nlines\"\n;;\nc;{B}\n"),
            format!("7\t{A}\n8\t{B}\t\n"),
            format!("Lost phones, 5\" and up\nAs of 2026-12-01\n\nmodel;mdvm_wi_id\na;{A}\nb;{B}\n"),
            format!("x1, \"{A}\"\nx2, \"{B}\"\n"),
        ] {
            let utf16: Vec<u8> = file.encode_utf16().flat_map(u16::to_le_bytes).collect();
            for bytes in [file.as_bytes(), &utf16] {
                assert_eq!(parse(bytes, Some(Kind::MdvmWiId), None).unwrap(), expected, "{file:?}");
            }
        }
    }

    #[test]
    fn a_heading_or_the_values_say_what_they_are() {
        let entry = Selector::Status(StatusEntry { uri: format!("https://example.org/{A}"), idx: 7 });
        for file in [format!("idx,uri\n7,https://example.org/{A}"), format!("https://example.org/{A};7")] {
            assert_eq!(parse(file.as_bytes(), None, None).unwrap(), std::slice::from_ref(&entry));
        }
        let chosen = parse(format!("old,new\n{A},{B}").as_bytes(), Some(Kind::WpbWiId), Some("New"));
        assert_eq!(chosen.unwrap(), [Selector::WpbWiId(B.parse().unwrap())]);
    }

    #[test]
    fn what_is_doubtful_is_refused_with_its_line() {
        let by = Some(Kind::MdvmWiId);
        for (file, kind, expected) in [
            (format!("{A}\n\n\n{}", &B[1..]), by, "line 4: \"64edacb"),
            (format!("{}\n{B}", &A[1..]), by, "line 1: \"953e816"),
            (format!("{A}\n{A},{B}"), by, "line 2: it has more cells"),
            (format!("{A},\"note\n{B},other\n"), by, "line 1: a quotation mark is not closed"),
            (format!("{A},{B}"), by, "line 1: several columns"),
            (format!("Title\nmdvm_wi_id\n{A}\nTotal"), by, "line 4: \"Total\""),
            (format!("{A}\nmdvm_wi_id\n{B}"), by, "line 2: \"mdvm_wi_id\""),
            (format!("wpb_wi_id\n{A}"), by, "line 1: its heading contradicts --by"),
            (A.into(), None, "line 1: a UUID may be either id"),
            ("mdvm_wi_id\n\n".into(), None, "it has a heading, and names no wallet"),
        ] {
            assert!(error(&file, kind).starts_with(expected), "{file:?}: {}", error(&file, kind));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..<_>::default()
        })]

        #[test]
        fn no_id_at_the_start_of_a_line_is_ever_passed_over(rest in proptest::collection::vec("[,;\" a1]{0,4}", 1..5)) {
            let file: String = rest.iter().enumerate().map(|(line, rest)| format!("{line}{}{rest}\n", &A[1..])).collect();
            if let Ok(selectors) = parse(file.as_bytes(), Some(Kind::MdvmWiId), None) {
                prop_assert_eq!(selectors.len(), rest.len());
            }
        }
    }
}
