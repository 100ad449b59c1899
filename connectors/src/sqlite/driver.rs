//! Runs statements on an SQLite file, after checking that its columns still hold what was scanned.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use async_trait::async_trait;
use ontolake_catalog::schema::{Column, Schema, TableName};
use rusqlite::InterruptHandle;

use super::address::SqliteAddress;
use super::decode::cell;
use super::dialect::SqliteDialect;
use super::file::Database;
use super::introspect::{self, ScanResult};
use crate::arrow_types::ColumnType;
use crate::driver::{
    BatchBuilder, Cancel, Connection, Driver, Endpoint, Fingerprint, Introspection,
    MetadataQueries, Sink, blocking,
};
use crate::error::{Failure, Result};
use crate::sql::{Dialect, Statement};
use crate::url::Url;

/// A longer statement does not stay prepared, since its program would take megabytes.
const LONGEST_CACHED: usize = 16 << 10;

/// A value that changes whenever the file has been written to.
type Version = (i64, Option<SystemTime>);

struct SqliteDriver {
    /// This connection only reads versions, which are comparable within one connection.
    watcher: Mutex<rusqlite::Connection>,
    /// What the latest introspection found in the tables.
    scans: Mutex<Vec<ScanResult>>,
    /// What the scans of the mappings' own queries found.
    query_scans: Mutex<Vec<ScanResult>>,
    /// How often a scan's result has turned out not to hold any more.
    failed_verifications: AtomicU64,
    /// The version of the file in which all scans' results are known to hold.
    verified: Mutex<Option<Version>>,
    utf8: bool,
    database: Database,
    init_script: Option<String>,
}

struct SqliteConnection {
    connection: Arc<Mutex<rusqlite::Connection>>,
    interrupt: Arc<InterruptHandle>,
    driver: Arc<SqliteDriver>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) fn endpoint(url: &Url<'_>) -> Result<Endpoint> {
    let SqliteAddress { path, init_script } = SqliteAddress::parse(url)?;
    let (file, memory) = (path.clone(), url.options.limits.memory);
    let open = move || SqliteDriver::open(Database::find(file, memory)?, init_script);
    Ok(Endpoint::file(path, blocking(open)))
}

#[async_trait]
impl Driver for SqliteDriver {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        let opened = blocking(|| {
            let connection = self.database.open_with(self.init_script.as_deref())?;
            let interrupt = Arc::new(connection.get_interrupt_handle());
            Ok(SqliteConnection {
                connection: Arc::new(Mutex::new(connection)),
                interrupt,
                driver: self,
            })
        });
        Ok(Box::new(opened.await?))
    }
}

impl SqliteDriver {
    fn open(database: Database, init_script: Option<String>) -> Result<SqliteDriver> {
        let watcher = database.open()?;
        let encoding: String = watcher.query_row("PRAGMA encoding", [], |row| row.get(0))?;
        let driver = SqliteDriver {
            watcher: Mutex::new(watcher),
            scans: Mutex::default(),
            query_scans: Mutex::default(),
            failed_verifications: AtomicU64::new(0),
            verified: Mutex::default(),
            utf8: encoding == "UTF-8",
            database,
            init_script,
        };
        *locked(&driver.verified) = driver.version();
        Ok(driver)
    }

    /// Reads the file's version, or `None` while a writer holds the file and may be waiting for us.
    fn version(&self) -> Option<Version> {
        let watcher = locked(&self.watcher);
        watcher.busy_timeout(std::time::Duration::ZERO).ok()?;
        let version = watcher.query_row("PRAGMA data_version", [], |row| row.get(0)).ok()?;
        Some((version, self.database.path.metadata().and_then(|file| file.modified()).ok()))
    }

    /// Starts a transaction in whose data every scan's result holds.
    fn begin(&self, connection: &rusqlite::Connection) -> Result<()> {
        let before = self.version();
        connection.execute_batch("BEGIN; PRAGMA schema_version")?;
        let version = self.version().filter(|after| Some(*after) == before);
        if version.is_none() || version != *locked(&self.verified) {
            let scans = [&self.scans, &self.query_scans].map(|it| locked(it).clone()).concat();
            if let Err(failure) = scans.iter().try_for_each(|scan| scan.verify(connection)) {
                self.failed_verifications.fetch_add(1, Ordering::Relaxed);
                connection.execute_batch("ROLLBACK")?;
                return Err(failure);
            }
            *locked(&self.verified) = version;
        }
        Ok(())
    }
}

