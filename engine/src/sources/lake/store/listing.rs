//! Finds the files that a path or a pattern names, unless a table's log governs them.

use std::collections::HashSet;
use std::future::ready;

use futures::StreamExt;
use futures::future::join_all;
use object_store::path::Path;
use object_store::{Error, ObjectMeta, ObjectStoreExt};
use ontolake_catalog::diagnostic::Diagnostic;

use super::Location;
use crate::sources::lake::{Result, fault};

/// The folder in which each table format keeps its log, with the format's name.
const LOG_FOLDERS: [(&str, &str); 3] =
    [("_delta_log", "Delta"), ("metadata", "Iceberg"), (".hoodie", "Hudi")];
/// At most this many files of a folder called `metadata` are tested for being Iceberg's.
const PROBED_FILES: usize = 1000;

pub(in crate::sources::lake) fn is_iceberg_metadata(name: &str) -> bool {
    name.trim_end_matches(".gz").ends_with(".metadata.json")
}

/// Whether a file in one of the [`LOG_FOLDERS`] shows that the folder is a log.
fn is_log(folder: &str, name: &str) -> bool {
    let is_manifest = name.ends_with("-m0.avro") || name.starts_with("snap-");
    folder != "metadata" || is_manifest || is_iceberg_metadata(name)
}

/// Whether a file or folder holds a writer's own records, such as `_SUCCESS`, and no data.
fn is_hidden(name: &str) -> bool {
    name.starts_with(['_', '.']) && !name.contains('=')
        || [".crc", ".md"].iter().any(|end| name.ends_with(end))
}

impl Location {
    /// Returns the root's metadata, if the root is a single file.
    pub async fn file(&self) -> Result<Option<ObjectMeta>> {
        if !self.pattern.is_empty() || self.root.as_ref().is_empty() {
            return Ok(None);
        }
        match self.store.head(&self.root).await {
            // An empty object may only mark a folder.
            Ok(file) => Ok(Some(file).filter(|file| file.size > 0)),
            Err(Error::NotFound { .. }) if !self.is_on_web() => Ok(None),
            // The right to read `sales/*` does not cover the key `sales`.
            Err(Error::PermissionDenied { .. }) if self.has(&self.root, |_| true).await => Ok(None),
            Err(error) => Err(self.failed(&self.root, &error)),
        }
    }

    /// Whether one of the folder's first files has such a name. False if we may not list it.
    async fn has(&self, folder: &Path, is_wanted: impl Fn(&str) -> bool) -> bool {
        let files = self.store.list(Some(folder)).take(PROBED_FILES);
        let files =
            files.take_while(|file| ready(file.is_ok())).filter_map(|file| ready(file.ok()));
        files.any(|file| ready(file.location.filename().is_some_and(&is_wanted))).await
    }

