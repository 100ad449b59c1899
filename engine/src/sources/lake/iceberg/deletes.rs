//! Reads a snapshot's delete files, and decides which of them apply to each data file.
//!
//! The `iceberg` crate does that only inside its own scan, which hides the data files' bounds.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Int64Type};
use futures::{StreamExt, TryStreamExt, stream};
use iceberg::spec::{DataContentType, DataFileFormat, Literal, PrimitiveLiteral};
use object_store::ObjectStoreExt;
use roaring::RoaringTreemap;

use super::manifest::Entry;
use super::metadata::Metadata;
use super::parquet_file;
use crate::sources::lake::file::{DataFile, DeletedValues};
use crate::sources::lake::parquet::Parquet;
use crate::sources::lake::{READS_AT_ONCE, Result, fault};

/// These bytes follow the length at the start of a deletion vector.
const VECTOR_MAGIC: [u8; 4] = [0xD1, 0xD3, 0x39, 0x64];

/// The id of a partition spec, with the values of its fields.
type Partition = (i32, Vec<Option<PrimitiveLiteral>>);

/// All the deletes of a snapshot, each with its sequence number.
#[derive(Default)]
pub(super) struct Deletes {
    /// The positions of deleted rows, by the URL of their data file.
    positions: HashMap<String, Vec<(i64, RoaringTreemap)>>,
    /// Equality deletes by their partition. Those without one apply everywhere.
    values: HashMap<Option<Partition>, Vec<(i64, Arc<DeletedValues>)>>,
}

enum DeleteFile {
    Positions(HashMap<String, RoaringTreemap>),
    Values(DeletedValues),
}

impl Deletes {
    pub async fn read(metadata: &Metadata, entries: Vec<&Entry>) -> Result<Deletes> {
        let reader = Reader { metadata, parquet: Parquet::new(metadata.location.clone()) };
        let files = Vec::from_iter(entries.iter().map(|entry| reader.read(entry)));
        let files: Vec<_> = stream::iter(files).buffered(READS_AT_ONCE).try_collect().await?;
        let mut deletes = Deletes::default();
        for (entry, file) in entries.into_iter().zip(files) {
            match file {
                DeleteFile::Positions(all) => all.into_iter().for_each(|(url, rows)| {
                    deletes.positions.entry(url).or_default().push((entry.sequence, rows));
                }),
                DeleteFile::Values(values) => {
                    let is_global = metadata.partition_spec(entry.spec)?.is_unpartitioned();
                    let own = deletes.values.entry((!is_global).then(|| partition(entry)));
                    own.or_default().push((entry.sequence, Arc::new(values)));
                }
            }
        }
        Ok(deletes)
    }

    /// Adds its deletes to the entry's `file`. A commit can delete its own rows only by position.
    pub fn applied(&self, entry: &Entry, mut file: DataFile) -> DataFile {
        let positions = self.positions.get(entry.file.file_path()).into_iter().flatten();
        for (_, rows) in positions.filter(|(sequence, _)| *sequence >= entry.sequence) {
            file.deleted |= rows;
        }
        let scopes = [None, Some(partition(entry))];
        let values = scopes.iter().filter_map(|partition| self.values.get(partition)).flatten();
        let values = values.filter(|(sequence, _)| *sequence > entry.sequence);
        file.deleted_values = values.map(|(_, values)| values.clone()).collect();
        file
    }
}

/// Returns an entry's partition in the widest types, so that type promotion does not change it.
fn partition(entry: &Entry) -> Partition {
    let widest = |value: Option<&Literal>| match value?.as_primitive_literal()? {
        PrimitiveLiteral::Int(number) => Some(PrimitiveLiteral::Long(number.into())),
        PrimitiveLiteral::Float(number) => {
            Some(PrimitiveLiteral::Double(f64::from(number.0).into()))
        }
        other => Some(other),
    };
    (entry.spec, entry.file.partition().iter().map(widest).collect())
}

struct Reader<'a> {
    metadata: &'a Metadata,
    parquet: Parquet,
}

