//! Reads the statistics of a table's columns from the footers of its Parquet files.

use arrow::array::ArrayRef;
use arrow::datatypes::Field;
use datafusion::common::ScalarValue;
use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use datafusion::parquet::errors::Result as ParquetResult;
use datafusion::parquet::file::metadata::RowGroupMetaData;
use ontolake_connectors::arrow_types;

use super::Footer;
use crate::sources::lake::evolution::{converted, has_default, place};
use crate::sources::lake::prune::ColumnBounds;
use crate::sources::lake::statistics::ColumnStatistics;

/// Statistics are taken from at most about this many row groups of each file.
const SAMPLE_GROUPS: usize = 16;
/// A dictionary of at most this many bytes is assumed to hold all of its column's values.
const SMALL_DICTIONARY: i64 = 16 << 10;

pub(super) fn extent(footer: &Footer, group: &RowGroupMetaData, column: &Field) -> ColumnBounds {
    let Some(at) = place(footer.schema().fields(), column) else {
        return if has_default(column) { ColumnBounds::Unknown } else { ColumnBounds::Null };
    };
    let name = footer.schema().field(at).name();
    if let Some(shapes) = footer.shapes.get(name) {
        return shapes.bounds(name, group).map_or(ColumnBounds::Unknown, ColumnBounds::Within);
    }
    let bounds = || {
        let own = footer.schema().field(at);
        let converter =
            StatisticsConverter::try_new(own.name(), footer.schema(), footer.parquet_schema())
                .ok()?;
        let statistics = group.columns().get(converter.parquet_column_index()?)?.statistics()?;
        if statistics.null_count_opt() == u64::try_from(group.num_rows()).ok() {
            return Some(ColumnBounds::Null);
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
        Some(ColumnBounds::between(
            bound(converter.row_group_mins([group])),
            bound(converter.row_group_maxes([group])),
        ))
    };
    bounds().unwrap_or(ColumnBounds::Unknown)
}

/// Estimates a column's statistics from a sample of the table's footers.
pub(in crate::sources::lake) fn statistics(footers: &[Footer], column: &Field) -> ColumnStatistics {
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

/// Estimates how many values a small dictionary has. A footer does not say, but the data pages take
/// as many bits for each row as are needed to number those values.
fn dictionary_size(footer: &Footer, group: &RowGroupMetaData, column: &Field) -> Option<f64> {
    let name = footer.schema().field(place(footer.schema().fields(), column)?).name();
    let chunk = group.columns().iter().find(|it| it.column_path().parts() == [name.as_str()])?;
    let dictionary = chunk.data_page_offset().checked_sub(chunk.dictionary_page_offset()?)?;
    let pages = chunk.uncompressed_size().checked_sub(dictionary)?;
    let bits = 8.0 * pages as f64 / chunk.num_values() as f64;
    let is_telling = (1..SMALL_DICTIONARY).contains(&dictionary) && chunk.num_values() > dictionary;
    // Runs of one value take almost no room, so few bits say nothing of a large dictionary.
    let least = dictionary as f64 / 64.0;
    is_telling.then(|| (0.75 * bits.round().exp2()).clamp(least, dictionary as f64).max(2.0))
}
