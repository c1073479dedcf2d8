//! The spellings of a time of day and of its zone.

use super::Zone;
use crate::io::{Cursor, is_among};

/// In nanoseconds.
pub const SECOND: i64 = 1_000_000_000;

/// What came before a time, which decides how loosely it may be written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lead {
    /// ISO 8601's `T`, or nothing: `08`, `0830`, `083000` and `08.5` are all times.
    Iso,
    /// A date without separators, and then a space: `0830` and `083000` are times.
    Compact,
    /// A hyphen, which may also begin an offset: only a time with seconds is one.
    Hyphen,
    /// Anything else. A bare number may then be the next column.
    Other,
}

/// Takes what stands between a date and its time.
#[inline]
pub fn lead(rest: &mut Cursor, is_compact: bool) -> Option<Lead> {
    match rest.take_while(|byte| b"Tt_-:,.@ a".contains(byte)) {
        b"T" | b"t" | b"_" => Some(Lead::Iso),
        b"" if is_compact => Some(Lead::Iso),
        b"-" => Some(Lead::Hyphen),
        b" " if is_compact => Some(Lead::Compact),
        b" " | b", " | b"," | b":" | b". " | b" at " | b" @ " | b" - " => Some(Lead::Other),
        other => (!other.is_empty() && other.iter().all(|byte| b"T ,".contains(byte))).then_some(Lead::Other),
    }
}

/// Takes a time, and gives its nanoseconds from midnight.
#[inline]
pub fn read(rest: &mut Cursor, lead: Lead) -> Option<i64> {
    let (first, digits) = rest.integer()?;
    let (hour, minute, second) = match (digits, lead) {
        (1 | 2, _) => {
            let three =
                |rest: &mut Cursor, mark| rest.attempt(|rest| Some((rest.field(mark)?, rest.field(mark)?)));
            match three(rest, b':').or_else(|| three(rest, b'.')).or_else(|| three(rest, b'-')) {
                Some((minute, second)) => (first, Some(minute), Some(second)),
                None => (first, rest.field(b':'), None),
            }
        }
        (_, Lead::Other) => return None,
        (4, _) => (first / 100, Some(first % 100), None),
        (6..=15, _) => {
            let whole = first / 10i64.pow(digits as u32 - 6);
            (whole / 10000, Some(whole / 100 % 100), Some(whole % 100))
        }
        _ => return None,
    };
    // In ISO 8601 a fraction is one of the last field that is written.
    let last_unit = if second.is_some() { 1 } else { minute.map_or(3600, |_| 60) };
    let fraction = match digits {
        7.. => first * 10i64.pow(15 - digits as u32) % SECOND,
        _ => rest
            .attempt(|rest| milliseconds(rest).filter(|_| second.is_some()))
            .unwrap_or_else(|| rest.billionths()),
    };
    let is_afternoon = if rest.0.is_empty() { None } else { rest.attempt(afternoon) };
    let is_clear = match lead {
        Lead::Iso => true,
        Lead::Hyphen => second.is_some(),
        Lead::Compact | Lead::Other => minute.is_some() || (is_afternoon.is_some() && fraction == 0),
    };
    let hour = match is_afternoon {
        Some(is_afternoon) => (hour <= 12).then_some(hour % 12 + 12 * i64::from(is_afternoon))?,
        None => hour,
    };
    let (minute, second) = (minute.unwrap_or(0), second.unwrap_or(0));
    // A leap second is held at the end of its minute, so that the order of the rows stands.
    let within_minute = if second == 60 { 60 * SECOND - 1 } else { second * SECOND + fraction * last_unit };
    let total = (3600 * hour + 60 * minute) * SECOND + within_minute;
    (is_clear && minute < 60 && second <= 60 && total <= 86400 * SECOND).then_some(total)
}

