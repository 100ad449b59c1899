//! An Iceberg table's current snapshot: its data files, and the deletes that apply to each.

use std::collections::HashMap;
use std::io::Read;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Int64Type};
use arrow_avro::reader::ReaderBuilder;
use datafusion::common::ScalarValue;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::ObjectStoreExt;
use object_store::path::Path;
use roaring::RoaringTreemap;
use serde_json::Value;

use super::file::{
    DataFile, DeletedValues, FORMER_NAMES, Snapshot, Stored, deletion_vector, field_id, logged,
    with_id,
};
use super::log::{READS_AT_ONCE, json_rows, list_of, map_of, primitive, required, scalar};
use super::parquet::Parquet;
use super::prune::Extent;
use super::store::Location;
use super::text::{Bounded, unpacked};
use super::{Result, fault};

const DELETED_ENTRY: u64 = 2;
const POSITION_DELETES: u64 = 1;
const EQUALITY_DELETES: u64 = 2;

/// The metadata file with the highest number, under a table's root.
pub(super) async fn newest(location: &Location) -> Result<Option<Path>> {
    let files = location.list(&location.under("metadata")?).await?;
    let number = |path: &Path| {
        let name = path.filename()?.strip_suffix(".metadata.json")?;
        name.trim_start_matches('v').split(['-', '.']).next()?.parse::<u64>().ok()
    };
    let mut numbered: Vec<_> =
        files.into_iter().filter_map(|it| Some((number(&it.location)?, it.location))).collect();
    numbered.sort();
    if let [.., (a, _), (b, path)] = &numbered[..]
        && a == b
    {
        let error = location.unreadable(path, "another metadata file has the same number");
        return Err(error.hint("give the current one, which the table's catalog names, as `path`"));
    }
    Ok(numbered.pop().map(|(_, path)| path))
}

/// `None` if the table is still at the `known` version.
pub(super) async fn snapshot(
    location: &Location,
    parquet: &Parquet,
    known: &str,
) -> Result<Option<Snapshot>> {
    let mut location = location.clone();
    let path = if location.root.as_ref().ends_with(".metadata.json") {
        let depth = location.root.parts().count().saturating_sub(2);
        let root = location.root.parts().take(depth).collect();
        std::mem::replace(&mut location.root, root)
    } else {
        let none = || location.unreadable(&location.root, "it has no Iceberg metadata");
        newest(&location).await?.ok_or_else(none)?
    };
    let version = format!("{:?}", location.about(&path).await?);
    if version == known {
        return Ok(None);
    }
    let mut text = Vec::new();
    let bytes = std::io::Cursor::new(location.bytes(&path).await?);
    let most = location.limits.decompressed;
    let read = unpacked(bytes).and_then(|it| Bounded::new(it, most).0.read_to_end(&mut text));
    read.map_err(|why| location.unreadable(&path, why))?;
    let metadata: Value =
        serde_json::from_slice(&text).map_err(|why| location.unreadable(&path, why))?;
    let format = required(&metadata, "format-version", Value::as_u64)?;
    if format > 3 {
        return Err(fault(format_args!("version {format} of Iceberg's format is not supported")));
    }
    let schema = chosen(&metadata, "schemas", "schema-id", &metadata["current-schema-id"]);
    let fields = required(schema.unwrap_or(&metadata["schema"]), "fields", Value::as_array)?;
    let mapping = metadata["properties"]["schema.name-mapping.default"].as_str();
    let mapping = mapping.map(serde_json::from_str::<Vec<Value>>).transpose();
    let mapping = mapping.map_err(|why| location.unreadable(&path, why))?;
    let stored = |described: &Value| {
        let mut field = field(described)?;
        if let Some(mapping) = &mapping {
            let own = mapping.iter().filter(|it| it["field-id"] == described["id"]);
            let names = own.filter_map(|it| it["names"].as_array()).flatten();
            let names: Vec<&str> = names.filter_map(Value::as_str).collect();
            field.metadata_mut().insert(FORMER_NAMES.to_owned(), names.join("\n"));
        }
        Ok(Stored { name: field.name().clone(), field })
    };
    let columns = fields.iter().map(stored).collect::<Result<_>>()?;
    let table = Table { location, parquet, metadata, columns };
    let files = table.files().await?;
    Ok(Some(Snapshot { version, columns: table.columns, files }))
}

