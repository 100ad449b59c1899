//! One Parquet file: the row groups that a scan needs, without its deleted rows.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use arrow::array::{Array, ArrayRef, RecordBatch, RecordBatchOptions, new_null_array};
use arrow::compute::filter_record_batch;
use arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use arrow::error::ArrowError;
use bytes::Bytes;
use datafusion::common::ScalarValue;
use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, RowSelection,
};
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::arrow::{ParquetRecordBatchStreamBuilder, ProjectionMask};
use datafusion::parquet::basic::Type as Physical;
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::metadata::{
    ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData,
};
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryStreamExt};
use object_store::ObjectMeta;
use object_store::path::Path;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_connectors::arrow_types;

use super::file::{DataFile, FORMER_NAMES, field_id};
use super::prune::{Extent, Test};
use super::store::Location;
use super::{BATCH_ROWS, Batches, Result, Share};
use crate::leaf::{Tally, locked};

const MOST_FOOTERS: usize = 4096;

/// Reads the Parquet files of one table, and remembers their footers.
#[derive(Debug)]
pub(super) struct Parquet {
    location: Location,
    footers: Mutex<HashMap<Path, (ObjectMeta, ArrowReaderMetadata)>>,
}

/// What a scan asks of each file.
pub(super) struct Request<'a> {
    pub columns: Vec<Field>,
    /// A test, and the columns that its places stand for.
    pub test: Option<(&'a Test, &'a [Field])>,
    /// Of the row groups.
    pub share: Share,
    pub tally: Tally,
}

impl Parquet {
    pub fn new(location: Location) -> Parquet {
        Parquet { location, footers: Mutex::default() }
    }

    fn reader(&self, file: &ObjectMeta, tally: &Tally) -> Reader {
        Reader { location: self.location.clone(), file: file.clone(), tally: tally.clone() }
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
                .map_err(|error| explained(&self.location, &file.location, error))?;
        let mut footers = locked(&self.footers);
        if footers.len() >= MOST_FOOTERS {
            footers.clear();
        }
        footers.insert(file.location.clone(), (file.clone(), footer.clone()));
        Ok(footer)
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
        batches.await.map_err(|error| explained(&self.location, &file.location, error))
    }

