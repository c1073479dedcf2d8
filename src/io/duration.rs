//! Durations that state their unit: `1:03:12`, `250ms`, `1m30s`, `2 days 01:03:12` and `PT1M30S`.

use super::cell::Kind;
use super::{Cursor, is_among, number};

const DAY: f64 = 86400.0;

#[derive(Clone, Copy, PartialEq)]
enum Unit {
    /// Months or years.
    Calendar,
    Seconds(f64),
    /// Dividing by a thousand rounds once, and multiplying by a thousandth twice.
    PerSecond(f64),
}

/// From the longest to the shortest, which is the order in which they must be written.
const UNITS: [(Unit, &[&str]); 10] = [
    (Unit::Calendar, &["y", "yr", "yrs", "year", "years"]),
    (Unit::Calendar, &["mo", "mos", "mon", "mons", "month", "months"]),
    (Unit::Seconds(7.0 * DAY), &["w", "wk", "wks", "week", "weeks"]),
    (Unit::Seconds(DAY), &["d", "day", "days"]),
    (Unit::Seconds(3600.0), &["h", "hr", "hrs", "hour", "hours"]),
    (Unit::Seconds(60.0), &["m", "min", "mins", "minute", "minutes"]),
    (Unit::Seconds(1.0), &["s", "sec", "secs", "second", "seconds"]),
    (Unit::PerSecond(1e3), &["ms", "msec", "msecs", "millis", "millisecond", "milliseconds"]),
    (Unit::PerSecond(1e6), &["us", "µs", "μs", "usec", "usecs", "µsec", "microsecond", "microseconds"]),
    (Unit::PerSecond(1e9), &["ns", "nsec", "nsecs", "nanosecond", "nanoseconds"]),
];

/// The place of days among `UNITS`.
const DAYS: usize = 3;

/// The spelling of a duration, and its length in seconds.
pub fn read(cell: &[u8]) -> Option<(Kind, f64)> {
    let mut rest = Cursor(cell);
    let sign = if rest.one_of(b"-").is_some() { -1.0 } else { 1.0 };
    let (kind, seconds) = match rest.0.first()? {
        b'P' => iso(Cursor(&rest.0[1..]))?,
        b'0'..=b'9' | b'.' => match clock(rest).or_else(|| days_and_clock(rest)) {
            Some(read) => read,
            None => return with_units(rest, sign),
        },
        _ => return None,
    };
    Some((kind, sign * seconds))
}

/// `1:03:12.5` or `3:12`.
fn clock(mut rest: Cursor) -> Option<(Kind, f64)> {
    let sixtieths =
        |rest: &mut Cursor| rest.field(b':').filter(|&value| value < 60).map(|value| value as f64);
    let mut total = 60.0 * rest.integer()?.0 as f64 + sixtieths(&mut rest)?;
    let is_long = rest.0.first() == Some(&b':');
    if is_long {
        total = 60.0 * total + sixtieths(&mut rest)?;
    }
    let seconds = (total * 1e9 + rest.billionths() as f64) / 1e9;
    rest.0.is_empty().then_some((if is_long { Kind::Clock } else { Kind::ShortClock }, seconds))
}

/// `2.01:03:12`, as .NET writes it, or `2-01:03:12`, as Slurm and `ps` do.
fn days_and_clock(mut rest: Cursor) -> Option<(Kind, f64)> {
    let (days, _) = rest.integer().filter(|&(_, digits)| digits < 6)?;
    rest.one_of(b".-")?;
    let (kind, seconds) = clock(rest).filter(|&(kind, _)| kind == Kind::Clock)?;
    Some((kind, DAY * days as f64 + seconds))
}

