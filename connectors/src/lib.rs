//! Databases: connections, introspection, SQL dialects, and rows read into Arrow.
//!
//! This crate knows no SPARQL and no DataFusion. It is internal to ontolake:
//! only what the `ontolake` crate exports is stable.

mod address;
mod batch;
pub mod carrier;
mod driver;
mod error;
mod mysql;
mod postgres;
mod session;
mod source;
mod spell;
pub mod sql;
mod sqlite;
mod tls;

pub use address::Options;
pub use batch::arrow_schema;
pub use error::Error;
pub use session::{Batches, Session};
pub use source::Source;
pub use sql::Dialect;
