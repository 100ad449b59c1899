//! Runs statements on SQL Server through the TDS protocol.

use std::borrow::Cow;
use std::sync::Arc;

use async_trait::async_trait;
use chrono::NaiveDate;
use futures::TryStreamExt;
use ontolake_catalog::schema::{Column, Schema, TableName};
use tiberius::error::Error;
use tiberius::{AuthMethod, Client, ColumnData, Config, EncryptionLevel};
use tokio::net::TcpStream;
use tokio_util::compat::{Compat, TokioAsyncWriteCompatExt};

use super::address::SqlServerAddress;
use super::dialect::SqlServerDialect;
use super::introspect::{self, COLUMNS, KEYS};
use super::types;
use crate::arrow_types::ColumnType;
use crate::driver::introspection::TextRows;
use crate::driver::text_value::cell;
use crate::driver::{BatchBuilder, Connection, Driver, Endpoint, Fingerprint, Introspection, Sink};
use crate::error::{Failure, Result};
use crate::sql::dialect::quoted;
use crate::sql::{Dialect, Statement};
use crate::tls::Mode;
use crate::url::{Server, Url};

/// These follow `initScript`, and undo what it may have set that would change our answers.
const SETTINGS: &str = "
    WHILE @@TRANCOUNT > 0 COMMIT; SET ANSI_NULLS, QUOTED_IDENTIFIER ON; SET ROWCOUNT 0;
    SET IMPLICIT_TRANSACTIONS OFF; SET TEXTSIZE 2147483647; SET TRANSACTION ISOLATION LEVEL READ COMMITTED";
const HAS_SNAPSHOTS: &str =
    "SELECT snapshot_isolation_state FROM sys.databases WHERE database_id = DB_ID()";

type Tds = Client<Compat<TcpStream>>;

struct SqlServerDriver(SqlServerAddress);

struct SqlServerConnection {
    client: Tds,
    has_snapshots: bool,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        match error {
            Error::Server(error) => Failure::new(error.message()),
            _ => Failure::new(error),
        }
    }
}

impl SqlServerDriver {
    async fn open(&self, host: &str, port: u16) -> Result<Tds, Error> {
        let SqlServerAddress { server, tls, is_read_intent } = &self.0;
        let (Server { database, user, password, .. }, mut config) = (server, Config::new());
        config.host(host);
        config.port(port);
        config.application_name("ontolake");
        config.readonly(*is_read_intent);
        config.command_timeout(None);
        database.iter().for_each(|name| config.database(name));
        let [user, password] = [user, password].map(|it| it.as_deref().unwrap_or_default());
        config.authentication(AuthMethod::sql_server(user, password));
        config.encryption(match tls.mode {
            Mode::Disable => EncryptionLevel::NotSupported,
            Mode::Prefer => EncryptionLevel::On,
            _ => EncryptionLevel::Required,
        });
        match &tls.roots {
            _ if tls.mode < Mode::VerifyCa => config.trust_cert(),
            Some(path) => config.trust_cert_ca(path.display()),
            None => {}
        }
        tls.server_name.iter().for_each(|name| config.hostname_in_certificate(name));
        let stream = TcpStream::connect((host, port)).await?;
        stream.set_nodelay(true)?;
        Client::connect(config, stream.compat_write()).await
    }
}

pub(super) fn endpoint(url: &Url<'_>) -> Result<Endpoint> {
    let address = SqlServerAddress::parse(url)?;
    Ok(Endpoint::one_host(address.server.clone(), async { Ok(SqlServerDriver(address)) }))
}

#[async_trait]
impl Driver for SqlServerDriver {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        let server = &self.0.server;
        let client = match self.open(&server.hosts[0].name, server.hosts[0].port).await {
            // Azure's gateways and availability groups redirect a client to another server.
            Err(Error::Routing { host, port }) => self.open(&host, port).await?,
            outcome => outcome?,
        };
        let mut opened = SqlServerConnection { client, has_snapshots: false };
        if let Some(script) = &server.init_script {
            let ran = async { opened.client.simple_query(&**script).await?.into_results().await };
            ran.await.map_err(Failure::in_script("initScript"))?;
        }
        opened.texts(SETTINGS).await?;
        opened.has_snapshots = opened.texts(HAS_SNAPSHOTS).await? == [["1"]];
        if opened.has_snapshots {
            opened.texts("SET TRANSACTION ISOLATION LEVEL SNAPSHOT").await?;
        }
        Ok(Box::new(opened))
    }
}