fn chosen<'v>(metadata: &'v Value, list: &str, key: &str, id: &Value) -> Option<&'v Value> {
    metadata[list].as_array()?.iter().find(|item| item[key] == *id)
}

fn field(described: &Value) -> Result<Field> {
    let name = required(described, "name", Value::as_str)?;
    if !described["initial-default"].is_null() {
        return Err(fault(format_args!("the default value of column `{name}` is not supported")));
    }
    Ok(with_id(Field::new(name, data_type(&described["type"])?, true), described["id"].as_i64()))
}

fn data_type(described: &Value) -> Result<DataType> {
    Ok(match described.as_str().or(described["type"].as_str()).unwrap_or_default() {
        "struct" => {
            let fields = required(described, "fields", Value::as_array)?.iter();
            DataType::Struct(fields.map(field).collect::<Result<_>>()?)
        }
        "list" => list_of(data_type(&described["element"])?),
        "map" => map_of(data_type(&described["key"])?, data_type(&described["value"])?),
        name => primitive(name)?,
    })
}

/// The text of each UUID in an array of 16 bytes a row.
pub(super) fn uuids(array: &ArrayRef) -> ArrayRef {
    let text = |bytes: Option<&[u8]>| Some(uuid::Uuid::from_slice(bytes?).ok()?.to_string());
    Arc::new(array.as_fixed_size_binary().iter().map(text).collect::<StringArray>())
}

struct Table<'a> {
    location: Location,
    parquet: &'a Parquet,
    metadata: Value,
    columns: Vec<Stored>,
}

/// A live file of data or deletes.
struct Entry {
    file: Value,
    sequence: u64,
    spec: Value,
}

