//! One query's connections to its sources.
//!
//! A query holds one connection to each of its sources, so its statements there see one
//! snapshot. Two rules keep that free of deadlock: connections are taken all at once, in
//! the order of their sources' names; and a statement never makes a sibling wait for its
//! own reader (see [`relay`]). A [`Split`](super::database::Split) takes more connections only if they are free.

use std::any::{Any, TypeId};
use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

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
use super::database::{Line, relay};
use super::drift::{self, Scans};
use crate::runtime::cpu::Io;
use crate::runtime::{Batches, OperatorMetrics, Sent, Stage, Tally, failed, locked};

type Remembered = Arc<OnceCell<Arc<dyn Any + Send + Sync>>>;
type Lines = BTreeMap<Arc<str>, Arc<Line>>;

/// What planning has announced that a query reads.
#[derive(Clone, Default)]
pub(crate) struct Involved {
    /// A source that gets more than one statement needs a snapshot.
    snapshots: BTreeMap<Arc<str>, Snapshot>,
    /// The scans that are yet to be held against changes to their tables, for each plan.
    scans: Vec<Scans>,
}

/// One query's hold on the sources. The connections go back when it is dropped.
///
/// No plan holds one, so that plans can be kept. A leaf finds it in the context that it runs in.
pub(crate) struct Scope {
    pub sources: Arc<Sources>,
    involved: Mutex<Involved>,
    lines: OnceCell<Result<Lines, ontolake_connectors::Error>>,
    /// Set once the checks for schema changes that were due have ended.
    checked: OnceCell<()>,
    /// Set once the query need not wait for memory again, with its place if it got one.
    pub admission: OnceCell<Option<OwnedSemaphorePermit>>,
    started: AtomicBool,
    confined: AtomicBool,
    remembered: Mutex<HashMap<(String, TypeId), Remembered>>,
    sent: Mutex<Vec<Tally>>,
    /// What the workers of a cluster did.
    pub stages: Mutex<Vec<Stage>>,
    /// Set before a query runs whose operators are to be measured. Its inputs are the plans' roots.
    pub profile: OnceLock<Arc<OperatorMetrics>>,
}

impl Scope {
    pub fn new(sources: Arc<Sources>) -> Arc<Scope> {
        Arc::new(Scope {
            sources,
            involved: Mutex::default(),
            lines: OnceCell::new(),
            checked: OnceCell::new(),
            admission: OnceCell::new(),
            started: AtomicBool::new(false),
            confined: AtomicBool::new(false),
            remembered: Mutex::default(),
            sent: Mutex::default(),
            stages: Mutex::default(),
            profile: OnceLock::new(),
        })
    }

    pub fn of(context: &TaskContext) -> Result<Arc<Scope>> {
        let scope = context.session_config().get_extension();
        scope.ok_or_else(|| internal_datafusion_err!("a plan runs outside any query"))
    }

    /// With the source's name.
    pub fn dialect(&self, source: &str) -> Option<(&str, &Dialect)> {
        self.sources
            .databases
            .get_key_value(source)
            .map(|(name, source)| (&**name, source.dialect()))
    }

    /// Announces that `source` will get statements that are made while the query runs.
    pub fn expect(&self, source: &str) {
        locked(&self.involved).snapshots.insert(source.into(), Snapshot::Own);
    }

    /// Announces one statement for `source`.
    pub fn involve(&self, source: &Arc<str>) {
        let mut involved = locked(&self.involved);
        involved
            .snapshots
            .entry(source.clone())
            .and_modify(|it| *it = Snapshot::Own)
            .or_insert(Snapshot::None);
    }

    /// Announces a plan's scans. The query fails if one of them reads what has changed: here if the
    /// sources are watched, and otherwise before it sends a statement.
    pub fn admit(&self, block: &Block) -> Result<()> {
        let scans = drift::scans(block);
        if self.sources.drift.is_watched() {
            return self.sources.drift.admit(&scans);
        }
        locked(&self.involved).scans.push(scans);
        Ok(())
    }

    pub fn involves(&self, source: &str) -> bool {
        locked(&self.involved).snapshots.contains_key(source)
    }

    /// Whether another query may be waiting for something that this one holds.
    pub fn is_awaited(&self) -> bool {
        if let Some(Some(place)) = self.admission.get()
            && place.semaphore().available_permits() == 0
        {
            return true;
        }
        let Some(Ok(lines)) = self.lines.get() else { return false };
        lines.keys().any(|name| self.sources.databases[name].is_contended())
    }