impl SqliteConnection {
    async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&SqliteDriver, &rusqlite::Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (driver, connection) = (self.driver.clone(), self.connection.clone());
        blocking(move || work(&driver, &locked(&connection))).await
    }
}

/// A blocking call goes on after its future is dropped, so it is interrupted.
impl Drop for SqliteConnection {
    fn drop(&mut self) {
        self.interrupt.interrupt();
    }
}

#[async_trait]
impl Connection for SqliteConnection {
    fn dialect(&self) -> Dialect {
        Dialect::new(SqliteDialect { utf8: self.driver.utf8 })
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        self.with(move |driver, connection| {
            // After a change, the new scans let the other columns be read again. The caller of
            // `Source::drift` refuses the queries that read a changed one.
            let mut scans = Vec::new();
            let schema = introspect::schema(connection, &request, &mut scans)?;
            *locked(&driver.scans) = scans;
            Ok(schema)
        })
        .await
    }

    async fn fingerprint(&mut self, _tables: &[TableName]) -> Result<Option<Fingerprint>> {
        self.with(|driver, connection| {
            let version: i64 =
                connection.query_row("PRAGMA schema_version", [], |row| row.get(0))?;
            let failures = driver.failed_verifications.load(Ordering::Relaxed);
            let state = format!("{version} {failures} {}", driver.database.is_replaced());
            Ok(Some(Fingerprint::of(vec![state])))
        })
        .await
    }

    fn is_outdated(&self) -> bool {
        self.driver.failed_verifications.load(Ordering::Relaxed) > 0
            || self.driver.database.is_replaced()
    }

    fn metadata_queries(&self) -> Option<&'static MetadataQueries> {
        Some(&introspect::METADATA)
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        let sql = sql.to_owned();
        self.with(move |driver, connection| {
            introspect::describe(connection, &sql, &mut locked(&driver.query_scans))
        })
        .await
    }

    fn has_snapshots(&self) -> bool {
        true
    }

    async fn begin(&mut self) -> Result<()> {
        self.with(SqliteDriver::begin).await
    }

    async fn end(&mut self) -> Result<()> {
        self.with(|_, connection| Ok(connection.execute_batch("ROLLBACK")?)).await
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let (statement, sink) = (statement.clone(), sink.clone());
        self.with(move |driver, connection| {
            if !connection.is_autocommit() {
                return read(connection, &statement, &sink);
            }
            driver.begin(connection)?;
            let result = read(connection, &statement, &sink);
            result.and(connection.execute_batch("ROLLBACK").map_err(Failure::from))
        })
        .await
    }

    fn canceller(&self) -> Cancel {
        let interrupt = self.interrupt.clone();
        Box::new(move || {
            interrupt.interrupt();
            Box::pin(async {})
        })
    }
}

fn read(connection: &rusqlite::Connection, statement: &Statement, sink: &Sink) -> Result<()> {
    let (mut kept, mut once);
    let prepared: &mut rusqlite::Statement<'_> = if statement.sql.len() <= LONGEST_CACHED {
        kept = connection.prepare_cached(&statement.sql)?;
        &mut kept
    } else {
        once = connection.prepare(&statement.sql)?;
        &mut once
    };
    let mut found = prepared.raw_query();
    let mut rows = BatchBuilder::new(&statement.types, sink)?;
    let mut scratch = String::new();
    while let Some(row) = found.next()? {
        for (i, ColumnType { ty, .. }) in statement.types.iter().enumerate() {
            rows.push(i, cell(row.get_ref(i)?, *ty, &mut scratch))?;
        }
        if !rows.blocking_end_row()? {
            return Ok(());
        }
    }
    rows.blocking_flush().map(drop)
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Failure {
        match error {
            rusqlite::Error::SqlInputError { msg, .. } => Failure(msg),
            _ => Failure::new(error),
        }
    }
}
