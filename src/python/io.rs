//! Bindings of the file reader.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::call::Call;
use crate::io::instant::{self, Digits, Order, Zone};
use crate::io::{cell, table};
use crate::{Result, ensure};

type Array<'py, T> = Bound<'py, PyArray1<T>>;
type Labels<'py> = (Array<'py, u32>, Vec<Bound<'py, PyBytes>>);
/// The fields of `sojourn.io.cells.Stamps`.
type Stamps<'py> = (Array<'py, u8>, Array<'py, i64>, Array<'py, i32>, Array<'py, i32>, bool);

const BLOCK_ROWS: usize = 1 << 16;
/// What stands in place of an offset, as in `sojourn.io.cells`.
const NO_ZONE: i32 = i32::MIN;
const NAMED_ZONE: i32 = i32::MAX;

#[pyclass(frozen, module = "sojourn._core.io")]
struct Table(Arc<table::Table>);

impl Table {
    fn range(&self, (start, stop): (usize, usize)) -> Result<Range<usize>> {
        ensure!(start <= stop && stop <= self.0.lines().len(), "row {stop} is past the end of the table");
        Ok(start..stop)
    }
}

#[pymethods]
impl Table {
    #[new]
    fn new(py: Python<'_>, text: &[u8], delimiter: u8, call: Call) -> PyResult<Self> {
        call.run(py, |control| Ok(Self(table::Table::parse(text, delimiter, control)?.into())))
    }

    fn lines<'py>(&self, py: Python<'py>) -> Array<'py, u32> {
        PyArray1::from_slice(py, self.0.lines())
    }

    fn row<'py>(&self, py: Python<'py>, row: usize) -> PyResult<Vec<Bound<'py, PyBytes>>> {
        self.range((row, row.saturating_add(1)))?;
        Ok((0..self.0.width(row)).map(|column| PyBytes::new(py, self.0.cell(row, column))).collect())
    }

    fn first_wider(&self, width: usize, rows: (usize, usize)) -> PyResult<Option<usize>> {
        let is_wider =
            |&row: &usize| (width..self.0.width(row)).any(|column| !self.0.cell(row, column).is_empty());
        Ok(self.range(rows)?.find(is_wider))
    }

    fn first_narrower(&self, width: usize, rows: (usize, usize)) -> PyResult<Option<usize>> {
        Ok(self.range(rows)?.find(|&row| self.0.width(row) < width))
    }

    fn column(&self, index: usize, rows: (usize, usize)) -> PyResult<Column> {
        Ok(Column { table: self.0.clone(), index, rows: self.range(rows)? })
    }
}

/// Some rows of one column of a table.
#[pyclass(frozen, module = "sojourn._core.io")]
struct Column {
    table: Arc<table::Table>,
    index: usize,
    rows: Range<usize>,
}

impl Column {
    fn whole(table: table::Table) -> Self {
        Self { rows: 0..table.lines().len(), table: table.into(), index: 0 }
    }

    #[inline]
    fn get(&self, row: usize) -> &[u8] {
        self.table.cell(self.rows.start + row, self.index)
    }

    /// Each row's index among the distinct values of `part`, and those values.
    fn distinct<'py>(
        &self,
        py: Python<'py>,
        call: Call,
        part: impl Fn(&[u8]) -> &[u8] + Sync,
    ) -> PyResult<Labels<'py>> {
        let (mut codes, mut labels, mut known) = (vec![], vec![], HashMap::new());
        call.run(py, |control| {
            for row in 0..self.rows.len() {
                if row % BLOCK_ROWS == 0 {
                    control.check()?;
                }
                let cell = part(self.get(row));
                // Most columns have few labels, and comparing those is quicker than hashing.
                let code =
                    labels.iter().take(8).position(|label: &&[u8]| label.iter().rev().eq(cell.iter().rev()));
                codes.push(code.unwrap_or_else(|| {
                    *known.entry(cell).or_insert_with(|| {
                        labels.push(cell);
                        labels.len() - 1
                    })
                }) as u32);
            }
            Ok(())
        })?;
        Ok((codes.into_pyarray(py), labels.iter().map(|label| PyBytes::new(py, label)).collect()))
    }
}

#[pymethods]
impl Column {
    /// A column of the cells between the zero bytes of a text.
    #[new]
    fn new(text: &[u8]) -> PyResult<Self> {
        Ok(Self::whole(table::Table::of_cells(text.split(|&byte| byte == 0))?))
    }

