//! Timestamps: dates, times of day, and numbers with all their digits.

mod date;
mod time;

use super::Cursor;

/// What an instant is counted from. `sojourn.io.cells.Clock` has the same values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Clock {
    /// A number in its own unit.
    Number = 1,
    /// Seconds from midnight.
    TimeOfDay = 2,
    /// Seconds from 1970, on the wall clock.
    Date = 3,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Zone<'a> {
    Unstated,
    /// The seconds by which the wall clock is ahead of UTC.
    Offset(i32),
    /// `CET` or `Europe/Paris`, which Python looks up in the zone database.
    Name(&'a [u8]),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Instant<'a> {
    pub clock: Clock,
    pub whole: i64,
    pub billionths: i64,
    pub zone: Zone<'a>,
    /// Whether another `Order` might give another date.
    pub follows_order: bool,
}

/// The order of the fields in a date that does not show it, such as `03/04/05`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    YearMonthDay,
    DayMonthYear,
    MonthDayYear,
}

/// What to make of a cell that has nothing but digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Digits {
    Number,
    /// A date such as `20250304` or `20250304083000`.
    LongYear,
    /// A date such as `250304` or `250304083000`.
    ShortYear,
}

/// Whether a cell is a timestamp in any order of its fields.
pub fn is_instant(cell: &[u8]) -> bool {
    [Order::DayMonthYear, Order::MonthDayYear, Order::YearMonthDay]
        .into_iter()
        .any(|order| read(cell, order, Digits::Number).is_some())
}

/// Reads a timestamp, which may stand in brackets as in a web server's log.
#[inline]
pub fn read(cell: &[u8], order: Order, digits: Digits) -> Option<Instant<'_>> {
    // The closing bracket may be in the next cell, with the zone.
    let cell = cell.strip_prefix(b"[").map_or(cell, |inner| inner.strip_suffix(b"]").unwrap_or(inner));
    match number(cell) {
        Some(number) if digits == Digits::Number => Some(number),
        Some(_) => run_of_digits(cell, order, digits),
        // Twenty digits or more are too many for a number.
        None => dated(cell, order)
            .or_else(|| time_of_day(cell))
            .or_else(|| run_of_digits(cell, Order::YearMonthDay, Digits::LongYear)),
    }
}

/// Five digits or more before the mark, so that it cannot be a thousands separator.
#[inline]
fn number(cell: &[u8]) -> Option<Instant<'_>> {
    let mut rest = Cursor(cell);
    let (whole, _) = rest.integer().filter(|&(_, digits)| digits >= 5)?;
    let is_exact = rest.0.len() <= 10;
    let billionths = rest.billionths();
    let instant =
        Instant { clock: Clock::Number, whole, billionths, zone: Zone::Unstated, follows_order: false };
    (is_exact && rest.0.is_empty()).then_some(instant)
}

fn run_of_digits(cell: &[u8], order: Order, digits: Digits) -> Option<Instant<'_>> {
    let mut rest = Cursor(cell);
    let length = cell.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let year_digits = match (digits, length) {
        (Digits::LongYear, 8 | 12 | 14 | 17 | 20..=23) => 4,
        // In any other order, ten digits are too easily mistaken for seconds from 1970.
        (Digits::LongYear, 10) if order == Order::YearMonthDay => 4,
        (Digits::ShortYear, 6 | 10 | 12) => 2,
        _ => return None,
    };
    let date = date::compact(&mut rest, order, year_digits)?;
    // `20250304.083000` has a time after its point.
    let has_time = length > year_digits + 4 || (rest.0.len() == 7 && rest.literal("."));
    // A column of whole numbers with gaps in it is often written with `.0`.
    let time = if has_time {
        time::read(&mut rest, time::Lead::Iso)?
    } else {
        (rest.billionths() == 0).then_some(0)?
    };
    rest.0.is_empty().then(|| instant(Some(date), time, Zone::Unstated))
}

#[inline]
fn dated(cell: &[u8], order: Order) -> Option<Instant<'_>> {
    let mut rest = Cursor(cell);
    let date = date::read(&mut rest, order)?;
    let time = rest.attempt(|rest| {
        let lead = time::lead(rest, date.is_compact)?;
        time::read(rest, lead)
    });
    let zone = time::zone(rest)?;
    // A word after a bare date is more likely the next column than a zone.
    let is_word = matches!(zone, Zone::Name(name) if name != b"GMT");
    let is_whole = time.is_some() || !(is_word || date.is_compact);
    is_whole.then(|| instant(Some(date), time.unwrap_or(0), zone))
}

fn time_of_day(cell: &[u8]) -> Option<Instant<'_>> {
    let mut rest = Cursor(cell);
    let time = time::read(&mut rest, time::Lead::Other)?;
    Some(instant(None, time, time::zone(rest)?))
}

#[inline]
fn instant(date: Option<date::Date>, nanoseconds: i64, zone: Zone<'_>) -> Instant<'_> {
    Instant {
        clock: if date.is_some() { Clock::Date } else { Clock::TimeOfDay },
        whole: date.map_or(0, |date| date.seconds) + nanoseconds / time::SECOND,
        billionths: nanoseconds % time::SECOND,
        zone,
        follows_order: date.is_some_and(|date| date.follows_order),
    }
}
