//! Serialises a table's files as one query sees them, for the workers of a cluster.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::Field;
use chrono::DateTime;
use datafusion::common::ScalarValue;
use datafusion::execution::TaskContext;
use datafusion_proto::protobuf;
use object_store::ObjectMeta;
use object_store::path::Path;
use ontolake_catalog::schema::TableName;
use prost::Message;
use roaring::RoaringTreemap;
use serde::{Deserialize, Serialize};
use tokio::sync::OnceCell;

use super::file::{DataFile, DeletedValues, Snapshot, Stored};
use super::prune::{ColumnBounds, PruningPredicate};
use super::table::{Inner, about};
use super::{Lake, Result, fault};
use crate::sources::QueryContext;

/// A serialisable snapshot. Values and fields are in protobuf, and all bytes in hexadecimal.
#[derive(Serialize, Deserialize)]
pub(crate) struct Listed {
    files: Vec<File>,
    /// The indices of the columns that the table's log still has.
    logged: Vec<usize>,
    /// The fields and rows of each set of deleted values.
    deleted: Vec<(Vec<String>, Vec<String>)>,
}

#[derive(Serialize, Deserialize)]
struct File {
    path: String,
    size: u64,
    modified: i64,
    e_tag: Option<String>,
    version: Option<String>,
    constants: Vec<(String, String)>,
    fallbacks: Vec<(String, Option<String>)>,
    /// The bounds of each column. Where they are `None`, all the column's values are NULL.
    extents: Vec<(String, Option<[String; 2]>)>,
    deleted: String,
    deleted_values: Vec<usize>,
}

fn packed(value: &ScalarValue) -> Result<String> {
    Ok(hex::encode(protobuf::ScalarValue::try_from(value).map_err(fault)?.encode_to_vec()))
}

fn message<M: Message + Default>(text: &str) -> Result<M> {
    M::decode(&hex::decode(text).map_err(fault)?[..]).map_err(fault)
}

fn value(text: &str) -> Result<ScalarValue> {
    ScalarValue::try_from(&message::<protobuf::ScalarValue>(text)?).map_err(fault)
}

impl Listed {
    fn of(snapshot: &Snapshot, Inner { stored, location: place, .. }: &Inner) -> Result<Listed> {
        let logged = (0..stored.len()).filter(|at| snapshot.has(&stored[*at])).collect();
        let (mut listed, mut places) =
            (Listed { files: Vec::new(), logged, deleted: Vec::new() }, HashMap::new());
        for file in &snapshot.files {
            for set in &file.deleted_values {
                if *places.entry(Arc::as_ptr(set)).or_insert(listed.deleted.len())
                    == listed.deleted.len()
                {
                    let field = |it: &Field| {
                        Ok(hex::encode(
                            protobuf::Field::try_from(it).map_err(fault)?.encode_to_vec(),
                        ))
                    };
                    let fields = set.columns.iter().map(field).collect::<Result<_>>()?;
                    listed.deleted.push((fields, set.rows.iter().map(hex::encode).collect()));
                }
            }
            let (mut extents, mut deleted) = (Vec::new(), Vec::new());
            for (name, extent) in &file.extents {
                match extent {
                    ColumnBounds::Between(a, b) => {
                        extents.push((name.clone(), Some([packed(a)?, packed(b)?])))
                    }
                    ColumnBounds::Null => extents.push((name.clone(), None)),
                    ColumnBounds::Unknown | ColumnBounds::Within(_) => {}
                }
            }
            file.deleted.serialize_into(&mut deleted).map_err(fault)?;
            let constants = file.constants.iter().map(|(name, it)| Ok((name.clone(), packed(it)?)));
            let ObjectMeta { location, last_modified, size, e_tag, version } = file.meta.clone();
            listed.files.push(File {
                path: location.into(),
                size,
                modified: last_modified.timestamp_nanos_opt().unwrap_or(0),
                // The tag of a file on disk has its inode, which may differ between machines.
                e_tag: e_tag.filter(|_| !place.is_local()),
                version,
                constants: constants.collect::<Result<_>>()?,
                fallbacks: file.fallbacks.clone(),
                extents,
                deleted: hex::encode(deleted),
                deleted_values: file
                    .deleted_values
                    .iter()
                    .map(|it| places[&Arc::as_ptr(it)])
                    .collect(),
            });
        }
        Ok(listed)
    }