/// `250ms`, `1 hour and 5 minutes` or `2 days, 1:03:12`.
fn with_units(mut rest: Cursor, sign: f64) -> Option<(Kind, f64)> {
    let mut sum = Sum::default();
    loop {
        let amount = amount(&mut rest)?;
        rest.skip_spaces();
        let name = rest.take_while(|byte| byte.is_ascii_alphabetic() || !byte.is_ascii());
        // A lone capital is more likely a million or a label than a unit.
        if matches!(name, [b'A'..=b'Z']) && sum.terms == 0 && rest.0.is_empty() {
            return None;
        }
        let unit = UNITS.iter().position(|(_, names)| is_among(name, names))?;
        sum.add(amount, unit)?;
        rest.attempt(|rest| rest.one_of(b".").filter(|_| matches!(rest.0, [] | [b' ', ..])));
        if rest.0.is_empty() {
            let (kind, seconds) = sum.total();
            return Some((kind, sign * seconds));
        }
        let separator = rest.take_while(|byte| b", +".contains(byte));
        if let Some((Kind::Clock, time)) = clock(rest).filter(|_| unit <= DAYS) {
            // Python and pandas write minus one second as `-1 day, 23:59:59` and `-1 days +23:59:59`.
            let time = if separator.trim_ascii().is_empty() { sign * time } else { time };
            let (kind, days) = sum.total();
            return Some((if kind == Kind::Months { kind } else { Kind::Clock }, sign * days + time));
        }
        rest.literal("and ");
    }
}

/// ISO 8601 after its `P`, in which `M` is months before the `T` and minutes after it.
fn iso(mut rest: Cursor) -> Option<(Kind, f64)> {
    let (mut sum, mut letters) = (Sum::default(), &b"YMWD"[..]);
    while !rest.0.is_empty() {
        if rest.one_of(b"T").is_some() {
            letters = b"....HMS";
        }
        let (_, value) = amount(&mut rest)?;
        let letter = rest.one_of(b"YMWDHS")?;
        // The standard allows both decimal marks, and no separator of thousands.
        sum.add((Kind::Plain, value), letters.iter().position(|&known| known == letter)?)?;
    }
    (sum.terms > 0).then(|| sum.total())
}

/// Takes the number before a unit.
fn amount(rest: &mut Cursor) -> Option<(Kind, f64)> {
    let start = rest.0;
    rest.take_while(|byte| matches!(byte, b'0'..=b'9' | b'.' | b',' | b' ' | b'\''));
    rest.attempt(|rest| {
        rest.one_of(b"eE")?;
        rest.one_of(b"+-");
        rest.integer()
    });
    number::read(start[..start.len() - rest.0.len()].trim_ascii_end())
}

/// The terms of a duration, read so far.
#[derive(Default)]
struct Sum {
    terms: usize,
    next_unit: usize,
    seconds: f64,
    /// The spelling of the last number that shows a decimal convention.
    kind: Option<Kind>,
    has_months: bool,
}

impl Sum {
    /// Adds an amount of one of `UNITS`, if that is shorter than those before it.
    fn add(&mut self, (kind, amount): (Kind, f64), unit: usize) -> Option<()> {
        if unit < self.next_unit {
            return None;
        }
        match UNITS[unit].0 {
            Unit::Calendar => self.has_months |= amount != 0.0,
            Unit::Seconds(length) => self.seconds += amount * length,
            Unit::PerSecond(count) => self.seconds += amount / count,
        }
        self.kind = Some(kind).filter(|&kind| kind != Kind::Plain).or(self.kind);
        (self.terms, self.next_unit) = (self.terms + 1, unit + 1);
        Some(())
    }

    fn total(&self) -> (Kind, f64) {
        match self.kind.unwrap_or(Kind::Plain) {
            _ if self.has_months => (Kind::Months, f64::NAN),
            // Only a lone term can run into the thousands.
            Kind::PointOrGroup if self.terms > 1 => (Kind::Point, self.seconds),
            Kind::CommaOrGroup if self.terms > 1 => (Kind::Comma, self.seconds),
            kind => (kind, self.seconds),
        }
    }
}
