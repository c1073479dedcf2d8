//! Delimited text split into cells, with the line on which each row starts.

use csv_core::{ReadRecordResult, ReaderBuilder, Terminator};

use crate::{Control, Result, ensure};

const ROWS_PER_CHECK: usize = 1 << 14;

/// The rows of a file that are not blank. Rows may differ in length, and cells are bytes of any encoding.
pub struct Table {
    bytes: Vec<u8>,
    /// Where each cell starts in `bytes`, and where the last one ends.
    cell_bounds: Vec<u32>,
    /// Where each row starts in `cell_bounds`, and where the last one ends.
    row_bounds: Vec<u32>,
    lines: Vec<u32>,
}

impl Table {
    /// Splits text whose lines end in `\n`. A run of spaces counts as one delimiter.
    pub fn parse(text: &[u8], delimiter: u8, control: &Control) -> Result<Self> {
        ensure!(text.len() < u32::MAX as usize, "the text has {} bytes; the limit is 4 GB", text.len());
        let mut reader = ReaderBuilder::new().delimiter(delimiter).terminator(Terminator::Any(b'\n')).build();
        let mut table =
            Self { bytes: vec![0; text.len() + 1], cell_bounds: vec![0], row_bounds: vec![0], lines: vec![] };
        let (mut read, mut written, mut ends) = (0, 0, [0; 64]);
        for record in 0.. {
            if record % ROWS_PER_CHECK == 0 {
                control.check()?;
            }
            let empty_lines = text[read..].iter().take_while(|&&byte| byte == b'\n').count();
            let (start, line) = (read + empty_lines, reader.line() + empty_lines as u64);
            if start == text.len() {
                break;
            }
            let (first_cell, first_byte) = (table.cell_bounds.len(), written);
            loop {
                let (outcome, taken, given, cells) =
                    reader.read_record(&text[read..], &mut table.bytes[written..], &mut ends);
                (read, written) = (read + taken, written + given);
                for end in ends[..cells].iter().map(|end| (first_byte + end) as u32) {
                    if delimiter != b' ' || table.cell_bounds.last() != Some(&end) {
                        table.cell_bounds.push(end);
                    }
                }
                if !matches!(outcome, ReadRecordResult::InputEmpty | ReadRecordResult::OutputEndsFull) {
                    break;
                }
            }
            // A stray quote would swallow the rows after it without a trace.
            let is_one_line = reader.line() <= line + u64::from(text[read - 1] == b'\n');
            ensure!(
                is_one_line || quotes_close(&text[start..read], delimiter),
                "line {line} opens a quote that is not closed; remove it, or double it inside a quoted cell"
            );
            // A row of just `""` is how a single column spells a missing value.
            if trim(&table.bytes[first_byte..written]).is_empty() && text[start..read].trim_ascii() != b"\"\""
            {
                table.cell_bounds.truncate(first_cell);
                written = first_byte;
            } else {
                table.row_bounds.push(table.cell_bounds.len() as u32 - 1);
                table.lines.push(line as u32);
            }
        }
        Ok(table)
    }

    /// The line on which each row starts, counted from one.
    pub fn lines(&self) -> &[u32] {
        &self.lines
    }

    /// The number of cells in a row.
    #[inline]
    pub fn width(&self, row: usize) -> usize {
        (self.row_bounds[row + 1] - self.row_bounds[row]) as usize
    }

    /// A cell without the spaces around it. It is empty past the end of its row.
    #[inline]
    pub fn cell(&self, row: usize, column: usize) -> &[u8] {
        if column >= self.width(row) {
            return &[];
        }
        let index = self.row_bounds[row] as usize + column;
        trim(&self.bytes[self.cell_bounds[index] as usize..self.cell_bounds[index + 1] as usize])
    }
}

#[inline]
fn trim(mut cell: &[u8]) -> &[u8] {
    while let [0..=0x1a | b' ', rest @ ..] | [rest @ .., 0..=0x1a | b' '] = cell {
        cell = rest;
    }
    // The parser keeps the quotes of a cell that has a space before them.
    if let [b'"', inner @ .., b'"'] = cell { inner } else { cell }
}

/// Whether every quoted cell of a record ends with its quote.
fn quotes_close(record: &[u8], delimiter: u8) -> bool {
    let (mut inside, mut may_open) = (false, true);
    for (index, &byte) in record.iter().enumerate() {
        if byte == b'"' && inside {
            if record.get(index + 1).is_some_and(|next| ![b'"', b'\n', b' ', delimiter].contains(next)) {
                return false;
            }
            (inside, may_open) = (false, true);
        } else if !inside {
            (inside, may_open) = (byte == b'"' && may_open, byte == delimiter);
        }
    }
    !inside
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::io::{instant, number};

    #[test]
    fn lines_count_blank_rows_and_breaks_inside_cells() {
        let table = Table::parse(b"a,b\n\n\"x\ny\", 2 \n,,\n3", b',', &Control::serial()).unwrap();
        assert_eq!(table.lines(), [1, 3, 6]);
        assert_eq!(
            [table.cell(1, 0), table.cell(1, 1), table.cell(2, 0), table.cell(2, 1)],
            [&b"x\ny"[..], b"2", b"3", b""]
        );
    }

    #[test]
    fn a_stray_quote_is_refused() {
        for text in ["1,\"a\n2,b\n", "1,\"a\n2,b", "1,\"a\n2,\"b\n3,c\n"] {
            assert!(Table::parse(text.as_bytes(), b',', &Control::serial()).is_err(), "{text:?}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn no_text_panics(text in "[-0-9,.:/ \n\"eTZ+€\u{feff}]{0,60}", delimiter in prop::sample::select(&b", ;"[..])) {
            if let Ok(table) = Table::parse(text.as_bytes(), delimiter, &Control::serial()) {
                for row in 0..table.lines().len() {
                    number::read(table.cell(row, 0), &mut None);
                    instant::read(table.cell(row, 0), true);
                }
            }
        }
    }
}