impl Table<'_> {
    /// A table that was moved or copied still has its old place in its paths.
    fn locate(&self, url: &str) -> Result<Path> {
        let home = required(&self.metadata, "location", Value::as_str)?.trim_end_matches('/');
        match url.strip_prefix(home).filter(|rest| rest.starts_with('/')) {
            Some(rest) => self.location.under(rest),
            None => self.location.resolve(url),
        }
    }

    /// `length` is the file's, where the log tells it.
    async fn avro(&self, url: &str, length: Option<u64>) -> Result<Vec<Value>> {
        let path = self.locate(url)?;
        let mut bytes = self.location.bytes(&path).await?.to_vec();
        // The reader takes a file that ends too early for one with fewer rows. Each block ends in
        // the marker that ends the header.
        let is_whole = arrow_avro::reader::read_header_info(&bytes[..])
            .is_ok_and(|header| bytes.ends_with(&header.sync()));
        if !is_whole || length.is_some_and(|length| (bytes.len() as u64) < length) {
            return Err(self.location.unreadable(&path, "it is damaged or cut short"));
        }
        blank_empty_record(&mut bytes);
        let batches = ReaderBuilder::new().build(&bytes[..]).map_err(|why| why.to_string());
        let batches =
            batches.and_then(|it| it.collect::<Result<Vec<_>, _>>().map_err(|why| why.to_string()));
        json_rows(&batches.map_err(|why| self.location.unreadable(&path, why))?)
    }

    async fn manifest(&self, manifest: &Value) -> Result<Vec<Entry>> {
        let path = required(manifest, "manifest_path", Value::as_str)?;
        let mut entries = self.avro(path, manifest["manifest_length"].as_u64()).await?;
        entries.retain(|entry| entry["status"] != DELETED_ENTRY);
        let entry = |mut entry: Value| Entry {
            sequence: entry["sequence_number"]
                .as_u64()
                .or(manifest["sequence_number"].as_u64())
                .unwrap_or(0),
            file: entry["data_file"].take(),
            spec: manifest["partition_spec_id"].clone(),
        };
        Ok(entries.into_iter().map(entry).collect())
    }

    async fn files(&self) -> Result<Vec<Arc<DataFile>>> {
        let current = &self.metadata["current-snapshot-id"];
        if current.is_null() || *current == -1 {
            return Ok(Vec::new());
        }
        let snapshot =
            chosen(&self.metadata, "snapshots", "snapshot-id", current).unwrap_or(&Value::Null);
        let manifests =
            self.avro(required(snapshot, "manifest-list", Value::as_str)?, None).await?;
        let manifests: Vec<_> = manifests.iter().map(|manifest| self.manifest(manifest)).collect();
        let entries: Vec<Entry> =
            stream::iter(manifests).buffered(READS_AT_ONCE).try_concat().await?;

        let (mut data, mut by_value) = (Vec::new(), Vec::new());
        let mut by_position: HashMap<String, RoaringTreemap> = HashMap::new();
        for entry in &entries {
            match entry.file["content"].as_u64() {
                Some(POSITION_DELETES) => self.positions(&entry.file, &mut by_position).await?,
                Some(EQUALITY_DELETES) => by_value.push((entry, self.values(&entry.file).await?)),
                _ => data.push(entry),
            }
        }
        let file = |entry: &Entry| {
            let mut file = self.described(entry)?;
            let url = required(&entry.file, "file_path", Value::as_str)?;
            file.deleted = by_position.remove(url).unwrap_or_default();
            let applies = |deletes: &Entry| {
                let is_global = self.spec(deletes).all(|field| field["transform"] == "void");
                let is_near = deletes.spec == entry.spec
                    && deletes.file["partition"] == entry.file["partition"];
                entry.sequence < deletes.sequence && (is_global || is_near)
            };
            let own = by_value.iter().filter(|(deletes, _)| applies(deletes));
            file.deleted_values = own.map(|(_, values)| values.clone()).collect();
            Ok(Arc::new(file))
        };
        data.into_iter().map(file).collect()
    }

    /// The fields of the partition that an entry is in.
    fn spec(&self, entry: &Entry) -> impl Iterator<Item = &Value> {
        let spec = chosen(&self.metadata, "partition-specs", "spec-id", &entry.spec);
        spec.and_then(|spec| spec["fields"].as_array()).into_iter().flatten()
    }

    fn column(&self, id: &Value) -> Option<&Field> {
        let id = id.to_string();
        self.columns.iter().map(|column| &column.field).find(|field| field_id(field) == Some(&id))
    }

    fn data_file(&self, file: &Value) -> Result<DataFile> {
        let path = self.locate(required(file, "file_path", Value::as_str)?)?;
        let format = required(file, "file_format", Value::as_str)?;
        if !format.eq_ignore_ascii_case("parquet") {
            return Err(self.location.unreadable(&path, format_args!("{format} is not supported")));
        }
        Ok(DataFile::new(logged(path, required(file, "file_size_in_bytes", Value::as_u64)?)))
    }

    fn described(&self, entry: &Entry) -> Result<DataFile> {
        let mut file =
            DataFile { rows: entry.file["record_count"].as_u64(), ..self.data_file(&entry.file)? };
        // A file that was taken over from Hive does not hold these columns.
        for part in self.spec(entry).filter(|part| part["transform"] == "identity") {
            let (name, values) =
                (part["name"].as_str().unwrap_or_default(), &entry.file["partition"]);
            let value = values.get(name).or_else(|| values.get(sanitised(name)));
            let Some((field, value)) = self.column(&part["source-id"]).zip(value) else { continue };
            match field.data_type() {
                ty @ (DataType::Boolean | DataType::Int64 | DataType::Date32 | DataType::Utf8)
                    if !self.is_uuid(field) =>
                {
                    file.constants.push((field.name().clone(), scalar(value, ty)?));
                }
                _ => file.partitioned.push(field.name().clone()),
            }
        }
        let bounds = |end: &str| entry.file[end].as_array().into_iter().flatten();
        for least in bounds("lower_bounds") {
            if let Some(field) = self.column(&least["key"]).filter(|field| !self.is_uuid(field)) {
                let most = bounds("upper_bounds").find(|most| most["key"] == least["key"]);
                let [least, most] =
                    [Some(least), most].map(|it| bound(&it?["value"], field.data_type()));
                file.extents.push((field.name().clone(), Extent::between(least, most)));
            }
        }
        Ok(file)
    }

    /// Such a column is read as text, which its bounds are not.
    fn is_uuid(&self, field: &Field) -> bool {
        let schemas = self.metadata["schemas"]
            .as_array()
            .into_iter()
            .flatten()
            .chain([&self.metadata["schema"]]);
        let mut fields = schemas.filter_map(|schema| schema["fields"].as_array()).flatten();
        *field.data_type() == DataType::Utf8
            && fields.any(|it| it["type"] == "uuid" && it["name"] == **field.name())
    }

    async fn read(&self, file: &Value, columns: Vec<Field>) -> Result<Vec<RecordBatch>> {
        self.parquet.columns(&self.data_file(file)?.meta, columns).await
    }

    async fn positions(
        &self,
        file: &Value,
        deleted: &mut HashMap<String, RoaringTreemap>,
    ) -> Result<()> {
        let path = self.locate(required(file, "file_path", Value::as_str)?)?;
        let damaged = || self.location.unreadable(&path, "its deletes are damaged");
        if let Some(start) = file["content_offset"].as_u64() {
            // Its length comes first.
            let end = start.saturating_add(required(file, "content_size_in_bytes", Value::as_u64)?);
            let bytes = self.location.store.get_range(&path, start..end).await;
            let bytes = bytes.map_err(|error| self.location.failed(&path, &error))?;
            let vector =
                bytes.get(4..).and_then(|it| deletion_vector(it, file["record_count"].as_u64()));
            let target = required(file, "referenced_data_file", Value::as_str)?;
            *deleted.entry(target.to_owned()).or_default() |= vector.ok_or_else(damaged)?;
            return Ok(());
        }
        let columns = vec![
            Field::new("file_path", DataType::Utf8, true),
            Field::new("pos", DataType::Int64, true),
        ];
        for batch in self.read(file, columns).await? {
            let (targets, rows) =
                (batch.column(0).as_string::<i32>(), batch.column(1).as_primitive::<Int64Type>());
            for (target, row) in targets.iter().zip(rows) {
                let (target, row) =
                    target.zip(row.and_then(|row| row.try_into().ok())).ok_or_else(damaged)?;
                deleted.entry(target.to_owned()).or_default().insert(row);
            }
        }
        Ok(())
    }

    async fn values(&self, file: &Value) -> Result<Arc<DeletedValues>> {
        let ids = required(file, "equality_ids", Value::as_array)?;
        let columns = ids.iter().map(|id| self.column(id).cloned()).collect::<Option<Vec<_>>>();
        let columns = columns
            .ok_or_else(|| fault("deletes by a dropped or nested column are not supported"))?;
        let mut values = DeletedValues::new(columns.clone()).map_err(fault)?;
        for batch in self.read(file, columns).await? {
            values.add(batch.columns()).map_err(fault)?;
        }
        Ok(Arc::new(values))
    }
}

