//! Reads a table without a log: one file, or a folder that may have Hive's `name=value` folders.

use std::sync::{Arc, Mutex};

use arrow::datatypes::{DataType, Field};
use indexmap::IndexMap;
use object_store::ObjectMeta;
use ontolake_catalog::project::{Format, Table};
use percent_encoding::percent_decode_str;

use super::Result;
use super::evolution::is_same_in_any_case;
use super::file::{DataFile, Found, Snapshot, Stored};
use super::parquet::Parquet;
use super::store::Location;
use super::text::{Cells, Texts};
use crate::runtime::locked;

const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

#[derive(Debug)]
pub(super) struct Folder {
    /// The reader of files that are not Parquet.
    pub texts: Option<Arc<Texts>>,
    /// The columns that only paths give.
    partitions: Vec<Field>,
    /// The names of the columns that files hold.
    held: Vec<String>,
    cells: Cells,
    last: Mutex<Arc<Snapshot>>,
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
        let (texts, mut found) = if is_parquet {
            location.refuse_enclosing_table().await?;
            (None, parquet.open(&files, declared).await?)
        } else {
            let (texts, found) = Texts::open(location, &files, declared).await?;
            (Some(texts), found)
        };
        let held: Vec<String> = found.columns.iter().map(|column| column.name.clone()).collect();
        // This maps each partition name, in lower case, to its first spelling and its values.
        let mut values: IndexMap<String, (String, Vec<String>)> = IndexMap::new();
        for (name, value) in files.iter().flat_map(|file| partition(location, file)) {
            values.entry(name.to_lowercase()).or_insert((name, Vec::new())).1.extend(value);
        }
        values.retain(|name, _| !held.iter().any(|own| is_same_in_any_case(own, name)));
        let field = |(name, all): (String, Vec<String>)| {
            let is_declared = declared.types.iter().any(|(own, _)| own.eq_ignore_ascii_case(&name));
            Field::new(name, if is_declared { DataType::Utf8 } else { partition_type(&all) }, true)
        };
        let partitions: Vec<Field> = values.into_values().map(field).collect();
        found.columns.extend(partitions.iter().cloned().map(Stored::of));
        let (cells, last) = (Cells::new(declared)?, Mutex::default());
        Ok((Folder { texts, partitions, held, cells, last }, found))
    }

    /// Lists the files. As long as they are unchanged, it returns the same snapshot.
    pub async fn snapshot(&self, location: &Location) -> Result<Arc<Snapshot>> {
        let files = location.data_files().await?;
        if files.is_empty() {
            return Err(location.unreadable(&location.root, "there is no file with data any more"));
        }
        let mut last = locked(&self.last);
        if !last.files.iter().map(|file| &file.meta).eq(&files) {
            let files = files.into_iter().map(|file| self.described(location, file).map(Arc::new));
            *last =
                Arc::new(Snapshot { files: files.collect::<Result<_>>()?, ..Snapshot::default() });
        }
        Ok(last.clone())
    }

    /// Describes a file with the partition values in its path. A partition column that the path
    /// lacks is looked for in the file, which may have been added since the table was loaded.
    fn described(&self, location: &Location, meta: ObjectMeta) -> Result<DataFile> {
        let mut file = DataFile::new(meta.clone());
        for (name, text) in partition(location, &meta) {
            let is_named = |own: &str| is_same_in_any_case(own, &name);
            if let Some(field) = self.partitions.iter().find(|field| is_named(field.name())) {
                let value = self.cells.scalar(text.as_deref(), field).map_err(|error| {
                    error.note(format!("in the path `{}`", location.show(&meta.location)))
                });
                file.constants.push((field.name().clone(), value?));
            } else if let Some(own) = self.held.iter().find(|own| is_named(own)) {
                file.fallbacks.push((own.clone(), text));
            }
        }
        Ok(file)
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

/// Infers the type of a partition column from its values.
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