impl Reader<'_> {
    async fn read(&self, entry: &Entry) -> Result<DeleteFile> {
        let positions = match (entry.file.content_type(), entry.file.file_format()) {
            (DataContentType::EqualityDeletes, _) => {
                return self.values(entry).await.map(DeleteFile::Values);
            }
            (_, DataFileFormat::Puffin) => self.vector(entry).await?,
            _ => self.positions(entry).await?,
        };
        let path = self.metadata.locate(entry.file.file_path())?;
        let damaged = || self.metadata.location.unreadable(&path, "its deletes are damaged");
        positions.map(DeleteFile::Positions).ok_or_else(damaged)
    }

    async fn rows(&self, entry: &Entry, columns: &[Field]) -> Result<Vec<RecordBatch>> {
        let file = parquet_file(self.metadata, entry)?;
        self.parquet.columns(&file.meta, columns).await?.try_collect().await
    }

    async fn vector(&self, entry: &Entry) -> Result<Option<HashMap<String, RoaringTreemap>>> {
        let (location, file) = (&self.metadata.location, &entry.file);
        let range = || {
            let start = u64::try_from(file.content_offset()?).ok()?;
            Some(start..start.checked_add(file.content_size_in_bytes()?.try_into().ok()?)?)
        };
        let Some((target, range)) = file.referenced_data_file().zip(range()) else {
            return Ok(None);
        };
        let path = self.metadata.locate(file.file_path())?;
        let bytes = location.store.get_range(&path, range).await;
        let bytes = bytes.map_err(|error| location.failed(&path, &error))?;
        let rows = bytes.get(4..).and_then(|bytes| bytes.strip_prefix(&VECTOR_MAGIC));
        let rows = rows.and_then(|bytes| RoaringTreemap::deserialize_from(bytes).ok());
        Ok(rows
            .filter(|rows| rows.len() == file.record_count())
            .map(|rows| [(target, rows)].into()))
    }

    async fn positions(&self, entry: &Entry) -> Result<Option<HashMap<String, RoaringTreemap>>> {
        let columns = [("file_path", DataType::Utf8), ("pos", DataType::Int64)];
        let columns = columns.map(|(name, data_type)| Field::new(name, data_type, true));
        let mut all: HashMap<String, RoaringTreemap> = HashMap::new();
        for batch in self.rows(entry, &columns).await? {
            let (targets, rows) = (batch.column(0).as_string::<i32>(), batch.column(1));
            for (target, row) in targets.iter().zip(rows.as_primitive::<Int64Type>()) {
                let row = row.and_then(|row| u64::try_from(row).ok());
                let Some((target, row)) = target.zip(row) else { return Ok(None) };
                match all.get_mut(target) {
                    Some(rows) => _ = rows.insert(row),
                    None => _ = all.insert(target.to_owned(), [row].into()),
                }
            }
        }
        Ok(Some(all))
    }

    async fn values(&self, entry: &Entry) -> Result<DeletedValues> {
        let ids = entry.file.equality_ids().filter(|ids| !ids.is_empty());
        let ids = ids.ok_or_else(|| fault("its manifest has equality deletes without columns"))?;
        let columns = ids.into_iter().map(|id| self.column(id)).collect::<Result<Vec<_>>>()?;
        let batches = self.rows(entry, &columns).await?;
        let mut values =
            DeletedValues::new(entry.file.file_path().to_owned(), columns).map_err(fault)?;
        batches.iter().try_for_each(|batch| values.add(batch.columns())).map_err(fault)?;
        Ok(values)
    }

    /// Finds a column that equality deletes compare. They still apply after it has been dropped.
    fn column(&self, id: i32) -> Result<Field> {
        let Metadata { table, names, .. } = self.metadata;
        if let Some(field) = table.current_schema().as_struct().field_by_id(id) {
            return Ok(names.field(field));
        }
        let mut schemas: Vec<_> = table.schemas_iter().collect();
        schemas.sort_by_key(|schema| schema.schema_id());
        let dropped = schemas.into_iter().rev().find_map(|it| it.as_struct().field_by_id(id));
        let dropped =
            dropped.ok_or_else(|| fault("equality deletes by an inner field are not supported"))?;
        Ok(names.field(dropped).with_name(format!("{} (dropped)", dropped.name)))
    }
}
