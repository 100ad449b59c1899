//! Loads a project, runs compiled queries on DataFusion, and writes their answers.
//!
//! This crate knows no HTTP and no command line. It is internal to ontolake:
//! only what the `ontolake` crate re-exports is stable.
//!
//! Imports between its modules go one way, in the order that `docs/architecture.md` lists.

mod authoring;
#[cfg(feature = "cluster")]
mod cluster;
mod error;
mod exec;
mod graph;
pub mod internal;
mod kernels;
mod load;
mod planner;
mod project;
mod query;
mod results;
mod runtime;
mod sources;
mod sql;

pub use authoring::Finding;
pub use error::{Error, ErrorKind};
pub use graph::Graph;
pub use ontolake_catalog::user::User;
pub use project::{Project, Source};
pub use query::{Explanation, Query, SourceQuery, Warning};
pub use results::write::Format;
pub use results::{Answer, ArrowBatches, Quads, Solutions};
pub use {arrow, datafusion, oxrdf};
