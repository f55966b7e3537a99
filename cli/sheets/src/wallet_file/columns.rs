//! Which columns hold the selector, when that is certain.

use anyhow::{Context, anyhow, bail, ensure};
use wb_display::quote;
use wb_protocol::revocation::Selector;
use wb_protocol::status_list::StatusEntry;

use super::heading::NAMES;
use super::{Hints, Kind};
use crate::cell::{self, Form};
use crate::sheet::{Row, normalize};

/// As [`normalize`] writes them. `index` is not among them, since that is what exports call a row's number.
const IDX_NAMES: [&str; 5] = ["idx", "statusidx", "statusindex", "statuslistidx", "statuslistindex"];

/// What all rows together show.
pub(super) struct Columns {
    all: Vec<Column>,
    heading_line: Option<usize>,
    /// That of the first values.
    line: usize,
}

#[derive(Default)]
struct Column {
    /// From 0.
    position: usize,
    heading: String,
    /// Its first value.
    sample: String,
    /// Those that any row has here.
    forms: Vec<Form>,
    /// Whether each value is one more than the one above, as rows' numbers are. `None` until there are two.
    counts_up: Option<bool>,
    last_number: Option<u32>,
}

pub(super) struct Layout {
    kind: Kind,
    pub(super) column: usize,
    idx_column: Option<usize>,
    /// Whether another column has such values, which a row with a cell too few or too many would put in their place.
    has_rival: bool,
}

impl Columns {
    pub(super) fn survey(
        heading: Option<&Row>,
        rows: impl Iterator<Item = anyhow::Result<Row>>,
    ) -> anyhow::Result<Self> {
        let mut all = Vec::new();
        let mut line = None;
        for row in rows {
            let row = row?;
            if line.is_none() {
                let column = |position| Column {
                    position,
                    heading: heading.map_or("", |heading| heading.cell(position)).into(),
                    sample: row.cell(position).into(),
                    ..Column::default()
                };
                all = (0..heading.unwrap_or(&row).width()).map(column).collect();
                line = Some(row.line);
            }
            let is_first = line == Some(row.line);
            all.iter_mut().zip(row.cells()).for_each(|(column, text)| column.note(text, is_first));
        }
        let line = line.context("it has a heading, and names no wallet")?;
        Ok(Self { all, heading_line: heading.map(|row| row.line), line })
    }

    pub(super) fn layout(&self, hints: &Hints) -> anyhow::Result<Layout> {
        let by = hints.by.or(hints.idx_column.as_ref().map(|_| Kind::Status));
        ensure!(hints.idx_column.is_none() || by == Some(Kind::Status), "--idx-column goes with --by status");
        let named = match (by, &hints.column) {
            (Some(kind), Some(name)) => self.called(name, "--column").map(|column| Some((kind, column))),
            _ => self.by_heading(by),
        };
        let at_top = || format!("line {}", self.heading_line.unwrap_or(self.line));
        let (kind, column) = match named.with_context(at_top)? {
            Some(named) => named,
            None => self.by_values(by).with_context(|| format!("line {}", self.line))?,
        };
        let idx = (kind == Kind::Status).then(|| match &hints.idx_column {
            Some(name) => self.called(name, "--idx-column"),
            None => self.idx_beside(column),
        });
        let idx_column = idx.transpose().with_context(at_top)?.map(|idx| idx.position);
        let has_rival =
            self.with(kind.into()).len() > 1 || (idx_column.is_some() && self.with(Form::Number).len() > 1);
        Ok(Layout { kind, column: column.position, idx_column, has_rival })
    }

    /// By its heading, or else by its number.
    fn called(&self, name: &str, flag: &str) -> anyhow::Result<&Column> {
        let numbered = name.parse::<usize>().ok().and_then(|number| self.all.get(number.checked_sub(1)?));
        let alike: Vec<_> = self
            .all
            .iter()
            .filter(|each| !each.heading.is_empty() && normalize(&each.heading) == normalize(name))
            .collect();
        match (&alike[..], numbered) {
            ([], None) => bail!("no column is called {}; there are {}", quote(name), list(&self.all)),
            ([], Some(only)) | (&[only], None) => Ok(only),
            (&[only], Some(other)) if only.position == other.position => Ok(only),
            _ => bail!(
                "{flag} {} could mean {}; give a column's number, or change the headings",
                quote(name),
                list(alike.into_iter().chain(numbered))
            ),
        }
    }

    fn by_heading(&self, by: Option<Kind>) -> anyhow::Result<Option<(Kind, &Column)>> {
        let kind_of = |column: &Column| {
            NAMES.into_iter().find(|(_, name)| column.name() == *name).map(|(kind, _)| kind)
        };
        let mut found: Vec<_> =
            self.all.iter().filter_map(|column| Some((kind_of(column)?, column))).collect();
        if found.is_empty() {
            return Ok(None);
        }
        found.retain(|&(kind, _)| by.is_none_or(|by| by == kind));
        let candidates = || list(found.iter().map(|&(_, column)| column));
        match found[..] {
            [] => bail!("its heading contradicts --by"),
            [only] => Ok(Some(only)),
            [(first, _), ..] if found.iter().all(|&(kind, _)| kind == first) => {
                bail!(
                    "several columns have one heading: {}; choose with --by and --column NUMBER",
                    candidates()
                )
            }
            _ => bail!("several columns could name the wallets: {}; choose with --by", candidates()),
        }
    }

