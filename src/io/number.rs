//! Numbers and durations as people write them.

use super::{Cursor, instant};

const MISSING: [&str; 12] = ["", "-", "--", ".", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"];

/// How a cell is spelled. `sojourn.io.cells.Kind` has the same order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Missing,
    Text,
    Date,
    /// `1:03:12` or `2 days 01:03:12`, in seconds.
    Duration,
    /// `3:12`, in units of its last field.
    ShortDuration,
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

/// The spelling of a cell, and its value or NaN. `currency` keeps the first symbol seen: any other is text.
#[inline]
pub fn read(cell: &[u8], currency: &mut Option<char>) -> (Kind, f64) {
    common(cell).unwrap_or_else(|| uncommon(cell, currency))
}

/// A short cut for `12` and `12.5`, which most files hold.
#[inline]
fn common(cell: &[u8]) -> Option<(Kind, f64)> {
    let mut rest = Cursor(cell);
    let (whole, digits) = rest.integer()?;
    match rest.0 {
        [] => Some((Kind::Plain, whole as f64)),
        [b'.', decimals @ ..] if decimals.len() != 3 || digits > 3 => Some((Kind::Point, parse(cell)?)),
        _ => None,
    }
}

fn uncommon(cell: &[u8], currency: &mut Option<char>) -> (Kind, f64) {
    let value = number(cell).or_else(|| duration(cell)).or_else(|| number(&to_ascii(cell, currency)?));
    value.unwrap_or_else(|| {
        if MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word.as_bytes())) {
            (Kind::Missing, f64::NAN)
        } else if instant::read(cell, true).or_else(|| instant::read(cell, false)).is_some() {
            (Kind::Date, f64::NAN)
        } else {
            (Kind::Text, f64::NAN)
        }
    })
}

fn number(cell: &[u8]) -> Option<(Kind, f64)> {
    let mut rest = Cursor(cell);
    let sign = if rest.one_of(b"+-") == Some(b'-') { -1.0 } else { 1.0 };
    let unsigned = rest.0;
    let lead = rest.take_while(u8::is_ascii_digit);
    rest.take_while(|byte| matches!(byte, b'0'..=b'9' | b'.' | b',' | b' ' | b'\''));
    let (mantissa, exponent) = unsigned.split_at(unsigned.len() - rest.0.len());

    // The last mark is the decimal one, unless it is also the first of several.
    let last_mark = mantissa.iter().rposition(|byte| b".,".contains(byte));
    let decimal = last_mark.filter(|&at| at == lead.len() || mantissa[at] != mantissa[lead.len()]);
    let (whole, fraction) = mantissa.split_at(decimal.unwrap_or(mantissa.len()));
    let group = whole.get(lead.len()).copied();
    let may_lead_groups = (1..=3).contains(&lead.len()) && lead[0] != b'0';
    if group.is_some() && !(may_lead_groups && are_groups(&whole[lead.len()..])) {
        return None;
    }
    let is_ambiguous = group.is_none() && may_lead_groups && fraction.len() == 4 && exponent.is_empty();
    let kind = match (fraction.first(), group) {
        (Some(b'.'), _) if is_ambiguous => Kind::PointOrGroup,
        (Some(b','), _) if is_ambiguous => Kind::CommaOrGroup,
        (Some(b'.'), _) | (None, Some(b',')) => Kind::Point,
        (Some(_), _) | (None, Some(b'.')) => Kind::Comma,
        (None, _) => Kind::Plain,
    };
    let value = if group.is_none() && fraction.first() != Some(&b',') {
        parse(unsigned)?
    } else {
        let mut plain = Vec::with_capacity(unsigned.len() + 1);
        plain.extend(whole.iter().filter(|byte| byte.is_ascii_digit()));
        plain.push(b'.');
        plain.extend(fraction.iter().skip(1).chain(exponent));
        parse(&plain)?
    };
    Some((kind, sign * value))
}

fn parse(unsigned: &[u8]) -> Option<f64> {
    let value: f64 = fast_float2::parse(unsigned).ok()?;
    (!value.is_nan() && !b"+-".contains(&unsigned[0])).then_some(value)
}

/// Whether this is `,234,567`, or `,23,456` as in India, with any one separator.
fn are_groups(text: &[u8]) -> bool {
    let mut groups = text[1..].rsplit(|&byte| byte == text[0]);
    let has =
        |group: &[u8], least| (least..=3).contains(&group.len()) && group.iter().all(u8::is_ascii_digit);
    groups.next().is_some_and(|last| has(last, 3)) && groups.all(|group| has(group, 2))
}

fn duration(cell: &[u8]) -> Option<(Kind, f64)> {
    let mut rest = Cursor(cell);
    let sign = if rest.one_of(b"-").is_some() { -1.0 } else { 1.0 };
    let (mut days, mut first) = (None, rest.integer()?.0);
    if let Some(time) =
        [&b" days"[..], b" day", b"d", b"."].iter().find_map(|word| rest.0.strip_prefix(*word))
    {
        rest = Cursor(time);
        rest.take_while(|byte| b", +".contains(byte));
        (days, first) = (Some(first), rest.integer()?.0);
    }
    let mut total = 60.0 * first as f64 + rest.sixtieths()? as f64;
    let is_long = rest.0.first() == Some(&b':');
    if is_long {
        total = 60.0 * total + rest.sixtieths()? as f64 + 86400.0 * days.unwrap_or(0) as f64;
    }
    let value = (total * 1e9 + rest.billionths() as f64) / 1e9;
    let kind = if is_long { Kind::Duration } else { Kind::ShortDuration };
    (rest.0.is_empty() && (is_long || days.is_none())).then_some((kind, sign * value))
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
