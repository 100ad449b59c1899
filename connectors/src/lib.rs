//! Connects to databases: pools, introspection, SQL dialects, and rows read into Arrow.
//!
//! Each database system has a folder of its own, and one line in `registry`. This crate knows no
//! SPARQL and no DataFusion. Only what the `ontolake` crate exports is stable.

// A build that leaves a driver out also leaves unused what only that driver needs.
#![cfg_attr(not(feature = "default"), allow(dead_code, unused))]

mod adbc;
pub mod arrow_types;
mod bigquery;
mod databricks;
mod drift;
mod driver;
mod duckdb;
mod error;
mod flight_sql;
mod metadata;
mod mysql;
mod oracle;
mod pool;
mod postgres;
mod redshift;
mod registry;
mod session;
mod snowflake;
mod source;
mod spell;
pub mod sql;
mod sqlite;
mod sqlserver;
mod tls;
mod trino;
mod url;

pub use self::arrow_types::{ColumnType, arrow_schema};
pub use self::drift::{BreakingChange, Drift};
pub use self::driver::batch::CELL_BYTES;
pub use self::driver::probing::Probed;
pub use self::error::Error;
pub use self::pool::Snapshot;
pub use self::registry::{resolve_url, system_of_ontop, system_of_scheme};
pub use self::session::{Batches, Session};
pub use self::source::Source;
pub use self::sql::Dialect;
pub use self::sqlite::sqlite_script;
pub use self::url::Options;
