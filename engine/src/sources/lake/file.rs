//! The files that make up a table at one moment, whatever lists them.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray};
use arrow::datatypes::{DataType, Field};
use arrow::error::ArrowError;
use arrow::row::{RowConverter, SortField};
use datafusion::common::ScalarValue;
use datafusion::parquet::arrow::PARQUET_FIELD_ID_META_KEY;
use object_store::ObjectMeta;
use object_store::path::Path;
use roaring::RoaringTreemap;

use super::prune::Extent;

/// Starts a deletion vector, in Delta and in Iceberg.
const VECTOR_MAGIC: [u8; 4] = [0xD1, 0xD3, 0x39, 0x64];

/// A field's metadata: the names that files without field ids have for it, a line each.
pub(super) const FORMER_NAMES: &str = "ontolake:names";

#[derive(Debug, Default)]
pub(super) struct Snapshot {
    /// Tells one state of a table's log from another.
    pub version: String,
    pub columns: Vec<Stored>,
    pub files: Vec<Arc<DataFile>>,
}

impl Snapshot {
    /// Whether the table's log still has the column, with the same type and identity.
    pub fn has(&self, column: &Field) -> bool {
        self.columns.iter().any(|own| own.field == *column)
    }
}

/// A column of a table, and how files know it.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Stored {
    pub name: String,
    /// Its name in files, its type, and perhaps a field id, which then goes before the name.
    pub field: Field,
}

impl Stored {
    pub fn new(name: &str, data_type: DataType) -> Stored {
        Stored { name: name.to_owned(), field: Field::new(name, data_type, true) }
    }
}

pub(super) fn field_id(field: &Field) -> Option<&str> {
    field.metadata().get(PARQUET_FIELD_ID_META_KEY).map(String::as_str)
}

pub(super) fn with_id(field: Field, id: Option<i64>) -> Field {
    let id = id.map(|id| (PARQUET_FIELD_ID_META_KEY.to_owned(), id.to_string()));
    field.with_metadata(id.into_iter().collect())
}

/// Columns are known by their names in files.
#[derive(Debug)]
pub(super) struct DataFile {
    pub meta: ObjectMeta,
    pub rows: Option<u64>,
    /// The values of partition columns.
    pub constants: Vec<(String, ScalarValue)>,
    /// Partition columns whose values are not among those, so that the file must have them.
    pub partitioned: Vec<String>,
    pub extents: Vec<(String, Extent)>,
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
            partitioned: Vec::new(),
            extents: Vec::new(),
            deleted: RoaringTreemap::new(),
            deleted_values: Vec::new(),
        }
    }

    pub fn constant(&self, column: &str) -> Option<&ScalarValue> {
        self.constants.iter().find(|(name, _)| name == column).map(|(_, value)| value)
    }

    pub fn extent(&self, column: &str) -> Extent {
        let known = || self.extents.iter().find(|(name, _)| name == column);
        match self.constant(column) {
            Some(value) => Extent::only(value),
            None => known().map_or(Extent::Unknown, |(_, extent)| extent.clone()),
        }
    }
}

/// A file that a log names. Such a file never changes.
pub(super) fn logged(location: Path, size: u64) -> ObjectMeta {
    ObjectMeta { location, size, last_modified: Default::default(), e_tag: None, version: None }
}

/// The positions in a deletion vector, which the log says are `count`.
pub(super) fn deletion_vector(bytes: &[u8], count: Option<u64>) -> Option<RoaringTreemap> {
    let positions = RoaringTreemap::deserialize_from(bytes.strip_prefix(&VECTOR_MAGIC)?).ok()?;
    (count == Some(positions.len())).then_some(positions)
}

/// Rows are deleted that have certain values in `columns`.
#[derive(Debug)]
pub(super) struct DeletedValues {
    pub columns: Vec<Field>,
    converter: RowConverter,
    /// In Arrow's row format.
    pub rows: HashSet<Box<[u8]>>,
}

impl DeletedValues {
    pub fn new(columns: Vec<Field>) -> Result<DeletedValues, ArrowError> {
        let fields = columns.iter().map(|field| SortField::new(field.data_type().clone()));
        let converter = RowConverter::new(fields.collect())?;
        Ok(DeletedValues { columns, converter, rows: HashSet::new() })
    }

    pub fn add(&mut self, arrays: &[ArrayRef]) -> Result<(), ArrowError> {
        let rows = self.converter.convert_columns(arrays)?;
        self.rows.extend(rows.iter().map(|row| row.data().into()));
        Ok(())
    }

    /// Which rows stay.
    pub fn kept(&self, arrays: &[ArrayRef]) -> Result<BooleanArray, ArrowError> {
        let rows = self.converter.convert_columns(arrays)?;
        Ok(rows.iter().map(|row| Some(!self.rows.contains(row.data()))).collect())
    }
}
