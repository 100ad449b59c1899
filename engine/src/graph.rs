//! Defines `Graph`, the public interface of a loaded project.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::prelude::{DataFrame, SessionContext};
use ontolake_catalog::user::User;

use crate::error::Result;
use crate::load::{Loaded, load};
use crate::project::Project;
use crate::query::{Explanation, Query, QueryEngine, Warning};
use crate::results::{Answer, Quads};
use crate::runtime::large_stack;
use crate::sql::{self, IqTable};

/// Databases, facts and an ontology, seen as one RDF dataset.
///
/// Clones share their connections. It must be used inside a Tokio runtime.
#[derive(Clone)]
pub struct Graph {
    pub(crate) engine: Arc<QueryEngine>,
    warnings: Arc<[String]>,
    /// The local files that the ontology imports.
    pub(crate) imported: Arc<[PathBuf]>,
}

impl Graph {
    fn of(Loaded { engine, warnings, imported }: Loaded) -> Graph {
        Graph { engine, warnings: warnings.into(), imported: imported.into() }
    }

    pub(crate) fn with_engine(&self, engine: Arc<QueryEngine>) -> Graph {
        Graph { engine, ..self.clone() }
    }

    /// Loads the project in an `ontolake.toml`.
    pub async fn open(path: impl AsRef<Path>) -> Result<Graph> {
        Graph::load(Project::read(path)?).await
    }

    /// Reads a project's files, connects to its sources, and checks the one against the
    /// other. An error lists all the mistakes found.
    pub async fn load(project: Project) -> Result<Graph> {
        load(project, false).await.map(Graph::of)
    }

    /// Reads the sources and facts of a project in classic mode into its store again, and opens
    /// that. It needs the feature `sqlite`.
    ///
    /// The new store replaces the old at one stroke. Graphs that have the old one open keep it.
    pub async fn refresh(project: Project) -> Result<Graph> {
        load(project, true).await.map(Graph::of)
    }

    /// Gives the graph that one user sees, under the project's access rules. A graph that has just
    /// been loaded is the one for no user.
    ///
    /// All users' graphs share their connections, so it is cheap to call this for each request.
    pub async fn as_user(&self, user: &User) -> Result<Graph> {
        Ok(self.with_engine(self.engine.for_user(user).await?))
    }

    /// Gives the warnings about what loading found doubtful or left unused, each ready to print.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Starts a SPARQL query. Rows are read as the answer is, and dropping it cancels them.
    pub async fn query(&self, query: impl Into<Query>) -> Result<Answer> {
        Ok(self.query_with_warnings(query).await?.0)
    }

    /// Starts a query as [`Graph::query`] does, and also tells what it cannot mean, such as a
    /// misspelt property or a comparison that is an error for every row.
    pub async fn query_with_warnings(
        &self,
        query: impl Into<Query>,
    ) -> Result<(Answer, Vec<Warning>)> {
        self.engine.query(query.into()).await
    }

    /// Tells how a query would be answered. No source is asked anything.
    pub async fn explain(&self, query: impl Into<Query>) -> Result<Explanation> {
        self.engine.explain(query.into()).await
    }

    /// Runs a query, throws its answer away, and tells what each source was sent and what each
    /// operator did. A query that runs past `limits.timeout` gives the figures up to then.
    pub async fn analyze(&self, query: impl Into<Query>) -> Result<Explanation> {
        self.engine.analyze(query.into()).await
    }

    /// Gives every quad once, inferred ones included, from one snapshot of each source.
    pub fn materialize(&self) -> Quads {
        self.engine.materialize()
    }

    /// Makes the graph a part of what SQL in `context` can read:
    ///
    /// - `ontology."Class"`, with `iri`, and `ontology."property"`, with `subject` and `object`;
    /// - `entities."Class"`, with `iri` and a column for each property, unless the application has
    ///   a schema of that name;
    /// - `queries.name`, for each query that the project names;
    /// - `source.table` and `source.schema.table`, the sources' own tables, unless the project has
    ///   access rules;
    /// - `sparql('SELECT …')`, the answer to any query.
    ///
    /// These take the place of those of a graph that was registered before. A schema or catalog
    /// of the application's with one of these names is an error, and stays as it is.
    pub async fn register(&self, context: &SessionContext) -> Result<()> {
        sql::register(&self.engine, context, |_| true)
    }

    /// Gives the answer to a query as a frame, which can be joined with any other of `context`.
    /// No source is asked before the frame is run.
    ///
    /// Its columns are those of [`ArrowBatches`](crate::ArrowBatches). ASK gives one row with
    /// `boolean`, and CONSTRUCT gives `subject`, `predicate` and `object`. The context gains the
    /// optimiser rule that sends the frame's joins, groupings and top rows to the sources.
    pub async fn sparql(
        &self,
        context: &SessionContext,
        query: impl Into<Query>,
    ) -> Result<DataFrame> {
        let (engine, query) = (self.engine.clone(), query.into());
        let table = large_stack::try_run(move |it| IqTable::of_query(&engine, &query, it)).await?;
        sql::install(context);
        context.read_table(Arc::new(table)).map_err(sql::from_datafusion)
    }

    /// Waits a little for abandoned statements to be cancelled, and closes idle connections.
    /// Call it before the process ends. The graph stays usable.
    pub async fn close(&self) {
        self.engine.sources.close().await;
    }
}

impl fmt::Debug for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sources = Vec::from_iter(self.engine.sources.names());
        f.debug_struct("Graph").field("sources", &sources).finish_non_exhaustive()
    }
}