/// A name as Iceberg writes it in Avro, which allows only letters, digits and `_`.
fn sanitised(name: &str) -> String {
    let spell = |(at, c): (usize, char)| match c {
        _ if c.is_ascii_digit() && at == 0 => format!("_{c}"),
        _ if c.is_alphanumeric() || c == '_' => c.to_string(),
        _ => format!("_x{:X}", u32::from(c)),
    };
    name.char_indices().map(spell).collect()
}

fn bound(hex: &Value, data_type: &DataType) -> Option<ScalarValue> {
    let bytes = hex::decode(hex.as_str()?).ok()?;
    let short = || Some(i32::from_le_bytes(bytes[..].try_into().ok()?));
    let long = || Some(i64::from_le_bytes(bytes[..].try_into().ok()?));
    Some(match data_type {
        DataType::Int64 => ScalarValue::Int64(long().or(short().map(i64::from))),
        DataType::Date32 => ScalarValue::Date32(short()),
        DataType::Utf8 => ScalarValue::Utf8(String::from_utf8(bytes).ok()),
        _ => return None,
    })
}

/// arrow-avro cannot read a record of no fields, as the partition of an unpartitioned table is.
/// It takes no bytes, so it can be left out of the schema in the file's header.
fn blank_empty_record(file: &mut [u8]) -> Option<()> {
    const KEY: &[u8] = b"avro.schema";
    let after = file.windows(KEY.len()).position(|bytes| bytes == KEY)? + KEY.len();
    let start = after + file[after..].iter().position(|byte| byte & 0x80 == 0)? + 1;
    let mut values = serde_json::Deserializer::from_slice(&file[start..]).into_iter::<Value>();
    let (mut schema, length) = (values.next()?.ok()?, values.byte_offset());
    let entry = schema
        .get_mut("fields")?
        .as_array_mut()?
        .iter_mut()
        .find(|it| it["name"] == "data_file")?;
    let fields = entry.get_mut("type")?.get_mut("fields")?.as_array_mut()?;
    fields.remove(
        fields.iter().position(|it| it["type"]["fields"].as_array().is_some_and(Vec::is_empty))?,
    );
    let text = serde_json::to_vec(&schema).ok().filter(|text| text.len() <= length)?;
    file[start..start + length].fill(b' ');
    file[start..start + text.len()].copy_from_slice(&text);
    Some(())
}