    /// A column that the file lacks is NULL.
    pub async fn read(&self, file: Arc<DataFile>, request: Request<'_>) -> Result<Batches> {
        let Request { mut columns, test, share, tally } = request;
        let footer = self.footer(&file.meta, &tally).await?;
        let (location, path) = (self.location.clone(), file.meta.location.clone());
        let width = columns.len();
        columns.extend(file.deleted_values.iter().flat_map(|deleted| deleted.columns.clone()));
        let places: Vec<Option<usize>> = (columns.iter())
            .map(|column| {
                place(footer.schema(), column).filter(|_| file.constant(column.name()).is_none())
            })
            .collect();
        let is_lost = |(column, place): &(&Field, &Option<usize>)| {
            place.is_none() && file.partitioned.contains(column.name())
        };
        if let Some((column, _)) = columns.iter().zip(&places).find(is_lost) {
            let why = format!(
                "it lacks the partition column `{}`, of a type that is not supported there",
                column.name()
            );
            return Err(location.unreadable(&path, why));
        }
        let mut roots: Vec<usize> = places.iter().flatten().copied().collect();
        roots.sort_unstable();
        roots.dedup();

        let all = footer.metadata().row_groups();
        let needed = |group: &RowGroupMetaData| {
            test.is_none_or(|(test, fields)| {
                test.admits(&|at| match file.constant(fields[at].name()) {
                    Some(value) => Extent::only(value),
                    None => extent(&footer, group, &fields[at]),
                })
            })
        };
        let groups: Vec<usize> =
            (0..all.len()).filter(|at| share.has(*at) && needed(&all[*at])).collect();
        let selection = (!file.deleted.is_empty()).then(|| undeleted(&file, all, &groups));
        let mask = ProjectionMask::roots(footer.parquet_schema(), roots.iter().copied());
        let mut builder = ParquetRecordBatchStreamBuilder::new_with_metadata(
            self.reader(&file.meta, &tally),
            footer,
        )
        .with_projection(mask)
        .with_row_groups(groups)
        .with_batch_size(BATCH_ROWS);
        if let Some(selection) = selection {
            builder = builder.with_row_selection(selection);
        }
        let batches = builder.build().map_err(|error| explained(&location, &path, error))?;

        let schema = Arc::new(Schema::new(columns));
        let shape = move |batch: RecordBatch| -> Result<RecordBatch, ArrowError> {
            let rows = batch.num_rows();
            let arrays = schema.fields().iter().zip(&places).map(|(field, place)| {
                match (
                    place.and_then(|at| roots.binary_search(&at).ok()),
                    file.constant(field.name()),
                ) {
                    (Some(at), _) => converted(batch.column(at), field),
                    (_, Some(value)) => Ok(value.to_array_of_size(rows)?),
                    _ => Ok(new_null_array(field.data_type(), rows)),
                }
            });
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            let arrays = arrays.collect::<Result<_, _>>()?;
            let mut batch = RecordBatch::try_new_with_options(schema.clone(), arrays, &options)?;
            let mut start = width;
            for deleted in &file.deleted_values {
                let own = start..start + deleted.columns.len();
                start = own.end;
                batch = filter_record_batch(&batch, &deleted.kept(&batch.columns()[own])?)?;
            }
            batch.project(&Vec::from_iter(0..width))
        };
        let batches = batches.map(move |batch| match batch {
            Ok(batch) => shape(batch).map_err(|why| location.unreadable(&path, why)),
            Err(error) => Err(explained(&location, &path, error)),
        });
        Ok(batches.boxed())
    }
}

