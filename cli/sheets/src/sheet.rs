//! CSV as spreadsheets, shells and people save it: in any encoding, with any delimiter, and below a title.

use std::io::Read;

use anyhow::{Context, ensure};
use csv::{StringRecord, Terminator};

use crate::cell;
use crate::text::Text;

const DELIMITERS: [char; 3] = [',', ';', '\t'];
const MAX_TITLE_LINES: usize = 20;

/// A file, from some line on. It holds one row at a time, and each pass reads a clone of the source from its start.
pub(crate) struct Sheet<R> {
    source: R,
    /// The number of the first line that is left.
    start: usize,
    /// From Excel's line `sep=;`.
    delimiter: Option<char>,
}

/// One that is not blank.
pub(crate) struct Row {
    /// Where it begins, from 1.
    pub(crate) line: usize,
    cells: StringRecord,
}

/// A line that has the name of a column.
pub(crate) struct Heading {
    pub(crate) line: usize,
    /// A line above it that may be no title, and its cell that may name a wallet.
    pub(crate) doubt: Option<(usize, String)>,
}

impl<R: Read + Clone> Sheet<R> {
    pub(crate) fn new(source: R) -> anyhow::Result<Self> {
        let first =
            Text::new(source.clone()).and_then(|mut text| text.line()).context("line 1")?.unwrap_or_default();
        let first = first.trim_matches('"');
        let delimiter =
            first.strip_prefix("sep=").and_then(|rest| rest.chars().next()).filter(char::is_ascii);
        // Windows PowerShell begins with the name of a type.
        let is_preamble = first.starts_with("sep=") || first.starts_with("#TYPE ");
        Ok(Self { source, start: 1 + usize::from(is_preamble), delimiter })
    }

    /// Leaves out the lines above this one.
    pub(crate) fn skip_to(&mut self, line: usize) {
        self.start = self.start.max(line);
    }

    /// The first line with one of these names, as [`normalize`] writes them. All above it is a title.
    pub(crate) fn find_heading(&self, names: &[String]) -> anyhow::Result<Option<Heading>> {
        // A title does not show which delimiter is meant.
        let is_delimiter = |character| DELIMITERS.contains(&character) || Some(character) == self.delimiter;
        let mut doubt = None;
        for numbered in self.lines()?.take(MAX_TITLE_LINES + 1) {
            let (line, text) = numbered?;
            let cells = || text.split(is_delimiter).map(bare);
            match cells().find(|text| cell::may_name_a_wallet(text)) {
                Some(wallet) => doubt = doubt.or(Some((line, wb_display::quote(wallet)))),
                None if cells().any(|text| names.contains(&normalize(text))) => {
                    return Ok(Some(Heading { line, doubt }));
                }
                None => {}
            }
        }
        Ok(None)
    }

    /// With the delimiter that the file names, or else the one that is commonest in the first.
    pub(crate) fn rows(&self) -> anyhow::Result<impl Iterator<Item = anyhow::Result<Row>> + use<R>> {
        let (_, first) = self.lines()?.next().transpose()?.unwrap_or_default();
        let unquoted: String = first.split('"').step_by(2).collect();
        let commonest = DELIMITERS.into_iter().max_by_key(|&candidate| unquoted.matches(candidate).count());
        let found = self.delimiter.into_iter().chain(commonest).find(|&each| unquoted.contains(each));
        let delimiter = found.or(self.delimiter).unwrap_or(',');
        let mut reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(delimiter as u8)
            .terminator(Terminator::Any(b'\n'))
            .from_reader(self.text()?);
        let start = self.start;
        let mut cells = StringRecord::new();
        let mut next = move || loop {
            let number = |reader: &csv::Reader<_>| start - 1 + reader.position().line() as usize;
            let earliest = number(&reader);
            if !reader.read_record(&mut cells).with_context(|| format!("line {earliest}"))? {
                return Ok(None);
            }
            reader.get_mut().end_row();
            // Counted from its end, since the reader passes over empty lines.
            let breaks = cells.as_slice().bytes().filter(|&byte| byte == b'\n').count();
            let line = earliest.max(number(&reader) - 1 - breaks);
            let swallows_rows = |cell: &str| cell.lines().skip(1).any(has_a_long_word);
            ensure!(
                breaks == 0 || !cells.iter().any(swallows_rows),
                "line {line}: a quotation mark is not closed"
            );
            if cells.iter().any(|cell| !cell.trim().is_empty()) {
                return Ok(Some(Row { line, cells: cells.clone() }));
            }
        };
        Ok(std::iter::from_fn(move || next().transpose()))
    }

    /// Those that hold more than delimiters, with their numbers.
    fn lines(&self) -> anyhow::Result<impl Iterator<Item = anyhow::Result<(usize, String)>>> {
        let mut text = self.text()?;
        let lines = (self.start..).map_while(move |number| {
            let line = text.line().with_context(|| format!("line {number}")).transpose()?;
            Some(line.map(|line| (number, line)))
        });
        let is_blank = |text: &str| text.chars().all(|c| c.is_whitespace() || DELIMITERS.contains(&c));
        Ok(lines.filter(move |line| !line.as_ref().is_ok_and(|(_, text)| is_blank(text))))
    }

    fn text(&self) -> anyhow::Result<Text<R>> {
        let mut text = Text::new(self.source.clone())?;
        for number in 1..self.start {
            if text.line().with_context(|| format!("line {number}"))?.is_none() {
                break;
            }
        }
        Ok(text)
    }
}

impl Row {
    pub(crate) fn width(&self) -> usize {
        self.cells.len()
    }

    pub(crate) fn cell(&self, column: usize) -> &str {
        bare(self.cells.get(column).unwrap_or_default())
    }

    /// With any quotes that belong to it.
    pub(crate) fn text(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default().trim()
    }

    pub(crate) fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(bare)
    }
}

/// A heading, whatever its case and spacing.
pub(crate) fn normalize(heading: &str) -> String {
    heading.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase()
}

/// Without the spaces and quotes that CSV leaves, or that keep a spreadsheet from reading it as a number.
fn bare(cell: &str) -> &str {
    let cell = cell.trim();
    cell.strip_prefix("=\"").unwrap_or(cell).trim_matches(['"', '\''])
}

/// As long as an id.
fn has_a_long_word(line: &str) -> bool {
    line.split(|c: char| !c.is_ascii_alphanumeric() && c != '-' && c != '_').any(|word| word.len() >= 32)
}
