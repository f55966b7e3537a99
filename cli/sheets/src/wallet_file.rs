//! A file of wallets, as people save one: a plain list, or a spreadsheet's export.
//!
//! A wrong column revokes bystanders, and a line that is passed over is a wallet that stays valid. So whatever is
//! doubtful is an error, which names the flag that settles it.

mod columns;
mod heading;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, ensure};
use clap::ValueEnum;
use wb_display::quote;
use wb_protocol::revocation::Selector;

use self::columns::Columns;
use crate::sheet::Sheet;

const MAX_BYTES: usize = 1 << 30;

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

/// What a person says of a file that does not speak for itself.
#[derive(Debug, Default, PartialEq, clap::Args)]
pub struct Hints {
    /// What the file's values are, if its heading does not say
    #[arg(long)]
    pub by: Option<Kind>,
    /// The file's column to read: its heading, or its number from 1
    #[arg(long, value_name = "NAME", requires = "by")]
    pub column: Option<String>,
    /// Likewise, the column with a status entry's idx
    #[arg(long, value_name = "NAME")]
    pub idx_column: Option<String>,
    /// How many lines at the top of the file to leave out
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    pub skip_lines: usize,
}

/// What a file names.
#[derive(Debug)]
pub struct Wallets {
    /// Each wallet once, in the file's order.
    pub selectors: Vec<Selector>,
    /// Says so if a line was taken for a heading by its looks alone.
    pub warning: Option<String>,
}

/// Reads a file and [parses](parse) it.
pub fn read(path: &Path, hints: &Hints) -> anyhow::Result<Wallets> {
    let file = std::fs::File::open(path)?;
    ensure!(file.metadata()?.len() <= MAX_BYTES as u64, "it is larger than 1 GiB; split it");
    // Into memory, since it is read several times and may be a pipe.
    let bytes = wb_input::read_at_most(file, MAX_BYTES)?;
    parse(&bytes, hints)
}

/// The whole file decides which columns are meant, and every row must have a selector there.
pub fn parse(bytes: &[u8], hints: &Hints) -> anyhow::Result<Wallets> {
    let mut sheet = Sheet::new(bytes)?;
    sheet.skip_to(hints.skip_lines.min(MAX_BYTES) + 1);
    let heading_line = heading::find(&sheet, hints)?;
    if let Some(line) = heading_line {
        sheet.skip_to(line);
    }
    let first = sheet.rows()?.next().context("it names no wallet")??;
    let heading = (heading_line.is_some() || heading::looks_like_one(&first)).then_some(&first);
    let values = || sheet.rows().map(|rows| rows.skip(heading.iter().count()));
    let layout = Columns::survey(heading, values()?)?.layout(hints)?;

    let mut warning = None;
    if let (Some(row), None) = (heading, heading_line) {
        let name = row.cell(layout.column);
        ensure!(
            !name.is_empty(),
            "line {}: its column of wallets is empty; if it is a heading, give --skip-lines {0}",
            row.line
        );
        warning = Some(format!("line {} is taken for a heading: {}", row.line, quote(name)));
    }
    let mut seen = HashSet::new();
    let mut selectors = Vec::new();
    for row in values()? {
        let row = row?;
        let selector = layout.selector(&row, first.width()).with_context(|| format!("line {}", row.line))?;
        if seen.insert(selector.clone()) {
            selectors.push(selector);
        }
    }
    Ok(Wallets { selectors, warning })
}
