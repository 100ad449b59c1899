//! What the server and the command line need beyond the stable API.

mod author;
mod describe;
mod export;
mod files;
mod preview;

use std::time::Duration;

pub use ontolake_sparql::syntax::is_well_typed;

pub use self::author::{metadata, offline, to_r2rml};
pub use self::describe::describe;
pub use self::export::{Parts, Topic, materialize};
pub use self::files::{files, mapping_files, ontology_text, read_text};
pub use self::preview::preview;
use crate::answer::Answer;
use crate::error::Result;
use crate::graph::Graph;
use crate::project::Project;
pub use crate::sql::{Description, Session, TableInfo};
pub use crate::write::{CHUNK_BYTES, chunks, extension, write_batches};

/// For queries from others, whose SERVICE may call only what `service.allow` lists.
pub fn confined(mut project: Project) -> Project {
    project.1.confined = true;
    project
}

/// `ontop.http.cacheControl`.
pub fn cache_control(project: &Project) -> Option<&str> {
    project.1.cache_control.as_deref()
}

/// How often a query's translation was found in the cache, and how often it was not.
pub fn cache_counts(graph: &Graph) -> (u64, u64) {
    graph.0.cache.counts()
}

/// `limits.timeout`.
pub fn timeout(graph: &Graph) -> Option<Duration> {
    graph.0.timeout
}

/// Waits for the first row or triple, which stays in the answer.
pub async fn is_empty(answer: &mut Answer) -> Result<bool> {
    match answer.rows() {
        Some(rows) => rows.is_empty().await,
        None => Ok(false),
    }
}
