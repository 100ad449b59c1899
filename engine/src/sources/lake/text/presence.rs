//! Tracks which columns a text file has. JSON Lines shows that only as far as it is read.

use std::collections::HashSet;
use std::sync::Arc;

use object_store::ObjectMeta;
use object_store::path::Path;
use tokio::task::spawn_blocking;

use super::Texts;
use crate::runtime::{ScanMetrics, locked};
use crate::sources::lake::{Result, fault};

/// The columns that one version of a file has shown.
#[derive(Debug)]
pub(super) struct Seen {
    file: ObjectMeta,
    names: Vec<String>,
    /// Whether reading on would show no more columns.
    is_complete: bool,
}

impl Texts {
    /// Whether any of the files has the column. It is true as well if no file has a single row.
    pub async fn has_column(self: &Arc<Self>, files: &[&ObjectMeta], name: &str) -> Result<bool> {
        if files.iter().any(|file| self.known(file, name) == Some(true)) {
            return Ok(true);
        }
        let (texts, name) = (self.clone(), name.to_owned());
        let files = Vec::from_iter(files.iter().map(|file| (*file).clone()));
        let search = move || {
            let listed = HashSet::<&Path>::from_iter(files.iter().map(|file| &file.location));
            locked(&texts.seen).retain(|path, _| listed.contains(path));
            for file in &files {
                if texts.known(file, &name).map_or_else(|| texts.search(file, &name), Ok)? {
                    return Ok(true);
                }
            }
            let seen = locked(&texts.seen);
            Ok(files
                .iter()
                .all(|file| seen.get(&file.location).is_none_or(|it| it.names.is_empty())))
        };
        spawn_blocking(search).await.map_err(fault)?
    }

    /// Whether a file that has been read has a column whose name passes the test.
    pub fn has_seen(&self, is_wanted: impl Fn(&str) -> bool) -> bool {
        locked(&self.seen).values().flat_map(|seen| &seen.names).any(|name| is_wanted(name))
    }

    pub(super) fn remember(&self, file: &ObjectMeta, names: &[String], is_complete: bool) {
        let seen = Seen { file: file.clone(), names: names.to_vec(), is_complete };
        locked(&self.seen).insert(file.location.clone(), seen);
    }

    fn known(&self, file: &ObjectMeta, name: &str) -> Option<bool> {
        let seen = locked(&self.seen);
        let seen = seen.get(&file.location).filter(|seen| seen.file == *file)?;
        let is_found = seen.names.iter().any(|own| own == name);
        (is_found || seen.is_complete).then_some(is_found)
    }

    /// Reads the file as far as the column's first appearance. It blocks the thread.
    fn search(&self, file: &ObjectMeta, name: &str) -> Result<bool> {
        let (mut records, mut record, mut is_complete) =
            self.records(file, &ScanMetrics::default())?;
        let is_among = |names: &[String]| names.iter().any(|own| own == name);
        while !is_complete && !is_among(&record.names) {
            is_complete =
                !records.next(&mut record).map_err(|it| self.within(&file.location, it))?;
        }
        self.remember(file, &record.names, is_complete);
        Ok(is_among(&record.names))
    }
}
