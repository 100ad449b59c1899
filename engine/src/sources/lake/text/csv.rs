//! Reads CSV as people save it. It finds the delimiter and the header, or refuses to guess.

use std::collections::HashSet;
use std::io::{BufRead, Cursor, Read};

use csv::{ReaderBuilder, StringRecord};
use ontolake_catalog::project::Table;

use super::record::{Record, Records, Written};
use super::spelling::is_value;
use super::totals::Totals;
use crate::sources::lake::{Result, fault};

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// This much of a file's start is looked at to find the delimiter and the header.
const HEAD_BYTES: u64 = 1 << 17;
const HEAD_ROWS: usize = 100;
/// We append this as a last row, to notice a quote that is never closed and swallows it.
const END: &str = "\0";

pub(super) struct Csv {
    reader: csv::Reader<Box<dyn Read>>,
    row: StringRecord,
    /// The row after `row`. It is read ahead because a row of totals is usually the last.
    ahead: StringRecord,
    next_line: Option<u64>,
    totals: Totals,
    lines_skipped: u64,
    /// The header as it is written. `least` is the fewest cells that a row must have.
    header: Option<StringRecord>,
    least: usize,
    /// Whether spaces follow the delimiters.
    padded: bool,
}

fn reader<R: Read>(input: R, delimiter: u8) -> csv::Reader<R> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(input)
}

fn is_empty(cell: &str) -> bool {
    // Old Windows programs end a file with Ctrl-Z.
    cell.trim().is_empty() || cell == "\u{1a}"
}

fn is_blank(row: &StringRecord) -> bool {
    row.iter().all(is_empty)
}

/// Reads the first rows that are not blank, each with the number of its last line.
fn head_rows(head: &[u8], delimiter: u8) -> Vec<(u64, StringRecord)> {
    let (mut reader, mut rows) = (reader(head, delimiter), Vec::new());
    let mut row = StringRecord::new();
    while rows.len() < HEAD_ROWS && reader.read_record(&mut row).unwrap_or(false) {
        rows.extend((!is_blank(&row)).then(|| (reader.position().line() - 1, row.clone())));
    }
    rows
}

/// Returns how many of the rows with several cells have the commonest width, and that width.
fn usual_width(rows: &[(u64, StringRecord)]) -> Option<(usize, usize)> {
    let widths = || rows.iter().map(|(_, row)| row.len());
    let counted = widths()
        .filter(|width| *width > 1)
        .map(|width| (widths().filter(|it| *it == width).count(), width));
    let (count, width) = counted.max()?;
    let table: Vec<usize> = widths().skip_while(|own| *own != width).collect();
    let divided = table.iter().filter(|width| **width > 1).count();
    ((count > 1 || widths().next() == Some(width)) && 2 * divided >= table.len())
        .then_some((count, width))
}

/// Returns the index of the header among the rows. The rows above it are a title.
fn find_header(rows: &[(u64, StringRecord)]) -> Result<usize> {
    let Some((_, width)) = usual_width(rows) else { return Ok(0) };
    let has = |row: &StringRecord, at: usize| row.get(at).is_some_and(|cell| !is_empty(cell));
    let used: Vec<usize> = (0..width)
        .filter(|at| rows.iter().any(|(_, row)| row.len() == width && has(row, *at)))
        .collect();
    for (at, (line, row)) in rows.iter().enumerate() {
        // An index column often has no name.
        if used.iter().all(|column| has(row, *column) || *column == 0) {
            return Ok(at);
        }
        let filled = row.iter().filter(|cell| !is_empty(cell)).count();
        let stands_apart = rows.get(at + 1).is_some_and(|(next, _)| *next > line + 1);
        let is_comment = row[0].starts_with('#');
        if filled > 1 && 2 * filled > used.len() && !stands_apart && !is_comment {
            let error = fault(format_args!(
                "line {line} may be a title, or a header that leaves columns unnamed"
            ));
            return Err(
                error.hint("set the table's `skip` to the number of lines above the header")
            );
        }
    }
    Err(fault("no line names all the columns")
        .hint("set the table's `skip` to the number of lines above the header"))
}

