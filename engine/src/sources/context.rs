//! Keeps what one query holds while it runs, above all its connections to its sources.
//!
//! A query holds one connection to each of its sources, so its statements there see one snapshot.
//! Two rules prevent deadlock. Connections are taken all at once, in the order of their sources'
//! names, and a statement never makes another wait for its own reader (see [`statement_reader`]). A
//! [`Split`](super::database::Split) takes more connections only if they are free.
//!
//! A plan relies on constraints, which a database may lose at any time. So a query verifies its
//! tables on its own connection: at the start of its snapshot, or else after each statement.

use std::any::{Any, TypeId};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};

use datafusion::common::internal_datafusion_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use futures::future::try_join_all;
use futures::{FutureExt, StreamExt, TryStreamExt};
use ontolake_catalog::schema::TableName;
use ontolake_connectors::sql::Statement;
use ontolake_connectors::{Dialect, Drift, Snapshot};
use ontolake_sparql::Compiled;
use tokio::sync::{OnceCell, OwnedSemaphorePermit};

use super::Sources;
use super::database::{HeldConnection, statement_reader};
use super::drift::Reliance;
use crate::runtime::cpu::Io;
use crate::runtime::{Batches, OperatorMetrics, ScanMetrics, ScanReport, Stage, failed, locked};

type Remembered = Arc<OnceCell<Arc<dyn Any + Send + Sync>>>;
type Connections = BTreeMap<Arc<str>, Arc<HeldConnection>>;

/// The sources and the scans that a query needs, as the planner has announced them.
#[derive(Clone, Default)]
pub(crate) struct Requirements {
    /// The snapshot to take in each source. One is needed if the source gets several statements.
    snapshots: BTreeMap<Arc<str>, Snapshot>,
    plans: Vec<Arc<Reliance>>,
    /// The sources for which further plans are made while the query runs.
    open_ended: BTreeSet<Arc<str>>,
    /// Whether the query is one statement, which has its connection to itself and is read to its end.
    is_one_statement: bool,
}

/// The state of one running query. Its connections return to their pools when it is dropped.
///
/// No plan holds one, so that plans can be cached. A leaf finds it in its `TaskContext`.
pub(crate) struct QueryContext {
    pub sources: Arc<Sources>,
    requirements: Mutex<Requirements>,
    connections: OnceCell<Result<Connections, Arc<DataFusionError>>>,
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

    /// Announces that plans which read any table of `source` will be made while the query runs.
    pub fn require_any_table(&self, source: &Arc<str>) {
        self.require_snapshot(source);
        locked(&self.requirements).open_ended.insert(source.clone());
    }

    /// Announces that the query is one statement, which is read to its end. It then needs no
    /// snapshot, since its tables can be verified afterwards.
    pub fn announce_one_statement(&self) {
        locked(&self.requirements).is_one_statement = true;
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

    /// Announces what a plan relies on. The query fails if that has changed. It fails here if the
    /// change is known, and otherwise when it verifies its tables.
    pub fn admit(&self, compiled: &Compiled) -> Result<()> {
        let plan = Reliance::of(compiled, &self.sources);
        if self.sources.drift.is_current(&plan) {
            self.sources.drift.admit(&plan)?;
        }
        locked(&self.requirements).plans.push(plan.into());
        Ok(())
    }

    /// Lists the tables of `source` that the query must verify, if there are any.
    pub fn tables_to_verify(&self, source: &str) -> Option<Arc<[TableName]>> {
        let database =
            self.sources.database(source).filter(|_| self.sources.drift.wants_checks())?;
        let requirements = locked(&self.requirements);
        if requirements.open_ended.contains(source) {
            return database.tables_to_verify(None);
        }
        let lists = requirements.plans.iter().filter_map(|plan| plan.tables.get(source)).cloned();
        lists.reduce(|a, b| BTreeSet::from_iter(a.iter().chain(&*b)).into_iter().cloned().collect())
    }

    /// Records what a verification has found, and fails if one of the query's plans relies on it.
    fn settle(
        &self,
        source: &Arc<str>,
        drift: Result<Drift, ontolake_connectors::Error>,
    ) -> Result<()> {
        let drift = drift.map_err(|error| DataFusionError::External(error.into()))?;
        if !drift.is_outdated {
            return Ok(());
        }
        self.sources.drift.report(source, drift.into());
        self.admit_all()
    }

    /// Fails if one of the query's plans relies on what is known to have changed.
    fn admit_all(&self) -> Result<()> {
        let plans = locked(&self.requirements).plans.clone();
        plans.iter().try_for_each(|plan| self.sources.drift.admit(plan))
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
            let metrics = self.start_scan(source.clone(), statement.sql.clone());
            let rows = match locked(&self.requirements).is_one_statement {
                true => statement_reader::start_alone(&connection, statement, metrics),
                false => statement_reader::start(connection.clone(), statement, metrics, context),
            };
            let tables =
                (!connection.session.has_snapshot()).then(|| self.tables_to_verify(&source));
            let Some(tables) = tables.flatten() else { return Ok(rows) };
            let verified =
                connection.session.verify(tables).map(move |it| self.settle(&source, it));
            let failure = verified.into_stream().filter_map(async |it| it.err().map(Err));
            Ok::<_, DataFusionError>(rows.chain(failure).boxed())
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

    /// Verifies the tables of a query that may send no statement.
    pub async fn verify(&self) -> Result<()> {
        self.connect().await.map(drop)
    }

    async fn connect(&self) -> Result<&Connections> {
        let connections = self.connections.get_or_init(async || {
            // A check needs a connection, so it must come before the query takes its own.
            let plans = locked(&self.requirements).plans.clone();
            self.sources.check_schemas_for(&plans).await;
            self.admit_all()?;
            Ok(self.take_connections().await?)
        });
        let connections =
            connections.await.as_ref().map_err(|it| DataFusionError::Shared(it.clone()))?;
        self.admit_all().map(|()| connections)
    }

    async fn connection(&self, source: &str) -> Result<Arc<HeldConnection>> {
        let unexpected =
            || DataFusionError::Internal(format!("source `{source}` was not planned for"));
        self.connect().await?.get(source).cloned().ok_or_else(unexpected)
    }

    async fn take_connections(&self) -> Result<Connections> {
        let failed = |error: ontolake_connectors::Error| DataFusionError::External(error.into());
        let Requirements { snapshots, is_one_statement, .. } = self.requirements();
        let mut connections = Vec::new();
        for (name, snapshot) in snapshots {
            let Some(source) = self.sources.database(&name) else { continue };
            let (snapshot, tables) = match (snapshot, self.tables_to_verify(&name)) {
                (Snapshot::None, Some(tables)) if !is_one_statement => {
                    (Snapshot::Own, Some(tables))
                }
                other => other,
            };
            let session = source.reserve(snapshot).await.map_err(failed)?;
            connections.push(async move {
                let session = session.await.map_err(failed)?;
                if let Some(tables) = tables.filter(|_| session.has_snapshot() || !is_one_statement)
                {
                    self.settle(&name, session.verify(tables).await)?;
                }
                Ok::<_, DataFusionError>((name, HeldConnection::new(session)))
            });
        }
        Ok(try_join_all(connections).await?.into_iter().collect())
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
