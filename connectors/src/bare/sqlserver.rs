//! SQL Server, through TDS.

use std::borrow::Cow;
use std::sync::Arc;

use async_trait::async_trait;
use chrono::NaiveDate;
use futures::TryStreamExt;
use ontolake_catalog::schema::{Column, Schema};
use tiberius::error::Error;
use tiberius::{AuthMethod, Client, ColumnData, Config, EncryptionLevel};
use tokio::net::TcpStream;
use tokio_util::compat::{Compat, TokioAsyncWriteCompatExt};

use super::{Bare, SqlServerAddress, Texts, cell};
use crate::address::{Address, Server};
use crate::arrow_types::ColumnType;
use crate::batch::Rows;
use crate::driver::{Connection, Driver, Introspection, Sink};
use crate::error::{Failure, Result};
use crate::failover::Failover;
use crate::sql::rules::quoted;
use crate::sql::{Dialect, Statement};
use crate::tls::Mode;

/// These follow `initScript`, and undo what it may have set that would change our answers.
const SETTINGS: &str = "
    WHILE @@TRANCOUNT > 0 COMMIT; SET ANSI_NULLS, QUOTED_IDENTIFIER ON; SET ROWCOUNT 0;
    SET IMPLICIT_TRANSACTIONS OFF; SET TEXTSIZE 2147483647; SET TRANSACTION ISOLATION LEVEL READ COMMITTED";
const HAS_SNAPSHOTS: &str =
    "SELECT snapshot_isolation_state FROM sys.databases WHERE database_id = DB_ID()";
/// What a view says of NULLs dates from when it was made.
const COLUMNS: &str = "
    SELECT SCHEMA_NAME(o.schema_id), o.name, c.name,
           CONCAT(TYPE_NAME(c.system_type_id), '(', c.precision, ',', c.scale, ')'),
           CASE WHEN o.type = 'U' AND c.is_nullable = 0 THEN 'N' END,
           (SELECT SUM(p.rows) FROM sys.partitions p WHERE p.object_id = o.object_id AND p.index_id < 2)
    FROM sys.objects o JOIN sys.columns c ON c.object_id = o.object_id
    WHERE o.type IN ('U', 'V') ORDER BY c.column_id";
const KEYS: &str = "
    SELECT OBJECT_SCHEMA_NAME(i.object_id), OBJECT_NAME(i.object_id), i.index_id, COL_NAME(i.object_id, c.column_id)
    FROM sys.indexes i JOIN sys.index_columns c ON c.object_id = i.object_id AND c.index_id = i.index_id
    WHERE i.is_unique = 1 AND i.has_filter = 0 AND i.is_disabled = 0 AND i.is_hypothetical = 0 AND c.key_ordinal > 0
    ORDER BY i.object_id, i.index_id, c.key_ordinal";

type Tds = Client<Compat<TcpStream>>;

struct SqlServer(SqlServerAddress);

struct Link {
    client: Tds,
    has_snapshots: bool,
}

#[async_trait]
impl Address for SqlServerAddress {
    fn server(&self) -> Option<&Server> {
        Some(&self.server)
    }

    async fn drivers(self: Box<Self>) -> Result<Failover> {
        let timeout = self.server.connect_timeout;
        Ok(Failover::single(Arc::new(SqlServer(*self)), timeout))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        match error {
            Error::Server(error) => Failure::new(error.message()),
            _ => Failure::new(error),
        }
    }
}

impl SqlServer {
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

#[async_trait]
impl Driver for SqlServer {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        let server = &self.0.server;
        let client = match self.open(&server.hosts[0].name, server.hosts[0].port).await {
            // Azure's gateways and availability groups hand a client on.
            Err(Error::Routing { host, port }) => self.open(&host, port).await?,
            outcome => outcome?,
        };
        let mut link = Link { client, has_snapshots: false };
        if let Some(script) = &server.init_script {
            let ran = async { link.client.simple_query(&**script).await?.into_results().await };
            ran.await.map_err(Failure::in_script("initScript"))?;
        }
        link.texts(SETTINGS).await?;
        link.has_snapshots = link.texts(HAS_SNAPSHOTS).await? == [["1"]];
        if link.has_snapshots {
            link.texts("SET TRANSACTION ISOLATION LEVEL SNAPSHOT").await?;
        }
        Ok(Box::new(link))
    }
}

/// The dialect has the server convert every other type.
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
            Some(day.ok_or_else(Failure::retyped)?.to_string())
        }
        _ => return Err(Failure::retyped()),
    };
    Ok(shown.map(Cow::Owned))
}

impl Link {
    async fn texts(&mut self, sql: &str) -> Result<Texts> {
        let rows = self.client.simple_query(sql).await?.into_first_result().await?;
        let own = |data| Ok(text(data)?.unwrap_or_default().into_owned());
        rows.iter().map(|row| row.cells().map(|(_, data)| own(data)).collect()).collect()
    }

    async fn fetch(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let mut stream = self.client.simple_query(&*statement.sql).await?.into_row_stream();
        let (mut rows, mut scratch) = (Rows::new(&statement.types)?, String::new());
        while let Some(row) = stream.try_next().await? {
            for (at, ((_, data), ColumnType { ty, .. })) in
                row.cells().zip(&statement.types).enumerate()
            {
                rows.push(at, cell(text(data)?.as_deref(), *ty, &mut scratch))?;
            }
            if let Some(batch) = rows.end_row()? {
                sink.send(batch).await;
            }
        }
        if let Some(batch) = rows.finish()? {
            sink.send(batch).await;
        }
        Ok(())
    }
}

#[async_trait]
impl Connection for Link {
    fn dialect(&self) -> Dialect {
        Dialect::new(Bare::SqlServer)
    }

    async fn is_alive(&mut self) -> bool {
        self.texts("SELECT 1").await.is_ok()
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        let default = self.texts("SELECT SCHEMA_NAME()").await?.concat().concat();
        let (columns, keys) = (self.texts(COLUMNS).await?, self.texts(KEYS).await?);
        Ok(Bare::SqlServer.schema(&request.source, default, &columns, &keys))
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        let sql = format!(
            "SELECT name, system_type_name, error_message \
             FROM sys.dm_exec_describe_first_result_set(N{}, NULL, 0) ORDER BY column_ordinal",
            quoted(&format!("SELECT * FROM ({sql}\n) q"), '\'')
        );
        let column = |row: &Vec<String>| match &*row[2] {
            "" => Ok(Bare::SqlServer.column(&row[0], &row[1])),
            error => Err(Failure::new(error)),
        };
        self.texts(&sql).await?.iter().map(column).collect()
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
