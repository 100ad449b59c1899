//! Runs statements on PostgreSQL, directly or behind a pooler.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::TryStreamExt;
use futures::future::{OptionFuture, join};
use ontolake_catalog::schema::{Column, Schema, TableName};
use tokio::sync::OnceCell;
use tokio_postgres::config::SslNegotiation;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type as Pg;
use tokio_postgres::{Client, RowStream};

use super::address::{PostgresAddress, socket_file};
use super::decode::RawValue;
use super::dialect::PostgresDialect;
use super::login::{LoggedIn, Login, ServerKind};
use super::prepared::StatementCache;
use super::sentinel::Sentinel;
use super::{decode, introspect, pooler, postgis, types};
use crate::arrow_types::ColumnType;
use crate::driver::{
    BatchBuilder, Cancel, Connection, Driver, Endpoint, Failover, Fingerprint, Introspection,
    MetadataQueries, Sink,
};
use crate::error::{Failure, Result};
use crate::sql::dialect::quoted;
use crate::sql::{Dialect, Statement};
use crate::url::{Host, Url};

/// Compiling a large generated query can take far longer than running it, so `jit` is off.
const SETTINGS: [&str; 6] = [
    "client_encoding = UTF8",
    "default_transaction_read_only = on",
    "TimeZone = 'UTC'",
    "DateStyle = ISO",
    "extra_float_digits = 1",
    "jit = off",
];
const BEGIN: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
const RESUME: &str = "ROLLBACK TO start";
/// This gives the server process's number, and what tells its server from others at that address.
const PROCESS: &str =
    "SELECT pg_backend_pid(), CAST(extract(epoch FROM pg_postmaster_start_time()) AS text)";
const CANCEL: &str = "SELECT pg_cancel_backend($1) \
                      WHERE CAST(extract(epoch FROM pg_postmaster_start_time()) AS text) = $2";
/// This finds the statements that the driver has prepared for looking up types, and keeps.
const FORGET_LOOKUPS: &str = "SELECT name FROM pg_prepared_statements \
                              WHERE prepare_time >= now() AND name ~ '^s[0-9]+$'";
/// A statement that has not begun to answer by then is checked for a type that has changed.
const TYPE_CHECK_DELAY: Duration = Duration::from_secs(5);

struct PostgresDriver {
    login: Login,
    target: ServerKind,
    search_path: Option<String>,
    init_script: Option<String>,
    user_types: OnceCell<HashMap<u32, types::UserType>>,
}

struct PostgresConnection {
    driver: Arc<PostgresDriver>,
    client: Arc<Client>,
    version: u32,
    utf8: bool,
    has_postgis: bool,
    /// The row of [`PROCESS`] at login. Behind a pooler, the process changes later.
    backend: (i32, String),
    in_transaction: bool,
    /// The cache of prepared statements. There is none behind a pooler.
    prepared: Option<StatementCache>,
    /// This is prepared when a query first asks for stamps, and never behind a pooler.
    sentinel: Option<Sentinel>,
}

impl PostgresDriver {
    async fn user_types(&self, client: &Client) -> Result<&HashMap<u32, types::UserType>> {
        self.user_types.get_or_try_init(|| introspect::user_types(client)).await
    }

    /// Applies our settings and the user's script to the session, or only to the transaction.
    async fn configure(&self, client: &Client, is_local: bool) -> Result<()> {
        let scope = if is_local { "LOCAL" } else { "SESSION" };
        let settings = SETTINGS.map(|it| format!("SET {scope} {it};")).concat();
        client.batch_execute(&settings).await?;
        if let Some(path) = &self.search_path {
            let sql = "SELECT set_config('search_path', $1, $2)";
            client.query_typed(sql, &[(path, Pg::TEXT), (&is_local, Pg::BOOL)]).await?;
        }
        let Some(script) = &self.init_script else { return Ok(()) };
        let failed = Failure::in_script("initScript");
        if is_local {
            // Under EXECUTE the script cannot commit. So our rollback undoes all that it sets, and
            // the pooler's next client gets none of it.
            let literal = |text: &str| format!("E{}", quoted(&text.replace('\\', r"\\"), '\''));
            let block = literal(&format!("BEGIN EXECUTE {}; END", literal(script)));
            client.batch_execute(&format!("DO {block}")).await.map_err(failed)?;
        } else {
            client.batch_execute(script).await.map_err(failed)?;
            // If it left a transaction open, our first rollback would undo the settings.
            client.batch_execute("COMMIT").await?;
        }
        // The script may have changed the settings that we rely on.
        Ok(client.batch_execute(&settings).await?)
    }