    fn by_values(&self, by: Option<Kind>) -> anyhow::Result<(Kind, &Column)> {
        let kinds = by.map_or(NAMES.map(|(kind, _)| kind).into(), |kind| vec![kind]);
        let found: Vec<_> = kinds
            .iter()
            .flat_map(|&kind| self.with(kind.into()).into_iter().map(move |column| (kind, column)))
            .collect();
        let is_found = |column: &&Column| kinds.iter().any(|&kind| column.forms.contains(&kind.into()));
        let candidates: Vec<_> = self.all.iter().filter(is_found).collect();
        match (&found[..], &candidates[..], by) {
            (&[only], ..) => Ok(only),
            // Reading the row will say what is wrong with it.
            ([], _, Some(kind)) => Ok((kind, &self.all[0])),
            ([], ..) => bail!("{} is no UUID, thumbprint or status entry", quote(&self.all[0].sample)),
            (_, [_], _) => bail!("a UUID may be either id; say which with --by mdvm-wi-id or --by wpb-wi-id"),
            _ => bail!(
                "several columns could name the wallets: {}; choose with --by and --column",
                list(candidates)
            ),
        }
    }

    /// Any number is some wallet's idx, so the values alone never show a mistake.
    fn idx_beside(&self, uri: &Column) -> anyhow::Result<&Column> {
        let numbers = self.with(Form::Number);
        let is_idx = |column: &Column| IDX_NAMES.contains(&&*column.name());
        let named: Vec<_> =
            self.all.iter().filter(|column| is_idx(column) || column.name().ends_with("idx")).collect();
        let next = self.all.get(uri.position + 1).filter(|next| ["", "index"].contains(&&*next.name()));
        let is_alone = |column: &Column| numbers.iter().all(|other| other.position == column.position);
        match (&named[..], next) {
            (&[only], _) if is_idx(only) && (only.counts_up != Some(true) || is_alone(only)) => Ok(only),
            ([], Some(next)) if is_alone(next) && next.counts_up != Some(true) => Ok(next),
            ([], _) if numbers.is_empty() => bail!("no column holds an idx"),
            _ => {
                let is_candidate = |column: &&Column| column.forms.contains(&Form::Number) || is_idx(column);
                let candidates = list(self.all.iter().filter(is_candidate));
                bail!("it is not certain which column holds the idx: {candidates}; choose with --idx-column")
            }
        }
    }

    fn with(&self, form: Form) -> Vec<&Column> {
        self.all.iter().filter(|column| column.forms.contains(&form)).collect()
    }
}

impl Column {
    fn note(&mut self, text: &str, is_first: bool) {
        let form = Form::of(text);
        self.forms.extend(form.filter(|form| !self.forms.contains(form)));
        let number = form.filter(|&form| form == Form::Number).and_then(|_| cell::number(text));
        if !is_first {
            let is_next = number.is_some() && number == self.last_number.and_then(|last| last.checked_add(1));
            self.counts_up = Some(self.counts_up != Some(false) && is_next);
        }
        self.last_number = number;
    }

    /// Without the number that pandas and Excel add to a heading that is there twice.
    fn name(&self) -> String {
        normalize(&self.heading).trim_end_matches(|c: char| c.is_ascii_digit()).into()
    }
}

impl Layout {
    /// `width` is that of the first line.
    pub(super) fn selector(&self, row: &Row, width: usize) -> anyhow::Result<Selector> {
        let is_shifted = self.has_rival && row.width() != width;
        let is_wider =
            row.width() > width && (is_shifted || row.cells().skip(width).any(|text| !text.is_empty()));
        ensure!(!is_wider, "it has more cells than the first line");
        ensure!(!is_shifted, "it has fewer cells than the first line, so its columns may have moved");
        let value = row.cell(self.column);
        let selector = match (self.kind, self.idx_column.map(|column| row.cell(column))) {
            (Kind::WpbWiId, _) => cell::id(value).map(Selector::WpbWiId).map_err(Into::into),
            (Kind::MdvmWiId, _) => cell::id(value).map(Selector::MdvmWiId).map_err(Into::into),
            (Kind::KeyThumbprint, _) => value.parse().map(Selector::KeyThumbprint).map_err(Into::into),
            (Kind::Status, Some(idx)) if cell::is_uri(value) => Ok(Selector::Status(StatusEntry {
                uri: value.into(),
                idx: cell::number(idx)
                    .with_context(|| format!("{}: its idx is not a whole number", quote(idx)))?,
            })),
            (Kind::Status, _) => Err(anyhow!("expected the URI of a status list")),
        };
        selector.with_context(|| quote(value))
    }
}

/// As in `column 1 "index" (such as "0")`.
fn list<'a>(columns: impl IntoIterator<Item = &'a Column>) -> String {
    let describe = |Column { position, heading, sample, .. }: &Column| {
        let name = if heading.is_empty() { String::new() } else { format!(" {}", quote(heading)) };
        format!("column {}{name} (such as {})", position + 1, quote(sample))
    };
    columns.into_iter().take(12).map(describe).collect::<Vec<_>>().join(", ")
}

impl From<Kind> for Form {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::WpbWiId | Kind::MdvmWiId => Self::Uuid,
            Kind::KeyThumbprint => Self::Thumbprint,
            Kind::Status => Self::Uri,
        }
    }
}
