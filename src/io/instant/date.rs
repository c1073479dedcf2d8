//! The spellings of a calendar date. The calendar itself is chrono's.

use std::str::{self, FromStr};

use chrono::{Month, NaiveDate, NaiveTime, Weekday};

use super::Order;
use crate::io::{Cursor, is_among};

#[derive(Clone, Copy)]
pub struct Date {
    /// From 1970 to the midnight that begins the day.
    pub seconds: i64,
    pub follows_order: bool,
    /// Whether it has no separators, as in `20250304`.
    pub is_compact: bool,
}

impl Date {
    #[inline]
    fn new(date: NaiveDate, follows_order: bool) -> Self {
        Self {
            seconds: date.and_time(NaiveTime::MIN).and_utc().timestamp(),
            follows_order,
            is_compact: false,
        }
    }
}

/// A number and its count of digits.
type Field = (i64, usize);

/// Takes a date, with the name of its weekday if that comes first.
#[inline]
pub fn read(rest: &mut Cursor, order: Order) -> Option<Date> {
    if !rest.0.first()?.is_ascii_digit() {
        if rest.attempt(|rest| parse::<Weekday>(rest.word())).is_some() {
            rest.take_while(|byte| b"., ".contains(byte));
        }
        if !rest.0.first()?.is_ascii_digit() {
            return month_first(rest);
        }
    }
    let start = *rest;
    let first = rest.integer()?;
    match first.1 {
        1 | 2 => three_fields(rest, first, order),
        4 => rest.attempt(|rest| three_fields(rest, first, order)).or_else(|| week_or_ordinal(rest, first.0)),
        6 | 8 | 14 => {
            *rest = start;
            let year_digits = if first.1 == 6 { 2 } else { 4 };
            let iso = |rest: &mut Cursor| compact(rest, Order::YearMonthDay, 4).filter(|_| year_digits == 4);
            rest.attempt(iso).or_else(|| compact(rest, order, year_digits))
        }
        _ => None,
    }
}

/// Takes a date without separators. Only years from 1900 to 2099 tell it from a number.
pub fn compact(rest: &mut Cursor, order: Order, year_digits: usize) -> Option<Date> {
    let (year, month, day) = if order == Order::YearMonthDay {
        (rest.digits(year_digits)?, rest.digits(2)?, rest.digits(2)?)
    } else {
        let (first, second, year) = (rest.digits(2)?, rest.digits(2)?, rest.digits(year_digits)?);
        if order == Order::DayMonthYear { (year, second, first) } else { (year, first, second) }
    };
    let follows_order = year_digits == 2 || order != Order::YearMonthDay;
    let date = Date::new(calendar((year, year_digits), month, day)?, follows_order);
    (year_digits == 2 || (1900..2100).contains(&year)).then_some(Date { is_compact: true, ..date })
}

/// The rest of `2025-03-04`, `03/04/25`, `4. 3. 2025`, `4th March 2025` or `04MAR2025`.
#[inline]
fn three_fields(rest: &mut Cursor, first: Field, order: Order) -> Option<Date> {
    let numeric = rest.attempt(|rest| {
        let separator = rest.one_of(b"-/.")?;
        rest.skip_spaces();
        let middle = rest.integer().filter(|&(_, digits)| digits <= 2)?.0;
        rest.one_of(&[separator])?;
        rest.skip_spaces();
        Some(middle)
    });
    let middle = match numeric {
        Some(middle) => middle,
        None => {
            skip_ordinal_suffix(rest);
            skip_separators(rest);
            // Three letters also serve the languages that spell a month much as English does.
            let month = parse::<Month>(rest.word().get(..3)?)?;
            skip_separators(rest);
            month.number_from_month().into()
        }
    };
    let last = rest.integer()?;
    let date = match (first.1, last.1, order) {
        (4, 1 | 2, _) | (2, 1 | 2, Order::YearMonthDay) => calendar(first, middle, last.0),
        (1 | 2, 4, _) if numeric.is_none() => calendar(last, middle, first.0),
        (_, _, Order::YearMonthDay) => None,
        (1 | 2, 2 | 4, Order::MonthDayYear) if numeric.is_some() => calendar(last, first.0, middle),
        (1 | 2, 2 | 4, _) => calendar(last, middle, first.0),
        _ => None,
    };
    Some(Date::new(date?, first.1 != 4 && (numeric.is_some() || last.1 != 4)))
}

/// `March 4th, 2025`, or `Mar  4 08:30:00 CET 2025`, in which case the year is taken from the end.
fn month_first(rest: &mut Cursor) -> Option<Date> {
    let name = rest.word();
    let month = if is_among(name, &["sept"]) { Month::September } else { parse(name)? };
    skip_separators(rest);
    let (day, _) = rest.integer().filter(|&(_, digits)| digits <= 2)?;
    skip_ordinal_suffix(rest);
    let year = rest.attempt(|rest| {
        skip_separators(rest);
        rest.integer().filter(|&(_, digits)| matches!(digits, 2 | 4) && rest.0.first() != Some(&b':'))
    });
    let year = year.or_else(|| {
        let (before, end) = rest.0.split_at(rest.0.len().checked_sub(5)?);
        rest.0 = before;
        Some((Cursor(end.strip_prefix(b" ")?).digits(4)?, 4))
    })?;
    Some(Date::new(calendar(year, month.number_from_month().into(), day)?, false))
}

/// The rest of ISO 8601's `2025-W10-2`, or of its `2025-063T08:30`, which without a time may be a serial number.
fn week_or_ordinal(rest: &mut Cursor, year: i64) -> Option<Date> {
    rest.one_of(b"-");
    let date = if rest.one_of(b"W").is_some() {
        let week = rest.digits(2)?;
        rest.one_of(b"-");
        let weekday = Weekday::try_from(u8::try_from(rest.digits(1)? - 1).ok()?).ok()?;
        NaiveDate::from_isoywd_opt(year as i32, week as u32, weekday)
    } else {
        let day = rest.digits(3).filter(|_| rest.0.first() == Some(&b'T'))?;
        NaiveDate::from_yo_opt(year as i32, day as u32)
    };
    Some(Date::new(date?, false))
}

/// Years of two digits run from 1969 to 2068, as in POSIX.
#[inline]
fn calendar((year, digits): Field, month: i64, day: i64) -> Option<NaiveDate> {
    let year = if digits == 2 { 1969 + (year + 31) % 100 } else { year };
    NaiveDate::from_ymd_opt(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?)
}

fn parse<T: FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

fn skip_separators(rest: &mut Cursor) {
    rest.take_while(|byte| b"-/., ".contains(byte));
}

fn skip_ordinal_suffix(rest: &mut Cursor) {
    rest.attempt(|rest| is_among(rest.word(), &["st", "nd", "rd", "th"]).then_some(()));
}