    /// Returns the name of the table format whose log the folder holds, if it holds one.
    pub async fn table_format(&self, folder: &Path) -> Option<&'static str> {
        let probe = async |(log, format): (&'static str, &'static str)| {
            self.has(&folder.clone().join(log), |name| is_log(log, name)).await.then_some(format)
        };
        join_all(LOG_FOLDERS.map(probe)).await.into_iter().flatten().next()
    }

    /// Refuses a root that lies inside a table, whose files include rows that were deleted.
    pub async fn refuse_enclosing_table(&self) -> Result<()> {
        let parts: Vec<_> = self.root.parts().collect();
        let deepest_aside = parts.iter().rposition(|part| is_hidden(part.as_ref()));
        let depths = deepest_aside.map_or(0, |at| at + 1)..parts.len();
        let folders = depths.filter(|_| !self.is_on_web());
        let folders: Vec<Path> = folders.map(|n| parts[..n].iter().cloned().collect()).collect();
        let formats = join_all(Vec::from_iter(folders.iter().map(|it| self.table_format(it))));
        match folders.iter().zip(formats.await).rfind(|(_, format)| format.is_some()) {
            Some((folder, Some(format))) => Err(self.goes_round_log(format, folder)),
            _ => Ok(()),
        }
    }

    fn goes_round_log(&self, format: &str, table: &Path) -> Diagnostic {
        let table = self.show(table);
        let error = fault(format_args!("its files belong to the {format} table `{table}`"));
        let error = error.note("only that table's log tells which of their rows are still there");
        error.hint(match format {
            "Hudi" => "Hudi is not supported".to_owned(),
            _ => format!("set `path` to `{table}`, and no `format`"),
        })
    }

    /// Returns the segments of a path after the root.
    pub fn relative<'p>(&self, path: &'p Path) -> Vec<&'p str> {
        let rest = path.as_ref().strip_prefix(self.root.as_ref()).unwrap_or_default();
        rest.split('/').filter(|segment| !segment.is_empty()).collect()
    }

    /// Lists the root if it is a file, and otherwise the files under it that hold data.
    pub async fn data_files(&self) -> Result<Vec<ObjectMeta>> {
        if let Some(file) = self.file().await? {
            return Ok(vec![file]);
        }
        let all = self.list(&self.root).await?;
        let is_data = |file: &&ObjectMeta| {
            let segments = self.relative(&file.location);
            file.size > 0
                && !segments.iter().any(|name| is_hidden(name))
                && matches_path(&self.pattern, &segments)
        };
        let files: Vec<ObjectMeta> = all.iter().filter(is_data).cloned().collect();
        let tables: HashSet<_> = all.iter().filter_map(|it| table_of_log(&it.location)).collect();
        for (table, format) in tables {
            // Text files may be read, since people keep notes and exports beside a table.
            let is_inside = |file: &ObjectMeta| {
                let is_text = matches!(file.location.extension(), Some("csv" | "tsv" | "jsonl"));
                file.location.prefix_matches(&table) && !is_text
            };
            if !self.root.parts().any(|it| it.as_ref() == "_delta_log")
                && files.iter().any(is_inside)
            {
                return Err(self.goes_round_log(format, &table));
            }
        }
        Ok(files)
    }
}

/// Returns the root and the format of the table whose log has this file.
fn table_of_log(file: &Path) -> Option<(Path, &'static str)> {
    let name = file.filename()?;
    let mut parts: Vec<_> = file.parts().collect();
    parts.pop();
    let folder = parts.pop()?;
    let (log, format) = LOG_FOLDERS.into_iter().find(|(log, _)| *log == folder.as_ref())?;
    is_log(log, name).then(|| (parts.into_iter().collect(), format))
}

/// Matches a path. `**` stands for any folders, and a folder's match covers all its files.
fn matches_path(pattern: &[String], path: &[&str]) -> bool {
    // These are the numbers of segments that the pattern so far can have matched.
    let mut taken = vec![0];
    for part in pattern {
        taken = match taken.first() {
            Some(least) if part == "**" => (*least..=path.len()).collect(),
            _ => {
                let fits = |at: &usize| path.get(*at).is_some_and(|name| matches_name(part, name));
                taken.into_iter().filter(fits).map(|at| at + 1).collect()
            }
        };
    }
    !taken.is_empty()
}

/// Matches one name against a pattern in which `*` stands for any text.
fn matches_name(pattern: &str, name: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('*') else { return pattern == name };
    let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = name.strip_prefix(first).and_then(|name| name.strip_suffix(last));
    let after = |inner| {
        middle.split('*').try_fold(inner, |rest: &str, part| Some(rest.split_once(part)?.1))
    };
    inner.and_then(after).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_stars_stand_for_any_number_of_folders() {
        let matches = |pattern: &str, path: &str| {
            let pattern: Vec<String> = pattern.split('/').map(String::from).collect();
            matches_path(&pattern, &Vec::from_iter(path.split('/')))
        };
        for path in ["a.csv", "x/a.csv", "x/y/a.csv"] {
            assert!(matches("**/*.csv", path), "{path}");
        }
        assert!(!matches("**/*.csv", "x/a.tsv") && !matches("*/*.csv", "a.csv"));
        assert!(matches("x*", "xy/a.csv") && !matches("x*/**/b/*", "xy/a/c.csv"));
    }
}