    pub fn involved(&self) -> Involved {
        locked(&self.involved).clone()
    }

    /// Announces what planning announced to another scope.
    pub fn involve_as(&self, other: &Involved) {
        locked(&self.involved).clone_from(other);
    }

    /// The rows of a statement that was announced. It is sent when they are first asked for.
    pub fn read(
        self: Arc<Self>,
        source: Arc<str>,
        statement: Statement,
        context: Arc<TaskContext>,
    ) -> Batches {
        let io = Io::of(&context);
        let batches = futures::stream::once(async move {
            let line = self.line(&source).await?;
            let tally = self.tally(source, statement.sql.clone());
            Ok::<_, DataFusionError>(relay::start(line, statement, tally, context))
        });
        io.stream(batches.try_flatten().boxed())
    }

    /// Records that `sql` is being sent.
    pub fn tally(&self, source: Arc<str>, sql: String) -> Tally {
        locked(&self.sent).push_mut(Tally::new(source, sql)).clone()
    }

    pub fn sent(&self) -> Vec<Sent> {
        locked(&self.sent).iter().map(Tally::so_far).collect()
    }

    /// What `work` gave the first time that this query asked for `key`.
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

    /// Whether the query will wait for no pool.
    pub fn has_its_connections(&self) -> bool {
        let is_database = |name: &Arc<str>| self.sources.databases.contains_key(name);
        self.lines.initialized() || !locked(&self.involved).snapshots.keys().any(is_database)
    }

    /// Whether it is too late to involve another database.
    pub fn has_started(&self) -> bool {
        self.started.load(Ordering::Relaxed)
    }

    /// Lets SERVICE call only what `service.allow` lists.
    pub fn confine(&self) {
        self.confined.store(true, Ordering::Relaxed);
    }

    pub fn is_confined(&self) -> bool {
        self.confined.load(Ordering::Relaxed)
    }

    async fn line(&self, source: &str) -> Result<Arc<Line>> {
        self.started.store(true, Ordering::Relaxed);
        let plans = locked(&self.involved).scans.clone();
        // A check needs a connection, so it must come before the query takes its own.
        self.checked.get_or_init(|| self.sources.check_schemas_for(&plans)).await;
        plans.iter().try_for_each(|scans| self.sources.drift.admit(scans))?;
        let lines = self.lines.get_or_init(|| self.take_lines()).await;
        let lines =
            lines.as_ref().map_err(|error| DataFusionError::External(error.clone().into()))?;
        let unexpected =
            || DataFusionError::Internal(format!("source `{source}` was not planned for"));
        lines.get(source).cloned().ok_or_else(unexpected)
    }

    async fn take_lines(&self) -> Result<Lines, ontolake_connectors::Error> {
        let (mut names, mut sessions) = (Vec::new(), Vec::new());
        for (name, snapshot) in self.involved().snapshots {
            let Some(source) = self.sources.databases.get(&name) else { continue };
            sessions.push(source.reserve(snapshot).await?);
            names.push(name);
        }
        let lines = try_join_all(sessions).await?.into_iter().map(Line::new);
        Ok(names.into_iter().zip(lines).collect())
    }

    /// The name of the snapshot that this query has of a source that it expects.
    pub async fn share(&self, source: &str) -> Result<String> {
        let line = self.line(source).await?;
        let _turn = relay::Turn::take(line.clone());
        line.session.share().await.map_err(|error| DataFusionError::External(error.into()))
    }
}

#[cfg(feature = "cluster")]
impl Scope {
    /// On a worker: announces statements that must see the snapshot of this name.
    pub fn adopt(&self, source: &str, name: String) {
        locked(&self.involved).snapshots.insert(source.into(), Snapshot::Shared(name));
    }

    /// Records what a worker read.
    pub fn report(&self, sent: Sent) {
        locked(&self.sent).push(sent.into());
    }
}

impl fmt::Debug for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").finish_non_exhaustive()
    }
}

/// What `rows` gives for the query that runs in `context`.
pub(crate) fn scoped(
    context: Arc<TaskContext>,
    rows: impl FnOnce(Arc<Scope>, Arc<TaskContext>) -> Batches,
) -> Batches {
    match Scope::of(&context) {
        Ok(scope) => rows(scope, context),
        Err(error) => failed(error),
    }
}
