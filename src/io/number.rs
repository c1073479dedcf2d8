//! Numbers with any decimal mark and any separator of thousands.

use super::Cursor;
use super::cell::Kind;

/// A short cut for `12` and `12.5`, which most files hold.
#[inline]
pub fn read_common(cell: &[u8]) -> Option<(Kind, f64)> {
    let mut rest = Cursor(cell);
    let (whole, digits) = rest.integer()?;
    match rest.0 {
        [] => Some((Kind::Plain, whole as f64)),
        [b'.', decimals @ ..] if decimals.len() != 3 || digits > 3 => Some((Kind::Point, parse(cell)?)),
        _ => None,
    }
}

pub fn read(cell: &[u8]) -> Option<(Kind, f64)> {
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