    /// Returns only if `sql` gives a column of a type that is not built in, which means that a
    /// table was altered. The driver would look that type up behind the rows, and wait for ever.
    async fn altered(&self, sql: &str, is_pooled: bool) -> Failure {
        tokio::time::sleep(TYPE_CHECK_DELAY).await;
        if let Ok(LoggedIn { client, .. }) = self.login.open().await
            && (!is_pooled || client.batch_execute(BEGIN).await.is_ok())
            && self.configure(&client, is_pooled).await.is_ok()
            && let Ok(statement) = client.prepare(sql).await
            && statement.columns().iter().any(|it| Pg::from_oid(it.type_().oid()).is_none())
        {
            return Failure::type_changed();
        }
        std::future::pending().await
    }
}

pub(super) fn endpoint(url: &Url<'_>) -> Result<Endpoint> {
    let address = PostgresAddress::parse(url)?;
    Ok(Endpoint::hosts(address.server.clone(), async move { drivers(&address) }))
}

/// Makes a round of drivers, one for each host, for each kind of server that the URL accepts.
fn drivers(address: &PostgresAddress) -> Result<Failover> {
    let PostgresAddress { server, config, methods, .. } = address;
    let mut tls = address.tls.client_config()?;
    tls.enable_sni = address.sends_name;
    if config.get_ssl_negotiation() == SslNegotiation::Direct {
        tls.alpn_protocols = vec![b"postgresql".to_vec()];
    }
    let candidate = |host: &Host, target: ServerKind| {
        let socket = socket_file(host.clone());
        let driver = PostgresDriver {
            login: Login::new(socket, config.clone(), address.tls.mode, tls.clone(), *methods),
            target,
            search_path: address.search_path.clone(),
            init_script: server.init_script.clone(),
            user_types: OnceCell::new(),
        };
        (host.to_string(), Arc::new(driver) as Arc<dyn Driver>)
    };
    let round =
        |target: &ServerKind| server.hosts.iter().map(|it| candidate(it, *target)).collect();
    Ok(Failover {
        rounds: address.targets.iter().map(round).collect(),
        is_balanced: address.is_balanced && server.hosts.len() > 1,
        timeout: server.connect_timeout,
    })
}

#[async_trait]
impl Driver for PostgresDriver {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        let LoggedIn { client, version: name, encoding } = self.login.open().await?;
        let major =
            name.split(|c: char| !c.is_ascii_digit()).next().and_then(|major| major.parse().ok());
        let version = major.filter(|major| *major >= 13);
        let version = version
            .ok_or_else(|| Failure(format!("this is PostgreSQL {name}, and 13 is the least")))?;
        self.target.check(&client).await?;
        let backend = client.query_typed_one(PROCESS, &[]).await?;
        let backend = (backend.try_get(0)?, backend.try_get(1)?);
        // A pooler would hand our settings on to its other clients.
        let is_direct = pooler::is_absent(&client, backend.0).await;
        if is_direct {
            self.configure(&client, false).await?;
        }
        // Behind a pooler, the search path that we ask for holds only inside a transaction.
        let has_postgis = (is_direct || self.search_path.is_none() && self.init_script.is_none())
            && client.query_typed_one(postgis::IS_INSTALLED, &[]).await?.try_get(0)?;
        let prepared = is_direct.then(StatementCache::new);
        Ok(Box::new(PostgresConnection {
            driver: self,
            client: client.into(),
            version,
            utf8: encoding == "UTF8",
            has_postgis,
            backend,
            in_transaction: false,
            prepared,
            sentinel: None,
        }))
    }
}

