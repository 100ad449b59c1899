//! Describes the files that make up a table at one moment, whatever the table's format.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use arrow::array::{ArrayRef, BooleanArray};
use arrow::datatypes::Field;
use arrow::error::ArrowError;
use arrow::row::{RowConverter, SortField};
use datafusion::common::ScalarValue;
use object_store::ObjectMeta;
use object_store::path::Path;
use roaring::RoaringTreemap;
use tokio::sync::OnceCell;

use super::evolution::visible;
use super::prune::ColumnBounds;
use super::statistics::ColumnStatistics;

#[derive(Debug, Default)]
pub(super) struct Snapshot {
    /// The columns that the table's log has, if there is a log.
    pub columns: Vec<Stored>,
    pub files: Vec<Arc<DataFile>>,
    /// The outcome of checking the table's key: a value that several rows have, if there is one.
    pub repeated_key: OnceCell<Option<String>>,
    /// The number of scans that have looked up values of the key before it was checked in full.
    pub look_ups: AtomicU64,
}

impl Snapshot {
    /// Whether the table's log still has the column, with the same type and identity.
    pub fn has(&self, column: &Field) -> bool {
        self.columns.iter().any(|own| own.field == *column)
    }
}

/// The columns and statistics that were found when a table was opened.
pub(super) struct Found {
    pub columns: Vec<Stored>,
    pub rows: Option<u64>,
    /// The statistics of the first columns. The list may be empty.
    pub statistics: Vec<ColumnStatistics>,
}

/// A column of a table, and how files know it.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Stored {
    pub name: String,
    /// The column's type, and the [`Identity`](super::evolution::Identity) that finds it in files.
    pub field: Field,
}

impl Stored {
    pub fn of(field: Field) -> Stored {
        Stored { name: field.name().clone(), field }
    }
}

/// One data file of a table. It knows columns by the names of their [`Stored::field`]s.
#[derive(Debug)]
pub(super) struct DataFile {
    pub meta: ObjectMeta,
    pub rows: Option<u64>,
    /// The values of partition columns.
    pub constants: Vec<(String, ScalarValue)>,
    /// The values that the path gives for ordinary columns. They apply if the file lacks those.
    pub fallbacks: Vec<(String, Option<String>)>,
    pub extents: Vec<(String, ColumnBounds)>,
    /// The positions of deleted rows.
    pub deleted: RoaringTreemap,
    pub deleted_values: Vec<Arc<DeletedValues>>,
}

impl DataFile {
    pub fn new(meta: ObjectMeta) -> DataFile {
        DataFile {
            meta,
            rows: None,
            constants: Vec::new(),
            fallbacks: Vec::new(),
            extents: Vec::new(),
            deleted: RoaringTreemap::new(),
            deleted_values: Vec::new(),
        }
    }

    pub fn constant(&self, column: &str) -> Option<&ScalarValue> {
        self.constants.iter().find(|(name, _)| name == column).map(|(_, value)| value)
    }

    pub fn fallback(&self, column: &str) -> Option<&str> {
        self.fallbacks.iter().find(|(name, _)| name == column)?.1.as_deref()
    }

    pub fn extent(&self, column: &str) -> ColumnBounds {
        let known = || self.extents.iter().find(|(name, _)| name == column);
        match self.constant(column) {
            Some(value) => ColumnBounds::only(value),
            None => known().map_or(ColumnBounds::Unknown, |(_, extent)| extent.clone()),
        }
    }
}

/// Describes a file that a table's log names. Such a file never changes.
pub(super) fn logged(location: Path, size: u64) -> ObjectMeta {
    ObjectMeta { location, size, last_modified: Default::default(), e_tag: None, version: None }
}

pub(super) fn is_logged(file: &ObjectMeta) -> bool {
    file.e_tag.is_none() && file.last_modified.timestamp() == 0
}

/// An equality delete, which removes the rows that have certain values in `columns`.
#[derive(Debug)]
pub(super) struct DeletedValues {
    /// The delete file that the values come from.
    pub file: String,
    pub columns: Vec<Field>,
    converter: RowConverter,
    /// The deleted values, in Arrow's row format.
    pub rows: HashSet<Box<[u8]>>,
}

impl DeletedValues {
    pub fn new(file: String, columns: Vec<Field>) -> Result<DeletedValues, ArrowError> {
        let fields = columns.iter().map(|it| SortField::new(visible(it).data_type().clone()));
        let converter = RowConverter::new(fields.collect())?;
        Ok(DeletedValues { file, columns, converter, rows: HashSet::new() })
    }

    pub fn add(&mut self, arrays: &[ArrayRef]) -> Result<(), ArrowError> {
        let rows = self.converter.convert_columns(arrays)?;
        self.rows.extend(rows.iter().map(|row| row.data().into()));
        Ok(())
    }

    /// Marks the rows that are not deleted.
    pub fn kept(&self, arrays: &[ArrayRef]) -> Result<BooleanArray, ArrowError> {
        let rows = self.converter.convert_columns(arrays)?;
        Ok(rows.iter().map(|row| Some(!self.rows.contains(row.data()))).collect())
    }
}
