//! A table's columns in one Parquet file: their places, their types and their statistics.

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use arrow::error::ArrowError;
use datafusion::common::ScalarValue;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderMetadata;
use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use datafusion::parquet::errors::Result as ParquetResult;
use datafusion::parquet::file::metadata::RowGroupMetaData;
use ontolake_connectors::arrow_types;

use crate::sources::lake::file::{FORMER_NAMES, field_id};
use crate::sources::lake::iceberg;
use crate::sources::lake::prune::Extent;
use crate::sources::lake::statistics::ColumnStatistics;

/// Statistics are taken from at most about so many row groups of each file.
const SAMPLE_GROUPS: usize = 16;
/// A dictionary of at most so many bytes is taken to hold all of its column's values.
const SMALL_DICTIONARY: i64 = 16 << 10;

pub(super) fn place(file: &Schema, column: &Field) -> Option<usize> {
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

pub(super) fn converted(array: &ArrayRef, to: &Field) -> Result<ArrayRef, ArrowError> {
    let fail = |why: String| ArrowError::CastError(format!("column `{}`: {why}", to.name()));
    let ids = inner_ids(array.data_type()).into_iter().zip(inner_ids(to.data_type()));
    let moved = ids.into_iter().any(|(own, wanted)| own.zip(wanted).is_some_and(|(a, b)| a != b));
    let cast = match (array.data_type(), to.data_type()) {
        (own, wanted) if own == wanted => return Ok(array.clone()),
        _ if moved => {
            return Err(fail("its inner fields have changed, which is not supported".into()));
        }
        (DataType::FixedSizeBinary(16), DataType::Utf8) => return Ok(iceberg::uuids(array)),
        (DataType::FixedSizeBinary(16), DataType::Utf8View) => {
            arrow_types::imported(&iceberg::uuids(array))
        }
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

pub(super) fn extent(
    footer: &ArrowReaderMetadata,
    group: &RowGroupMetaData,
    column: &Field,
) -> Extent {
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

/// What a sample of a table's footers says of one of its columns.
pub(in crate::sources::lake) fn statistics(
    footers: &[ArrowReaderMetadata],
    column: &Field,
) -> ColumnStatistics {
    let groups = || {
        footers.iter().flat_map(|footer| {
            let all = footer.metadata().row_groups();
            let step = all.len().div_ceil(SAMPLE_GROUPS).max(1);
            all.iter().step_by(step).chain(all.last()).map(move |group| (footer, group))
        })
    };
    let largest = groups().max_by_key(|(_, group)| group.num_rows());
    ColumnStatistics {
        distinct: largest.and_then(|(footer, group)| dictionary_size(footer, group, column)),
        ..ColumnStatistics::of(groups().map(|(footer, group)| extent(footer, group, column)))
    }
}

/// About how many values a small dictionary has. A footer does not say, but the data pages take
/// as many bits for each row as it needs to number them.
fn dictionary_size(
    footer: &ArrowReaderMetadata,
    group: &RowGroupMetaData,
    column: &Field,
) -> Option<f64> {
    let name = footer.schema().field(place(footer.schema(), column)?).name();
    let chunk = group.columns().iter().find(|it| it.column_path().parts() == [name.as_str()])?;
    let dictionary = chunk.data_page_offset().checked_sub(chunk.dictionary_page_offset()?)?;
    let pages = chunk.uncompressed_size().checked_sub(dictionary)?;
    let bits = 8.0 * pages as f64 / chunk.num_values() as f64;
    let is_telling = (1..SMALL_DICTIONARY).contains(&dictionary) && chunk.num_values() > dictionary;
    // Runs of one value take almost no room, so few bits say nothing of a large dictionary.
    let least = dictionary as f64 / 64.0;
    is_telling.then(|| (0.75 * bits.round().exp2()).clamp(least, dictionary as f64).max(2.0))
}
