//! Rows gathered into Arrow batches.

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;

pub(crate) use crate::arrow_types::Cell;
use crate::arrow_types::{Builder, ColumnType, arrow_schema, canonical};
use crate::error::{Failure, Result};

/// Few enough that the next rows are fetched while these are written, and stay in the cache.
const MAX_ROWS: usize = 2048;
const FEW_ROWS: usize = 64;
const MAX_BYTES: usize = 4 << 20;

pub(crate) struct Rows {
    schema: SchemaRef,
    builders: Vec<Builder>,
    rows: usize,
    bytes: usize,
}

impl Rows {
    pub fn new(types: &[ColumnType]) -> Result<Rows> {
        let builders = types.iter().map(|column| Builder::new(column, FEW_ROWS));
        let builders = builders.collect::<Result<_, _>>().map_err(Failure::new)?;
        Ok(Rows { schema: arrow_schema(types), builders, rows: 0, bytes: 0 })
    }

    /// `cell` is `None` for a value that is not of the column's type.
    #[inline]
    pub fn push(&mut self, column: usize, mut cell: Option<Cell<'_>>) -> Result<()> {
        match &mut cell {
            Some(Cell::Double(value)) => *value = canonical(*value),
            Some(Cell::Spelled(text)) => self.bytes += text.len(),
            _ => {}
        }
        cell.and_then(|cell| self.builders[column].push(cell)).ok_or_else(Failure::retyped)
    }

    /// Ends a row, and gives a batch if that filled one.
    pub fn end_row(&mut self) -> Result<Option<RecordBatch>> {
        self.rows += 1;
        if self.rows < MAX_ROWS && self.bytes < MAX_BYTES { Ok(None) } else { self.finish() }
    }

    /// The rows that no batch has yet, if there are any.
    pub fn finish(&mut self) -> Result<Option<RecordBatch>> {
        if self.rows == 0 {
            return Ok(None);
        }
        let columns = self.builders.iter_mut().map(Builder::finish).collect();
        let options = RecordBatchOptions::new().with_row_count(Some(self.rows));
        (self.rows, self.bytes) = (0, 0);
        let batch = RecordBatch::try_new_with_options(self.schema.clone(), columns, &options);
        batch.map(Some).map_err(Failure::new)
    }
}
