//! Database URLs, in their native and JDBC forms.
//!
//! This folder takes a URL apart into [`Parameters`]. Each system's own `address.rs` says which of
//! them it honours and which are harmless, and every other one is refused.

mod parameters;
mod server;
#[cfg(test)]
mod tests;
mod url;

use std::time::Duration;

use async_trait::async_trait;
use ontolake_catalog::limits::Limits;

pub(crate) use self::parameters::{Parameter, Parameters};
pub(crate) use self::server::{Host, Server};
pub(crate) use self::url::{Url, decoded};
use crate::error::{Failure, Result};
use crate::failover::Failover;

/// How to reach a source. It has no `Debug`, since it holds secrets.
#[derive(Clone, Default)]
pub struct Options {
    pub url: String,
    /// Wins over one in the URL.
    pub user: Option<String>,
    /// Wins over one in the URL.
    pub password: Option<String>,
    /// Read as if they ended the URL's query string.
    pub parameters: Vec<(String, String)>,
    /// Rely also on foreign keys that the database does not enforce, or enforces under
    /// a looser equality than ours.
    pub trust_foreign_keys: bool,
    /// The most connections at a time; 20 unless given.
    pub max_connections: Option<usize>,
    pub limits: Limits,
}

/// What a URL says, as one system understands it.
#[async_trait]
pub(crate) trait Address: Send {
    /// The server that the URL names. A database in a file has none.
    fn server(&self) -> Option<&Server> {
        None
    }

    /// Where the source is, for messages. A database in a file gives its path instead.
    fn place(&self) -> String {
        self.server().map(Server::place).unwrap_or_default()
    }

    /// How long the source may stay silent, if the URL limits that.
    fn read_timeout(&self) -> Option<Duration> {
        self.server()?.read_timeout
    }

    /// Reads the files that the URL names, and makes a driver for each host.
    async fn drivers(self: Box<Self>) -> Result<Failover>;
}

const FORMS: &str = "a database URL starts with `postgres://`, `mysql://`, `mariadb://`, `sqlite:`, \
                     `duckdb:`, `trino://`, `flightsql://`, `sqlserver://` or `oracle://`, \
                     with or without `jdbc:` before it";

/// No message quotes a value from the URL, any part of which may be a misplaced password.
pub(crate) fn parse(options: &Options) -> Result<Box<dyn Address>> {
    let url = Url::new(options).ok_or_else(|| Failure::new(FORMS))?;
    let feature = match &*url.scheme {
        "postgres" | "postgresql" => "postgres",
        "mysql" | "mariadb" => "mysql",
        "sqlite" | "sqlite3" => "sqlite",
        "duckdb" => "duckdb",
        "trino" => "trino",
        "flightsql" | "arrow-flight-sql" | "grpc" | "grpc+tcp" | "grpc+tls" => "flight-sql",
        "sqlserver" | "mssql" => "sqlserver",
        "oracle" => "oracle",
        _ => return Err(Failure::new(FORMS)),
    };
    match feature {
        #[cfg(feature = "postgres")]
        "postgres" => Ok(Box::new(crate::postgres::PostgresAddress::parse(&url)?)),
        #[cfg(feature = "mysql")]
        "mysql" => Ok(Box::new(crate::mysql::MySqlAddress::parse(&url)?)),
        #[cfg(feature = "sqlite")]
        "sqlite" => Ok(Box::new(crate::sqlite::SqliteAddress::parse(&url)?)),
        #[cfg(feature = "duckdb")]
        "duckdb" => Ok(Box::new(crate::duckdb::DuckDbAddress::parse(&url)?)),
        #[cfg(feature = "trino")]
        "trino" => Ok(Box::new(crate::trino::TrinoAddress::parse(&url)?)),
        #[cfg(feature = "flight-sql")]
        "flight-sql" => Ok(Box::new(crate::flight::FlightAddress::parse(&url)?)),
        #[cfg(feature = "sqlserver")]
        "sqlserver" => Ok(Box::new(crate::bare::SqlServerAddress::parse(&url)?)),
        #[cfg(feature = "oracle")]
        "oracle" => Ok(Box::new(crate::bare::OracleAddress::parse(&url)?)),
        _ => Err(Failure(format!(
            "its driver is not in this build: build with `--features {feature}`"
        ))),
    }
}