fn explained(location: &Location, path: &Path, error: ParquetError) -> Diagnostic {
    match &error {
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

fn place(file: &Schema, column: &Field) -> Option<usize> {
    let fields = || file.fields().iter();
    match field_id(column).filter(|_| fields().any(|field| field_id(field).is_some())) {
        Some(id) => fields().position(|field| field_id(field) == Some(id)),
        None => match column.metadata().get(FORMER_NAMES) {
            Some(names) => fields().position(|it| names.split('\n').any(|name| name == it.name())),
            None => fields().position(|field| field.name() == column.name()),
        },
    }
}

/// The field ids inside a nested type.
fn inner_ids(data_type: &DataType) -> Vec<Option<&str>> {
    match data_type {
        DataType::Struct(fields) => (fields.iter())
            .flat_map(|field| [vec![field_id(field)], inner_ids(field.data_type())].concat())
            .collect(),
        DataType::List(inner) | DataType::Map(inner, _) => inner_ids(inner.data_type()),
        _ => Vec::new(),
    }
}

fn converted(array: &ArrayRef, to: &Field) -> Result<ArrayRef, ArrowError> {
    let fail = |why: String| ArrowError::CastError(format!("column `{}`: {why}", to.name()));
    let ids = inner_ids(array.data_type()).into_iter().zip(inner_ids(to.data_type()));
    let moved = ids.into_iter().any(|(own, wanted)| own.zip(wanted).is_some_and(|(a, b)| a != b));
    let cast = match (array.data_type(), to.data_type()) {
        (own, wanted) if own == wanted => return Ok(array.clone()),
        _ if moved => {
            return Err(fail("its inner fields have changed, which is not supported".into()));
        }
        (DataType::FixedSizeBinary(16), DataType::Utf8) => return Ok(super::iceberg::uuids(array)),
        (DataType::Float32, DataType::Float64) => arrow_types::imported(array),
        (DataType::Struct(own), DataType::Struct(wanted))
            if !inner_ids(to.data_type()).iter().any(Option::is_some)
                && own.len() != wanted.len() =>
        {
            datafusion::common::nested_struct::cast_column(
                array,
                to.data_type(),
                &Default::default(),
            )
            .map_err(Into::into)
        }
        // A cast would cut a fraction off, or the time of day.
        (own, wanted)
            if wanted.is_numeric() && own.is_numeric() && !wanted.is_floating()
                || matches!(
                    (own, wanted),
                    (
                        DataType::Timestamp(..),
                        DataType::Date32
                            | DataType::Timestamp(TimeUnit::Second | TimeUnit::Millisecond, _)
                    )
                ) =>
        {
            let cast = arrow_types::cast(array, wanted)?;
            let is_kept = arrow_types::cast(&cast, own)?.to_data() == array.to_data();
            if is_kept {
                Ok(cast)
            } else {
                Err(ArrowError::CastError(format!("{own} does not fit {wanted}")))
            }
        }
        (_, wanted) => arrow_types::cast(array, wanted),
    };
    cast.map_err(|why| fail(why.to_string()))
}

fn extent(footer: &ArrowReaderMetadata, group: &RowGroupMetaData, column: &Field) -> Extent {
    let Some(at) = place(footer.schema(), column) else { return Extent::Null };
    let bounds = || {
        let own = footer.schema().field(at);
        let converter =
            StatisticsConverter::try_new(own.name(), footer.schema(), footer.parquet_schema())
                .ok()?;
        let statistics = group.columns().get(converter.parquet_column_index()?)?.statistics()?;
        if statistics.null_count_opt() == u64::try_from(group.num_rows()).ok() {
            return Some(Extent::Null);
        }
        // Old writers compared bytes as signed, and a change of type may change the order.
        let [own, wanted] = [own, column].map(arrow_types::column);
        let is_signed =
            statistics.is_min_max_deprecated() && own.ty != ontolake_catalog::value::Type::Int;
        if is_signed || !own.exact_equality || own.ty != wanted.ty {
            return None;
        }
        let bound = |array: ParquetResult<ArrayRef>| {
            ScalarValue::try_from_array(&converted(&array.ok()?, column).ok()?, 0).ok()
        };
        Some(Extent::between(
            bound(converter.row_group_mins([group])),
            bound(converter.row_group_maxes([group])),
        ))
    };
    bounds().unwrap_or(Extent::Unknown)
}

/// The rows that are not deleted, counted over the row groups that are read.
fn undeleted(file: &DataFile, all: &[RowGroupMetaData], groups: &[usize]) -> RowSelection {
    let (mut kept, mut in_file, mut read) = (Vec::new(), 0, 0);
    let mut deleted = file.deleted.iter().map(|position| position as usize).peekable();
    for (at, rows) in all.iter().map(|group| group.num_rows() as usize).enumerate() {
        let own = std::iter::from_fn(|| deleted.next_if(|position| *position < in_file + rows));
        let own: Vec<usize> = own.map(|position| position - in_file).collect();
        if groups.binary_search(&at).is_ok() {
            let mut start = 0;
            for end in own.into_iter().chain([rows]) {
                kept.extend((start < end).then_some(read + start..read + end));
                start = end + 1;
            }
            read += rows;
        }
        in_file += rows;
    }
    RowSelection::from_consecutive_ranges(kept.into_iter(), read)
}

struct Reader {
    location: Location,
    file: ObjectMeta,
    tally: Tally,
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
                return Err(ParquetError::General("it is damaged or cut short".to_owned()));
            }
            self.tally.bytes(ranges.iter().map(|range| range.end - range.start).sum());
            let read = self.location.store.get_ranges(&self.file.location, &ranges).await;
            read.map_err(|error| ParquetError::External(error.into()))
        })
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, ParquetResult<Arc<ParquetMetaData>>> {
        let size = self.file.size;
        Box::pin(async move {
            Ok(Arc::new(ParquetMetaDataReader::new().load_and_finish(self, size).await?))
        })
    }
}
