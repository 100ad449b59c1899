//! A Delta table's log, replayed into its files and their deletion vectors.
//!
//! What the table's protocol asks of a reader and this one lacks is refused by name.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::ScalarValue;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStoreExt};
use percent_encoding::percent_decode_str;
use roaring::RoaringTreemap;
use serde_json::Value;

use super::file::{DataFile, Snapshot, Stored, deletion_vector, logged, with_id};
use super::log::{READS_AT_ONCE, json_rows, list_of, map_of, primitive, required, scalar};
use super::parquet::Parquet;
use super::prune::Extent;
use super::store::Location;
use super::{Result, fault};

const FEATURES: [&str; 7] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
];
/// Writers cut a longer text's bounds short.
const WHOLE_BOUND: usize = 32;

#[derive(Default)]
struct State {
    protocol: Value,
    metadata: Value,
    /// By path and deletion vector.
    files: BTreeMap<(String, String), Value>,
}

/// `None` if the table is still at the `known` version.
pub(super) async fn snapshot(
    location: &Location,
    parquet: &Parquet,
    known: &str,
) -> Result<Option<Snapshot>> {
    let folder = location.under("_delta_log")?;
    let mut log = location.list(&folder).await?;
    log.retain(|file| file.location.parts().count() == folder.parts().count() + 1);
    let (checkpoint, commits) =
        segment(&log).ok_or_else(|| location.unreadable(&folder, "it is no whole Delta log"))?;
    let version = format!("{:?}", commits.last().or(checkpoint.last()));
    if version == known {
        return Ok(None);
    }

    let mut state = State::default();
    for part in checkpoint {
        for action in actions(location, parquet, part).await? {
            if let Some(name) = action["sidecar"]["path"].as_str() {
                let name = name.rsplit('/').next().unwrap_or(name);
                let sidecar = location
                    .about(&location.under(&format!("_delta_log/_sidecars/{name}"))?)
                    .await?;
                actions(location, parquet, &sidecar)
                    .await?
                    .into_iter()
                    .for_each(|it| state.apply(it));
            }
            state.apply(action);
        }
    }
    let commits: Vec<_> =
        commits.into_iter().map(|commit| actions(location, parquet, commit)).collect();
    let mut commits = stream::iter(commits).buffered(READS_AT_ONCE);
    while let Some(actions) = commits.try_next().await? {
        for removed in actions.iter().map(|action| &action["remove"]).filter(|it| it.is_object()) {
            state.files.remove(&identity(removed));
        }
        actions.into_iter().for_each(|action| state.apply(action));
    }
    state.check()?;

    let columns = state.columns()?;
    let partitions = state.metadata["partitionColumns"].as_array().cloned().unwrap_or_default();
    let files: Vec<_> =
        state.files.values().map(|add| file(location, add, &columns, &partitions)).collect();
    let files = stream::iter(files).buffered(READS_AT_ONCE).try_collect().await?;
    Ok(Some(Snapshot { version, columns, files }))
}

/// The parts of the newest whole checkpoint, and every commit after it.
fn segment(log: &[ObjectMeta]) -> Option<(Vec<&ObjectMeta>, Vec<&ObjectMeta>)> {
    let mut commits = BTreeMap::new();
    let mut checkpoints: BTreeMap<(u64, String), (usize, Vec<&ObjectMeta>)> = BTreeMap::new();
    for file in log {
        let name: Vec<&str> = file.location.filename()?.split('.').collect();
        let Ok(version) = name[0].parse::<u64>() else { continue };
        let (kind, parts) = match name[1..] {
            ["json"] => {
                commits.insert(version, file);
                continue;
            }
            ["checkpoint", "parquet"] => ("", 1),
            ["checkpoint", id, "parquet" | "json"] => (id, 1),
            ["checkpoint", _, parts, "parquet"] => (parts, parts.parse().ok()?),
            _ => continue,
        };
        checkpoints.entry((version, kind.to_owned())).or_insert((parts, Vec::new())).1.push(file);
    }
    let whole = checkpoints.into_iter().rev().find(|(_, (parts, files))| files.len() == *parts);
    let (first, checkpoint) =
        whole.map_or((0, Vec::new()), |((version, _), (_, files))| (version + 1, files));
    let commits = commits.split_off(&first);
    let unbroken = commits.keys().zip(first..).all(|(version, expected)| *version == expected);
    (unbroken && checkpoint.len() + commits.len() > 0)
        .then(|| (checkpoint, commits.into_values().collect()))
}

async fn actions(location: &Location, parquet: &Parquet, file: &ObjectMeta) -> Result<Vec<Value>> {
    let path = &file.location;
    let actions = if path.extension() == Some("json") {
        let bytes = location.bytes(path).await?;
        serde_json::Deserializer::from_slice(&bytes)
            .into_iter()
            .collect::<Result<_, _>>()
            .map_err(fault)
    } else {
        let wanted = |leaf: &[String]| {
            ["add", "metaData", "protocol", "sidecar"].contains(&&*leaf[0])
                && !leaf.iter().any(|part| part.ends_with("_parsed"))
        };
        json_rows(&parquet.whole(file, wanted).await?)
    };
    actions.map_err(|why| location.unreadable(path, why.message))
}

fn identity(file: &Value) -> (String, String) {
    let vector = &file["deletionVector"];
    let path = percent_decode_str(file["path"].as_str().unwrap_or_default()).decode_utf8_lossy();
    (path.into_owned(), format!("{} {}", vector["pathOrInlineDv"], vector["offset"]))
}

