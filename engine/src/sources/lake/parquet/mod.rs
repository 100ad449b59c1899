//! The Parquet files of one table: their footers, and the bytes that a scan asks for.

mod columns;
mod predicate;
mod scan;

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use arrow::array::{RecordBatch, new_null_array};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, TimeUnit};
use bytes::Bytes;
use datafusion::parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::arrow::{ParquetRecordBatchStreamBuilder, ProjectionMask};
use datafusion::parquet::basic::Type as Physical;
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::metadata::{
    PageIndexPolicy, ParquetMetaData, ParquetMetaDataReader,
};
use futures::future::{BoxFuture, try_join_all};
use futures::{FutureExt, TryStreamExt};
use object_store::ObjectMeta;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use ontolake_catalog::diagnostic::Diagnostic;

pub(super) use self::columns::statistics;
use self::columns::{converted, place};
pub(super) use self::scan::{RowGroups, Wanted};
use super::Result;
use super::store::Location;
use crate::runtime::cpu::Io;
use crate::runtime::{Tally, locked};

const MOST_FOOTERS: usize = 4096;
const FOOTERS_AT_ONCE: usize = 8;
const CUT_SHORT: &str = "it is damaged or cut short";

/// Reads the Parquet files of one table, and remembers their footers.
#[derive(Debug)]
pub(super) struct Parquet {
    location: Location,
    footers: Mutex<HashMap<Path, (ObjectMeta, ArrowReaderMetadata)>>,
}

impl Parquet {
    pub fn new(location: Location) -> Parquet {
        Parquet { location, footers: Mutex::default() }
    }

    fn reader(&self, file: &ObjectMeta, tally: &Tally) -> Reader {
        Reader {
            location: self.location.clone(),
            file: file.clone(),
            tally: tally.clone(),
            footer: None,
            io: Io::default(),
        }
    }

    pub async fn footer(&self, file: &ObjectMeta, tally: &Tally) -> Result<ArrowReaderMetadata> {
        if let Some((known, footer)) = locked(&self.footers).get(&file.location)
            && known == file
        {
            return Ok(footer.clone());
        }
        let footer =
            ArrowReaderMetadata::load_async(&mut self.reader(file, tally), Default::default())
                .await
                .and_then(with_old_timestamps)
                .map_err(|error| explained(&self.location, &file.location, &error))?;
        Ok(self.remember(file, footer))
    }

