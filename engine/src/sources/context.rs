//! Keeps what one query holds while it runs, above all its connections to its sources.
//!
//! A query holds one connection to each of its sources, so its statements there see one snapshot.
//! Two rules prevent deadlock. Connections are taken all at once, in the order of their sources'
//! names, and a statement never makes another wait for its own reader (see [`statement_reader`]). A
//! [`Split`](super::database::Split) takes more connections only if they are free.

use std::any::{Any, TypeId};
use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};

use datafusion::catalog::Session;
use datafusion::common::internal_datafusion_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt};
use ontolake_connectors::sql::Statement;
use ontolake_connectors::{Dialect, Snapshot};
use ontolake_sparql::iq::Block;
use tokio::sync::{OnceCell, OwnedSemaphorePermit};

use super::Sources;
use super::database::{HeldConnection, statement_reader};
use super::drift::{self, Scans};
use crate::runtime::cpu::Io;
use crate::runtime::{Batches, OperatorMetrics, ScanMetrics, ScanReport, Stage, failed, locked};

type Remembered = Arc<OnceCell<Arc<dyn Any + Send + Sync>>>;
type Connections = BTreeMap<Arc<str>, Arc<HeldConnection>>;

/// The sources and the scans that a query needs, as the planner has announced them.
#[derive(Clone, Default)]
pub(crate) struct Requirements {
    /// The snapshot to take in each source. One is needed if the source gets several statements.
    snapshots: BTreeMap<Arc<str>, Snapshot>,
    /// The scans of each plan that are yet to be checked against schema changes.
    scans: Vec<Scans>,
}

/// The state of one running query. Its connections return to their pools when it is dropped.
///
/// No plan holds one, so that plans can be cached. A leaf finds it in its `TaskContext`.
pub(crate) struct QueryContext {
    pub sources: Arc<Sources>,
    requirements: Mutex<Requirements>,
    connections: OnceCell<Result<Connections, ontolake_connectors::Error>>,
    /// This is set once the checks for schema changes that were due have ended.
    checked: OnceCell<()>,
    /// This is set once the query need not wait for memory again, with its permit if it got one.
    pub admission: OnceCell<Option<OwnedSemaphorePermit>>,
    remembered: Mutex<HashMap<(String, TypeId), Remembered>>,
    scans: Mutex<Vec<ScanMetrics>>,
    /// The stages that the workers of a cluster have run for this query.
    pub stages: Mutex<Vec<Stage>>,
    /// This is set if the query's operators are to be measured. Its inputs are the plans' roots.
    pub profile: OnceLock<Arc<OperatorMetrics>>,
}

impl QueryContext {
    pub fn new(sources: Arc<Sources>) -> Arc<QueryContext> {
        Arc::new(QueryContext {
            sources,
            requirements: Mutex::default(),
            connections: OnceCell::new(),
            checked: OnceCell::new(),
            admission: OnceCell::new(),
            remembered: Mutex::default(),
            scans: Mutex::default(),
            stages: Mutex::default(),
            profile: OnceLock::new(),
        })
    }

    pub fn of(context: &TaskContext) -> Result<Arc<QueryContext>> {
        let query = context.session_config().get_extension();
        query.ok_or_else(|| internal_datafusion_err!("a plan runs outside any query"))
    }

    pub fn dialect(&self, source: &str) -> Option<&Dialect> {
        Some(self.sources.database(source)?.dialect())
    }

    /// Announces that `source` will get statements that are made while the query runs.
    pub fn require_snapshot(&self, source: &str) {
        locked(&self.requirements).snapshots.insert(source.into(), Snapshot::Own);
    }

    /// Announces one statement for `source`.
    pub fn require_connection(&self, source: &Arc<str>) {
        let mut involved = locked(&self.requirements);
        involved
            .snapshots
            .entry(source.clone())
            .and_modify(|it| *it = Snapshot::Own)
            .or_insert(Snapshot::None);
    }

    /// Announces a plan's scans. The query fails if one reads a column that has changed. It fails
    /// here if the sources were checked recently, and otherwise before it sends a statement.
    pub fn admit(&self, block: &Block) -> Result<()> {
        let scans = drift::scans(block);
        if self.sources.drift.is_current(&scans) {
            return self.sources.drift.admit(&scans);
        }
        locked(&self.requirements).scans.push(scans);
        Ok(())
    }

    pub fn involves(&self, source: &str) -> bool {
        locked(&self.requirements).snapshots.contains_key(source)
    }

    /// Whether another query may be waiting for something that this one holds.
    pub fn is_awaited(&self) -> bool {
        if let Some(Some(place)) = self.admission.get()
            && place.semaphore().available_permits() == 0
        {
            return true;
        }
        let Some(Ok(connections)) = self.connections.get() else { return false };
        connections
            .keys()
            .filter_map(|name| self.sources.database(name))
            .any(|it| it.is_contended())
    }

    pub fn requirements(&self) -> Requirements {
        locked(&self.requirements).clone()
    }

    /// Announces what planning announced for an earlier run of the same plan.
    pub fn require(&self, other: &Requirements) {
        locked(&self.requirements).clone_from(other);
    }

    /// Returns the rows of an announced statement, which is sent when they are first asked for.
    pub fn read(
        self: Arc<Self>,
        source: Arc<str>,
        statement: Statement,
        context: Arc<TaskContext>,
    ) -> Batches {
        let io = Io::of(&context);
        let batches = futures::stream::once(async move {
            let connection = self.connection(&source).await?;
            let metrics = self.start_scan(source, statement.sql.clone());
            Ok::<_, DataFusionError>(statement_reader::start(
                connection, statement, metrics, context,
            ))
        });
        io.stream(batches.try_flatten().boxed())
    }

