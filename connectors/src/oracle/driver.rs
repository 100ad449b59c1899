//! Runs statements on Oracle through its client library, which is loaded when a source needs it.

use std::sync::Arc;

use async_trait::async_trait;
use ontolake_catalog::schema::{Column, Schema, TableName};
use ontolake_catalog::value::Type;
use oracle::SqlValue;
use oracle::sql_type::Timestamp;

use super::address::OracleAddress;
use super::dialect::OracleDialect;
use super::introspect::{self, COLUMNS, KEYS};
use super::types;
use crate::arrow_types::ColumnType;
use crate::driver::introspection::TextRows;
use crate::driver::text_value::cell;
use crate::driver::{
    BatchBuilder, Cancel, Connection, Driver, Endpoint, Fingerprint, Introspection, Sink, blocking,
};
use crate::error::{Failure, Result};
use crate::spell;
use crate::sql::{Dialect, Statement};
use crate::url::{Server, Url};

const ROWS_AT_ONCE: u32 = 1000;

struct OracleDriver(OracleAddress);

struct OracleConnection(Arc<oracle::Connection>);

impl From<oracle::Error> for Failure {
    fn from(error: oracle::Error) -> Failure {
        Failure::new(error)
    }
}

pub(super) fn endpoint(url: &Url<'_>) -> Result<Endpoint> {
    let address = OracleAddress::parse(url)?;
    Ok(Endpoint::one_host(address.server.clone(), async { Ok(OracleDriver(address)) }))
}

#[async_trait]
impl Driver for OracleDriver {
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
        Ok(Box::new(OracleConnection(Arc::new(connection.await?))))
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

impl OracleConnection {
    async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&oracle::Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let connection = self.0.clone();
        blocking(move || work(&connection)).await
    }

    async fn texts(&self, sql: &str) -> Result<TextRows> {
        let sql = sql.to_owned();
        self.with(move |connection| {
            let own = |value: &SqlValue<'_>| Ok(text(value, Type::Text)?.unwrap_or_default());
            let rows = connection.query(&sql, &[])?;
            rows.map(|row| row?.sql_values().iter().map(own).collect()).collect()
        })
        .await
    }
}

#[async_trait]
impl Connection for OracleConnection {
    fn dialect(&self) -> Dialect {
        Dialect::new(OracleDialect)
    }

    async fn is_alive(&mut self) -> bool {
        self.with(|connection| Ok(connection.ping()?)).await.is_ok()
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        let default =
            self.texts("SELECT SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA') FROM dual").await?;
        let (columns, keys) = (self.texts(COLUMNS).await?, self.texts(KEYS).await?);
        Ok(introspect::schema(request.source, default.concat().concat(), &columns, &keys))
    }

    async fn fingerprint(&mut self, tables: &[TableName]) -> Result<Option<Fingerprint>> {
        Ok(Some(Fingerprint::of(self.texts(&introspect::fingerprint(tables)).await?.concat())))
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        let sql = format!("SELECT * FROM ({sql}\n) q WHERE 1 = 0");
        self.with(move |connection| {
            let rows = connection.query(&sql, &[])?;
            let columns = rows.column_info().iter();
            Ok(columns.map(|it| types::column(it.name(), &it.oracle_type().to_string())).collect())
        })
        .await
    }

    fn has_snapshots(&self) -> bool {
        true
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
            let (mut rows, mut scratch) = (BatchBuilder::new(&types, &sink)?, String::new());
            for row in prepared.query(&[])? {
                for (at, (value, ColumnType { ty, .. })) in
                    row?.sql_values().iter().zip(&types).enumerate()
                {
                    rows.push(at, cell(text(value, *ty)?.as_deref(), *ty, &mut scratch))?;
                }
                if !rows.blocking_end_row()? {
                    return Ok(());
                }
            }
            rows.blocking_flush().map(drop)
        })
        .await
    }

    fn canceller(&self) -> Cancel {
        let connection = self.0.clone();
        Box::new(move || {
            let opened = OracleConnection(connection.clone());
            Box::pin(async move { _ = opened.with(|it| Ok(it.break_execution()?)).await })
        })
    }
}
