//! Reads the manifests of a table's current snapshot, and their live entries.

use std::sync::Arc;

use apache_avro::types::Value as Avro;
use apache_avro::{Schema as AvroSchema, from_avro_datum, to_avro_datum};
use bytes::Bytes;
use iceberg::spec::{DataFile, FormatVersion, Manifest, ManifestEntry, ManifestFile, ManifestList};
use object_store::path::Path;
use serde_json::{Value, json};
use tokio::task::spawn_blocking;

use super::metadata::Metadata;
use crate::sources::lake::{Result, fault};

const MAGIC: &[u8] = b"Obj\x01";
/// The length of the marker that ends the header and each block of an Avro file.
const MARKER_BYTES: usize = 16;
const DAMAGED: &str = "it is damaged or cut short";
/// The ids that stand for partition values begin here, far above those of any column.
const FIRST_PARTITION_ID: usize = 2_000_000_000;

/// A live file of data or of deletes. Its bounds are still bytes, and its partition has plain Avro
/// values.
#[derive(Debug)]
pub(super) struct Entry {
    pub file: DataFile,
    pub sequence: i64,
    /// The id of the file's partition spec.
    pub spec: i32,
}

/// A manifest, as the manifest list describes it.
pub(super) struct Listed {
    pub url: String,
    sequence: i64,
    spec: Option<i32>,
    /// The number of live entries that the manifest should have.
    live: Option<u64>,
}

pub(super) async fn list(metadata: &Metadata) -> Result<Vec<Listed>> {
    let Some(snapshot) = metadata.table.current_snapshot() else { return Ok(Vec::new()) };
    if let Some(urls) = &metadata.manifests {
        let bare = |url: &String| Listed { url: url.clone(), sequence: 0, spec: None, live: None };
        return Ok(urls.iter().map(bare).collect());
    }
    let (path, bytes) = avro_file(metadata, snapshot.manifest_list()).await?;
    // Version 3 adds nothing to the list that a read needs. A table that was upgraded from version
    // 1 keeps its old list until its next commit.
    let parse = |version| ManifestList::parse_with_version(&bytes, version);
    let list = parse(FormatVersion::V2).or_else(|error| match snapshot.sequence_number() {
        0 => parse(FormatVersion::V1),
        _ => Err(error),
    });
    let list = list.map_err(|why| metadata.location.unreadable(&path, why))?;
    let listed = |own: ManifestFile| Listed {
        url: own.manifest_path,
        sequence: own.sequence_number,
        spec: Some(own.partition_spec_id),
        live: own
            .added_files_count
            .zip(own.existing_files_count)
            .map(|(a, b)| u64::from(a) + u64::from(b)),
    };
    Ok(list.consume_entries().into_iter().map(listed).collect())
}

pub(super) async fn entries(metadata: &Metadata, listed: &Listed) -> Result<Arc<[Entry]>> {
    let (path, bytes) = avro_file(metadata, &listed.url).await?;
    let damaged = || metadata.location.unreadable(&path, DAMAGED);
    let ids: Vec<i32> = metadata
        .fields()
        .iter()
        .filter(|it| it.field_type.is_primitive())
        .map(|it| it.id)
        .collect();
    let bytes = with_plain_header(&bytes, &ids).ok_or_else(damaged)?;
    let manifest = spawn_blocking(move || Manifest::parse_avro(&bytes)).await.map_err(fault)?;
    let (entries, header) =
        manifest.map_err(|why| metadata.location.unreadable(&path, why))?.into_parts();
    let live = entries.into_iter().filter(|entry| entry.is_alive()).map(Arc::unwrap_or_clone);
    let entry = |entry: ManifestEntry| Entry {
        sequence: entry.sequence_number.unwrap_or(listed.sequence),
        file: entry.data_file,
        spec: listed.spec.unwrap_or(header.partition_spec.spec_id()),
    };
    let live: Arc<[Entry]> = live.map(entry).collect();
    // Entries are missing if the file was cut between two blocks.
    if listed.live > Some(live.len() as u64) { Err(damaged()) } else { Ok(live) }
}

/// Reads an Avro file, and refuses a truncated one, which the library would read as fewer rows.
async fn avro_file(metadata: &Metadata, url: &str) -> Result<(Path, Bytes)> {
    let path = metadata.locate(url)?;
    let bytes = metadata.location.bytes(&path).await?;
    match header(&bytes).and_then(|(_, rest)| rest.get(..MARKER_BYTES)) {
        Some(marker) if bytes.ends_with(marker) => Ok((path, bytes)),
        _ => Err(metadata.location.unreadable(&path, DAMAGED)),
    }
}

