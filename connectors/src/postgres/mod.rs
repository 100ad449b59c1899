//! PostgreSQL.

mod decode;
mod dialect;
mod introspect;
mod pooler;
mod prepared;
mod types;

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;

use async_trait::async_trait;
use futures::TryStreamExt;
use ontolake_catalog::schema::{Column, Schema};
use tokio::sync::OnceCell;
use tokio_postgres::config::SslMode;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type as Pg;
use tokio_postgres::{Client, Config, RowStream};
use tokio_postgres_rustls::MakeRustlsConnect;

use self::decode::Raw;
use self::prepared::Prepared;
use crate::address::Server;
use crate::batch::Rows;
use crate::driver::{Cancel, Connection, Driver, Introspection, Sink};
use crate::error::{Failure, Result};
use crate::sql::{Dialect, Statement};
use crate::tls::Mode;

/// Compiling a large generated query can take far longer than running it, so `jit` is off.
const SETTINGS: &str = "SET default_transaction_read_only = on; SET TIME ZONE 'UTC'; \
                        SET DateStyle = ISO; SET extra_float_digits = 1; SET jit = off";

struct Postgres {
    config: Config,
    tls: MakeRustlsConnect,
    search_path: Option<String>,
    defined: OnceCell<HashMap<u32, types::Defined>>,
}

struct Link {
    driver: Arc<Postgres>,
    client: Client,
    version: u32,
    utf8: bool,
    /// The server process, while a transaction keeps us on it.
    backend: Option<i32>,
    /// None are kept behind a pooler.
    prepared: Option<Prepared>,
}

pub(crate) fn driver(server: &Server) -> Result<Arc<dyn Driver>> {
    let mut config = Config::new();
    config
        .host(server.socket.as_ref().unwrap_or(&server.host))
        .port(server.port)
        .application_name("ontolake");
    config.ssl_mode(match server.tls.mode {
        _ if server.socket.is_some() => SslMode::Disable,
        Mode::Disable => SslMode::Disable,
        Mode::Prefer => SslMode::Prefer,
        _ => SslMode::Require,
    });
    if let Some(database) = &server.database {
        config.dbname(database);
    }
    if let Some(user) = &server.user {
        config.user(user);
    }
    if let Some(password) = &server.password {
        config.password(password);
    }
    if let Some(options) = &server.options {
        config.options(options);
    }
    let tls = MakeRustlsConnect::new(server.tls.client_config()?);
    Ok(Arc::new(Postgres {
        config,
        tls,
        search_path: server.search_path.clone(),
        defined: OnceCell::new(),
    }))
}

impl Postgres {
    /// The client, with the server's version and encoding.
    async fn open(&self) -> Result<(Client, String, String)> {
        let (client, connection) = self.config.connect(self.tls.clone()).await?;
        let parameter = |name| connection.parameter(name).unwrap_or_default().to_owned();
        let (version, encoding) = (parameter("server_version"), parameter("server_encoding"));
        tokio::spawn(connection);
        Ok((client, version, encoding))
    }
}

#[async_trait]
impl Driver for Postgres {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        let (client, name, encoding) = self.open().await?;
        let major =
            name.split(|c: char| !c.is_ascii_digit()).next().and_then(|major| major.parse().ok());
        let version = major.filter(|major| *major >= 13);
        let version = version
            .ok_or_else(|| Failure(format!("this is PostgreSQL {name}, and 13 is the least")))?;
        let (_, backend) = futures::try_join!(
            client.batch_execute(SETTINGS),
            client.query_typed_one("SELECT pg_backend_pid()", &[]),
        )?;
        let prepared =
            pooler::is_absent(&client, backend.try_get(0)?).await.then(Prepared::default);
        if let Some(path) = &self.search_path {
            client
                .query_typed("SELECT set_config('search_path', $1, false)", &[(path, Pg::TEXT)])
                .await?;
        }
        Ok(Box::new(Link {
            driver: self,
            client,
            version,
            utf8: encoding == "UTF8",
            backend: None,
            prepared,
        }))
    }
}

impl Link {
    async fn defined(&self) -> Result<&HashMap<u32, types::Defined>> {
        self.driver.defined.get_or_try_init(|| introspect::defined_types(&self.client)).await
    }

    async fn start(&mut self, sql: &str) -> Result<RowStream> {
        if let Some(prepared) = &mut self.prepared
            && let Some(statement) = prepared.get(&self.client, sql).await?
        {
            match self.client.query_raw(&statement, [0; 0]).await {
                // A column has changed its type since, which the plan cannot follow.
                Err(error) if error.code() == Some(&SqlState::FEATURE_NOT_SUPPORTED) => {
                    prepared.forget(sql);
                    if self.backend.is_some() {
                        self.resume().await?;
                    }
                }
                started => return Ok(started?),
            }
        }
        Ok(self.client.query_typed_raw(sql, Vec::<(i32, Pg)>::new()).await?)
    }
}

#[async_trait]
impl Connection for Link {
    fn dialect(&self) -> Dialect {
        Dialect::new(dialect::Postgres { utf8: self.utf8, infinite_numerics: self.version >= 14 })
    }

    async fn is_alive(&mut self) -> bool {
        self.client.check_connection().await.is_ok()
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        self.begin().await?;
        let schema = introspect::schema(&self.client, self.defined().await?, &request).await?;
        self.end().await?;
        Ok(schema)
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        introspect::describe(&self.client, self.defined().await?, sql).await
    }

    async fn begin(&mut self) -> Result<()> {
        // The query takes the snapshot.
        let (_, backend, _) = futures::try_join!(
            self.client.batch_execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"),
            self.client.query_typed_one("SELECT pg_backend_pid()", &[]),
            self.client.batch_execute("SAVEPOINT start"),
        )?;
        self.backend = Some(backend.try_get(0)?);
        Ok(())
    }

    async fn resume(&mut self) -> Result<()> {
        Ok(self.client.batch_execute("ROLLBACK TO start").await?)
    }

    async fn end(&mut self) -> Result<()> {
        self.backend = None;
        Ok(self.client.batch_execute("ROLLBACK").await?)
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let mut stream = pin!(self.start(&statement.sql).await?);
        let mut rows = Rows::new(&statement.types);
        let mut scratch = String::new();
        let mut is_wanted = true;
        while let Some(row) = stream.try_next().await? {
            if !is_wanted {
                continue;
            }
            for (i, ty) in statement.types.iter().enumerate() {
                rows.push(i, decode::cell(row.try_get::<_, Option<Raw>>(i)?, *ty, &mut scratch))?;
            }
            if let Some(batch) = rows.end_row()? {
                is_wanted = sink.send(batch).await.is_ok();
            }
        }
        if let Some(batch) = rows.finish()? {
            let _ = sink.send(batch).await;
        }
        Ok(())
    }

    fn canceller(&self) -> Cancel {
        let (driver, token, backend) =
            (self.driver.clone(), self.client.cancel_token(), self.backend);
        Box::new(move || {
            let (driver, token) = (driver.clone(), token.clone());
            Box::pin(async move {
                // The protocol's request has no answer, so it could hit the next statement.
                if let Some(backend) = backend
                    && let Ok((client, ..)) = driver.open().await
                    && client
                        .batch_execute(&format!("SELECT pg_cancel_backend({backend})"))
                        .await
                        .is_ok()
                {
                    return;
                }
                let _ = token.cancel_query(driver.tls.clone()).await;
            })
        })
    }
}