    /// Whether any of the files has the column. Usually a footer that is known already shows that.
    pub async fn has_column(&self, files: &[&ObjectMeta], column: &Field) -> Result<bool> {
        let has = |footer: &ArrowReaderMetadata| place(footer.schema(), column).is_some();
        let is_known = |file: &&ObjectMeta| {
            let footers = locked(&self.footers);
            footers.get(&file.location).is_some_and(|(known, footer)| known == *file && has(footer))
        };
        if files.iter().any(is_known) {
            return Ok(true);
        }
        let tally = Tally::default();
        for some in files.chunks(FOOTERS_AT_ONCE) {
            let footers = Vec::from_iter(some.iter().map(|file| self.footer(file, &tally)));
            if try_join_all(footers).await?.iter().any(has) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The footer with the file's page index, if it has one. Each split would otherwise read it.
    async fn with_page_index(
        &self,
        file: &ObjectMeta,
        footer: ArrowReaderMetadata,
        tally: &Tally,
    ) -> Result<ArrowReaderMetadata> {
        let mut chunks = footer.metadata().row_groups().iter().flat_map(|group| group.columns());
        if footer.metadata().offset_index().is_some()
            || !chunks.any(|chunk| chunk.offset_index_offset().is_some())
        {
            return Ok(footer);
        }
        let indexed = async {
            let mut index = ParquetMetaDataReader::new_with_metadata((**footer.metadata()).clone())
                .with_page_index_policy(PageIndexPolicy::Optional);
            index.load_page_index(&mut self.reader(file, tally)).await?;
            ArrowReaderMetadata::try_new(index.finish()?.into(), Default::default())
        };
        let indexed = indexed.await.and_then(with_old_timestamps);
        let indexed = indexed.map_err(|error| explained(&self.location, &file.location, &error))?;
        Ok(self.remember(file, indexed))
    }

    fn remember(&self, file: &ObjectMeta, footer: ArrowReaderMetadata) -> ArrowReaderMetadata {
        let mut footers = locked(&self.footers);
        if footers.len() >= MOST_FOOTERS {
            footers.clear();
        }
        footers.insert(file.location.clone(), (file.clone(), footer.clone()));
        footer
    }

    /// All rows of a file, with these columns. A column that the file lacks is NULL.
    pub async fn columns(
        &self,
        file: &ObjectMeta,
        columns: Vec<Field>,
    ) -> Result<Vec<RecordBatch>> {
        let schema = Arc::new(Schema::new(columns));
        let shape = |batch: RecordBatch| {
            let column = |field: &FieldRef| match place(batch.schema_ref(), field) {
                Some(at) => converted(batch.column(at), field),
                None => Ok(new_null_array(field.data_type(), batch.num_rows())),
            };
            let columns = schema.fields().iter().map(column).collect::<Result<_, _>>();
            let shaped = columns.and_then(|columns| RecordBatch::try_new(schema.clone(), columns));
            shaped.map_err(|why| self.location.unreadable(&file.location, why))
        };
        self.whole(file, |_| true).await?.into_iter().map(shape).collect()
    }

    /// The file's own columns, cut down to the leaves whose path is `wanted`.
    pub async fn whole(
        &self,
        file: &ObjectMeta,
        wanted: fn(&[String]) -> bool,
    ) -> Result<Vec<RecordBatch>> {
        let tally = Tally::default();
        let footer = self.footer(file, &tally).await?;
        let leaves = footer.parquet_schema().columns().iter().enumerate();
        let leaves = leaves.filter(|(_, leaf)| wanted(leaf.path().parts())).map(|(at, _)| at);
        let mask = ProjectionMask::leaves(footer.parquet_schema(), leaves);
        let builder =
            ParquetRecordBatchStreamBuilder::new_with_metadata(self.reader(file, &tally), footer);
        let batches = async { builder.with_projection(mask).build()?.try_collect().await };
        batches.await.map_err(|error| explained(&self.location, &file.location, &error))
    }
}

fn explained(location: &Location, path: &Path, error: &ParquetError) -> Diagnostic {
    match error {
        ParquetError::External(inner) if let Some(inner) = inner.downcast_ref() => {
            location.failed(path, inner)
        }
        _ => location.unreadable(path, error),
    }
}

/// INT96 is read as nanoseconds by default, in which the year 9999 wraps around.
fn with_old_timestamps(footer: ArrowReaderMetadata) -> ParquetResult<ArrowReaderMetadata> {
    let roots = footer.parquet_schema().root_schema().get_fields();
    let is_old =
        |at: usize| roots[at].is_primitive() && roots[at].get_physical_type() == Physical::INT96;
    if !(0..roots.len()).any(is_old) {
        return Ok(footer);
    }
    let fields =
        footer.schema().fields().iter().enumerate().map(|(at, field)| match field.data_type() {
            DataType::Timestamp(_, zone) if is_old(at) => Field::clone(field)
                .with_data_type(DataType::Timestamp(TimeUnit::Microsecond, zone.clone())),
            _ => Field::clone(field),
        });
    let options =
        ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields.collect::<Vec<_>>())));
    ArrowReaderMetadata::try_new(footer.metadata().clone(), options)
}

#[derive(Clone, Debug)]
struct Reader {
    location: Location,
    file: ObjectMeta,
    tally: Tally,
    /// The footer, if it has been read already.
    footer: Option<Arc<ParquetMetaData>>,
    io: Io,
}

/// It blocks.
fn read_local(path: &Path, ranges: &[Range<u64>]) -> ParquetResult<Vec<Bytes>> {
    let path = LocalFileSystem::new().path_to_filesystem(path);
    let mut file = File::open(path.map_err(|error| ParquetError::External(error.into()))?)?;
    let read = |range: &Range<u64>| {
        let length = range.end - range.start;
        let mut bytes = Vec::with_capacity(length as usize);
        file.seek(SeekFrom::Start(range.start))?;
        if (&file).take(length).read_to_end(&mut bytes)? as u64 != length {
            return Err(ParquetError::General(CUT_SHORT.to_owned()));
        }
        Ok(bytes.into())
    };
    ranges.iter().map(read).collect()
}

impl AsyncFileReader for Reader {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, ParquetResult<Bytes>> {
        self.get_byte_ranges(vec![range]).map(|read| Ok(read?.pop().unwrap_or_default())).boxed()
    }

    fn get_byte_ranges(
        &mut self,
        ranges: Vec<Range<u64>>,
    ) -> BoxFuture<'_, ParquetResult<Vec<Bytes>>> {
        Box::pin(async move {
            if ranges.iter().any(|range| range.start > range.end || range.end > self.file.size) {
                return Err(ParquetError::General(CUT_SHORT.to_owned()));
            }
            self.tally.bytes(ranges.iter().map(|range| range.end - range.start).sum());
            // Handing the read to another thread would cost more than the read.
            if self.io.is_apart() && self.location.is_local() {
                return read_local(&self.file.location, &ranges);
            }
            let read = self.location.store.get_ranges(&self.file.location, &ranges);
            let read = self.io.future(read).await;
            read.map_err(|error| ParquetError::External(error.into()))
        })
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, ParquetResult<Arc<ParquetMetaData>>> {
        let size = self.file.size;
        Box::pin(async move {
            match self.footer.clone() {
                Some(footer) => Ok(footer),
                None => {
                    Ok(Arc::new(ParquetMetaDataReader::new().load_and_finish(self, size).await?))
                }
            }
        })
    }
}
