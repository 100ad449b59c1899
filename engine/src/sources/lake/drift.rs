//! Notices that a table's files no longer have the columns that they had at load.
//!
//! One file may lack a column, which is then NULL. A column that every file lacks would silently
//! make answers empty, so a scan that reads it fails.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrow::datatypes::{Field, FieldRef};
use futures::future::join_all;
use object_store::ObjectMeta;

use super::file::{DataFile, Snapshot};
use super::iceberg::IcebergTable;
use super::table::{FileTable, Inner, Listing, about};
use super::{Lake, Result, fault};

impl Inner {
    /// Refuses a scan of the columns at `places` if one of them has gone from the table.
    pub async fn require_columns(&self, snapshot: &Snapshot, places: &[usize]) -> Result<()> {
        if snapshot.columns.len() > self.stored.len() {
            self.has_grown.store(true, Ordering::Relaxed);
        }
        for at in places {
            let (field, name) = (&self.stored[*at], self.schema.field(*at).name());
            let what = match &self.listing {
                Listing::Folder(_) if self.is_in_a_file(snapshot, field).await? => continue,
                Listing::Folder(_) => "is in none of its files any more",
                _ if snapshot.has(field) => continue,
                _ => "has changed since it was loaded",
            };
            let error = fault(format_args!("its column `{name}` {what}"));
            return Err(error.hint("correct the mappings that read it, and load the project again"));
        }
        Ok(())
    }

    async fn is_in_a_file(&self, snapshot: &Snapshot, column: &Field) -> Result<bool> {
        // The last file is the likeliest to have a new column.
        let files: Vec<&ObjectMeta> = snapshot.files.iter().rev().map(|file| &file.meta).collect();
        let is_given = |file: &Arc<DataFile>| {
            file.constant(column.name()).is_some() || file.fallback(column.name()).is_some()
        };
        if snapshot.files.iter().any(is_given) {
            return Ok(true);
        }
        match self.texts() {
            Some(texts) => texts.has_column(&files, column.name()).await,
            None => self.parquet.has_column(&files, column).await,
        }
    }

    /// Whether scans have met a column that the table did not have at load.
    fn has_new_column(&self) -> bool {
        let known: HashSet<String> =
            self.stored.iter().map(|it| it.name().to_lowercase()).collect();
        let is_new = |name: &str| !known.contains(&name.to_lowercase());
        match (&self.listing, self.texts()) {
            (_, Some(texts)) => self.declared.columns.is_empty() && texts.has_seen(is_new),
            (Listing::Folder(_), _) => self.parquet.has_seen(is_new),
            _ => self.has_grown.load(Ordering::Relaxed),
        }
    }
}

impl FileTable {
    /// Describes how the columns differ from those at load. Reading them again is costly, so it is
    /// done only after a scan has failed, and for as long as they differ.
    async fn changes(&self) -> Result<Vec<String>> {
        let Inner { label, location, declared, schema, is_suspect, .. } = &*self.0;
        if !is_suspect.swap(false, Ordering::Relaxed) {
            return Ok(Vec::new());
        }
        let now = match &self.0.listing {
            Listing::Iceberg(IcebergTable { catalog: Some(table), .. }) => {
                FileTable::in_catalog(label.clone(), table.clone(), declared, false).await
            }
            _ => FileTable::at(label.clone(), location.clone(), declared).await,
        };
        let changes = now.map_err(|error| about(label, error)).map(|FileTable(now)| {
            let change = |(old, stored): (&FieldRef, &Field)| {
                let what = match now.schema.column_with_name(old.name()) {
                    None => "is gone".to_owned(),
                    Some((_, new)) if new.data_type() != old.data_type() => {
                        format!(
                            "has changed its type from {} to {}",
                            old.data_type(),
                            new.data_type()
                        )
                    }
                    Some((at, _)) if now.stored[at] != *stored => "has been replaced".to_owned(),
                    Some(_) => return None,
                };
                Some(format!("column `{}` of `{}` {what}", old.name(), declared.name))
            };
            Vec::from_iter(schema.fields().iter().zip(&self.0.stored).filter_map(change))
        });
        is_suspect.fetch_or(!changes.as_ref().is_ok_and(Vec::is_empty), Ordering::Relaxed);
        changes
    }
}

impl Lake {
    /// Describes the changes to the lake's columns that have made scans fail.
    pub(super) async fn changed_columns(&self) -> Result<Vec<String>> {
        let changes = join_all(Vec::from_iter(self.file_tables().map(FileTable::changes))).await;
        Ok(changes.into_iter().collect::<Result<Vec<_>>>()?.concat())
    }

    /// Whether loading the lake again would give a table a further column.
    pub fn has_new_column(&self) -> bool {
        self.file_tables().any(|table| table.0.has_new_column())
    }
}