    fn snapshot(&self, stored: &[Field]) -> Result<Snapshot> {
        let set = |(fields, rows): &(Vec<String>, Vec<String>)| {
            let field =
                |it: &String| Field::try_from(&message::<protobuf::Field>(it)?).map_err(fault);
            let mut set =
                DeletedValues::new(String::new(), fields.iter().map(field).collect::<Result<_>>()?)
                    .map_err(fault)?;
            set.rows = rows
                .iter()
                .map(|it| hex::decode(it).map(Into::into))
                .collect::<Result<_, _>>()
                .map_err(fault)?;
            Ok(Arc::new(set))
        };
        let sets = self.deleted.iter().map(set).collect::<Result<Vec<_>>>()?;
        let file = |file: &File| {
            let extent = |(name, bounds): &(String, Option<[String; 2]>)| match bounds {
                Some([a, b]) => Ok((name.clone(), ColumnBounds::Between(value(a)?, value(b)?))),
                None => Ok((name.clone(), ColumnBounds::Null)),
            };
            let constants = file.constants.iter().map(|(name, it)| Ok((name.clone(), value(it)?)));
            let deleted = hex::decode(&file.deleted).map_err(fault)?;
            let own = file.deleted_values.iter().map(|at| sets.get(*at).cloned());
            Ok(Arc::new(DataFile {
                meta: ObjectMeta {
                    location: Path::parse(&file.path).map_err(fault)?,
                    last_modified: DateTime::from_timestamp_nanos(file.modified),
                    size: file.size,
                    e_tag: file.e_tag.clone(),
                    version: file.version.clone(),
                },
                rows: None,
                constants: constants.collect::<Result<_>>()?,
                fallbacks: file.fallbacks.clone(),
                extents: file.extents.iter().map(extent).collect::<Result<_>>()?,
                deleted: RoaringTreemap::deserialize_from(&deleted[..]).map_err(fault)?,
                deleted_values: own
                    .collect::<Option<_>>()
                    .ok_or_else(|| fault("deletes are missing"))?,
            }))
        };
        Ok(Snapshot {
            columns: self
                .logged
                .iter()
                .filter_map(|at| stored.get(*at))
                .cloned()
                .map(Stored::of)
                .collect(),
            files: self.files.iter().map(file).collect::<Result<_>>()?,
            // The machine that listed the files has checked their key.
            repeated_key: OnceCell::new_with(Some(None)),
            ..Snapshot::default()
        })
    }
}

impl Lake {
    /// Lists a table's files as `query` sees them, or gives `None` if it is not made of files.
    pub async fn listed(
        &self,
        name: &TableName,
        query: &QueryContext,
        context: &Arc<TaskContext>,
    ) -> Result<Option<Listed>> {
        let Some(table) = self.files(name) else { return Ok(None) };
        let snapshot = table.checked(query, &[], &PruningPredicate::All(Vec::new()), context).await;
        Listed::of(&*snapshot.map_err(|error| about(&table.0.label, error))?, &table.0).map(Some)
    }

    /// Makes a query see these files as the table, unless it has seen the table already.
    pub async fn show(
        &self,
        name: &TableName,
        listed: &Listed,
        query: &QueryContext,
    ) -> Result<()> {
        let missing = || fault(format_args!("there is no table `{}` of files", name.name));
        let Inner { label, stored, .. } = &*self.files(name).ok_or_else(missing)?.0;
        query.once(label, async { listed.snapshot(stored).map(Arc::new) }).await.map(drop)
    }

    /// Describes the lake's tables as far as two machines must agree on them to read the same rows.
    pub fn identity(&self) -> impl Iterator<Item = String> {
        self.file_tables().map(|table| {
            let Inner { location, schema, .. } = &*table.0;
            format!("{} {schema}", location.show(&location.root))
        })
    }
}
