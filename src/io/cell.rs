//! What a cell holds, and how it is spelled.

use super::{duration, instant, is_among, number};

const MISSING: [&str; 14] =
    ["", "-", "--", ".", "?", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\N"];

/// How a cell is spelled. `sojourn.io.cells.Kind` has the same order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Missing,
    Text,
    /// A date, or a time of day that cannot be a duration, such as `8:30 PM`.
    Date,
    /// `=A2+A3`: a formula in place of its value.
    Formula,
    /// A duration in months or years, which have no fixed length.
    Months,
    /// `1:03:12` or `2 days 01:03:12`.
    Clock,
    /// `3:12`, read as minutes and seconds.
    ShortClock,
    /// A number that shows no decimal convention: `12`, `1 234`, `1e5`.
    Plain,
    /// `1.5`, `1,234.5` or `1,234,567`.
    Point,
    /// `1,5`, `1.234,5` or `1.234.567`.
    Comma,
    /// `1.234`, read as a decimal, though the point may group thousands.
    PointOrGroup,
    /// `1,234`, read as a decimal, though the comma may group thousands.
    CommaOrGroup,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cell {
    pub kind: Kind,
    /// NaN where the cell is no number.
    pub value: f64,
    /// Whether the cell states a unit of time, in which case `value` is in seconds.
    pub is_timed: bool,
    /// Whether a plus follows the number, as in `14+`.
    pub is_censored: bool,
}

impl Cell {
    fn bare((kind, value): (Kind, f64)) -> Self {
        Self { kind, value, is_timed: false, is_censored: false }
    }

    /// The kind and the two flags in one byte, as `sojourn.io.cells.Numbers` takes them apart.
    pub fn code(&self) -> u8 {
        self.kind as u8 | u8::from(self.is_timed) << 4 | u8::from(self.is_censored) << 5
    }
}

/// Reads a cell. `currency` keeps the first symbol seen: any other is text.
#[inline]
pub fn read(cell: &[u8], currency: &mut Option<char>) -> Cell {
    number::read_common(cell).map_or_else(|| read_uncommon(cell, currency), Cell::bare)
}

fn read_uncommon(cell: &[u8], currency: &mut Option<char>) -> Cell {
    amount(cell)
        .or_else(|| Some(Cell { is_censored: true, ..amount(&without_plus(cell)?)? }))
        .or_else(|| amount(&to_ascii(cell, currency)?))
        .unwrap_or_else(|| Cell::bare((kind_without_value(cell), f64::NAN)))
}

fn amount(cell: &[u8]) -> Option<Cell> {
    let timed = |read| Cell { is_timed: true, ..Cell::bare(read) };
    number::read(cell).map(Cell::bare).or_else(|| duration::read(cell).map(timed))
}

/// Whether a cell is empty, or a word for a missing value.
pub fn is_missing(cell: &[u8]) -> bool {
    is_among(cell, &MISSING)
}

fn kind_without_value(cell: &[u8]) -> Kind {
    match cell {
        _ if is_missing(cell) => Kind::Missing,
        [b'=', next, ..] if next.is_ascii_alphanumeric() || b"(+-$'_".contains(next) => Kind::Formula,
        _ if instant::is_instant(cell) => Kind::Date,
        _ => Kind::Text,
    }
}

/// `14+` or `14+ days` without the plus.
fn without_plus(cell: &[u8]) -> Option<Vec<u8>> {
    let at = cell.iter().rposition(|&byte| byte == b'+')?;
    let (before, after) = (cell[..at].trim_ascii_end(), &cell[at + 1..]);
    let is_mark = !before.is_empty() && after.trim_ascii_start().iter().all(u8::is_ascii_alphabetic);
    is_mark.then(|| [before, after].concat())
}

/// A cell without its currency symbol, and with typographic spaces, signs and digits made plain.
fn to_ascii(cell: &[u8], currency: &mut Option<char>) -> Option<Vec<u8>> {
    let from_windows = |&byte| if byte == 0x80 { '€' } else { char::from(byte) };
    let text = String::from_utf8(cell.to_vec()).unwrap_or_else(|_| cell.iter().map(from_windows).collect());
    let symbols = ['$', '€', '£', '¥'];
    if text.chars().any(|symbol| symbols.contains(&symbol) && *currency.get_or_insert(symbol) != symbol) {
        return None;
    }
    let plain = |character| match character {
        '\u{a0}' | '\u{2009}' | '\u{202f}' => Some(b' '),
        '’' | '\u{92}' => Some(b'\''),
        '−' => Some(b'-'),
        '！'..='～' => u8::try_from(u32::from(character) - 0xfee0).ok(),
        _ => u8::try_from(character).ok(),
    };
    text.trim().trim_matches(symbols).trim().chars().map(plain).collect()
}
