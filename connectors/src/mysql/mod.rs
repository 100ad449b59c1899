//! MySQL and MariaDB.

mod booleans;
mod decode;
mod dialect;
mod introspect;
mod types;

use std::sync::Arc;

use async_trait::async_trait;
use mysql_async::prelude::Queryable;
use mysql_async::{ClientIdentity, Conn, DriverError, OptsBuilder, SslOpts};
use ontolake_catalog::schema::{Column, Schema};

use self::dialect::{MAX_SORT_LENGTH, SORT_BUFFER};
use crate::address::Server;
use crate::arrow_types::ColumnType;
use crate::batch::Rows;
use crate::driver::{Cancel, Connection, Driver, Introspection, KEEPALIVE, Sink};
use crate::error::{Failure, Result};
use crate::sql::{Dialect, Statement};
use crate::tls::Mode;

/// The modes that change how a mapping's SQL is read. The rest would only disturb ours.
const KEPT_MODES: [&str; 7] = [
    "ANSI_QUOTES",
    "HIGH_NOT_PRECEDENCE",
    "IGNORE_SPACE",
    "NO_BACKSLASH_ESCAPES",
    "NO_UNSIGNED_SUBTRACTION",
    "PIPES_AS_CONCAT",
    "REAL_AS_FLOAT",
];

/// The subquery cache looks up a value under its column's collation, not ours.
/// A long IN list would be turned into a table with the connection's collation.
/// MySQL keeps that many warnings by default, and lets only an administrator set the number.
const MARIADB_SETTINGS: &str = "max_recursive_iterations = 4294967295, in_predicate_conversion_threshold = 0, \
                                optimizer_switch = 'subquery_cache=off', max_error_count = 1024";
const MYSQL_SETTINGS: &str = "cte_max_recursion_depth = 4294967295";

/// Mere warnings: of GROUP_CONCAT, of `max_allowed_packet`, and of a statement that was interrupted.
const CUT_SHORT: [u32; 3] = [1260, 1301, 1931];

/// SQL for the two ends of the connection `id`. Another server behind the same address, or this
/// one after a restart, has the same numbers for other connections.
fn ends(id: u32) -> String {
    format!(
        "CONCAT_WS(':', @@hostname, @@port, @@server_id, \
         (SELECT HOST FROM information_schema.PROCESSLIST WHERE ID = {id}))"
    )
}

/// The driver takes `:name` for a parameter even in a string, once it has lost track of the quotes
/// at `'\\'`. It also takes `/**/` for a comment that is not closed, and looks no further.
fn verbatim(sql: &str) -> String {
    if sql.contains("*/") { sql.to_owned() } else { format!("/**/{sql}") }
}

struct MySql {
    options: OptsBuilder,
    /// Do without TLS if the server has none.
    tls_optional: bool,
}

struct Link {
    driver: Arc<MySql>,
    connection: Conn,
    /// The collation that goes by code point and does not pad.
    binary: &'static str,
    ends: String,
}

pub(crate) fn driver(server: &Server) -> Result<Arc<dyn Driver>> {
    let mode = if server.socket.is_some() { Mode::Disable } else { server.tls.mode };
    let authorities =
        server.tls.authorities()?.into_iter().map(|certificate| certificate.to_vec().into());
    let identity = server.tls.identity()?.map(|(certificate, key)| {
        ClientIdentity::new(certificate.to_owned().into(), key.to_owned().into())
    });
    // The driver cannot check the authority without the name, so `verify-ca` checks both.
    let tls = SslOpts::default()
        .with_root_certs(authorities.collect())
        .with_disable_built_in_roots(mode >= Mode::VerifyCa)
        .with_danger_accept_invalid_certs(mode < Mode::VerifyCa)
        .with_client_identity(identity);
    let options = OptsBuilder::default()
        .ip_or_hostname(&server.host)
        .tcp_port(server.port)
        .socket(server.socket.as_ref())
        .prefer_socket(false)
        .tcp_keepalive(Some(KEEPALIVE.as_millis() as u32))
        .db_name(server.database.as_ref())
        .user(server.user.as_ref())
        .pass(server.password.as_ref())
        .ssl_opts((mode != Mode::Disable).then_some(tls));
    Ok(Arc::new(MySql { options, tls_optional: mode == Mode::Prefer }))
}

