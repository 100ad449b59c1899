//! Runs statements on MySQL and MariaDB.

use std::sync::Arc;

use async_trait::async_trait;
use itertools::Itertools;
use mysql_async::Conn;
use mysql_async::prelude::Queryable;
use ontolake_catalog::schema::{Column, Schema, TableName};
use ontolake_catalog::value::Type;
use oxrdf::vocab::xsd;

use super::address::{MySqlAddress, SessionOptions};
use super::dialect::{MAX_SORT_LENGTH, MySqlDialect, SORT_BUFFER, ZERO_IS_NULL, verbatim};
use super::login::Login;
use super::{decode, introspect};
use crate::arrow_types::ColumnType;
use crate::driver::{
    BatchBuilder, Cancel, Connection, Driver, Endpoint, Failover, Fingerprint, Introspection,
    MetadataQueries, Sink,
};
use crate::error::{Failure, Result};
use crate::sql::{Dialect, Statement};
use crate::url::{Host, Url};

/// These SQL modes change how a mapping's SQL is read. The others would only disturb our own SQL.
const KEPT_MODES: &str = "ANSI_QUOTES HIGH_NOT_PRECEDENCE IGNORE_SPACE NO_BACKSLASH_ESCAPES \
    NO_UNSIGNED_SUBTRACTION PIPES_AS_CONCAT REAL_AS_FLOAT";

/// The subquery cache is off, since it looks a value up under its column's collation. A long IN
/// list must not become a table, which would have the connection's collation. 1,024 warnings are
/// MySQL's default, where only an administrator may set the number.
const MARIADB_SETTINGS: &str = "max_recursive_iterations = 4294967295, in_predicate_conversion_threshold = 0, \
                                optimizer_switch = 'subquery_cache=off', max_error_count = 1024";
const MYSQL_SETTINGS: &str = "cte_max_recursion_depth = 4294967295";

const READ_ONLY: &str = "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY";

/// These warnings say that GROUP_CONCAT, `max_allowed_packet` or an interrupt cut a result short.
const CUT_SHORT: [u32; 3] = [1260, 1301, 1931];

/// Writes SQL that identifies both ends of the connection `id`. The number alone is not enough,
/// since another server behind the same address, or this one after a restart, reuses it.
fn identity(id: u32) -> String {
    format!(
        "CONCAT_WS(':', @@hostname, @@port, @@server_id, \
         (SELECT HOST FROM information_schema.PROCESSLIST WHERE ID = {id}))"
    )
}

struct MySqlDriver {
    login: Login,
    session: SessionOptions,
}

struct MySqlConnection {
    driver: Arc<MySqlDriver>,
    connection: Conn,
    /// The collation that goes by code point and does not pad.
    binary: &'static str,
    identity: String,
    /// Whether a prepared statement may run more than once. MariaDB keeps the rewrites of the first
    /// run, and some leave the statement broken: after it has made a semi join of an EXISTS over a
    /// UNION, the second run fails with "Unknown column".
    reuses_statements: bool,
    /// The statement that ran last, if it must not run again. The next run closes it, so that it
    /// makes no difference how the last one ended.
    single_use: Option<mysql_async::Statement>,
}

impl MySqlDriver {
    /// Runs the user's SQL. It comes before our own settings, so that it cannot undo them.
    async fn run_scripts(&self, connection: &mut Conn) -> Result<()> {
        for (parameter, sql) in &self.session.scripts {
            connection.query_drop(format!("SET NAMES utf8mb4; {READ_ONLY}")).await?;
            connection.query_drop(sql).await.map_err(Failure::in_script(parameter))?;
            connection.query_drop("COMMIT AND NO CHAIN NO RELEASE").await?;
        }
        Ok(())
    }

    /// Changes a column's description as the URL's parameters ask, if they concern it.
    fn adjusted(&self, column: &Column) -> Option<Column> {
        let is_moment = matches!(column.ty, Type::Date | Type::Timestamp | Type::Instant);
        if is_moment && self.session.zero_date_is_null {
            let native_type = format!("{}{ZERO_IS_NULL}", column.native_type);
            let (nullable, exact_equality) = (true, false);
            return Some(Column { native_type, nullable, exact_equality, ..column.clone() });
        }
        let width = column.native_type.strip_prefix("tinyint(1)");
        width.filter(|_| self.session.tinyint_is_integer).map(|rest| Column {
            ty: Type::Int,
            datatype: xsd::INTEGER,
            native_type: format!("tinyint{rest}"),
            ..column.clone()
        })
    }
}

pub(super) fn endpoint(url: &Url<'_>) -> Result<Endpoint> {
    let MySqlAddress { server, tls, is_balanced, sends_cleartext, session } =
        MySqlAddress::parse(url)?;
    Ok(Endpoint::hosts(server.clone(), async move {
        let candidate = |host: &Host| {
            let login = Login::new(&server, host, &tls, sends_cleartext)?;
            let driver = MySqlDriver { login, session: session.clone() };
            Ok((host.to_string(), Arc::new(driver) as Arc<dyn Driver>))
        };
        let round = server.hosts.iter().map(candidate).collect::<Result<_>>()?;
        Ok(Failover { rounds: vec![round], is_balanced, timeout: server.connect_timeout })
    }))
}