impl PostgresConnection {
    async fn start(&mut self, sql: &str) -> Result<RowStream> {
        // Outside a transaction, a query asks for its stamps after its statement.
        let mut sentinel = self.sentinel.as_mut().filter(|_| !self.in_transaction);
        if let Some(prepared) = &mut self.prepared
            && let Some(statement) = prepared.get(&self.client, sql).await?
        {
            match followed(self.client.query_raw(&statement, [0; 0]), sentinel.as_deref_mut()).await
            {
                // A column has changed its type since, which the plan cannot follow.
                Err(error) if error.code() == Some(&SqlState::FEATURE_NOT_SUPPORTED) => {
                    prepared.forget(sql);
                    if self.in_transaction {
                        self.client.batch_execute(RESUME).await?;
                    }
                }
                started => return Ok(started?),
            }
        }
        let started = self.client.query_typed_raw(sql, Vec::<(i32, Pg)>::new());
        tokio::select! {
            biased;
            started = followed(started, sentinel) => Ok(started?),
            failure = self.driver.altered(sql, self.prepared.is_none()) => Err(failure),
        }
    }

    /// Begins a transaction with the statement `start`, and sets the savepoint that `resume` uses.
    async fn enter(&mut self, start: &str) -> Result<()> {
        self.sentinel.iter_mut().for_each(Sentinel::forget);
        if self.needs_transaction() {
            self.client.batch_execute(start).await?;
            self.driver.configure(&self.client, true).await?;
        }
        let start = if self.needs_transaction() { "" } else { start };
        // The SELECT makes the server take the snapshot now.
        self.client.batch_execute(&format!("{start}; SELECT 1; SAVEPOINT start")).await?;
        self.in_transaction = true;
        Ok(())
    }

    /// Ends a transaction that prepared statements, and leaves none to the pooler's next client.
    async fn leave(&mut self) -> Result<()> {
        self.resume().await?;
        let names = self.client.query_typed(FORGET_LOOKUPS, &[]).await?;
        for name in &names {
            let name: &str = name.try_get(0)?;
            self.client.batch_execute(&format!("DEALLOCATE {name}")).await?;
        }
        self.end().await?;
        if !names.is_empty() {
            self.client = self.driver.login.open().await?.client.into();
        }
        Ok(())
    }
}

/// Waits for a statement to start, and sends the sentinel's statement right behind it.
async fn followed<T>(start: impl Future<Output = T>, sentinel: Option<&mut Sentinel>) -> T {
    join(start, OptionFuture::from(sentinel.map(Sentinel::send))).await.0
}

#[async_trait]
impl Connection for PostgresConnection {
    fn dialect(&self) -> Dialect {
        Dialect::new(PostgresDialect {
            utf8: self.utf8,
            infinite_numerics: self.version >= 14,
            has_postgis: self.has_postgis,
        })
    }

    async fn is_alive(&mut self) -> bool {
        self.client.check_connection().await.is_ok()
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        self.begin().await?;
        let schema =
            introspect::schema(&self.client, self.driver.user_types(&self.client).await?, &request)
                .await?;
        if self.needs_transaction() {
            self.leave().await?
        } else {
            self.end().await?
        }
        Ok(schema)
    }

    async fn fingerprint(&mut self, tables: &[TableName]) -> Result<Option<Fingerprint>> {
        introspect::fingerprint(&self.client, self.prepared.as_mut(), tables).await.map(Some)
    }

    async fn stamps(&mut self, read: &[TableName], used: &[TableName]) -> Result<Vec<Fingerprint>> {
        // A snapshot may show a migration a moment before the sentinel learns of it.
        if self.in_transaction || self.needs_transaction() {
            return Ok(Vec::from_iter(self.fingerprint(read).await?));
        }
        if let Some(sentinel) = &mut self.sentinel
            && sentinel.is_unchanged().await?
        {
            return Ok(vec![sentinel.stamp]);
        }
        // A table may have been replaced, or have a new partition.
        let sentinel = Sentinel::prepare(self.client.clone(), used).await?;
        Ok(vec![self.sentinel.insert(sentinel).stamp])
    }

