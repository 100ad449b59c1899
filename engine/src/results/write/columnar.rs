//! Writes Arrow IPC and Parquet files.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::ipc::writer::FileWriter;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use futures::TryStreamExt;
use futures::stream::BoxStream;

use super::{Format, Out};
use crate::error::{Error, Result};

/// A row group is written once it has this many bytes, since it is held in memory until then.
const ROW_GROUP_BYTES: usize = 64 << 20;

pub(super) async fn write(
    schema: SchemaRef,
    mut batches: BoxStream<'static, Result<RecordBatch>>,
    format: Format,
    out: Out<'_>,
) -> Result<()> {
    if format == Format::Arrow {
        let mut writer = FileWriter::try_new(out, &schema).map_err(Error::arrow)?;
        while let Some(batch) = batches.try_next().await? {
            writer.write(&batch).map_err(Error::arrow)?;
        }
        return writer.finish().map_err(Error::arrow);
    }
    if schema.fields().is_empty() {
        return Err(Error::execution(
            "Parquet cannot hold rows without columns, and the query has no variable",
        ));
    }
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    let mut writer = ArrowWriter::try_new(out, schema, Some(properties)).map_err(Error::parquet)?;
    while let Some(batch) = batches.try_next().await? {
        writer.write(&batch).map_err(Error::parquet)?;
        if writer.memory_size() > ROW_GROUP_BYTES {
            writer.flush().map_err(Error::parquet)?;
        }
    }
    writer.close().map(drop).map_err(Error::parquet)
}