#[async_trait]
impl Driver for MySqlDriver {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        let mut connection = self.login.open().await?;
        self.run_scripts(&mut connection).await?;
        // The LIMIT overrides any `sql_select_limit` that a script has set.
        let about = format!("SELECT VERSION(), @@sql_mode, {} LIMIT 1", identity(connection.id()));
        let about: Option<(String, String, String)> = connection.query_first(about).await?;
        let (version, modes, identity) = about.unwrap_or_default();
        let is_mariadb = version.contains("MariaDB");
        let (least, binary, settings) = if is_mariadb {
            ((10, 4, 0), "utf8mb4_nopad_bin", MARIADB_SETTINGS)
        } else {
            ((8, 0, 17), "utf8mb4_0900_bin", MYSQL_SETTINGS)
        };
        if connection.server_version() < least {
            return Err(Failure(format!(
                "this is version {version}, and MySQL 8.0.17 or MariaDB 10.4 is the least"
            )));
        }
        let modes = modes.split(',').filter(|mode| KEPT_MODES.split(' ').contains(mode)).join(",");
        let collation = self.session.collation.as_ref().map(|name| format!(" COLLATE {name}"));
        let collation = collation.unwrap_or_default();
        // A reader that applies back-pressure may leave the server waiting to write.
        let settings = format!(
            "SET NAMES utf8mb4{collation}, time_zone = '+00:00', sql_mode = '{modes}', \
             autocommit = 1, completion_type = 'NO_CHAIN', \
             sql_select_limit = 18446744073709551615, sql_auto_is_null = 0, net_write_timeout = 86400, \
             group_concat_max_len = 1073741824, max_sort_length = {MAX_SORT_LENGTH}, \
             sort_buffer_size = CAST(GREATEST(@@sort_buffer_size, {SORT_BUFFER}) AS UNSIGNED), \
             {settings}"
        );
        connection.query_drop(settings).await?;
        connection.query_drop(READ_ONLY).await?;
        Ok(Box::new(MySqlConnection {
            driver: self,
            connection,
            binary,
            identity,
            reuses_statements: !is_mariadb,
            single_use: None,
        }))
    }
}

#[async_trait]
impl Connection for MySqlConnection {
    fn dialect(&self) -> Dialect {
        Dialect::new(MySqlDialect { binary: self.binary })
    }

    async fn is_alive(&mut self) -> bool {
        self.connection.ping().await.is_ok()
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        let scans_booleans = !self.driver.session.tinyint_is_integer;
        let mut schema =
            introspect::schema(&mut self.connection, self.binary, scans_booleans, &request).await?;
        for column in schema.relations.iter_mut().flat_map(|it| &mut Arc::make_mut(it).columns) {
            if let Some(adjusted) = self.driver.adjusted(column) {
                *column = Arc::new(adjusted);
            }
        }
        Ok(schema)
    }

    async fn fingerprint(&mut self, tables: &[TableName]) -> Result<Option<Fingerprint>> {
        introspect::fingerprint(&mut self.connection, tables).await.map(Some)
    }

    async fn stamps(&mut self, read: &[TableName], _: &[TableName]) -> Result<Vec<Fingerprint>> {
        match introspect::definitions(&mut self.connection, read).await {
            // A user who may read only some columns, or not see a view's text, is refused those.
            Err(_) => Ok(Vec::from_iter(self.fingerprint(read).await?)),
            stamps => stamps,
        }
    }

    fn metadata_queries(&self) -> Option<&'static MetadataQueries> {
        Some(&introspect::METADATA)
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        let columns = introspect::describe(&mut self.connection, self.binary, sql).await?;
        Ok(columns.into_iter().map(|it| self.driver.adjusted(&it).unwrap_or(it)).collect())
    }

    fn has_snapshots(&self) -> bool {
        true
    }

    async fn begin(&mut self) -> Result<()> {
        Ok(self.connection.query_drop("START TRANSACTION WITH CONSISTENT SNAPSHOT").await?)
    }

    async fn end(&mut self) -> Result<()> {
        Ok(self.connection.query_drop("ROLLBACK").await?)
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        if let Some(single_use) = self.single_use.take() {
            Queryable::close(&mut self.connection, single_use).await?;
        }
        let prepared = self.connection.prep(verbatim(&statement.sql)).await?;
        self.single_use = (!self.reuses_statements).then(|| prepared.clone());
        let mut result = self.connection.exec_iter(prepared, ()).await?;
        let mut rows = BatchBuilder::new(&statement.types, sink)?;
        let mut scratch = String::new();
        while let Some(row) = result.next().await? {
            if sink.is_closed() {
                continue;
            }
            for (i, ColumnType { ty, .. }) in statement.types.iter().enumerate() {
                let cell = row.as_ref(i).and_then(|value| decode::cell(value, *ty, &mut scratch));
                rows.push(i, cell)?;
            }
            rows.end_row().await?;
        }
        let has_warnings = result.warnings() > 0;
        drop(result);
        if has_warnings {
            let warnings: Vec<(String, u32, String)> =
                self.connection.query("SHOW WARNINGS").await?;
            if let Some((.., what)) = warnings.iter().find(|(_, code, _)| CUT_SHORT.contains(code))
            {
                return Err(Failure(format!("it cut a value or the result short: {what}")));
            }
        }
        rows.flush().await.map(drop)
    }

    fn canceller(&self) -> Cancel {
        let (driver, id, own) = (self.driver.clone(), self.connection.id(), self.identity.clone());
        Box::new(move || {
            let (driver, own) = (driver.clone(), own.clone());
            Box::pin(async move {
                if let Ok(mut other) = driver.login.open().await {
                    let reached =
                        other.query_first::<String, _>(format!("SELECT {}", identity(id))).await;
                    if reached.ok().flatten() == Some(own) {
                        let _ = other.query_drop(format!("KILL QUERY {id}")).await;
                    }
                    let _ = other.disconnect().await;
                }
            })
        })
    }

    async fn close(self: Box<Self>) {
        let _ = self.connection.disconnect().await;
    }
}

impl From<mysql_async::Error> for Failure {
    fn from(error: mysql_async::Error) -> Failure {
        match error {
            mysql_async::Error::Server(error) => Failure(error.message),
            _ => Failure::innermost(&error),
        }
    }
}