impl MySql {
    async fn open(&self) -> Result<Conn> {
        match Conn::new(self.options.clone()).await {
            Err(mysql_async::Error::Driver(DriverError::NoClientSslFlagFromServer))
                if self.tls_optional =>
            {
                Ok(Conn::new(self.options.clone().ssl_opts(None)).await?)
            }
            connection => Ok(connection?),
        }
    }
}

#[async_trait]
impl Driver for MySql {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        let mut connection = self.open().await?;
        let about = format!("SELECT VERSION(), @@sql_mode, {}", ends(connection.id()));
        let about: Option<(String, String, String)> = connection.query_first(about).await?;
        let (version, modes, ends) = about.unwrap_or_default();
        let (least, binary, settings) = if version.contains("MariaDB") {
            ((10, 4, 0), "utf8mb4_nopad_bin", MARIADB_SETTINGS)
        } else {
            ((8, 0, 17), "utf8mb4_0900_bin", MYSQL_SETTINGS)
        };
        if connection.server_version() < least {
            return Err(Failure(format!(
                "this is version {version}, and MySQL 8.0.17 or MariaDB 10.4 is the least"
            )));
        }
        let modes =
            modes.split(',').filter(|mode| KEPT_MODES.contains(mode)).collect::<Vec<_>>().join(",");
        // A reader that applies back-pressure may leave the server waiting to write.
        let settings = format!(
            "SET NAMES utf8mb4, time_zone = '+00:00', sql_mode = '{modes}', autocommit = 1, \
             sql_select_limit = 18446744073709551615, sql_auto_is_null = 0, net_write_timeout = 86400, \
             group_concat_max_len = 1073741824, max_sort_length = {MAX_SORT_LENGTH}, \
             sort_buffer_size = CAST(GREATEST(@@sort_buffer_size, {SORT_BUFFER}) AS UNSIGNED), \
             {settings}"
        );
        connection.query_drop(settings).await?;
        connection
            .query_drop("SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            .await?;
        Ok(Box::new(Link { driver: self, connection, binary, ends }))
    }
}

#[async_trait]
impl Connection for Link {
    fn dialect(&self) -> Dialect {
        Dialect::new(dialect::MySql { binary: self.binary })
    }

    async fn is_alive(&mut self) -> bool {
        self.connection.ping().await.is_ok()
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        introspect::schema(&mut self.connection, self.binary, &request).await
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        introspect::describe(&mut self.connection, self.binary, sql).await
    }

    async fn begin(&mut self) -> Result<()> {
        Ok(self.connection.query_drop("START TRANSACTION WITH CONSISTENT SNAPSHOT").await?)
    }

    async fn end(&mut self) -> Result<()> {
        Ok(self.connection.query_drop("ROLLBACK").await?)
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let mut result = self.connection.exec_iter(verbatim(&statement.sql), ()).await?;
        let mut rows = Rows::new(&statement.types)?;
        let mut scratch = String::new();
        while let Some(row) = result.next().await? {
            if sink.is_closed() {
                continue;
            }
            for (i, ColumnType { ty, .. }) in statement.types.iter().enumerate() {
                rows.push(
                    i,
                    row.as_ref(i).and_then(|value| decode::cell(value, *ty, &mut scratch)),
                )?;
            }
            if let Some(batch) = rows.end_row()? {
                sink.send(batch).await;
            }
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
        if let Some(batch) = rows.finish()? {
            sink.send(batch).await;
        }
        Ok(())
    }

    fn canceller(&self) -> Cancel {
        let (driver, id, own) = (self.driver.clone(), self.connection.id(), self.ends.clone());
        Box::new(move || {
            let (driver, own) = (driver.clone(), own.clone());
            Box::pin(async move {
                if let Ok(mut other) = driver.open().await {
                    let reached =
                        other.query_first::<String, _>(format!("SELECT {}", ends(id))).await;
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