    fn metadata_queries(&self) -> Option<&'static MetadataQueries> {
        Some(&introspect::METADATA)
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        if !self.needs_transaction() {
            return introspect::describe(
                &self.client,
                self.driver.user_types(&self.client).await?,
                sql,
            )
            .await;
        }
        self.begin().await?;
        let columns = async {
            introspect::describe(&self.client, self.driver.user_types(&self.client).await?, sql)
                .await
        };
        let columns = columns.await;
        self.leave().await.and(columns)
    }

    fn has_snapshots(&self) -> bool {
        true
    }

    async fn begin(&mut self) -> Result<()> {
        self.enter(BEGIN).await
    }

    fn needs_transaction(&self) -> bool {
        self.prepared.is_none()
    }

    fn can_share_snapshots(&self) -> bool {
        self.prepared.is_some()
    }

    /// A snapshot cannot be exported from inside a savepoint.
    async fn share(&mut self) -> Result<String> {
        let (_, name, _) = futures::try_join!(
            self.client.batch_execute("RELEASE start"),
            self.client.query_typed_one("SELECT pg_export_snapshot()", &[]),
            self.client.batch_execute("SAVEPOINT start"),
        )?;
        Ok(name.try_get(0)?)
    }

    async fn adopt(&mut self, snapshot: String) -> Result<()> {
        let name = quoted(&snapshot.replace('\\', ""), '\'');
        self.enter(&format!("{BEGIN}; SET TRANSACTION SNAPSHOT {name}")).await
    }

    async fn resume(&mut self) -> Result<()> {
        Ok(self.client.batch_execute(RESUME).await?)
    }

    async fn end(&mut self) -> Result<()> {
        self.in_transaction = false;
        Ok(self.client.batch_execute("ROLLBACK").await?)
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let mut stream = pin!(self.start(&statement.sql).await?);
        let mut rows = BatchBuilder::new(&statement.types, sink)?;
        let mut scratch = String::new();
        let mut is_wanted = true;
        while let Some(row) = stream.try_next().await? {
            if !is_wanted {
                continue;
            }
            for (i, ColumnType { ty, .. }) in statement.types.iter().enumerate() {
                let raw: Option<RawValue> = row.try_get(i)?;
                rows.push(i, decode::cell(raw, *ty, &mut scratch))?;
            }
            is_wanted = rows.end_row().await?;
        }
        rows.flush().await.map(drop)
    }

    fn canceller(&self) -> Cancel {
        let (driver, token) = (self.driver.clone(), self.client.cancel_token());
        let backend = self.in_transaction.then(|| self.backend.clone());
        let is_pooled = self.needs_transaction();
        Box::new(move || {
            let (driver, token, backend) = (driver.clone(), token.clone(), backend.clone());
            Box::pin(async move {
                // Only the protocol's request gets past a pooler whose connections are all in use.
                if is_pooled {
                    pooler::cancel(&driver.login.host, &token).await;
                    return;
                }
                // That request has no answer, so it could hit the next statement.
                if let Some((process, server)) = backend
                    && let Ok(LoggedIn { client, .. }) = driver.login.open().await
                    && let Ok(told) = client
                        .query_typed(CANCEL, &[(&process, Pg::INT4), (&server, Pg::TEXT)])
                        .await
                    && !told.is_empty()
                {
                    return;
                }
                let _ = driver.login.cancel(&token).await;
            })
        })
    }
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Failure {
        match error.as_db_error() {
            Some(error) => match error.hint() {
                Some(hint) => Failure(format!("{} ({hint})", error.message())),
                None => Failure::new(error.message()),
            },
            None => Failure::innermost(&error),
        }
    }
}
