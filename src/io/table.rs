//! Delimited text split into cells, with the line on which each row starts.

use csv_core::{ReadRecordResult, ReaderBuilder, Terminator};
use memchr::{memchr, memrchr};

use crate::{Control, Result, ensure};

const ROWS_PER_CHECK: usize = 1 << 14;
const PIECE_BYTES: usize = 1 << 20;

/// The rows of a file that are not blank. Rows may differ in length, and cells are bytes of any encoding.
pub struct Table {
    bytes: Vec<u8>,
    rows: Rows,
}

struct Rows {
    /// Where each cell starts in the bytes, and where the last one ends.
    cell_bounds: Vec<u32>,
    /// Where each row starts in `cell_bounds`, and where the last one ends.
    row_bounds: Vec<u32>,
    lines: Vec<u32>,
    line_ends: u32,
}

impl Default for Rows {
    fn default() -> Self {
        Self { cell_bounds: vec![0], row_bounds: vec![0], lines: vec![], line_ends: 0 }
    }
}

impl Rows {
    fn byte_count(&self) -> usize {
        self.cell_bounds[self.cell_bounds.len() - 1] as usize
    }

    fn append(&mut self, next: Self) {
        let (bytes, cells) = (self.byte_count() as u32, self.cell_bounds.len() as u32 - 1);
        self.cell_bounds.extend(next.cell_bounds[1..].iter().map(|bound| bound + bytes));
        self.row_bounds.extend(next.row_bounds[1..].iter().map(|bound| bound + cells));
        self.lines.extend(next.lines.iter().map(|line| line + self.line_ends));
        self.line_ends += next.line_ends;
    }
}

impl Table {
    /// Splits text whose lines end in `\n`. A run of spaces counts as one delimiter.
    pub fn parse(text: &[u8], delimiter: u8, control: &Control) -> Result<Self> {
        Self::parse_in_pieces(text, delimiter, PIECE_BYTES, control)
    }

    fn parse_in_pieces(text: &[u8], delimiter: u8, size: usize, control: &Control) -> Result<Self> {
        ensure!(text.len() < u32::MAX as usize, "the text has {} bytes; the limit is 4 GB", text.len());
        let pieces = pieces(text, size);
        let mut bytes = vec![0; text.len() + pieces.len()];
        let mut free = &mut bytes[..];
        let outputs: Vec<_> = pieces.iter().filter_map(|piece| free.split_off_mut(..=piece.len())).collect();
        let parts = control
            .map(pieces.iter().zip(outputs), |(piece, output)| split(piece, delimiter, output, control))?;
        let (mut rows, mut place) = (Rows::default(), 0);
        for (piece, part) in pieces.iter().zip(parts) {
            bytes.copy_within(place..place + part.byte_count(), rows.byte_count());
            place += piece.len() + 1;
            rows.append(part);
        }
        Ok(Self { bytes, rows })
    }

    /// A table of one column, with a row for every cell, however blank.
    pub fn of_cells<Cell: AsRef<[u8]>>(cells: impl Iterator<Item = Cell>) -> Result<Self> {
        let (mut bytes, mut rows) = (Vec::new(), Rows::default());
        for cell in cells {
            bytes.extend_from_slice(cell.as_ref());
            ensure!(bytes.len() < u32::MAX as usize, "a column has more text than the limit of 4 GB");
            let count = rows.row_bounds.len() as u32;
            rows.cell_bounds.push(bytes.len() as u32);
            rows.row_bounds.push(count);
            rows.lines.push(count);
        }
        Ok(Self { bytes, rows })
    }

    /// The line on which each row starts, counted from one.
    pub fn lines(&self) -> &[u32] {
        &self.rows.lines
    }

    /// The number of cells in a row.
    #[inline]
    pub fn width(&self, row: usize) -> usize {
        (self.rows.row_bounds[row + 1] - self.rows.row_bounds[row]) as usize
    }

    /// A cell without the spaces around it. It is empty past the end of its row.
    #[inline]
    pub fn cell(&self, row: usize, column: usize) -> &[u8] {
        if column >= self.width(row) {
            return &[];
        }
        let index = self.rows.row_bounds[row] as usize + column;
        trim(&self.bytes[self.rows.cell_bounds[index] as usize..self.rows.cell_bounds[index + 1] as usize])
    }
}

/// Whole lines of at least `size` bytes. A quoted cell may hold line ends, so every quote is in the first piece,
/// with a line after it that shows whether it closes.
fn pieces(text: &[u8], size: usize) -> Vec<&[u8]> {
    let after_line = |from: usize| {
        text.get(from..).and_then(|rest| memchr(b'\n', rest)).map_or(text.len(), |at| from + at + 1)
    };
    let (mut start, mut from) = (0, memrchr(b'"', text).map_or(0, after_line));
    let mut pieces = Vec::new();
    while start < text.len() {
        from = after_line(from + size);
        pieces.push(&text[start..from]);
        start = from;
    }
    pieces
}

