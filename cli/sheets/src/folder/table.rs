//! A file whose columns are known by their headings alone.

use std::io::Read;

use anyhow::{Context, anyhow, bail, ensure};
use wb_display::quote;
use wb_protocol::transfer::ImportError;

use crate::cell;
use crate::sheet::{Heading, Row, Sheet, normalize};

/// A spreadsheet drops the lines after this one, with little fuss.
const LAST_LINE_OF_A_SPREADSHEET: usize = 1 << 20;
const REVOKED_AT: &str = "revoked_at";

pub(super) struct Table<R> {
    sheet: Sheet<R>,
    layout: Layout,
}

struct Layout {
    file: &'static str,
    heading: Row,
    /// Each column that is read, and its place if the file has it.
    columns: Vec<(&'static str, Option<usize>)>,
}

/// The rows below the heading. They end after one that cannot be read.
struct BodyRows<I> {
    /// Or why the file could not be read again, until that has been given.
    rows: Result<I, Option<anyhow::Error>>,
    last_line: usize,
    is_done: bool,
}

/// One row's cells, by the names of their columns.
pub(super) struct Cells<'a> {
    pub(super) line: u32,
    layout: &'a Layout,
    row: Row,
}

impl<R: Read + Clone> Table<R> {
    pub(super) fn new(
        file: &'static str,
        source: R,
        required: &[&'static str],
        optional: &[&'static str],
    ) -> Result<Self, ImportError> {
        let (sheet, heading) = below_title(source, required).map_err(|error| file_error(file, &error))?;
        let mut columns = Vec::new();
        for &name in required.iter().chain(optional) {
            let places: Vec<_> =
                (0..heading.width()).filter(|&at| normalize(heading.cell(at)) == normalize(name)).collect();
            let cause = match places[..] {
                [] if required.contains(&name) => "the heading lacks it".into(),
                [first, second, ..] => {
                    format!("columns {} and {} both have this name", first + 1, second + 1)
                }
                _ => {
                    columns.push((name, places.first().copied()));
                    continue;
                }
            };
            return Err(ImportError { file, cell: Some((heading.line as u32, name.into())), cause });
        }
        let layout = Layout { file, heading, columns };
        layout.check_no_revocation_is_ignored()?;
        Ok(Self { sheet, layout })
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let file = self.layout.file;
        let ignored = self.layout.ignored().map(quote).take(20).collect();
        let missing = self.layout.missing().map(Into::into).collect();
        [("ignored", ignored), ("missing, and taken as empty", missing)]
            .into_iter()
            .filter(|(_, names): &(_, Vec<String>)| !names.is_empty())
            .map(move |(fate, names)| format!("{file}: these columns are {fate}: {}", names.join(", ")))
    }

    /// What `parse` makes of each row. It ends after an error that leaves the rest unreadable.
    pub(super) fn rows<T>(
        &self,
        mut parse: impl FnMut(&Cells) -> Result<T, ImportError>,
    ) -> impl Iterator<Item = Result<T, ImportError>> {
        let layout = &self.layout;
        let rows = self.sheet.rows().map(|rows| rows.skip(1));
        BodyRows { rows: rows.map_err(Some), last_line: 0, is_done: false }.map(move |row| {
            let cells = row.and_then(|row| layout.cells(row));
            parse(&cells.map_err(|error| file_error(layout.file, &error))?)
        })
    }
}

impl<I: Iterator<Item = anyhow::Result<Row>>> Iterator for BodyRows<I> {
    type Item = anyhow::Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.is_done {
            return None;
        }
        let next = match &mut self.rows {
            Ok(rows) => rows.next(),
            Err(error) => error.take().map(Err),
        };
        if let Some(Ok(row)) = &next {
            self.last_line = row.line;
            return next;
        }
        self.is_done = true;
        if next.is_none() && self.last_line == LAST_LINE_OF_A_SPREADSHEET {
            return Some(Err(anyhow!(
                "line {LAST_LINE_OF_A_SPREADSHEET}: the file ends where a spreadsheet cuts one off; \
                 if it is whole, add an empty line below its heading"
            )));
        }
        next
    }
}

fn resembles_revoked_at(heading: &str) -> bool {
    let name = normalize(heading);
    let is_typo = strsim::damerau_levenshtein(&name, &normalize(REVOKED_AT)) <= 2;
    let is_about_the_code = name.contains("code") || name.contains("hash");
    is_typo || (name.contains("revo") && !is_about_the_code)
}

impl Layout {
    fn ignored(&self) -> impl Iterator<Item = &str> {
        let is_read = |at| self.columns.iter().any(|&(_, place)| place == Some(at));
        let named = self.heading.cells().enumerate().filter(|(_, name)| !name.is_empty());
        named.filter(move |&(at, _)| !is_read(at)).map(|(_, name)| name)
    }

