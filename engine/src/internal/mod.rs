//! What the server and the command line need beyond the stable API.

mod author;
mod describe;
mod drift;
mod export;
mod files;
mod preview;

pub use ontolake_catalog::limits::{Limits, bytes, past};
pub use ontolake_sparql::syntax::is_well_typed;

pub use self::author::{metadata, offline, to_r2rml};
pub use self::describe::describe;
pub use self::drift::{SchemaStatus, check_schemas, schema_status, watch_schemas};
pub use self::export::{Parts, Topic, materialize};
pub use self::files::{files, mapping_files, ontology_text, read_text};
pub use self::preview::preview;
#[cfg(feature = "cluster")]
pub use crate::cluster::Worker;
use crate::error::Result;
use crate::graph::Graph;
use crate::project::Project;
use crate::results::Answer;
pub use crate::results::write::{CHUNK_BYTES, chunks, extension, write_batches};
pub use crate::sql::{Description, Session, TableInfo};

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

pub fn limits(graph: &Graph) -> &Limits {
    &graph.0.limits
}

/// What the running queries hold.
#[derive(Default)]
pub struct Usage {
    pub memory: usize,
    pub disk: u64,
    /// For each database: its connections in use, and those that are idle.
    pub connections: Vec<(String, (usize, usize))>,
}

pub fn usage(Graph(graph): &Graph) -> Usage {
    let (runtime, databases) = (graph.context.runtime_env(), graph.sources.databases.iter());
    Usage {
        memory: runtime.memory_pool.reserved(),
        disk: runtime.disk_manager.used_disk_space(),
        connections: databases.map(|(name, it)| (name.to_string(), it.connections())).collect(),
    }
}

/// `cluster.token`, which is `token` unless the project has set it.
pub fn cluster_token(project: &mut Project, token: Option<String>) -> Option<String> {
    let own = &mut project.0.settings.cluster.token;
    *own = own.take().or(token);
    own.clone()
}

/// Waits for the first row or triple, which stays in the answer.
pub async fn is_empty(answer: &mut Answer) -> Result<bool> {
    match answer.rows() {
        Some(rows) => rows.is_empty().await,
        None => Ok(false),
    }
}
