//! Writes the rows of an SQL query in the formats of SELECT.

use std::io::{BufWriter, Write};
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use futures::StreamExt;
use ontolake_sparql::Kind;
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;

use super::{CHUNK_BYTES, Format, columnar, started};
use crate::error::{Error, Result};
use crate::results::{Answer, ArrowBatches, Batch, Column, Solutions, decimal_without_zeros};

/// A scale of this or more was not declared and only makes room, so its zeros are dropped.
const PADDED_SCALE: i8 = 18;

/// Writes SQL rows. Arrow and Parquet keep the types, and the other formats get literals.
pub async fn write_batches(
    batches: ArrowBatches,
    format: Format,
    mut out: impl Write + Send,
) -> Result<()> {
    let schema = batches.schema();
    if matches!(format, Format::Arrow | Format::Parquet) {
        let mut buffered =
            BufWriter::with_capacity(CHUNK_BYTES, &mut out as &mut (dyn Write + Send));
        columnar::write(schema, started(batches.boxed()).await?, format, &mut buffered).await?;
        return buffered.flush().map_err(Error::output);
    }
    // JSON and XML find a value by its name, which SQL lets columns share.
    let solutions = as_literals(batches, matches!(format, Format::Json | Format::Xml));
    Answer::Solutions(solutions).write(format, out).await
}

/// Turns SQL rows into rows of literals. With `renames`, no two columns share a name.
pub(crate) fn as_literals(batches: ArrowBatches, renames: bool) -> Solutions {
    let mut columns: Vec<Column> = Vec::new();
    for field in batches.schema().fields() {
        let mut name = field.name().clone();
        while renames && columns.iter().any(|column| column.name == name) {
            name.push('_');
        }
        columns.push(Column::new(name, Some(Kind::Typed(datatype(field.data_type()).into()))));
    }
    let columns: Arc<[Column]> = columns.into();
    let batches = batches.map({
        let columns = columns.clone();
        move |batch| spelled(&batch?, &columns)
    });
    Solutions::new(columns, batches.boxed())
}

fn datatype(ty: &DataType) -> NamedNodeRef<'static> {
    match ty {
        DataType::Boolean => xsd::BOOLEAN,
        DataType::Date32 => xsd::DATE,
        DataType::Date64 | DataType::Timestamp(..) => xsd::DATE_TIME,
        DataType::Time32(_) | DataType::Time64(_) => xsd::TIME,
        _ if ty.is_integer() => xsd::INTEGER,
        _ if ty.is_floating() => xsd::DOUBLE,
        _ if ty.is_numeric() => xsd::DECIMAL,
        _ => xsd::STRING,
    }
}

fn spelled(batch: &RecordBatch, columns: &Arc<[Column]>) -> Result<Batch> {
    if columns.is_empty() {
        return Batch::new(columns.clone(), batch);
    }
    let arrays: Result<Vec<StringArray>, _> = batch.columns().iter().map(texts_of).collect();
    Ok(Batch::of(columns.clone(), arrays.map_err(Error::arrow)?))
}

/// Spells the values of an SQL column of any type.
pub fn texts_of(array: &ArrayRef) -> Result<StringArray, ArrowError> {
    let options = FormatOptions::new().with_null("NULL");
    let (formatter, nulls) = (ArrayFormatter::try_new(array, &options)?, array.logical_nulls());
    let is_padded =
        matches!(array.data_type(), DataType::Decimal128(_, scale) if *scale >= PADDED_SCALE);
    let text = |row| match formatter.value(row).try_to_string()? {
        text if array.data_type().is_floating() => Ok(text.replace("inf", "INF")),
        text if is_padded => Ok(decimal_without_zeros(&text).to_owned()),
        text => Ok(text),
    };
    let is_valid = |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
    (0..array.len()).map(|row| is_valid(row).then(|| text(row)).transpose()).collect()
}