/// Turns a value into text. The dialect has the server convert the types that are not listed.
fn text<'a>(data: &'a ColumnData<'_>) -> Result<Option<Cow<'a, str>>> {
    let shown = match data {
        ColumnData::String(text) => return Ok(text.as_deref().map(Cow::Borrowed)),
        ColumnData::U8(number) => number.map(|it| it.to_string()),
        ColumnData::I16(number) => number.map(|it| it.to_string()),
        ColumnData::I32(number) => number.map(|it| it.to_string()),
        ColumnData::I64(number) => number.map(|it| it.to_string()),
        ColumnData::F32(number) => number.map(|it| format!("{it:e}")),
        ColumnData::F64(number) => number.map(|it| format!("{it:e}")),
        ColumnData::Numeric(number) => number.map(|it| format!("{}e-{}", it.value(), it.scale())),
        ColumnData::Date(None) => None,
        ColumnData::Date(Some(day)) => {
            let day = NaiveDate::from_num_days_from_ce_opt(day.days() as i32 + 1);
            Some(day.ok_or_else(Failure::type_changed)?.to_string())
        }
        _ => return Err(Failure::type_changed()),
    };
    Ok(shown.map(Cow::Owned))
}

impl SqlServerConnection {
    async fn texts(&mut self, sql: &str) -> Result<TextRows> {
        let rows = self.client.simple_query(sql).await?.into_first_result().await?;
        let own = |data| Ok(text(data)?.unwrap_or_default().into_owned());
        rows.iter().map(|row| row.cells().map(|(_, data)| own(data)).collect()).collect()
    }

    async fn fetch(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let mut stream = self.client.simple_query(&*statement.sql).await?.into_row_stream();
        let (mut rows, mut scratch) = (BatchBuilder::new(&statement.types, sink)?, String::new());
        while let Some(row) = stream.try_next().await? {
            for (at, ((_, data), ColumnType { ty, .. })) in
                row.cells().zip(&statement.types).enumerate()
            {
                rows.push(at, cell(text(data)?.as_deref(), *ty, &mut scratch))?;
            }
            rows.end_row().await?;
        }
        rows.flush().await.map(drop)
    }
}

#[async_trait]
impl Connection for SqlServerConnection {
    fn dialect(&self) -> Dialect {
        Dialect::new(SqlServerDialect)
    }

    async fn is_alive(&mut self) -> bool {
        self.texts("SELECT 1").await.is_ok()
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        let default = self.texts("SELECT SCHEMA_NAME()").await?.concat().concat();
        let (columns, keys) = (self.texts(COLUMNS).await?, self.texts(KEYS).await?);
        Ok(introspect::schema(request.source, default, &columns, &keys))
    }

    async fn fingerprint(&mut self, tables: &[TableName]) -> Result<Option<Fingerprint>> {
        Ok(Some(Fingerprint::of(self.texts(&introspect::fingerprint(tables)).await?.concat())))
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        let sql = format!(
            "SELECT name, system_type_name, error_message \
             FROM sys.dm_exec_describe_first_result_set(N{}, NULL, 0) ORDER BY column_ordinal",
            quoted(&format!("SELECT * FROM ({sql}\n) q"), '\'')
        );
        let column = |row: &Vec<String>| match &*row[2] {
            "" => Ok(types::column(&row[0], &row[1])),
            error => Err(Failure::new(error)),
        };
        self.texts(&sql).await?.iter().map(column).collect()
    }

    fn has_snapshots(&self) -> bool {
        self.has_snapshots
    }

    async fn begin(&mut self) -> Result<()> {
        if self.has_snapshots {
            self.texts("BEGIN TRANSACTION").await?;
        }
        Ok(())
    }

    async fn end(&mut self) -> Result<()> {
        self.texts("IF @@TRANCOUNT > 0 ROLLBACK").await.map(drop)
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        tokio::select! {
            biased;
            outcome = self.fetch(statement, sink) => return outcome,
            () = sink.closed() => {}
        }
        Ok(self.client.cancel_query().await?)
    }
}
