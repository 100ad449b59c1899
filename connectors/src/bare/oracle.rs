//! Oracle, through its own client library, which is loaded when a source needs it.

use std::sync::Arc;

use async_trait::async_trait;
use ontolake_catalog::schema::{Column, Schema};
use ontolake_catalog::value::Type;
use oracle::SqlValue;
use oracle::sql_type::Timestamp;

use super::{Bare, OracleAddress, Texts, cell};
use crate::address::{Address, Server};
use crate::arrow_types::ColumnType;
use crate::batch::Rows;
use crate::driver::{Cancel, Connection, Driver, Introspection, Sink, blocking};
use crate::error::{Failure, Result};
use crate::failover::Failover;
use crate::spell;
use crate::sql::{Dialect, Statement};

const ROWS_AT_ONCE: u32 = 1000;
const COLUMNS: &str = "
    SELECT c.owner, c.table_name, c.column_name,
           c.data_type || CASE WHEN c.data_type = 'NUMBER' AND c.data_scale IS NOT NULL
                               THEN '(' || NVL(c.data_precision, 38) || ',' || c.data_scale || ')' END,
           CASE WHEN t.table_name IS NOT NULL THEN c.nullable END, t.num_rows
    FROM all_tab_columns c JOIN all_users u ON u.username = c.owner
    LEFT JOIN all_tables t ON t.owner = c.owner AND t.table_name = c.table_name
    WHERE u.oracle_maintained = 'N' OR c.owner = USER ORDER BY c.column_id";
const KEYS: &str = "
    SELECT k.owner, k.table_name, k.constraint_name, c.column_name
    FROM all_constraints k JOIN all_cons_columns c ON c.owner = k.owner AND c.constraint_name = k.constraint_name
    WHERE k.constraint_type IN ('P', 'U') AND k.status = 'ENABLED' AND k.validated = 'VALIDATED'
    ORDER BY k.owner, k.constraint_name, c.position";

struct Oracle(OracleAddress);

struct Link(Arc<oracle::Connection>);

#[async_trait]
impl Address for OracleAddress {
    fn server(&self) -> Option<&Server> {
        Some(&self.server)
    }

    async fn drivers(self: Box<Self>) -> Result<Failover> {
        let timeout = self.server.connect_timeout;
        Ok(Failover::single(Arc::new(Oracle(*self)), timeout))
    }
}

impl From<oracle::Error> for Failure {
    fn from(error: oracle::Error) -> Failure {
        Failure::new(error)
    }
}

#[async_trait]
impl Driver for Oracle {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        let connection = blocking(move || {
            let Server { user, password, init_script, .. } = &self.0.server;
            let [user, password] = [user, password].map(|it| it.as_deref().unwrap_or_default());
            let connection = oracle::Connection::connect(user, password, &self.0.descriptor)?;
            if let Some(script) = init_script {
                connection.execute(script, &[]).map_err(Failure::in_script("initScript"))?;
                connection.rollback()?;
            }
            connection.execute("ALTER SESSION SET TIME_ZONE = '+00:00'", &[])?;
            Ok(connection)
        });
        Ok(Box::new(Link(Arc::new(connection.await?))))
    }
}

fn text(value: &SqlValue<'_>, ty: Type) -> Result<Option<String>> {
    if !matches!(ty, Type::Timestamp | Type::Instant) {
        return Ok(value.get()?);
    }
    Ok(value.get::<Option<Timestamp>>()?.map(|moment| {
        // Oracle has no year 0.
        let (mut text, year) = (String::new(), moment.year() + i32::from(moment.year() < 0));
        spell::write_date(&mut text, year.into(), moment.month(), moment.day());
        let seconds = (moment.hour() * 60 + moment.minute()) * 60 + moment.second();
        text.push('T');
        spell::write_time(&mut text, seconds, moment.nanosecond());
        text
    }))
}

impl Link {
    async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&oracle::Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let connection = self.0.clone();
        blocking(move || work(&connection)).await
    }

    async fn texts(&self, sql: &'static str) -> Result<Texts> {
        self.with(move |connection| {
            let own = |value: &SqlValue<'_>| Ok(text(value, Type::Text)?.unwrap_or_default());
            connection
                .query(sql, &[])?
                .map(|row| row?.sql_values().iter().map(own).collect())
                .collect()
        })
        .await
    }
}

#[async_trait]
impl Connection for Link {
    fn dialect(&self) -> Dialect {
        Dialect::new(Bare::Oracle)
    }

    async fn is_alive(&mut self) -> bool {
        self.with(|connection| Ok(connection.ping()?)).await.is_ok()
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        let default =
            self.texts("SELECT SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA') FROM dual").await?;
        let (columns, keys) = (self.texts(COLUMNS).await?, self.texts(KEYS).await?);
        Ok(Bare::Oracle.schema(&request.source, default.concat().concat(), &columns, &keys))
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        let sql = format!("SELECT * FROM ({sql}\n) q WHERE 1 = 0");
        self.with(move |connection| {
            let rows = connection.query(&sql, &[])?;
            let columns = rows.column_info().iter();
            Ok(columns
                .map(|it| Bare::Oracle.column(it.name(), &it.oracle_type().to_string()))
                .collect())
        })
        .await
    }

    async fn begin(&mut self) -> Result<()> {
        self.with(|connection| {
            Ok(connection.execute("SET TRANSACTION READ ONLY", &[]).map(drop)?)
        })
        .await
    }

    fn needs_transaction(&self) -> bool {
        true
    }

    async fn end(&mut self) -> Result<()> {
        self.with(|connection| Ok(connection.rollback()?)).await
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let (Statement { sql, types }, sink) = (statement.clone(), sink.clone());
        self.with(move |connection| {
            let mut prepared = connection.statement(&sql).fetch_array_size(ROWS_AT_ONCE).build()?;
            let (mut rows, mut scratch) = (Rows::new(&types)?, String::new());
            for row in prepared.query(&[])? {
                for (at, (value, ColumnType { ty, .. })) in
                    row?.sql_values().iter().zip(&types).enumerate()
                {
                    rows.push(at, cell(text(value, *ty)?.as_deref(), *ty, &mut scratch))?;
                }
                if rows.end_row()?.is_some_and(|batch| !sink.blocking_send(batch)) {
                    return Ok(());
                }
            }
            if let Some(batch) = rows.finish()? {
                sink.blocking_send(batch);
            }
            Ok(())
        })
        .await
    }

    fn canceller(&self) -> Cancel {
        let connection = self.0.clone();
        Box::new(move || {
            let link = Link(connection.clone());
            Box::pin(async move { _ = link.with(|it| Ok(it.break_execution()?)).await })
        })
    }
}
