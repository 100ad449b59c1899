//! Gathers decoded rows into Arrow batches.

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;

use super::Sink;
use crate::arrow_types::{Builder, Cell, ColumnType, arrow_schema, canonical};
use crate::error::{Failure, Result};

/// A batch is small, so that it stays in the cache and the next one is fetched while it is used.
const MAX_ROWS: usize = 2048;
const FEW_ROWS: usize = 64;
/// A few batches of each statement are on their way at once, and no limit counts them.
const MAX_BYTES: usize = 1 << 20;
/// A cell takes about this much, besides its text.
pub const CELL_BYTES: usize = 16;

/// Gathers the cells of a statement's rows, and sends each batch to the sink when it is full.
pub(crate) struct BatchBuilder<'a> {
    sink: &'a Sink,
    schema: SchemaRef,
    builders: Vec<Builder>,
    rows: usize,
    bytes: usize,
}

impl<'a> BatchBuilder<'a> {
    pub fn new(types: &[ColumnType], sink: &'a Sink) -> Result<Self> {
        let builders = types.iter().map(|column| Builder::new(column, FEW_ROWS));
        let builders = builders.collect::<Result<_, _>>().map_err(Failure::new)?;
        Ok(BatchBuilder { sink, schema: arrow_schema(types), builders, rows: 0, bytes: 0 })
    }

    /// Appends a value to a column. `cell` is `None` for a value that is not of the column's type.
    #[inline]
    pub fn push(&mut self, column: usize, mut cell: Option<Cell<'_>>) -> Result<()> {
        match &mut cell {
            Some(Cell::Double(value)) => *value = canonical(*value),
            Some(Cell::Spelled(text)) => self.bytes += text.len(),
            _ => {}
        }
        cell.and_then(|cell| self.builders[column].push(cell)).ok_or_else(Failure::type_changed)
    }

    /// Ends a row, and tells whether the reader wants more.
    pub async fn end_row(&mut self) -> Result<bool> {
        if self.count_row() { self.flush().await } else { Ok(true) }
    }

    /// Sends the rows that no batch has yet, and tells whether the reader wants more.
    pub async fn flush(&mut self) -> Result<bool> {
        let Some(batch) = self.take()? else { return Ok(true) };
        Ok(self.sink.send(batch).await)
    }

    pub fn blocking_end_row(&mut self) -> Result<bool> {
        if self.count_row() { self.blocking_flush() } else { Ok(true) }
    }

    pub fn blocking_flush(&mut self) -> Result<bool> {
        Ok(self.take()?.is_none_or(|batch| self.sink.blocking_send(batch)))
    }

    /// Counts one more row, and tells whether the batch is then full.
    fn count_row(&mut self) -> bool {
        self.rows += 1;
        self.bytes += self.builders.len() * CELL_BYTES;
        self.rows >= MAX_ROWS || self.bytes >= MAX_BYTES
    }

    fn take(&mut self) -> Result<Option<RecordBatch>> {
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

#[cfg(test)]
mod tests {
    use ontolake_catalog::value::Type;

    use super::*;

    #[test]
    fn a_batch_of_many_columns_has_few_rows() {
        let (sender, mut batches) = tokio::sync::mpsc::channel(100);
        let (types, sink) = (vec![ColumnType::general(Type::Int); 1000], Sink::new(sender));
        let mut rows = BatchBuilder::new(&types, &sink).unwrap();
        for row in 0..500 {
            (0..types.len()).for_each(|column| rows.push(column, Some(Cell::Int(row))).unwrap());
            rows.blocking_end_row().unwrap();
        }
        rows.blocking_flush().unwrap();
        let batches = Vec::from_iter(std::iter::from_fn(|| batches.try_recv().ok()));
        assert_eq!(batches.iter().map(RecordBatch::num_rows).sum::<usize>(), 500);
        assert!(batches.iter().all(|batch| batch.get_array_memory_size() <= 2 * MAX_BYTES));
    }
}
