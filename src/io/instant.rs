//! Timestamps: dates with an optional time and zone, and epoch numbers with all their digits.

use super::Cursor;

const MONTHS: [&[u8; 3]; 12] =
    [b"jan", b"feb", b"mar", b"apr", b"may", b"jun", b"jul", b"aug", b"sep", b"oct", b"nov", b"dec"];

/// What an instant is counted from. `sojourn.io.instants.Clock` has the same values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Clock {
    Number = 1,
    Local = 2,
    Utc = 3,
}

/// A point in time: seconds from 1970 for a date, or a number in its own unit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Instant {
    pub clock: Clock,
    pub whole: i64,
    pub billionths: i64,
}

/// Reads a timestamp. `day_first` settles `03/04/2025`; `03.04.2025` is always the third of April.
pub fn read(cell: &[u8], day_first: bool) -> Option<Instant> {
    date(cell, day_first).or_else(|| epoch(cell))
}

/// Five digits or more before the mark, so that it cannot be a thousands separator.
fn epoch(cell: &[u8]) -> Option<Instant> {
    let mut rest = Cursor(cell);
    let (whole, digits) = rest.integer()?;
    let is_exact = rest.0.len() <= 10;
    let billionths = rest.billionths();
    (digits >= 5 && is_exact && rest.0.is_empty()).then_some(Instant {
        clock: Clock::Number,
        whole,
        billionths,
    })
}

fn date(cell: &[u8], day_first: bool) -> Option<Instant> {
    let mut rest = Cursor(cell);
    let mut whole = 86400 * days(&mut rest, day_first)?;
    let mut billionths = 0;
    if !rest.take_while(|byte| b"Tt ,:".contains(byte)).is_empty() {
        let (hour, minute) = (rest.integer()?.0, rest.sixtieths()?);
        let second = if rest.0.first() == Some(&b':') { rest.sixtieths()? } else { 0 };
        billionths = rest.billionths();
        rest.skip_spaces();
        let hour = match rest.one_of(b"AaPp") {
            Some(half) if rest.one_of(b"Mm").is_some() && hour <= 12 => {
                hour % 12 + if half.eq_ignore_ascii_case(&b'p') { 12 } else { 0 }
            }
            None if hour < 24 || (hour, minute, second) == (24, 0, 0) => hour,
            _ => return None,
        };
        whole += 3600 * hour + 60 * minute + second;
    }
    rest.skip_spaces();
    if rest.0.is_empty() {
        return Some(Instant { clock: Clock::Local, whole, billionths });
    }
    Some(Instant { clock: Clock::Utc, whole: whole - offset(rest)?, billionths })
}

/// Takes a calendar date, and gives its days from 1970.
fn days(rest: &mut Cursor, day_first: bool) -> Option<i64> {
    let (first, first_digits) = rest.integer()?;
    let separator = rest.one_of(b"-/. ")?;
    let name = rest.take_while(u8::is_ascii_alphabetic);
    let middle = match name.get(..3) {
        Some(name) => MONTHS.iter().position(|month| name.eq_ignore_ascii_case(*month))? as i64 + 1,
        None if name.is_empty() && separator != b' ' => rest.integer()?.0,
        None => return None,
    };
    rest.one_of(&[separator])?;
    let (last, last_digits) = rest.integer()?;
    let full_year = if last_digits == 2 { 1969 + (last + 31) % 100 } else { last };
    let (year, month, day) = match (first_digits, last_digits) {
        (4, 1 | 2) => (first, middle, last),
        (1 | 2, 2 | 4) if day_first || separator == b'.' || !name.is_empty() => (full_year, middle, first),
        (1 | 2, 2 | 4) => (full_year, first, middle),
        _ => return None,
    };
    let is_valid = (1..=12).contains(&month)
        && day >= 1
        && day <= month_start(year, month + 1) - month_start(year, month);
    is_valid.then(|| month_start(year, month) + day - 1 - month_start(1970, 1))
}

/// Gregorian days up to the start of a month. Years begin in March here, which puts the leap day last.
fn month_start(year: i64, month: i64) -> i64 {
    let (year, month) = if month <= 2 { (year - 1, month + 9) } else { (year, month - 3) };
    365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5
}

/// The seconds by which `Z`, `UTC`, `+01`, `+0100` or `+01:00` is ahead of UTC.
fn offset(mut rest: Cursor) -> Option<i64> {
    let name = rest.take_while(u8::is_ascii_alphabetic);
    if ![&b""[..], b"z", b"utc", b"gmt"].iter().any(|known| name.eq_ignore_ascii_case(known)) {
        return None;
    }
    if rest.0.is_empty() {
        return Some(0);
    }
    let sign = if rest.one_of(b"+-")? == b'-' { -1 } else { 1 };
    let (hours, minutes) = match rest.integer()? {
        (both, 4) => (both / 100, both % 100),
        (hours, _) if rest.0.is_empty() => (hours, 0),
        (hours, _) => (hours, rest.sixtieths()?),
    };
    (rest.0.is_empty() && hours < 24 && minutes < 60).then(|| sign * (3600 * hours + 60 * minutes))
}