    /// Records that `sql` is being sent.
    pub fn start_scan(&self, source: Arc<str>, sql: String) -> ScanMetrics {
        locked(&self.scans).push_mut(ScanMetrics::new(source, sql)).clone()
    }

    pub fn reports(&self) -> Vec<ScanReport> {
        locked(&self.scans).iter().map(ScanMetrics::so_far).collect()
    }

    /// Runs `work` the first time that this query asks for `key`, and reuses its result later.
    pub async fn once<T: Any + Send + Sync, E>(
        &self,
        key: &str,
        work: impl Future<Output = Result<Arc<T>, E>>,
    ) -> Result<Arc<T>, E> {
        let cell = locked(&self.remembered)
            .entry((key.to_owned(), TypeId::of::<T>()))
            .or_default()
            .clone();
        let value = cell.get_or_try_init(async || Ok(work.await? as _)).await?;
        Ok(value.clone().downcast().expect("the type is part of the key"))
    }

    /// Whether the query no longer needs to wait for any connection pool.
    pub fn has_its_connections(&self) -> bool {
        let is_database = |name: &Arc<str>| self.sources.database(name).is_some();
        self.connections.initialized()
            || !locked(&self.requirements).snapshots.keys().any(is_database)
    }

    async fn connection(&self, source: &str) -> Result<Arc<HeldConnection>> {
        let plans = locked(&self.requirements).scans.clone();
        // A check needs a connection, so it must come before the query takes its own.
        self.checked.get_or_init(|| self.sources.check_schemas_for(&plans)).await;
        plans.iter().try_for_each(|scans| self.sources.drift.admit(scans))?;
        let connections = self.connections.get_or_init(|| self.take_connections()).await;
        let connections = connections
            .as_ref()
            .map_err(|error| DataFusionError::External(error.clone().into()))?;
        let unexpected =
            || DataFusionError::Internal(format!("source `{source}` was not planned for"));
        connections.get(source).cloned().ok_or_else(unexpected)
    }

    async fn take_connections(&self) -> Result<Connections, ontolake_connectors::Error> {
        let (mut names, mut sessions) = (Vec::new(), Vec::new());
        for (name, snapshot) in self.requirements().snapshots {
            let Some(source) = self.sources.database(&name) else { continue };
            sessions.push(source.reserve(snapshot).await?);
            names.push(name);
        }
        let connections = try_join_all(sessions).await?.into_iter().map(HeldConnection::new);
        Ok(names.into_iter().zip(connections).collect())
    }

    /// Returns the name by which other connections can join this query's snapshot of `source`.
    pub async fn share(&self, source: &str) -> Result<String> {
        let connection = self.connection(source).await?;
        let _turn = statement_reader::QueueSlot::take(connection.clone());
        connection.session.share().await.map_err(|error| DataFusionError::External(error.into()))
    }
}

#[cfg(feature = "cluster")]
impl QueryContext {
    /// Announces, on a worker, statements that must see the snapshot of this name.
    pub fn adopt(&self, source: &str, name: String) {
        locked(&self.requirements).snapshots.insert(source.into(), Snapshot::Shared(name));
    }

    /// Records what a worker read.
    pub fn report(&self, report: ScanReport) {
        locked(&self.scans).push(report.into());
    }
}

impl fmt::Debug for QueryContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QueryContext").finish_non_exhaustive()
    }
}

/// Calls `rows` with the query that runs in `context`, or fails if there is none.
pub(crate) fn with_query(
    context: Arc<TaskContext>,
    rows: impl FnOnce(Arc<QueryContext>, Arc<TaskContext>) -> Batches,
) -> Batches {
    match QueryContext::of(&context) {
        Ok(query) => rows(query, context),
        Err(error) => failed(error),
    }
}

/// Tells a table that DataFusion scans which query each of its scans belongs to.
///
/// All the scans of one SQL statement must share a [`QueryContext`]. With one each, the statement
/// could wait for a pool that it has emptied itself, and its scans would see different snapshots.
#[derive(Clone)]
pub(crate) enum TableOwner {
    /// A mapping's SQL reads the table, as a part of the query in the session's configuration.
    Mapping,
    /// The table is in a catalog. Each scan is a query of its own, unless the session has one.
    Graph(Arc<Sources>),
    /// The table is in the plan of one statement.
    Statement(Arc<QueryContext>),
}

impl TableOwner {
    pub fn sources(&self) -> Option<&Arc<Sources>> {
        match self {
            TableOwner::Mapping => None,
            TableOwner::Graph(sources) => Some(sources),
            TableOwner::Statement(query) => Some(&query.sources),
        }
    }

    pub fn has_graph_of(&self, other: &TableOwner) -> bool {
        self.sources().map(Arc::as_ptr) == other.sources().map(Arc::as_ptr)
    }

    pub fn query(&self, session: &dyn Session) -> Result<Arc<QueryContext>> {
        let is_ours = |query: &Arc<QueryContext>| {
            self.sources().is_none_or(|sources| Arc::ptr_eq(sources, &query.sources))
        };
        match (session.config().get_extension().filter(is_ours), self) {
            (Some(query), _) => Ok(query),
            (None, TableOwner::Statement(query)) => Ok(query.clone()),
            (None, TableOwner::Graph(sources)) => Ok(QueryContext::new(sources.clone())),
            (None, TableOwner::Mapping) => {
                Err(internal_datafusion_err!("a scan is outside any query"))
            }
        }
    }
}
