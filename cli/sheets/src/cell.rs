//! What one cell holds.

use wb_pki::Thumbprint;
use wb_protocol::id::{NotAnId, WalletId};
use wb_protocol::status_list;

/// The kinds of value that can be told apart.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    Uuid,
    Thumbprint,
    Uri,
    Number,
}

impl Form {
    pub(crate) fn of(cell: &str) -> Option<Self> {
        match cell {
            _ if is_uri(cell) => Some(Self::Uri),
            _ if cell.len() < 32 => {
                cell.strip_suffix(".000").map_or_else(|| number(cell), number).map(|_| Self::Number)
            }
            _ if id::<WalletId>(cell).is_ok() => Some(Self::Uuid),
            _ => cell.parse::<Thumbprint>().ok().map(|_| Self::Thumbprint),
        }
    }
}

/// A UUID, also as Windows and RFC 9562 §4 dress it.
pub(crate) fn id<T: std::str::FromStr<Err = NotAnId>>(cell: &str) -> Result<T, NotAnId> {
    let inside = |(open, close)| cell.strip_prefix(open)?.strip_suffix(close);
    let dressings = [("{", "}"), ("(", ")"), ("urn:uuid:", ""), ("URN:UUID:", "")];
    dressings.into_iter().find_map(inside).unwrap_or(cell).parse()
}

/// A whole number, also as pandas writes one. Three zeros may be thousands.
pub(crate) fn number(cell: &str) -> Option<u32> {
    let whole = [".0", ",0", ".00", ",00"].into_iter().find_map(|zeros| cell.strip_suffix(zeros));
    whole.unwrap_or(cell).parse().ok().or_else(|| number_with_exponent(cell))
}

/// `1.048576e+06`, which has every digit. `1.05E+06` may have been rounded.
fn number_with_exponent(cell: &str) -> Option<u32> {
    let (mantissa, exponent) = cell.split_once(['e', 'E'])?;
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let has_every_digit = exponent.parse() == Ok(fraction.len());
    if has_every_digit { format!("{whole}{fraction}").parse().ok() } else { None }
}

/// Whether it says "none", as psql, pgAdmin, DBeaver and PostgreSQL's text format do.
pub(crate) fn is_null(cell: &str) -> bool {
    ["", "NULL", "[NULL]", "\\N"].iter().any(|null| cell.eq_ignore_ascii_case(null))
}

pub(crate) fn is_uri(cell: &str) -> bool {
    cell.starts_with("http") && cell.len() <= 2048 && status_list::id_of(cell).is_some()
}

/// Whether it names a wallet, or did before a spreadsheet or a careless copy got at it.
pub(crate) fn may_name_a_wallet(cell: &str) -> bool {
    let is_hex = cell.len() >= 30 && cell.chars().all(|c| c.is_ascii_hexdigit() || "-{}".contains(c));
    let is_error = cell.starts_with('#') && cell.ends_with(['?', '!']) && !cell.contains(' ');
    is_hex || is_error || Form::of(cell).is_some_and(|form| form != Form::Number)
}
