//! Rows gathered into Arrow batches.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanBuilder, Float64Builder, Int64Builder, RecordBatch, RecordBatchOptions,
    StringBuilder,
};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use ontolake_catalog::value::Type;

use crate::error::{Failure, Result};

/// Few enough that the next rows are fetched while these are written, and stay in the cache.
const MAX_ROWS: usize = 2048;
const FEW_ROWS: usize = 64;
const MAX_BYTES: usize = 4 << 20;

/// The schema of a statement's batches: nullable columns `c0`, `c1` and so on.
pub fn arrow_schema(types: &[Type]) -> SchemaRef {
    let fields = types.iter().enumerate().map(|(i, ty)| {
        let carrier = match ty {
            Type::Bool => DataType::Boolean,
            Type::Int => DataType::Int64,
            Type::Double => DataType::Float64,
            _ => DataType::Utf8,
        };
        Field::new(format!("c{i}"), carrier, true)
    });
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// One decoded value.
pub(crate) enum Cell<'a> {
    Null,
    Bool(bool),
    Int(i64),
    Double(f64),
    Spelled(&'a str),
}

enum Builder {
    Bool(BooleanBuilder),
    Int(Int64Builder),
    Double(Float64Builder),
    Spelled(StringBuilder),
}

pub(crate) struct Rows {
    schema: SchemaRef,
    builders: Vec<Builder>,
    rows: usize,
    bytes: usize,
}

impl Rows {
    pub fn new(types: &[Type]) -> Rows {
        let builder = |ty: &Type| match ty {
            Type::Bool => Builder::Bool(BooleanBuilder::with_capacity(FEW_ROWS)),
            Type::Int => Builder::Int(Int64Builder::with_capacity(FEW_ROWS)),
            Type::Double => Builder::Double(Float64Builder::with_capacity(FEW_ROWS)),
            _ => Builder::Spelled(StringBuilder::with_capacity(FEW_ROWS, FEW_ROWS * 16)),
        };
        Rows {
            schema: arrow_schema(types),
            builders: types.iter().map(builder).collect(),
            rows: 0,
            bytes: 0,
        }
    }

    /// `cell` is `None` for a value that is not of the column's type.
    #[inline]
    pub fn push(&mut self, column: usize, cell: Option<Cell<'_>>) -> Result<()> {
        match (&mut self.builders[column], cell) {
            (Builder::Bool(builder), Some(Cell::Null)) => builder.append_null(),
            (Builder::Int(builder), Some(Cell::Null)) => builder.append_null(),
            (Builder::Double(builder), Some(Cell::Null)) => builder.append_null(),
            (Builder::Spelled(builder), Some(Cell::Null)) => builder.append_null(),
            (Builder::Bool(builder), Some(Cell::Bool(value))) => builder.append_value(value),
            (Builder::Int(builder), Some(Cell::Int(value))) => builder.append_value(value),
            (Builder::Double(builder), Some(Cell::Double(value))) => {
                builder.append_value(if value.is_nan() { f64::NAN } else { value + 0.0 });
            }
            (Builder::Spelled(builder), Some(Cell::Spelled(text))) => {
                self.bytes += text.len();
                builder.append_value(text);
            }
            _ => return Err(Failure::retyped()),
        }
        Ok(())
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
        let columns = self.builders.iter_mut().map(|builder| -> ArrayRef {
            match builder {
                Builder::Bool(builder) => Arc::new(builder.finish()),
                Builder::Int(builder) => Arc::new(builder.finish()),
                Builder::Double(builder) => Arc::new(builder.finish()),
                Builder::Spelled(builder) => Arc::new(builder.finish()),
            }
        });
        let options = RecordBatchOptions::new().with_row_count(Some(self.rows));
        (self.rows, self.bytes) = (0, 0);
        let batch =
            RecordBatch::try_new_with_options(self.schema.clone(), columns.collect(), &options);
        batch.map(Some).map_err(Failure::new)
    }
}