/// The rows of a piece, whose cells go to `output`.
fn split(text: &[u8], delimiter: u8, output: &mut [u8], control: &Control) -> Result<Rows> {
    let mut reader = ReaderBuilder::new().delimiter(delimiter).terminator(Terminator::Any(b'\n')).build();
    let mut rows = Rows::default();
    let (mut read, mut written, mut ends) = (0, 0, [0; 64]);
    for record in 0.. {
        if record % ROWS_PER_CHECK == 0 {
            control.check()?;
        }
        let empty_lines = text[read..].iter().take_while(|&&byte| byte == b'\n').count();
        let (start, line) = (read + empty_lines, reader.line() + empty_lines as u64);
        if start == text.len() {
            reader.set_line(line);
            break;
        }
        let (first_cell, first_byte) = (rows.cell_bounds.len(), written);
        let mut outcome = ReadRecordResult::InputEmpty;
        while matches!(outcome, ReadRecordResult::InputEmpty | ReadRecordResult::OutputEndsFull) {
            let (input, free) = (&text[read..], &mut output[written..]);
            let plain = (read <= start).then(|| plain_record(&text[start..], delimiter, free, &mut ends));
            let (taken, given, cells);
            (outcome, taken, given, cells) = match plain.flatten() {
                Some((taken, given, cells)) => {
                    reader.set_line(line + 1);
                    (ReadRecordResult::Record, empty_lines + taken, given, cells)
                }
                None => reader.read_record(input, free, &mut ends),
            };
            (read, written) = (read + taken, written + given);
            for end in ends[..cells].iter().map(|end| (first_byte + end) as u32) {
                if delimiter != b' ' || rows.cell_bounds.last() != Some(&end) {
                    rows.cell_bounds.push(end);
                }
            }
        }
        // A stray quote would swallow the rows after it without a trace.
        let is_one_line = reader.line() <= line + u64::from(text[read - 1] == b'\n');
        ensure!(
            is_one_line || quotes_close(&text[start..read], delimiter),
            "line {line} opens a quote that is not closed; remove it, or double it inside a quoted cell"
        );
        // A row of just `""` is how a single column spells a missing value.
        if trim(&output[first_byte..written]).is_empty() && text[start..read].trim_ascii() != b"\"\"" {
            rows.cell_bounds.truncate(first_cell);
            written = first_byte;
        } else {
            rows.row_bounds.push(rows.cell_bounds.len() as u32 - 1);
            rows.lines.push(line as u32);
        }
    }
    Ok(Rows { line_ends: (reader.line() - 1) as u32, ..rows })
}

/// A short cut past the parser for a whole line without quotes: the bytes taken and given, and the cells.
#[inline]
fn plain_record(
    text: &[u8],
    delimiter: u8,
    output: &mut [u8],
    ends: &mut [usize],
) -> Option<(usize, usize, usize)> {
    let (mut given, mut cells) = (0, 0);
    for (index, &byte) in text.iter().enumerate() {
        if byte == delimiter || byte == b'\n' {
            *ends.get_mut(cells)? = given;
            cells += 1;
            if byte == b'\n' {
                return Some((index + 1, given, cells));
            }
        } else if byte == b'"' {
            return None;
        } else {
            output[given] = byte;
            given += 1;
        }
    }
    None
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
    use crate::io::cell;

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
        fn quotes_around_a_cell_change_nothing(
            rows in prop::collection::vec((prop::collection::vec("[a1]{1,3}", 0..80), any::<bool>()), 0..8),
            end in "\n?",
        ) {
            let lines = rows.iter().map(|(cells, is_quoted)| {
                let quote = if *is_quoted && !cells.is_empty() { "\"" } else { "" };
                format!("{quote}{}{quote}", cells.join(&format!("{quote},{quote}")))
            });
            let text = lines.collect::<Vec<_>>().join("\n") + &end;
            let table = Table::parse(text.as_bytes(), b',', &Control::serial()).unwrap();
            let filled: Vec<_> = (1..).zip(&rows).filter(|(_, row)| !row.0.is_empty()).collect();
            prop_assert_eq!(table.lines().len(), filled.len());
            for (row, (line, (cells, _))) in filled.into_iter().enumerate() {
                let read: Vec<&[u8]> = (0..table.width(row)).map(|column| table.cell(row, column)).collect();
                prop_assert_eq!((table.lines()[row], read), (line, cells.iter().map(String::as_bytes).collect()));
            }
        }

        #[test]
        fn pieces_change_nothing(
            text in "[a, \n\"]{0,12}[a1, \n]{0,60}",
            delimiter in prop::sample::select(&b", "[..]),
            size in 1..9usize,
        ) {
            let [cut, whole] = [size, PIECE_BYTES].map(|size| {
                let table = Table::parse_in_pieces(text.as_bytes(), delimiter, size, &Control::serial()).ok()?;
                let cells = |row| (0..table.width(row)).map(|column| table.cell(row, column).to_vec()).collect();
                Some(table.lines().iter().copied().zip((0..).map(cells)).collect::<Vec<(u32, Vec<_>)>>())
            });
            prop_assert_eq!(cut, whole);
        }

        #[test]
        fn no_text_panics(text in "[-0-9,.:/ \n\"eTZ+€\u{feff}]{0,60}", delimiter in prop::sample::select(&b", ;"[..])) {
            if let Ok(table) = Table::parse(text.as_bytes(), delimiter, &Control::serial()) {
                for row in 0..table.lines().len() {
                    cell::read(table.cell(row, 0), &mut None);
                }
            }
        }
    }
}
