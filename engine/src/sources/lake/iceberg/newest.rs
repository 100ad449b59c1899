//! Finds the current metadata file of an Iceberg table that is read without a catalog.

use std::collections::HashSet;
use std::io::{Cursor, Read};

use futures::future::join_all;
use object_store::ObjectMeta;
use object_store::path::Path;
use serde_json::Value;

use super::metadata::Metadata;
use crate::sources::lake::Result;
use crate::sources::lake::store::{Location, is_iceberg_metadata};
use crate::sources::lake::text::{Bounded, unpacked};

/// Of the metadata files that the newest does not list, this many old and new ones are read.
const MOST_UNLISTED_FILES: usize = 8;
const NAME_IT: &str = "use the table's `catalog`, or give its current metadata file as `path`";

pub(super) struct Newest {
    file: ObjectMeta,
    /// The other metadata files in its folder, in the order of their numbers.
    others: Vec<ObjectMeta>,
}

/// Returns the version of a file called `v7.metadata.json` or `00007-….metadata.json`.
fn number(file: &ObjectMeta) -> Option<u64> {
    let name = file.location.filename()?;
    let (digits, rest) = name.trim_start_matches('v').split_once(['-', '.'])?;
    let is_copy = rest.split_once('.').is_some_and(|(first, _)| first.parse::<u8>().is_ok());
    digits.parse().ok().filter(|_| !is_copy)
}

impl Newest {
    pub async fn find(location: &Location) -> Result<Newest> {
        if location.root.filename().is_some_and(is_iceberg_metadata) {
            return Ok(Newest { file: location.about(&location.root).await?, others: Vec::new() });
        }
        let folder = location.under("metadata")?;
        let all = location.list(&folder).await?;
        let is_called = |file: &ObjectMeta, name: &str| file.location.filename() == Some(name);
        let is_metadata =
            |it: &&ObjectMeta| it.location.filename().is_some_and(is_iceberg_metadata);
        let mut files: Vec<ObjectMeta> = all.iter().filter(is_metadata).cloned().collect();
        files.retain(|file| file.location.filename().is_some_and(|name| !name.starts_with('.')));
        files.sort_by_key(number);

        if let Some(hint) = all.iter().find(|file| is_called(file, "version-hint.text")) {
            let hint = location.bytes(&hint.location).await?;
            let hint = String::from_utf8_lossy(&hint);
            if let Some(at) = hinted(&files, hint.trim()) {
                return Ok(Newest { file: files.swap_remove(at), others: Vec::new() });
            }
        }
        let Some(file) = files.pop() else {
            return Err(location.unreadable(&folder, "it has no Iceberg metadata"));
        };
        if files.last().is_some_and(|other| number(other) == number(&file)) {
            let why = "another metadata file has the same number, and perhaps another table UUID";
            return Err(location.unreadable(&file.location, why).hint(NAME_IT));
        }
        Ok(Newest { file, others: files })
    }

    /// Returns a text that changes whenever the table does.
    pub fn version(&self) -> String {
        format!("{:?} {}", self.file, self.others.len())
    }

    pub async fn read(&self, location: &Location) -> Result<Metadata> {
        let json = read_json(location, &self.file.location).await?;
        self.refuse_dropped(location, &json).await?;
        Metadata::of_file(location, &self.file.location, json)
    }

    /// Refuses the metadata of a dropped table. Such a table leaves its files behind, and a new one
    /// in its place numbers its own from the start, so the highest number is the dropped table's.
    async fn refuse_dropped(&self, location: &Location, json: &Value) -> Result<()> {
        let log = json["metadata-log"].as_array().into_iter().flatten();
        let past: HashSet<&str> =
            log.filter_map(|entry| entry["metadata-file"].as_str()?.rsplit('/').next()).collect();
        let is_past =
            |file: &&ObjectMeta| file.location.filename().is_some_and(|it| past.contains(it));
        let mut strangers: Vec<&ObjectMeta> =
            self.others.iter().filter(|it| !is_past(it)).collect();
        // We keep the files with the lowest numbers, and those that were written last.
        if let Some(rest) = strangers.get_mut(MOST_UNLISTED_FILES..) {
            rest.sort_by_key(|file| std::cmp::Reverse(file.last_modified));
        }
        strangers.truncate(2 * MOST_UNLISTED_FILES);
        let read = Vec::from_iter(strangers.iter().map(|file| read_json(location, &file.location)));
        let updated = |json: &Value| json["last-updated-ms"].as_i64();
        let is_successor = |other: &Value| {
            other["table-uuid"] != json["table-uuid"] && updated(other) > updated(json)
        };
        match join_all(read).await.into_iter().flatten().find(is_successor) {
            None => Ok(()),
            Some(other) => {
                let (own, other) = (&json["table-uuid"], &other["table-uuid"]);
                let why =
                    format!("its table UUID is {own}, and a later table in its folder has {other}");
                Err(location.unreadable(&self.file.location, why).hint(NAME_IT))
            }
        }
    }
}

/// Finds the index of the file that `version-hint.text` names. A writer updates the hint after its
/// commit, so a number may be behind.
fn hinted(files: &[ObjectMeta], hint: &str) -> Option<usize> {
    let find = |hint: &str| {
        files.iter().position(|file| {
            let name = file.location.filename().unwrap_or_default();
            let stem = name.rsplit_once(".metadata.json").map_or(name, |(stem, _)| stem);
            let stem = stem.trim_end_matches(".gz");
            [name, stem, stem.trim_start_matches('v')].contains(&hint)
        })
    };
    match hint.parse::<u64>() {
        Ok(first) => (first..u64::MAX).map_while(|number| find(&number.to_string())).last(),
        Err(_) => find(hint),
    }
}

async fn read_json(location: &Location, path: &Path) -> Result<Value> {
    let (bytes, mut text) = (Cursor::new(location.bytes(path).await?), Vec::new());
    let read =
        unpacked(bytes).and_then(|it| Bounded::new(it, &location.limits).0.read_to_end(&mut text));
    read.map_err(|why| location.unreadable(path, why))?;
    serde_json::from_slice(&text).map_err(|why| location.unreadable(path, why))
}
