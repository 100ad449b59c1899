//! Loads a project, runs compiled queries on DataFusion, and writes their answers.
//!
//! This crate knows no HTTP and no command line. It is internal to ontolake:
//! only what the `ontolake` crate re-exports is stable.

mod cache;
mod check;
#[cfg(feature = "cluster")]
mod cluster;
mod error;
mod exec;
mod explain;
mod graph;
pub mod internal;
mod kernels;
mod knowledge;
mod load;
mod planner;
mod prepared;
mod project;
mod results;
mod runtime;
mod sources;
mod sql;
#[cfg_attr(not(feature = "sqlite"), path = "store/absent.rs")]
mod store;

pub use check::Finding;
pub use error::{Error, ErrorKind};
pub use explain::{Explanation, SourceQuery};
pub use graph::Graph;
pub use project::{Project, Query, Source};
pub use results::write::Format;
pub use results::{Answer, ArrowBatches, Quads, Solutions};
pub use {arrow, datafusion, oxrdf};