/// `:123` after the seconds, in billionths.
#[inline]
fn milliseconds(rest: &mut Cursor) -> Option<i64> {
    rest.one_of(b":")?;
    rest.integer().filter(|&(_, digits)| digits == 3).map(|(value, _)| value * 1_000_000)
}

fn afternoon(rest: &mut Cursor) -> Option<bool> {
    rest.skip_spaces();
    match rest.take_while(|&byte| byte.is_ascii_alphabetic() || byte == b'.') {
        word if is_among(word, &["am", "a.m."]) => Some(false),
        word if is_among(word, &["pm", "p.m."]) => Some(true),
        _ => None,
    }
}

/// The end of a cell as a zone: an offset, a name, or both, in which case the offset counts.
#[inline]
pub fn zone(mut rest: Cursor<'_>) -> Option<Zone<'_>> {
    rest.skip_spaces();
    if rest.0.is_empty() {
        return Some(Zone::Unstated);
    }
    let before = rest.attempt(name);
    let is_utc = before.is_some_and(|name| is_among(name, &["z", "ut", "utc", "gmt"]));
    rest.skip_spaces();
    // POSIX counts the hours of `EST+5` westward, so a short offset after such a name is not trusted.
    let stated = rest.attempt(|rest| offset(rest, before.is_none() || is_utc));
    rest.skip_spaces();
    let after = rest.attempt(|rest| {
        let close = match rest.one_of(b"[(") {
            // Go repeats the offset where a zone has no name.
            None => return name(rest).or_else(|| (offset(rest, true) == stated).then_some(&[][..])),
            Some(b'[') => b']',
            Some(_) => b')',
        };
        let inside = rest.take_while(|&byte| byte != close);
        rest.one_of(&[close]).map(|_| inside)
    });
    // Go adds a reading of its monotonic clock.
    if !(rest.0.is_empty() || rest.0.starts_with(b" m=")) {
        return None;
    }
    match (stated, before, after) {
        (Some(seconds), ..) => Some(Zone::Offset(seconds)),
        // `GMT` stays a name, since beside it `IST` is Irish time.
        (_, Some(name), _) if is_utc && name != b"GMT" => Some(Zone::Offset(0)),
        (_, Some(name), _) | (_, _, Some(name)) => {
            (self::name(&mut Cursor(name)) == Some(name)).then_some(Zone::Name(name))
        }
        _ => None,
    }
}

/// Takes an abbreviation such as `CET`, or a name such as `America/Port-au-Prince`.
fn name<'a>(rest: &mut Cursor<'a>) -> Option<&'a [u8]> {
    let mut ahead = *rest;
    let word = ahead.word();
    if word.first()?.is_ascii_uppercase() && ahead.0.first() == Some(&b'/') {
        return Some(rest.take_while(|byte| byte.is_ascii_alphanumeric() || b"/_+-".contains(byte)));
    }
    let is_abbreviation = (2..=5).contains(&word.len()) && word.iter().all(u8::is_ascii_uppercase);
    // What is left of `13:00 PM` is no zone.
    let is_name =
        (is_abbreviation || is_among(word, &["z", "utc", "gmt", "chst"])) && !is_among(word, &["am", "pm"]);
    is_name.then(|| rest.word())
}

/// Takes `+0100` or `+01:00`, and `+1` or `+01` if a short one will do.
fn offset(rest: &mut Cursor, may_be_short: bool) -> Option<i32> {
    let sign = if rest.literal("−") || rest.one_of(b"+-")? == b'-' { -1 } else { 1 };
    let (hours, minutes) = match rest.integer()? {
        (both, 4) => (both / 100, both % 100),
        (hours, 1 | 2) => (hours, rest.field(b':').or(may_be_short.then_some(0))?),
        _ => return None,
    };
    // Local mean times, as before 1900, are offset by seconds too.
    let seconds = rest.field(b':').unwrap_or(0);
    (hours < 24 && minutes < 60 && seconds < 60)
        .then(|| sign * (3600 * hours + 60 * minutes + seconds) as i32)
}
