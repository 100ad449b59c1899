//! Parses one version of a table's metadata, and finds where the files that it names are now.

use iceberg::spec::{NestedFieldRef, PartitionSpec, PrimitiveType, TableMetadata};
use object_store::path::Path;
use serde_json::Value;

use super::schema::NameMapping;
use crate::sources::lake::file::Stored;
use crate::sources::lake::store::{Location, without_scheme};
use crate::sources::lake::{Result, fault};

const NEWEST_FORMAT: u64 = 3;

pub(super) struct Metadata {
    pub location: Location,
    pub table: TableMetadata,
    pub names: NameMapping,
    /// The table's columns, one for each of [`Metadata::fields`].
    pub columns: Vec<Stored>,
    /// The manifests, if the snapshot is of format version 1 and names them without a list.
    pub manifests: Option<Vec<String>>,
    /// The old and the new prefix of the table's paths, if the table has been moved or copied.
    moved: Option<(String, String)>,
}

impl Metadata {
    pub fn of_catalog(location: &Location, json: &str) -> Result<Metadata> {
        let parsed = serde_json::from_str(json).map_err(|why| why.to_string());
        let metadata = parsed.and_then(|json| Metadata::parse(location, json));
        metadata.map_err(|why| fault(format_args!("cannot read its metadata: {why}")))
    }

    pub fn of_file(location: &Location, path: &Path, json: Value) -> Result<Metadata> {
        let metadata =
            Metadata::parse(location, json).map_err(|why| location.unreadable(path, why))?;
        // A manifest list lies beside the metadata file, so its path shows where the table is now.
        let moved = || {
            let list = without_scheme(metadata.table.current_snapshot()?.manifest_list());
            let [mut then, mut now] =
                [list, path.as_ref()].map(|it| Vec::from_iter(it.rsplit('/').skip(1)));
            let shared = then.iter().zip(&now).take_while(|(a, b)| a == b).count();
            (shared > 0).then_some(())?;
            let [then, now] = [&mut then, &mut now].map(|parts| {
                String::from_iter(parts.drain(shared..).rev().flat_map(|part| [part, "/"]))
            });
            Some((then, now))
        };
        Ok(Metadata { moved: moved(), ..metadata })
    }

    fn parse(location: &Location, mut json: Value) -> Result<Metadata, String> {
        if let Some(format) = json["format-version"].as_u64().filter(|it| *it > NEWEST_FORMAT) {
            return Err(format!("version {format} of Iceberg's format is not supported"));
        }
        forget_history(&mut json);
        // Some writers of version 2 give columns defaults, which the library takes only in 3.
        if json["format-version"] == 2 {
            json["format-version"] = 3.into();
            json["next-row-id"] = 0.into();
        }
        let manifests = take_manifests(&mut json);
        let explained = |why: serde_json::Error| match unknown_type(&json["schemas"]) {
            Some(name) => format!("the type `{name}` is not supported"),
            None => format!("it is not valid Iceberg metadata: {why}"),
        };
        let table: TableMetadata = serde::Deserialize::deserialize(&json).map_err(explained)?;
        let names = NameMapping::of(&table)?;
        let fields = table.current_schema().as_struct().fields().iter();
        let columns = fields.map(|field| Stored::of(names.field(field))).collect();
        Ok(Metadata { location: location.clone(), table, names, columns, manifests, moved: None })
    }

    /// Returns the columns of the current schema.
    pub fn fields(&self) -> &[NestedFieldRef] {
        self.table.current_schema().as_struct().fields()
    }

    pub fn partition_spec(&self, id: i32) -> Result<&PartitionSpec> {
        let missing = || fault(format_args!("its metadata lacks the partition spec {id}"));
        Ok(self.table.partition_spec_by_id(id).ok_or_else(missing)?)
    }

    /// Finds a file. One outside the table's folder has moved with it only if its path is relative.
    pub fn locate(&self, url: &str) -> Result<Path> {
        let path = without_scheme(url);
        let within = path.strip_prefix(without_scheme(self.table.location()));
        let is_relative = !url.starts_with('/') && !url.contains(":/");
        let has_moved = is_relative || within.is_some_and(|rest| rest.starts_with('/'));
        match &self.moved {
            Some((then, now)) if has_moved && let Some(rest) = path.strip_prefix(then) => {
                Path::parse(format!("{now}{rest}")).map_err(fault)
            }
            _ => self.location.resolve(url),
        }
    }
}

/// Takes the manifests out of a snapshot that has no list of them, which the library refuses.
fn take_manifests(json: &mut Value) -> Option<Vec<String>> {
    let snapshot = json.get_mut("snapshots")?.get_mut(0)?.as_object_mut()?;
    let manifests: Vec<String> = serde_json::from_value(snapshot.remove("manifests")?).ok()?;
    (!snapshot.contains_key("manifest-list")).then_some(())?;
    // The first manifest stands in for the list, whose path shows where the table was.
    snapshot
        .insert("manifest-list".to_owned(), manifests.first().cloned().unwrap_or_default().into());
    Some(manifests)
}

/// Removes all but the current snapshot. The library would refuse a table for the clocks of its
/// past writers, for a snapshot of theirs in an old form, or for an id above 2⁶³.
fn forget_history(json: &mut Value) {
    let Value::Object(metadata) = json else { return };
    for key in ["snapshot-log", "metadata-log", "refs", "statistics", "partition-statistics"] {
        metadata.remove(key);
    }
    let current = metadata.get("current-snapshot-id").cloned().unwrap_or_default();
    let Some(Value::Array(snapshots)) = metadata.get_mut("snapshots") else { return };
    snapshots.retain(|snapshot| snapshot["snapshot-id"] == current);
    if let (Some(Value::Object(snapshot)), Some(id)) = (snapshots.first_mut(), current.as_u64()) {
        snapshot.remove("parent-snapshot-id");
        snapshot.insert("snapshot-id".to_owned(), (id >> 1).into());
        metadata.insert("current-snapshot-id".to_owned(), (id >> 1).into());
    }
}

/// Finds a type in the schemas that the library does not know, since its error names none.
fn unknown_type(json: &Value) -> Option<&str> {
    let is_known = |name: &Value| {
        ["struct", "list", "map", "variant"].iter().any(|known| name == known)
            || <PrimitiveType as serde::Deserialize>::deserialize(name).is_ok()
    };
    match json {
        Value::Array(items) => items.iter().find_map(unknown_type),
        Value::Object(members) => members.iter().find_map(|(key, value)| match value.as_str() {
            Some(name) if ["type", "element", "key", "value"].contains(&&**key) => {
                (!is_known(value)).then_some(name)
            }
            _ => unknown_type(value),
        }),
        _ => None,
    }
}
