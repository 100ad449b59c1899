//! Databases: connections, introspection, SQL dialects, and rows read into Arrow.
//!
//! This crate knows no SPARQL and no DataFusion. It is internal to ontolake:
//! only what the `ontolake` crate exports is stable.

// What only the drivers that are left out use.
#![cfg_attr(
    not(all(
        feature = "duckdb",
        feature = "flight-sql",
        feature = "mysql",
        feature = "postgres",
        feature = "sqlite",
        feature = "trino"
    )),
    allow(dead_code, unused)
)]

mod address;
pub mod arrow_types;
mod bare;
mod batch;
mod declared;
mod drift;
mod driver;
#[cfg(feature = "duckdb")]
mod duckdb;
mod error;
mod failover;
#[cfg(feature = "flight-sql")]
mod flight;
#[cfg(feature = "mysql")]
mod mysql;
mod pool;
#[cfg(feature = "postgres")]
mod postgres;
mod session;
#[cfg(any(feature = "mysql", feature = "postgres"))]
mod socket;
mod source;
mod spell;
pub mod sql;
#[cfg(feature = "sqlite")]
mod sqlite;
mod standard;
mod tls;
#[cfg(feature = "trino")]
mod trino;

pub use address::Options;
pub use arrow_types::{ColumnType, arrow_schema};
pub use drift::{BreakingChange, Drift};
pub use error::Error;
pub use pool::Snapshot;
pub use session::{Batches, Session};
pub use source::Source;
pub use sql::Dialect;