    fn missing(&self) -> impl Iterator<Item = &'static str> {
        self.columns.iter().filter(|(_, place)| place.is_none()).map(|&(name, _)| name)
    }

    /// Under another name, `revoked_at` would be ignored, and its wallets imported as valid.
    fn check_no_revocation_is_ignored(&self) -> Result<(), ImportError> {
        if !self.missing().any(|name| name == REVOKED_AT) {
            return Ok(());
        }
        let Some(similar) = self.ignored().find(|name| resembles_revoked_at(name)) else { return Ok(()) };
        Err(ImportError {
            file: self.file,
            cell: Some((self.heading.line as u32, REVOKED_AT.into())),
            cause: format!(
                "the heading lacks it, and has {}; rename that column, or add an empty one if no wallet is revoked",
                quote(similar)
            ),
        })
    }

    /// A row that is too short may have been cut off before its `revoked_at`.
    fn cells(&self, row: Row) -> anyhow::Result<Cells<'_>> {
        let found = row.width();
        let expected = self.heading.width();
        ensure!(
            found >= expected && row.cells().skip(expected).all(str::is_empty),
            "line {}: it has {found} cells, and the heading has {expected}",
            row.line
        );
        let line = i32::try_from(row.line).context("line 2147483648: the file has too many lines")?;
        Ok(Cells { line: line.cast_unsigned(), layout: self, row })
    }

    fn place(&self, name: &str) -> Option<usize> {
        self.columns.iter().find(|(known, _)| *known == name)?.1
    }
}

impl Cells<'_> {
    pub(super) fn required<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> anyhow::Result<T>,
    ) -> Result<T, ImportError> {
        self.optional(name, parse)?.ok_or_else(|| self.error(name, "it is empty or NULL".into()))
    }

    pub(super) fn optional<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> anyhow::Result<T>,
    ) -> Result<Option<T>, ImportError> {
        self.parse(name, self.layout.place(name).map_or("", |at| self.row.cell(at)), parse)
    }

    /// An optional cell of free text, which may end in a quote.
    pub(super) fn prose<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> anyhow::Result<T>,
    ) -> Result<Option<T>, ImportError> {
        let text = self.layout.place(name).map_or("", |at| match self.row.text(at) {
            text if text.starts_with(char::is_alphanumeric) => text,
            _ => self.row.cell(at),
        });
        self.parse(name, text, parse)
    }

    fn parse<T>(
        &self,
        name: &str,
        text: &str,
        parse: impl FnOnce(&str) -> anyhow::Result<T>,
    ) -> Result<Option<T>, ImportError> {
        let parsed = Some(text).filter(|text| !cell::is_null(text)).map(parse).transpose();
        parsed.map_err(|error| self.error(name, format!("{}: {error:#}", quote(text))))
    }

    fn error(&self, column: &str, cause: String) -> ImportError {
        ImportError { file: self.layout.file, cell: Some((self.line, column.into())), cause }
    }
}

/// The sheet from its heading on, and that heading.
fn below_title<R: Read + Clone>(source: R, names: &[&str]) -> anyhow::Result<(Sheet<R>, Row)> {
    let mut sheet = Sheet::new(source)?;
    match sheet.find_heading(&Vec::from_iter(names.iter().map(|name| normalize(name))))? {
        Some(Heading { line, doubt: None }) => sheet.skip_to(line),
        Some(Heading { line, doubt: Some((above, text)) }) => {
            bail!("line {above}: {text} may be data, and stands above the heading in line {line}")
        }
        None => bail!("line 1: expected a heading with the columns {}", names.join(", ")),
    }
    let heading = sheet.rows()?.next().context("line 1: the file has changed while it was read")??;
    Ok((sheet, heading))
}

fn file_error(file: &'static str, error: &anyhow::Error) -> ImportError {
    ImportError { file, cell: None, cause: format!("{error:#}") }
}