impl Csv {
    pub fn new(mut input: Box<dyn BufRead>, declared: &Table, record: &mut Record) -> Result<Csv> {
        let mut lines_skipped = 0;
        while lines_skipped < declared.skip.unwrap_or(0) as u64
            && input.skip_until(b'\n').map_err(fault)? > 0
        {
            lines_skipped += 1;
        }
        let mut head = Vec::new();
        input.by_ref().take(HEAD_BYTES).read_to_end(&mut head).map_err(fault)?;
        input.read_until(b'\n', &mut head).map_err(fault)?;
        head.extend((!head.ends_with(b"\n")).then_some(b'\n'));
        let mut delimiter = declared.delimiter;
        // Excel names the delimiter in a first line such as `sep=;`.
        if let [b's', b'e', b'p', b'=', own, b'\n', ..] = head[..] {
            delimiter = delimiter.or(Some(own));
            head.drain(..6);
            lines_skipped += 1;
        }
        let best =
            || DELIMITERS.into_iter().rev().max_by_key(|it| usual_width(&head_rows(&head, *it)));
        let delimiter = delimiter.or_else(best).unwrap_or(b',');
        record.has_free_commas = delimiter != b',';
        let rows = head_rows(&head, delimiter);
        let has_header = declared.header != Some(false);
        let first = if has_header && declared.skip.is_none() { find_header(&rows)? } else { 0 };
        let (line, first_row) = rows.get(first).ok_or_else(|| fault("it has no rows"))?;
        if declared.header.is_none()
            && let Some(value) = first_row.iter().find(|cell| is_value(cell.trim()))
        {
            let line = line + lines_skipped;
            let error = fault(format_args!(
                "line {line} should name the columns, but has the value `{value}`"
            ));
            return Err(
                error.hint("set the table's `header` to `false`, or to `true` if these are names")
            );
        }

        let is_used = |at: &usize| {
            rows[first..].iter().any(|(_, row)| row.get(*at).is_some_and(|it| !is_empty(it)))
        };
        let width = match has_header {
            true => (0..first_row.len()).rfind(is_used).map_or(0, |last| last + 1),
            false => first_row.len(),
        };
        let padded =
            width > 1 && (first_row.iter().take(width).skip(1).all(|cell| cell.starts_with(' ')));
        if !declared.columns.is_empty() && declared.columns.len() != width {
            let named = declared.columns.len();
            return Err(fault(format_args!(
                "it has {width} columns, and `columns` has {named} names"
            )));
        }
        let name = |at: usize| match (declared.columns.get(at), unpadded(&first_row[at])) {
            (Some(name), _) => name.clone(),
            (_, name) if has_header && !name.is_empty() => name.to_owned(),
            _ => format!("column_{}", at + 1),
        };
        record.names = (0..width).map(name).collect();
        let mut seen = HashSet::new();
        if let Some(twin) = record.names.iter().find(|name| !seen.insert(*name)) {
            let error = fault(format_args!("two columns are called `{twin}`"));
            return Err(error.hint("name all the columns in the table's `columns`"));
        }

        let whole = Cursor::new(head).chain(input).chain(Cursor::new(format!("\n{END}\n")));
        let mut csv = Csv {
            reader: reader(Box::new(whole), delimiter),
            row: StringRecord::new(),
            ahead: StringRecord::new(),
            next_line: None,
            totals: Totals::new(declared.totals, width),
            lines_skipped,
            header: has_header.then(|| first_row.clone()),
            least: if declared.ragged { 0 } else { width },
            padded,
        };
        while has_header && csv.reader.position().line() <= *line && csv.read()? {}
        csv.advance()?;
        Ok(csv)
    }

    /// Moves on by one row that is not blank, and gives the line of the row that was ahead.
    fn advance(&mut self) -> Result<Option<u64>> {
        std::mem::swap(&mut self.row, &mut self.ahead);
        let line = self.next_line.take();
        while self.next_line.is_none() && self.read()? {
            // Files that were joined end to end repeat their header, with its byte order mark.
            let cells = self.ahead.as_slice().trim_start_matches('\u{feff}');
            let repeats = |header: &StringRecord| header.len() > 1 && header.as_slice() == cells;
            if !is_blank(&self.ahead) && !self.header.as_ref().is_some_and(repeats) {
                self.next_line = Some(self.reader.position().line() - 1 + self.lines_skipped);
            }
        }
        Ok(line)
    }

    fn read(&mut self) -> Result<bool> {
        let start = self.reader.position().line() + self.lines_skipped;
        let more = self.reader.read_record(&mut self.ahead).map_err(fault)?;
        if self.ahead.as_slice().strip_suffix('\n').is_some_and(|row| row.ends_with(END)) {
            return Err(fault(format_args!(
                "a quote that opens in the row at line {start} is never closed"
            )));
        }
        Ok(more && self.ahead.as_slice() != END)
    }
}

fn unpadded(cell: &str) -> &str {
    let cell = cell.trim();
    cell.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(cell)
}

impl Records for Csv {
    fn next(&mut self, record: &mut Record) -> Result<bool> {
        while let Some(line) = self.advance()? {
            self.fill(record, line)?;
            if !self.totals.is_total(record, self.next_line.is_none())? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Csv {
    fn fill(&self, record: &mut Record, line: u64) -> Result<()> {
        let (width, cells) = (record.names.len(), self.row.len());
        if cells < self.least || cells > width && !self.row.iter().skip(width).all(is_empty) {
            let error = fault(format_args!(
                "line {line} has {cells} cells, and the table has {width} columns"
            ));
            return Err(error.hint(match cells < width {
                true => "remove the line if it is no row, or set the table's `ragged` if rows may end early",
                false => "put a value that holds the delimiter in quotes, or set the table's `delimiter` or `skip`",
            }));
        }
        record.start(line);
        for (at, cell) in self.row.iter().take(width).enumerate() {
            let cell = if self.padded { unpadded(cell) } else { cell };
            if !cell.is_empty() {
                record.set(at, cell, Written::Cell);
            }
        }
        Ok(())
    }
}
