//! Runs statements on a DuckDB file. Writers are locked out meanwhile, so it needs no transactions.

use std::sync::Arc;

use async_trait::async_trait;
use ontolake_catalog::schema::{Column, Schema, TableName};

use super::address::DuckDbAddress;
use super::decode::cell;
use super::dialect::DuckDbDialect;
use super::library::{self, Database};
use super::{introspect, types};
use crate::arrow_types::ColumnType;
use crate::driver::introspection::TextRows;
use crate::driver::{
    BatchBuilder, Cancel, Connection, Driver, Endpoint, Fingerprint, Introspection, Sink, blocking,
};
use crate::error::{Failure, Result};
use crate::sql::{Dialect, Statement};
use crate::url::Url;

/// The catalog does not tell a column's collation, so any mention makes every text suspect.
const COLLATIONS: &str = "
    SELECT sql FROM (SELECT sql FROM duckdb_tables() UNION ALL SELECT sql FROM duckdb_views() WHERE NOT internal)
    WHERE sql ILIKE '%collate%' LIMIT 1";

/// The settings that would change the meaning of our SQL. All connections share most of them, so
/// they cannot be set back without disturbing a statement that is running.
const RELIED_ON: &str = "
    SELECT name, value FROM duckdb_settings() WHERE name IN ('default_collation', 'default_null_order',
        'default_order', 'ieee_floating_point_ops', 'integer_division', 'Calendar') ORDER BY name";

struct DuckDbDriver {
    database: Arc<Database>,
    init_script: Option<String>,
}

struct DuckDbConnection {
    connection: Arc<library::Connection>,
    has_collations: bool,
    catalog: String,
}

pub(super) fn endpoint(url: &Url<'_>) -> Result<Endpoint> {
    let DuckDbAddress { path, settings, init_script } = DuckDbAddress::parse(url)?;
    let file = path.clone();
    let database = blocking(move || Database::open(&file, &settings).map(Arc::new));
    Ok(Endpoint::file(path, async { Ok(DuckDbDriver { database: database.await?, init_script }) }))
}

#[async_trait]
impl Driver for DuckDbDriver {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        let mut opened = DuckDbConnection {
            connection: Arc::new(self.database.clone().connect()?),
            has_collations: false,
            catalog: String::new(),
        };
        if let Some(script) = &self.init_script {
            opened.run_script(script.clone()).await?;
        }
        // A build without time zones has no such setting, and is in UTC.
        let _ = opened.texts("SET TimeZone = 'UTC'").await;
        opened.catalog = opened.texts("SELECT current_database()").await?.concat().concat();
        opened.has_collations = !opened.texts(COLLATIONS).await?.is_empty();
        Ok(Box::new(opened))
    }
}

impl DuckDbConnection {
    async fn run_script(&self, script: String) -> Result<()> {
        let (connection, before) = (self.connection.clone(), self.texts(RELIED_ON).await?);
        blocking(move || connection.execute(&script))
            .await
            .map_err(Failure::in_script("initScript"))?;
        // This fails unless the script has left a transaction open.
        let _ = self.texts("COMMIT").await;
        let after = self.texts(RELIED_ON).await?;
        match before.iter().find(|setting| !after.contains(setting)) {
            Some(setting) => Err(Failure(format!("its `initScript` may not set `{}`", setting[0]))),
            None => Ok(()),
        }
    }

    async fn texts(&self, sql: &str) -> Result<TextRows> {
        let (connection, sql) = (self.connection.clone(), sql.to_owned());
        blocking(move || connection.texts(&sql)).await
    }
}

#[async_trait]
impl Connection for DuckDbConnection {
    fn dialect(&self) -> Dialect {
        Dialect::new(DuckDbDialect { catalog: self.catalog.clone() })
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        let (connection, may_collate) = (self.connection.clone(), self.has_collations);
        blocking(move || introspect::schema(&connection, request.source, may_collate)).await
    }

    /// Nothing can change the file while it is open.
    async fn fingerprint(&mut self, _tables: &[TableName]) -> Result<Option<Fingerprint>> {
        Ok(Some(Fingerprint::of(Vec::new())))
    }

    /// No writer can open the file while it is read.
    fn has_snapshots(&self) -> bool {
        true
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        let may_collate = self.has_collations || sql.to_ascii_lowercase().contains("collate");
        let rows = self.texts(&format!("DESCRIBE SELECT * FROM ({sql}\n) q")).await?;
        Ok(rows.iter().map(|row| types::column(&row[0], &row[1], may_collate)).collect())
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let (connection, Statement { sql, types }, sink) =
            (self.connection.clone(), statement.clone(), sink.clone());
        blocking(move || {
            let mut rows = BatchBuilder::new(&types, &sink)?;
            connection.query(&sql, |row| {
                for (at, (datum, ColumnType { ty, .. })) in row.iter().zip(&types).enumerate() {
                    rows.push(at, cell(datum, *ty))?;
                }
                rows.blocking_end_row()
            })?;
            rows.blocking_flush().map(drop)
        })
        .await
    }

    fn canceller(&self) -> Cancel {
        let connection = self.connection.clone();
        Box::new(move || {
            connection.interrupt();
            Box::pin(async {})
        })
    }
}
