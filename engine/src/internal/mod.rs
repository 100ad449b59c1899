//! Exports what the server and the command line need beyond the stable API.

mod drift;
mod export;
mod files;

use std::sync::Arc;

pub use ontolake_catalog::limits::{Limits, bytes, past};
pub use ontolake_catalog::project::{Identity, Jwt, KeySource, QueryLog, Workbench};
pub use ontolake_sparql::syntax::{is_sparql, is_well_typed};

pub use self::drift::{SchemaStatus, check_schemas, schema_status, watch_schemas};
pub use self::export::{Part, Parts, Topic, materialize};
pub use self::files::{files, imported_files, mapping_files, ontology_text, read_text};
pub use crate::authoring::{
    describe, describe_term, metadata, offline, preview, search_terms, to_r2rml,
};
#[cfg(feature = "cluster")]
pub use crate::cluster::Worker;
use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::project::Project;
use crate::query::Query;
pub use crate::query::{Audience, CacheCounts, Trace, Translated};
use crate::results::Answer;
pub use crate::results::write::{CHUNK_BYTES, chunks, extension, texts_of, write_batches};
pub use crate::runtime::cpu::prefer_short_queries;
pub use crate::sql::{CATALOG, COMMENT, Description, NO_ANALYSIS, Session, TableInfo};

/// Prepares for queries from others, whose SERVICE may call only what `service.allow` lists.
pub fn confined(mut project: Project) -> Project {
    project.host.confined = true;
    project
}

/// Returns `limits.memory`, or its default on this machine.
pub fn memory_limit(project: &Project) -> usize {
    crate::runtime::memory::of(&project.declared.settings.limits)
}

/// Returns the value of the property `ontop.http.cacheControl`.
pub fn cache_control(project: &Project) -> Option<&str> {
    project.host.cache_control.as_deref()
}

/// Returns the settings of the project's table `[workbench]`.
pub fn workbench(project: &Project) -> &Workbench {
    &project.declared.settings.workbench
}

/// Makes a session for SQL that reads every source's own tables.
pub fn local_session(Graph { engine, .. }: &Graph) -> Session {
    Session::new(engine, engine.sources.names().map(ToString::to_string).collect())
}

/// Makes a session for SQL that reads the own tables of only those sources that set `expose`.
pub fn remote_session(Graph { engine, .. }: &Graph) -> Session {
    Session::new(engine, engine.exposed.clone())
}

/// Returns how the project's servers know their users.
pub fn identity(project: &Project) -> Result<&Identity> {
    let access = &project.declared.settings.access;
    access.check().map_err(Error::input)?;
    Ok(&access.identity)
}

/// Whether some user of the graph may not see some row or term.
pub fn has_access_rules(graph: &Graph) -> bool {
    !graph.engine.rules.is_empty()
}

/// Whether a project's files have access rules, even if it does not load.
pub async fn declares_access_rules(project: &Project) -> bool {
    crate::load::has_access_rules(&project.declared).await.unwrap_or(true)
}

/// Whether the graph's user may not see some class or property.
pub fn hides_terms(graph: &Graph) -> bool {
    !graph.engine.compiler.hidden().0.is_empty()
}

pub fn audience(graph: &Graph) -> &Audience {
    &graph.engine.audience
}

/// Returns the graph without its restrictions of terms, for checking the whole project.
pub fn with_every_term(graph: &Graph) -> Graph {
    graph.with_engine(graph.engine.with_every_term())
}

pub fn query_log(graph: &Graph) -> &QueryLog {
    &graph.engine.sources.settings.query_log
}

/// Has the engine record the query's run in `trace`.
pub fn traced(query: Query, trace: Arc<Trace>) -> Query {
    Query { trace: Some(trace), ..query }
}

/// Makes a graph ready for the stages of coordinators that have loaded the same project.
#[cfg(feature = "cluster")]
pub fn worker(project: &Project, graph: &Graph) -> Result<Worker> {
    Worker::new(&project.declared, graph.engine.sources.clone())
}

pub fn cache_counts(graph: &Graph) -> CacheCounts {
    graph.engine.cache.counts()
}

pub fn limits(graph: &Graph) -> &Limits {
    &graph.engine.sources.settings.limits
}

/// The memory, disk and connections that the running queries hold.
#[derive(Default)]
pub struct Usage {
    pub memory: usize,
    pub disk: u64,
    pub pools: Vec<PoolUsage>,
}

/// The connections to one database.
pub struct PoolUsage {
    pub source: String,
    pub busy: usize,
    pub idle: usize,
}

pub fn usage(graph: &Graph) -> Usage {
    let (sources, runtime) =
        (&graph.engine.sources, graph.engine.sources.task_context.runtime_env());
    let pools = sources.names().filter_map(|name| {
        let (busy, idle) = sources.database(name)?.connections();
        Some(PoolUsage { source: name.to_string(), busy, idle })
    });
    Usage {
        memory: runtime.memory_pool.reserved(),
        disk: runtime.disk_manager.used_disk_space(),
        pools: pools.collect(),
    }
}

pub fn has_workers(project: &Project) -> bool {
    project.declared.settings.cluster.has_workers()
}

/// Returns `cluster.token`, after setting it to `token` if the project has not set it.
pub fn cluster_token(project: &mut Project, token: Option<String>) -> Option<String> {
    let own = &mut project.declared.settings.cluster.token;
    *own = own.take().or(token);
    own.clone()
}

/// A place in a file. Lines and columns count from 1.
pub struct Place {
    pub file: String,
    pub line: usize,
    pub column: usize,
}

/// Returns the place of an error's first mistake that has one.
pub fn place(error: &Error) -> Option<Place> {
    let span = error.clone().into_diagnostics().0.into_iter().find_map(|it| it.span)?;
    let (line, column) = span.position();
    Some(Place { file: span.file.name.to_string(), line, column })
}

/// Runs slow or deeply recursive work on a thread with a large stack.
pub async fn with_large_stack<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    crate::runtime::large_stack::run(work).await
}

/// Whether the answer is empty. It waits for the first row or triple, and leaves it unread.
pub async fn is_empty(answer: &mut Answer) -> Result<bool> {
    match answer.rows() {
        Some(rows) => rows.is_empty().await,
        None => Ok(false),
    }
}