fn header_schema() -> AvroSchema {
    AvroSchema::map(AvroSchema::Bytes)
}

/// Splits an Avro file into its header and all that follows it.
fn header(file: &[u8]) -> Option<(Avro, &[u8])> {
    let mut rest = file.strip_prefix(MAGIC)?;
    Some((from_avro_datum(&header_schema(), &mut rest, None).ok()?, rest))
}

/// Rewrites a manifest's header so that the library reads the bounds of the columns `ids` as bytes,
/// and partition values as Avro has them.
///
/// With the writer's header, the library looks partition values up by name. Writers respell a name
/// such as `ship mode` for Avro, and the library would then read NULL. It would also refuse the
/// name `région`, and partition values that are UUIDs or nanoseconds.
fn with_plain_header(manifest: &[u8], ids: &[i32]) -> Option<Vec<u8>> {
    let (Avro::Map(mut header), rest) = header(manifest)? else { return None };
    let Avro::Bytes(written) = header.get("avro.schema")? else { return None };
    let mut written: Value = serde_json::from_slice(written).ok()?;

    let column = |id: usize, ty: &str| json!({"id": id, "name": format!("c{id}"), "required": false, "type": ty});
    let mut columns: Vec<Value> =
        ids.iter().filter_map(|id| Some(column((*id).try_into().ok()?, "binary"))).collect();
    let (mut spec, mut named) = (Vec::new(), Vec::new());
    for (at, field) in partition_fields(&mut written)?.iter_mut().enumerate() {
        let (id, field) = (FIRST_PARTITION_ID + at, field.as_object_mut()?);
        let name = format!("c{id}");
        columns.push(column(id, &strip_logical_type(field.get_mut("type")?, &mut named)?));
        spec.push(
            json!({"source-id": id, "field-id": 1000 + at, "name": name, "transform": "identity"}),
        );
        field.insert("name".to_owned(), name.into());
    }
    for (key, value) in [
        ("avro.schema", written),
        ("schema", json!({"type": "struct", "schema-id": 0, "fields": columns})),
        ("partition-spec", spec.into()),
        // The entries of every format version can be read as those of version 2.
        ("format-version", 2.into()),
    ] {
        header.insert(key.to_owned(), Avro::Bytes(value.to_string().into_bytes()));
    }
    header.retain(|key, _| !["schema-id", "content"].contains(&&**key));
    Some([MAGIC, &to_avro_datum(&header_schema(), Avro::Map(header)).ok()?, rest].concat())
}

/// Finds the fields of the partition in a manifest's Avro schema.
fn partition_fields(entry: &mut Value) -> Option<&mut Vec<Value>> {
    fn fields(record: &mut Value) -> Option<&mut Vec<Value>> {
        match record {
            Value::Array(union) => union.iter_mut().find_map(fields),
            _ => record.get_mut("fields")?.as_array_mut(),
        }
    }
    let file = fields(entry)?.iter_mut().find(|field| field["name"] == "data_file")?;
    let file = fields(file.get_mut("type")?)?;
    // BigQuery writes NULL for no partition. An empty record replaces it, as neither takes bytes.
    let partition = file.iter_mut().find(|field| field["name"] == "partition")?.get_mut("type")?;
    if fields(partition)?.is_empty() {
        let null = partition.as_array_mut().into_iter().flatten().find(|it| **it == "null");
        null.into_iter()
            .for_each(|it| *it = json!({"type": "record", "name": "none", "fields": []}));
    }
    fields(partition)
}

/// Reduces an Avro type to its physical type, and returns Iceberg's name for that. `named` collects
/// the fixed types, to which later ones may refer.
fn strip_logical_type(ty: &mut Value, named: &mut Vec<(Value, String)>) -> Option<String> {
    match ty {
        Value::Array(union) => {
            strip_logical_type(union.iter_mut().find(|it| **it != "null")?, named)
        }
        Value::Object(members) if members.get("type")? == "fixed" => {
            members.remove("logicalType");
            let fixed = format!("fixed[{}]", members.get("size")?);
            named.push((members.get("name")?.clone(), fixed.clone()));
            Some(fixed)
        }
        Value::Object(members) => {
            *ty = members.remove("type")?;
            strip_logical_type(ty, named)
        }
        _ if *ty == "bytes" => Some("binary".to_owned()),
        _ => match named.iter().find(|(name, _)| name == ty) {
            Some((_, fixed)) => Some(fixed.clone()),
            None => ty.as_str().map(String::from),
        },
    }
}
