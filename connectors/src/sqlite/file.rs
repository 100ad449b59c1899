//! Opens an SQLite file, which may be a database or the SQL text of one.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};
use tempfile::TempDir;

use super::{HEADER, functions};
use crate::error::{Failure, Result};

pub(super) struct Database {
    pub path: PathBuf,
    /// The inode that the path led to at first.
    identity: Option<u64>,
    /// The KiB that each connection may keep of the file, and of what it sorts.
    cache: usize,
    /// This folder holds the database if it was built from SQL text.
    _private: Option<TempDir>,
}

impl Database {
    /// No limit counts a connection's cache, so it gets only a small share of `memory`.
    pub fn find(path: PathBuf, memory: Option<usize>) -> Result<Database> {
        let cache = (memory.unwrap_or(usize::MAX) / 64).clamp(1 << 20, 64 << 20) >> 10;
        let mut start = Vec::new();
        let read = File::open(&path)
            .and_then(|file| file.take(HEADER.len() as u64).read_to_end(&mut start));
        read.map_err(Failure::new)?;
        if start.is_empty() || start == HEADER {
            // A relative path could be taken for a URI, or outlive the current folder.
            let path = std::path::absolute(path).map_err(Failure::new)?;
            return Ok(Database { identity: identity(&path), path, cache, _private: None });
        }
        let script = fs::read_to_string(&path).ok().filter(|script| !script.contains('\0'));
        let script =
            script.ok_or_else(|| Failure::new("it is neither an SQLite database nor SQL text"))?;
        let private = tempfile::tempdir().map_err(Failure::new)?;
        let path = private.path().join("built.db");
        build(&path, &script)?;
        Ok(Database { identity: identity(&path), path, cache, _private: Some(private) })
    }

    /// Whether another file has been moved into its place, which open connections do not see.
    pub fn is_replaced(&self) -> bool {
        identity(&self.path) != self.identity
    }

    pub fn open(&self) -> Result<Connection> {
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(&self.path, flags)?;
        connection.busy_timeout(Duration::from_secs(10))?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
        connection.execute_batch(&format!(
            "PRAGMA query_only = ON; PRAGMA cache_size = -{}",
            self.cache
        ))?;
        functions::register(&connection)?;
        Ok(connection)
    }

    /// Opens a connection and runs the user's `script` on it, which cannot write to the file.
    pub fn open_with(&self, script: Option<&str>) -> Result<Connection> {
        let connection = self.open()?;
        if let Some(script) = script {
            connection.execute_batch(script).map_err(Failure::in_script("initScript"))?;
            if !connection.is_autocommit() {
                connection.execute_batch("COMMIT")?;
            }
            connection.execute_batch("PRAGMA query_only = ON; PRAGMA trusted_schema = OFF")?;
        }
        Ok(connection)
    }
}

#[cfg(unix)]
fn identity(path: &Path) -> Option<u64> {
    Some(std::os::unix::fs::MetadataExt::ino(&path.metadata().ok()?))
}

/// Other operating systems do not let an open file be replaced.
#[cfg(not(unix))]
fn identity(_: &Path) -> Option<u64> {
    None
}

fn build(path: &Path, script: &str) -> Result<()> {
    let connection = Connection::open(path)?;
    // Without ATTACH and VACUUM INTO, the script can write no other file.
    connection.set_limit(rusqlite::limits::Limit::SQLITE_LIMIT_ATTACHED, 0)?;
    connection.execute_batch(
        "PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY; PRAGMA foreign_keys = OFF",
    )?;
    connection.execute_batch(script).map_err(|error| match error {
        // The error's `sql` is the rest of the script, from the failed statement on.
        rusqlite::Error::SqlInputError { msg, sql, offset, .. } => {
            let at = script.len().saturating_sub(sql.len()) + usize::try_from(offset).unwrap_or(0);
            let line = script.bytes().take(at).filter(|byte| *byte == b'\n').count() + 1;
            Failure(format!(
                "it is not an SQLite database, and as SQL text it fails at line {line}: {msg}"
            ))
        }
        other => {
            Failure(format!("it is not an SQLite database, and as SQL text it fails: {other}"))
        }
    })?;
    if !connection.is_autocommit() {
        return Err(Failure::new("its SQL text ends inside a transaction"));
    }
    Ok(())
}
