//! No text may panic a parser, and where a standard parser reads a cell, ours must agree.

#![no_main]
#![allow(dead_code)]

// Only these modules are compiled, so that the build takes seconds.
#[path = "../../src/control.rs"]
mod control;
#[path = "../../src/error.rs"]
mod error;
#[path = "../../src/io/mod.rs"]
mod io;

use chrono::DateTime;
use control::Control;
use error::{Error, Result};
use io::instant::{self, Digits, Order, Zone};
use io::{cell, table::Table};

fn check_cell(bytes: &[u8]) {
    let read = cell::read(bytes, &mut None);
    assert_eq!(read.value.is_nan(), (read.kind as u8) < cell::Kind::Clock as u8);
    for order in [Order::YearMonthDay, Order::DayMonthYear, Order::MonthDayYear] {
        for digits in [Digits::Number, Digits::LongYear, Digits::ShortYear] {
            assert!(
                instant::read(bytes, order, digits)
                    .is_none_or(|at| (0..1_000_000_000).contains(&at.billionths))
            );
        }
    }
    let Ok(text) = str::from_utf8(bytes) else { return };
    if let Some(number) = text.parse::<f64>().ok().filter(|number| !number.is_nan()) {
        assert_eq!(read.value, number, "{text}");
    }
    // A leap second is held at the end of its minute, where chrono counts on.
    if let Some(time) = DateTime::parse_from_rfc3339(text).ok().filter(|_| &bytes[17..19] != b"60") {
        let at = instant::read(bytes, Order::DayMonthYear, Digits::Number).expect(text);
        let wall = time.naive_local().and_utc();
        let expected = (
            wall.timestamp(),
            wall.timestamp_subsec_nanos().into(),
            Zone::Offset(time.offset().local_minus_utc()),
        );
        assert_eq!((at.whole, at.billionths, at.zone), expected, "{text}");
    }
}

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    check_cell(text);
    // Building the splitter takes as long as a thousand cells do, so only a leading delimiter asks for it.
    if let [delimiter @ (b',' | b' '), rows @ ..] = text
        && let Ok(table) = Table::parse(rows, *delimiter, &Control::serial())
    {
        assert!(table.lines().is_sorted_by(|above, below| above < below));
        for row in 0..table.lines().len() {
            (0..=table.width(row)).for_each(|column| _ = cell::read(table.cell(row, column), &mut None));
        }
    }
});