impl State {
    fn apply(&mut self, action: Value) {
        let Value::Object(action) = action else { return };
        for (kind, body) in action.into_iter().filter(|(_, body)| body.is_object()) {
            match &*kind {
                "add" => _ = self.files.insert(identity(&body), body),
                "metaData" => self.metadata = body,
                "protocol" => self.protocol = body,
                _ => {}
            }
        }
    }

    fn check(&self) -> Result<()> {
        let version = required(&self.protocol, "minReaderVersion", Value::as_u64)?;
        let features = self.protocol["readerFeatures"].as_array().into_iter().flatten();
        match features.filter_map(Value::as_str).find(|feature| !FEATURES.contains(feature)) {
            Some(feature) => {
                Err(fault(format_args!("Delta's feature `{feature}` is not supported")))
            }
            None if version > 3 => {
                Err(fault(format_args!("Delta's reader version {version} is not supported")))
            }
            None => Ok(()),
        }
    }

    fn columns(&self) -> Result<Vec<Stored>> {
        let schema = required(&self.metadata, "schemaString", Value::as_str)?;
        let schema: Value = serde_json::from_str(schema).map_err(fault)?;
        let mode = self.metadata["configuration"]["delta.columnMapping.mode"].as_str();
        let is_mapped = mode.is_some_and(|mode| mode != "none");
        let column = |described: &Value| {
            let field = field(described, is_mapped)?;
            let physical = described["metadata"]["delta.columnMapping.physicalName"].as_str();
            let name = field.name().clone();
            Ok(Stored {
                field: field.with_name(physical.filter(|_| is_mapped).unwrap_or(&name)),
                name,
            })
        };
        required(&schema, "fields", Value::as_array)?.iter().map(column).collect()
    }
}

fn field(described: &Value, is_mapped: bool) -> Result<Field> {
    let data_type = data_type(&described["type"], is_mapped)?;
    let id = described["metadata"]["delta.columnMapping.id"].as_i64().filter(|_| is_mapped);
    Ok(with_id(Field::new(required(described, "name", Value::as_str)?, data_type, true), id))
}

fn data_type(described: &Value, is_mapped: bool) -> Result<DataType> {
    let inner = |key: &str| data_type(&described[key], is_mapped);
    Ok(match described.as_str().or(described["type"].as_str()).unwrap_or_default() {
        "struct" => {
            let fields = required(described, "fields", Value::as_array)?.iter();
            DataType::Struct(fields.map(|it| field(it, is_mapped)).collect::<Result<_>>()?)
        }
        "array" => list_of(inner("elementType")?),
        "map" => map_of(inner("keyType")?, inner("valueType")?),
        "timestamp" => primitive("timestamptz")?,
        "timestamp_ntz" => primitive("timestamp")?,
        name => primitive(name)?,
    })
}

fn locate(location: &Location, uri: &str) -> Result<Path> {
    let path = percent_decode_str(uri).decode_utf8_lossy();
    if uri.contains(":/") || uri.starts_with('/') {
        location.resolve(&path)
    } else {
        location.under(&path)
    }
}

async fn file(
    location: &Location,
    add: &Value,
    columns: &[Stored],
    partitions: &[Value],
) -> Result<Arc<DataFile>> {
    let path = locate(location, required(add, "path", Value::as_str)?)?;
    let mut file = DataFile::new(logged(path, required(add, "size", Value::as_u64)?));
    let statistics: Value =
        add["stats"].as_str().and_then(|it| serde_json::from_str(it).ok()).unwrap_or_default();
    file.rows = statistics["numRecords"].as_u64();
    for Stored { name, field } in columns {
        let (stored, data_type) = (field.name(), field.data_type());
        if partitions.iter().any(|partition| partition == name) {
            let value = Some(&add["partitionValues"][stored]).filter(|value| *value != "");
            file.constants
                .push((stored.clone(), scalar(value.unwrap_or(&Value::Null), data_type)?));
        } else if data_type.is_integer() || matches!(data_type, DataType::Date32 | DataType::Utf8) {
            let bound = |end: &str| -> Option<ScalarValue> {
                let value = &statistics[end][stored];
                let is_whole = value.as_str().is_none_or(|text| text.len() < WHOLE_BOUND);
                scalar(value, data_type).ok().filter(|_| is_whole)
            };
            file.extents
                .push((stored.clone(), Extent::between(bound("minValues"), bound("maxValues"))));
        }
    }
    if add["deletionVector"].is_object() {
        let damaged = || location.unreadable(&file.meta.location, "its deletion vector is damaged");
        file.deleted = deleted(location, &add["deletionVector"]).await?.ok_or_else(damaged)?;
    }
    Ok(Arc::new(file))
}

async fn deleted(location: &Location, vector: &Value) -> Result<Option<RoaringTreemap>> {
    let (text, count) =
        (required(vector, "pathOrInlineDv", Value::as_str)?, vector["cardinality"].as_u64());
    let path = match required(vector, "storageType", Value::as_str)? {
        "i" => return Ok(z85::decode(text).ok().and_then(|bytes| deletion_vector(&bytes, count))),
        "p" => locate(location, text)?,
        _ => {
            let named =
                text.split_at_checked(text.len().saturating_sub(20)).and_then(|(folder, id)| {
                    Some((folder, uuid::Uuid::from_slice(&z85::decode(id).ok()?).ok()?))
                });
            let Some((folder, id)) = named else { return Ok(None) };
            location.under(&format!("{folder}/deletion_vector_{id}.bin"))?
        }
    };
    // Its length comes first.
    let start = vector["offset"].as_u64().unwrap_or(1).saturating_add(4);
    let range = start..start.saturating_add(required(vector, "sizeInBytes", Value::as_u64)?);
    let bytes = location.store.get_range(&path, range).await;
    Ok(deletion_vector(&bytes.map_err(|error| location.failed(&path, &error))?, count))
}