    fn cell<'py>(&self, py: Python<'py>, row: usize) -> Bound<'py, PyBytes> {
        PyBytes::new(py, if row < self.rows.len() { self.get(row) } else { &[] })
    }

    /// The cells of both columns with a space between them. A row is empty if either cell is missing.
    fn joined(&self, py: Python<'_>, other: &Self) -> PyResult<Self> {
        let cells = (0..self.rows.len().min(other.rows.len())).map(|row| {
            let parts = [self.get(row), other.get(row)];
            if parts.into_iter().any(cell::is_missing) { vec![] } else { parts.join(&b' ') }
        });
        Ok(Self::whole(py.detach(|| table::Table::of_cells(cells))?))
    }

    fn numbers<'py>(&self, py: Python<'py>, call: Call) -> PyResult<(Array<'py, u8>, Array<'py, f64>)> {
        let (mut codes, mut values) = (vec![0; self.rows.len()], vec![0.0; self.rows.len()]);
        let read_block = |(start, (codes, values)): (usize, (&mut [u8], &mut [f64])), mut currency| {
            for (row, (code, value)) in (start..).zip(codes.iter_mut().zip(values)) {
                let read = cell::read(self.get(row), &mut currency);
                (*code, *value) = (read.code(), read.value);
            }
            currency
        };
        call.run(py, |control| {
            let outputs = codes.chunks_mut(BLOCK_ROWS).zip(values.chunks_mut(BLOCK_ROWS));
            let mut blocks = (0..self.rows.len()).step_by(BLOCK_ROWS).zip(outputs);
            // The first block sets the currency for the others.
            let currency = blocks.next().and_then(|block| read_block(block, None));
            control.map(blocks, |block| Ok(read_block(block, currency)))
        })?;
        Ok((codes.into_pyarray(py), values.into_pyarray(py)))
    }

    fn stamps<'py>(
        &self,
        py: Python<'py>,
        order: &str,
        year_digits: u8,
        call: Call,
    ) -> PyResult<Stamps<'py>> {
        let ((order, digits), count) = (reading(order, year_digits)?, self.rows.len());
        let (mut clocks, mut wholes) = (vec![0; count], vec![0; count]);
        let (mut billionths, mut offsets) = (vec![0; count], vec![NO_ZONE; count]);
        let follows_order = call.run(py, |control| {
            let times = wholes.chunks_mut(BLOCK_ROWS).zip(billionths.chunks_mut(BLOCK_ROWS));
            let blocks = clocks.chunks_mut(BLOCK_ROWS).zip(offsets.chunks_mut(BLOCK_ROWS)).zip(times);
            control.map(blocks.enumerate(), |(block, ((clocks, offsets), (wholes, billionths)))| {
                let mut follows_order = false;
                for at in 0..clocks.len() {
                    let Some(read) = instant::read(self.get(block * BLOCK_ROWS + at), order, digits) else {
                        continue;
                    };
                    (clocks[at], wholes[at], billionths[at]) =
                        (read.clock as u8, read.whole, read.billionths as i32);
                    offsets[at] = match read.zone {
                        Zone::Unstated => NO_ZONE,
                        Zone::Offset(seconds) => seconds,
                        Zone::Name(_) => NAMED_ZONE,
                    };
                    follows_order |= read.follows_order;
                }
                Ok(follows_order)
            })
        })?;
        let (billionths, offsets) = (billionths.into_pyarray(py), offsets.into_pyarray(py));
        Ok((
            clocks.into_pyarray(py),
            wholes.into_pyarray(py),
            billionths,
            offsets,
            follows_order.contains(&true),
        ))
    }

    fn labels<'py>(&self, py: Python<'py>, call: Call) -> PyResult<Labels<'py>> {
        self.distinct(py, call, |cell| cell)
    }

    /// Like `labels`, for the name of each timestamp's zone, which is empty where it has none.
    fn zone_names<'py>(&self, py: Python<'py>, order: &str, call: Call) -> PyResult<Labels<'py>> {
        let (order, digits) = reading(order, 0)?;
        self.distinct(py, call, |cell| match instant::read(cell, order, digits).map(|read| read.zone) {
            Some(Zone::Name(name)) => name,
            _ => &[],
        })
    }
}

/// The order of a date's fields, and what a run of digits is: a number for 0 digits of a year, or else a date.
fn reading(order: &str, year_digits: u8) -> Result<(Order, Digits)> {
    let orders = [("ymd", Order::YearMonthDay), ("dmy", Order::DayMonthYear), ("mdy", Order::MonthDayYear)];
    let found = orders.iter().position(|(name, _)| *name == order).unwrap_or(orders.len());
    ensure!(found < orders.len(), "the order of a date is {order:?}; choose ymd, dmy or mdy");
    ensure!(matches!(year_digits, 0 | 2 | 4), "a year has 2 or 4 digits, not {year_digits}");
    let digits = [Digits::Number, Digits::ShortYear, Digits::LongYear][usize::from(year_digits / 2)];
    Ok((orders[found].1, digits))
}

#[pyfunction]
fn read_cell(cell: &[u8]) -> (u8, f64) {
    let read = cell::read(cell, &mut None);
    (read.code(), read.value)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Table>()?;
    module.add_class::<Column>()?;
    module.add_function(wrap_pyfunction!(read_cell, module)?)
}
