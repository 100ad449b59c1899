//! A table that is just files: one, or all under a folder, with Hive's `name=value` folders.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use futures::future::try_join_all;
use object_store::ObjectMeta;
use ontolake_catalog::project::{Format, Table};
use percent_encoding::percent_decode_str;

use super::file::{DataFile, Snapshot, Stored};
use super::parquet::{Parquet, statistics};
use super::statistics::ColumnStatistics;
use super::store::Location;
use super::text::{Cells, Texts};
use super::{Result, fault};
use crate::runtime::Tally;

/// Parquet footers that are read to learn the columns.
const SAMPLE_FILES: usize = 32;
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

#[derive(Debug)]
pub(super) struct Folder {
    partitions: Vec<Field>,
    cells: Cells,
}

/// What a look at the files showed.
pub(super) struct Found {
    pub texts: Option<Arc<Texts>>,
    pub columns: Vec<Stored>,
    pub rows: Option<u64>,
    /// Those of the first columns, or of none.
    pub statistics: Vec<ColumnStatistics>,
}

impl Folder {
    pub async fn open(
        location: &Location,
        parquet: &Parquet,
        declared: &Table,
    ) -> Result<(Folder, Found)> {
        let files = location.data_files().await?;
        let Some(first) = files.first() else {
            return Err(location.unreadable(&location.root, "there is no file with data"));
        };
        let is_parquet = match declared.format {
            Some(format) => format == Format::Parquet,
            None => location.start(first).await?.starts_with(b"PAR1"),
        };
        let mut found = match is_parquet {
            true => footers(parquet, &files).await?,
            false => Texts::open(location, &files, declared).await?,
        };
        let mut values: Vec<(String, Vec<String>)> = Vec::new();
        for (name, value) in files.iter().flat_map(|file| partition(location, file)) {
            match values.iter_mut().find(|(known, _)| *known == name) {
                Some((_, all)) => all.extend(value),
                None => values.push((name, Vec::from_iter(value))),
            }
        }
        values.retain(|(name, _)| found.columns.iter().all(|column| column.field.name() != name));
        let cells = Cells::new(declared)?;
        let field = |(name, all): (String, Vec<String>)| {
            let is_declared = declared.types.iter().any(|(own, _)| own.eq_ignore_ascii_case(&name));
            Field::new(name, if is_declared { DataType::Utf8 } else { partition_type(&all) }, true)
        };
        let partitions: Vec<Field> = values.into_iter().map(field).collect();
        found
            .columns
            .extend(partitions.iter().map(|it| Stored::new(it.name(), it.data_type().clone())));
        Ok((Folder { partitions, cells }, found))
    }

    /// Whether the path of any of the files gives this column, or `None` if it is no partition column.
    pub fn has_partition(
        &self,
        location: &Location,
        files: &[&ObjectMeta],
        column: &str,
    ) -> Option<bool> {
        let is_partition = self.partitions.iter().any(|field| field.name() == column);
        is_partition.then(|| {
            files.iter().any(|file| partition(location, file).any(|(name, _)| name == column))
        })
    }

    pub async fn snapshot(&self, location: &Location) -> Result<Snapshot> {
        let file = |meta: ObjectMeta| {
            let own: Vec<_> = partition(location, &meta).collect();
            let constant = |field: &Field| {
                let text = own.iter().find(|(name, _)| name == field.name());
                let value = self.cells.scalar(text.and_then(|(_, text)| text.as_deref()), field);
                Ok((
                    field.name().clone(),
                    value.map_err(|error| {
                        error.note(format!("in the path `{}`", location.show(&meta.location)))
                    })?,
                ))
            };
            let constants = self.partitions.iter().map(constant).collect::<Result<_>>()?;
            Ok(Arc::new(DataFile { constants, ..DataFile::new(meta) }))
        };
        let files = location.data_files().await?;
        if files.is_empty() {
            return Err(location.unreadable(&location.root, "there is no file with data any more"));
        }
        Ok(Snapshot {
            files: files.into_iter().map(file).collect::<Result<_>>()?,
            ..Snapshot::default()
        })
    }
}

fn partition<'f>(
    location: &Location,
    file: &'f ObjectMeta,
) -> impl Iterator<Item = (String, Option<String>)> + use<'f> {
    let mut folders = location.relative(&file.location);
    folders.pop();
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    (folders.into_iter().filter_map(|folder| folder.split_once('='))).map(move |(name, value)| {
        (decoded(name), (value != NULL_PARTITION).then(|| decoded(value)))
    })
}

async fn footers(parquet: &Parquet, files: &[ObjectMeta]) -> Result<Found> {
    let step = files.len().div_ceil(SAMPLE_FILES);
    // The last file is the likeliest to have a new column.
    let mut sample: Vec<&ObjectMeta> = files.iter().rev().step_by(step).collect();
    sample.reverse();
    let tally = Tally::default();
    let footers = try_join_all(sample.iter().map(|file| parquet.footer(file, &tally))).await?;
    let mut columns: Vec<Stored> = Vec::new();
    for field in footers.iter().flat_map(|footer| footer.schema().fields()) {
        let own = plain(field.data_type());
        let Some(known) = columns.iter_mut().find(|it| it.name == *field.name()) else {
            columns.push(Stored::new(field.name(), own));
            continue;
        };
        let (name, other) = (&known.name, known.field.data_type());
        let clash =
            || fault(format_args!("column `{name}` is {other} in one file and {own} in another"));
        let common = common(other, &own).ok_or_else(clash)?;
        known.field.set_data_type(common);
    }
    let rows: f64 = footers.iter().map(|it| it.metadata().file_metadata().num_rows() as f64).sum();
    let [all, read] = [files.iter().collect(), sample]
        .map(|it: Vec<_>| it.iter().map(|file| file.size as f64).sum::<f64>());
    let statistics = columns.iter().map(|it| statistics(&footers, &it.field)).collect();
    Ok(Found { texts: None, columns, rows: Some((rows * all / read) as u64), statistics })
}

fn plain(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Dictionary(_, values) => plain(values),
        DataType::LargeUtf8 | DataType::Utf8View => DataType::Utf8,
        other => other.clone(),
    }
}

/// A type that holds the values of both.
fn common(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::{Null, Timestamp};
    match (a, b) {
        _ if a == b => Some(a.clone()),
        (Null, other) | (other, Null) => Some(other.clone()),
        (Timestamp(x, p), Timestamp(y, q)) if p.is_some() == q.is_some() => {
            Some(Timestamp(*x.max(y), p.clone()))
        }
        _ if a.is_numeric() && b.is_numeric() => {
            datafusion::logical_expr::binary::binary_numeric_coercion(a, b)
        }
        _ => None,
    }
}

/// The type of a partition column that has these values.
fn partition_type(texts: &[String]) -> DataType {
    let all = |test: fn(&str) -> bool| !texts.is_empty() && texts.iter().all(|text| test(text));
    if all(|text| text.parse::<i64>().is_ok_and(|number| number.to_string() == text)) {
        DataType::Int64
    } else if all(|text| text.parse::<chrono::NaiveDate>().is_ok_and(|day| day.to_string() == text))
    {
        DataType::Date32
    } else if all(|text| matches!(text, "true" | "false")) {
        DataType::Boolean
    } else {
        DataType::Utf8
    }
}
