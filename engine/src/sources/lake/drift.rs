//! Notices that a table's files no longer have the columns that they had at load.
//!
//! One file may lack a column, which is then NULL. A column that every file lacks would make
//! answers empty without a word, so a scan that reads it fails.

use std::sync::atomic::Ordering;

use arrow::datatypes::{Field, FieldRef};
use futures::future::join_all;
use object_store::ObjectMeta;

use super::file::Snapshot;
use super::table::{FileTable, Inner, Listing, about};
use super::{Lake, Result, fault};

impl Inner {
    /// Refuses a scan of the columns at `places` if one of them has gone from the table.
    pub async fn require_columns(&self, snapshot: &Snapshot, places: &[usize]) -> Result<()> {
        for at in places {
            let (field, name) = (&self.stored[*at], self.schema.field(*at).name());
            let what = match &self.listing {
                Listing::Log(..) if snapshot.has(field) => continue,
                Listing::Log(..) => "has changed since it was loaded",
                Listing::Folder(_) if self.is_in_a_file(snapshot, field).await? => continue,
                Listing::Folder(_) => "is in none of its files any more",
            };
            let error = fault(format_args!("its column `{name}` {what}"));
            return Err(error.hint("correct the mappings that read it, and load the project again"));
        }
        Ok(())
    }

    async fn is_in_a_file(&self, snapshot: &Snapshot, column: &Field) -> Result<bool> {
        // The last file is the likeliest to have a new column.
        let files: Vec<&ObjectMeta> = snapshot.files.iter().rev().map(|file| &file.meta).collect();
        if let Listing::Folder(folder) = &self.listing
            && let Some(is_found) = folder.has_partition(&self.location, &files, column.name())
        {
            return Ok(is_found);
        }
        match &self.texts {
            Some(texts) => texts.has_column(&files, column.name()).await,
            None => self.parquet.has_column(&files, column).await,
        }
    }
}

impl FileTable {
    /// How the columns differ from those at load. To learn the columns again is costly, so it is
    /// done only after a scan has failed, and for as long as they differ.
    async fn changes(&self) -> Result<Vec<String>> {
        let Inner { label, location, declared, schema, is_suspect, .. } = &*self.0;
        if !is_suspect.swap(false, Ordering::Relaxed) {
            return Ok(Vec::new());
        }
        let now = FileTable::at(label.clone(), location.clone(), declared).await;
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
    /// The changes to its tables' columns that have made scans fail.
    pub async fn changes(&self) -> Result<Vec<String>> {
        let tables = self.tables.iter().filter_map(|(_, table)| table.downcast_ref::<FileTable>());
        Ok(join_all(Vec::from_iter(tables.map(FileTable::changes)))
            .await
            .into_iter()
            .collect::<Result<Vec<_>>>()?
            .concat())
    }
}
