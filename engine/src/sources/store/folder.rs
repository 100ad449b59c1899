//! Manages a store's folder. Renaming a manifest into place is the one step that changes it.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use ontolake_catalog::diagnostic::Diagnostic;

use super::layout::{FORMAT, Manifest};
use crate::error::{Error, Result};

const MANIFEST: &str = "store.json";
const NEXT_MANIFEST: &str = "store.json.new";
/// A process that writes the store holds a lock on this file.
const LOCK: &str = "store.lock";
const DATA_PREFIX: &str = "triples-";
const DATA_SUFFIX: &str = ".sqlite";

#[derive(Clone)]
pub(crate) struct Folder(PathBuf);

#[derive(Debug)]
pub(crate) struct Opened {
    pub manifest: Manifest,
    pub path: PathBuf,
    /// A shared lock on the data file tells a refresh that the file is in use.
    _file: File,
}

pub(crate) fn failed(path: &Path, why: impl std::fmt::Display) -> Error {
    Error::input(Diagnostic::error(format!("cannot use the store at `{}`: {why}", path.display())))
}

impl Folder {
    pub fn new(path: PathBuf) -> Folder {
        Folder(path)
    }

    /// Opens the store, or gives `None` if there is none yet.
    pub fn open(&self) -> Result<Option<Opened>> {
        loop {
            let Some(manifest) = self.manifest()? else { return Ok(None) };
            let path = self.0.join(&manifest.file);
            let file = File::open(&path).and_then(|file| file.lock_shared().map(|()| file));
            // Between reading the manifest and taking the lock, a refresh may have ended.
            if self.manifest()?.is_some_and(|now| now.file == manifest.file) {
                let file = file
                    .map_err(|why| failed(&path, why).hint("`ontolake refresh` writes it anew"))?;
                return Ok(Some(Opened { manifest, path, _file: file }));
            }
        }
    }

    fn manifest(&self) -> Result<Option<Manifest>> {
        let path = self.0.join(MANIFEST);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => bytes.map_err(|why| failed(&path, why))?,
        };
        let damaged = |why| failed(&path, why).hint("`ontolake refresh` writes it anew");
        let json: serde_json::Value = serde_json::from_slice(&bytes).map_err(damaged)?;
        match json["format"].as_u64() {
            Some(format) if format > FORMAT => {
                let why = format!("it has format {format}, and this ontolake reads up to {FORMAT}");
                Err(failed(&path, why).hint("upgrade ontolake, or run `ontolake refresh`"))
            }
            _ => serde_json::from_value(json).map(Some).map_err(damaged),
        }
    }

    /// Replaces the store's content. `write` fills a new file, and returns its manifest.
    pub fn replace(&self, write: impl FnOnce(&Path) -> Result<Manifest>) -> Result<()> {
        let io = |why| failed(&self.0, why);
        fs::create_dir_all(&self.0).map_err(io)?;
        let lock = File::create(self.0.join(LOCK)).map_err(io)?;
        lock.lock().map_err(io)?;
        let file = format!("{DATA_PREFIX}{}{DATA_SUFFIX}", uuid::Uuid::new_v4().simple());
        let path = self.0.join(&file);
        let commit = |manifest: Manifest| {
            File::open(&path)?.sync_all()?;
            let mut next = File::create(self.0.join(NEXT_MANIFEST))?;
            next.write_all(&serde_json::to_vec_pretty(&Manifest {
                file: file.clone(),
                ..manifest
            })?)?;
            next.sync_all()?;
            fs::rename(self.0.join(NEXT_MANIFEST), self.0.join(MANIFEST))
        };
        if let Err(error) = write(&path).and_then(|manifest| commit(manifest).map_err(io)) {
            _ = fs::remove_file(&path);
            return Err(error);
        }
        // The old file must outlive the old manifest, also across a loss of power.
        if cfg!(unix) {
            File::open(&self.0).and_then(|folder| folder.sync_all()).map_err(io)?;
        }
        self.sweep(&file);
        Ok(())
    }

    /// Removes the files of earlier and of interrupted refreshes, unless a graph has them open.
    fn sweep(&self, current: &str) {
        for entry in fs::read_dir(&self.0).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            let id = name.strip_prefix(DATA_PREFIX).and_then(|rest| rest.strip_suffix(DATA_SUFFIX));
            if id.is_some_and(|id| uuid::Uuid::try_parse(id).is_ok())
                && name != current
                && File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok())
            {
                _ = fs::remove_file(entry.path());
            }
        }
    }
}
