//! Bindings of the file reader.

use std::collections::HashMap;
use std::ops::Range;

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::call::Call;
use crate::io::{instant, number, table};
use crate::{Result, ensure};

type Array<'py, T> = Bound<'py, PyArray1<T>>;

const BLOCK_ROWS: usize = 1 << 16;

#[pyclass(frozen, module = "sojourn._core.io")]
struct Table(table::Table);

impl Table {
    fn range(&self, (start, stop): (usize, usize)) -> Result<Range<usize>> {
        ensure!(stop <= self.0.lines().len(), "row {stop} is past the end of the table");
        Ok(start..stop)
    }

    /// Visits some rows in order, without the GIL.
    fn visit(
        &self,
        py: Python<'_>,
        rows: (usize, usize),
        call: Call,
        mut visit: impl FnMut(usize) + Send,
    ) -> PyResult<()> {
        call.run(py, |control| {
            for row in self.range(rows)? {
                if row % BLOCK_ROWS == 0 {
                    control.check()?;
                }
                visit(row);
            }
            Ok(())
        })
    }
}

#[pymethods]
impl Table {
    #[new]
    fn new(py: Python<'_>, text: &[u8], delimiter: u8, call: Call) -> PyResult<Self> {
        call.run(py, |control| table::Table::parse(text, delimiter, control).map(Self))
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

    fn numbers<'py>(
        &self,
        py: Python<'py>,
        column: usize,
        rows: (usize, usize),
        call: Call,
    ) -> PyResult<(Array<'py, u8>, Array<'py, f64>)> {
        let rows = self.range(rows)?;
        let (mut kinds, mut values) = (vec![0; rows.len()], vec![0.0; rows.len()]);
        let read_block = |(start, (kinds, values)): (usize, (&mut [u8], &mut [f64])), mut currency| {
            for (row, (kind, value)) in (start..).zip(kinds.iter_mut().zip(values)) {
                let read = number::read(self.0.cell(row, column), &mut currency);
                (*kind, *value) = (read.0 as u8, read.1);
            }
            currency
        };
        call.run(py, |control| {
            let outputs = kinds.chunks_mut(BLOCK_ROWS).zip(values.chunks_mut(BLOCK_ROWS));
            let mut blocks = rows.step_by(BLOCK_ROWS).zip(outputs);
            // The first block sets the currency for the others.
            let currency = blocks.next().and_then(|block| read_block(block, None));
            control.map(blocks, |block| Ok(read_block(block, currency)))
        })?;
        Ok((kinds.into_pyarray(py), values.into_pyarray(py)))
    }

    fn instants<'py>(
        &self,
        py: Python<'py>,
        column: usize,
        rows: (usize, usize),
        day_first: bool,
        call: Call,
    ) -> PyResult<(Array<'py, u8>, Array<'py, i64>, Array<'py, i64>)> {
        let (mut clocks, mut wholes, mut billionths) = (vec![], vec![], vec![]);
        self.visit(py, rows, call, |row| {
            let instant = instant::read(self.0.cell(row, column), day_first);
            clocks.push(instant.map_or(0, |instant| instant.clock as u8));
            wholes.push(instant.map_or(0, |instant| instant.whole));
            billionths.push(instant.map_or(0, |instant| instant.billionths));
        })?;
        Ok((clocks.into_pyarray(py), wholes.into_pyarray(py), billionths.into_pyarray(py)))
    }

    fn all_lead_with_year(&self, column: usize, rows: (usize, usize)) -> PyResult<bool> {
        let leads = |cell: &[u8]| cell.iter().take(4).all(u8::is_ascii_digit);
        Ok(self.range(rows)?.all(|row| leads(self.0.cell(row, column))))
    }

    fn labels<'py>(
        &self,
        py: Python<'py>,
        column: usize,
        rows: (usize, usize),
        call: Call,
    ) -> PyResult<(Array<'py, u32>, Vec<Bound<'py, PyBytes>>)> {
        let (mut codes, mut labels, mut known) = (vec![], vec![], HashMap::new());
        self.visit(py, rows, call, |row| {
            let cell = self.0.cell(row, column);
            // Most columns have few labels, and comparing those is quicker than hashing.
            let code =
                labels.iter().take(8).position(|label: &&[u8]| label.iter().rev().eq(cell.iter().rev()));
            codes.push(code.unwrap_or_else(|| {
                *known.entry(cell).or_insert_with(|| {
                    labels.push(cell);
                    labels.len() - 1
                })
            }) as u32);
        })?;
        Ok((codes.into_pyarray(py), labels.iter().map(|label| PyBytes::new(py, label)).collect()))
    }
}

#[pyfunction]
fn read_cell(cell: &[u8]) -> (u8, f64) {
    let (kind, value) = number::read(cell, &mut None);
    (kind as u8, value)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Table>()?;
    module.add_function(wrap_pyfunction!(read_cell, module)?)
}
