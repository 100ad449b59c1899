//! SQL statements as tables that DataFusion can scan.
//!
//! A query holds one connection to each of its sources, so its statements there see one
//! snapshot. Two rules keep that free of deadlock: connections are taken all at once, in
//! the order of their sources' names; and a statement never makes a sibling wait for its
//! own reader (see [`relay`]).

mod relay;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session as State, TableProvider};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::{TryStreamExt, stream};
use ontolake_connectors::sql::Statement;
use ontolake_connectors::{Dialect, Session, Source, arrow_schema};
use tokio::sync::{OnceCell, watch};

pub(crate) type Sources = BTreeMap<Arc<str>, Source>;
type Lines = BTreeMap<Arc<str>, Arc<Line>>;

/// One query's hold on the sources. The connections go back when it is dropped.
pub(crate) struct Scope {
    sources: Arc<Sources>,
    /// For each source involved, whether it gets more than one statement.
    involved: Mutex<BTreeMap<Arc<str>, bool>>,
    lines: OnceCell<Result<Lines, ontolake_connectors::Error>>,
    sent: Mutex<Vec<Arc<Mutex<Sent>>>>,
}

/// The connection to one source.
struct Line {
    session: Session,
    /// Statements that are running or waiting for their turn.
    outstanding: watch::Sender<usize>,
    /// When the last of them ended.
    free_since: Mutex<Instant>,
}

/// A statement that was sent, and what came of it so far.
#[derive(Clone, Debug)]
pub(crate) struct Sent {
    pub source: Arc<str>,
    pub sql: String,
    pub rows: u64,
    pub elapsed: Duration,
}

impl Scope {
    pub fn new(sources: Arc<Sources>) -> Arc<Scope> {
        Arc::new(Scope {
            sources,
            involved: Mutex::default(),
            lines: OnceCell::new(),
            sent: Mutex::default(),
        })
    }

    /// With the source's name.
    pub fn dialect(&self, source: &str) -> Option<(&str, &Dialect)> {
        self.sources.get_key_value(source).map(|(name, source)| (&**name, source.dialect()))
    }

    /// Announces that `source` will get statements that are made while the query runs.
    pub fn expect(&self, source: &str) {
        locked(&self.involved).insert(source.into(), true);
    }

    /// A table of one partition with the columns `c0`, `c1` and so on.
    pub fn table(self: &Arc<Self>, source: &str, statement: Statement) -> Arc<dyn TableProvider> {
        locked(&self.involved)
            .entry(source.into())
            .and_modify(|many| *many = true)
            .or_insert(false);
        let schema = arrow_schema(&statement.types);
        Arc::new(Leaf {
            scope: self.clone(),
            source: source.into(),
            statement: Arc::new(statement),
            schema,
        })
    }

    pub fn sent(&self) -> Vec<Sent> {
        locked(&self.sent).iter().map(|sent| locked(sent).clone()).collect()
    }

    async fn line(&self, source: &str) -> Result<Arc<Line>> {
        let lines = self.lines.get_or_init(|| self.take_lines()).await;
        let lines =
            lines.as_ref().map_err(|error| DataFusionError::External(error.clone().into()))?;
        let unexpected =
            || DataFusionError::Internal(format!("source `{source}` was not planned for"));
        lines.get(source).cloned().ok_or_else(unexpected)
    }

    async fn take_lines(&self) -> Result<Lines, ontolake_connectors::Error> {
        let involved = locked(&self.involved).clone();
        let mut lines = BTreeMap::new();
        for (name, many) in involved {
            let Some(source) = self.sources.get(&name) else { continue };
            let session = source.session(many).await?;
            let line = Line {
                session,
                outstanding: watch::Sender::new(0),
                free_since: Mutex::new(Instant::now()),
            };
            lines.insert(name, Arc::new(line));
        }
        Ok(lines)
    }
}

impl fmt::Debug for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").finish_non_exhaustive()
    }
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Clone, Debug)]
struct Leaf {
    scope: Arc<Scope>,
    source: Arc<str>,
    statement: Arc<Statement>,
    schema: SchemaRef,
}

#[async_trait]
impl TableProvider for Leaf {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        _state: &dyn State,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let partitions: Vec<Arc<dyn PartitionStream>> = vec![Arc::new(self.clone())];
        Ok(Arc::new(StreamingTableExec::try_new(
            self.schema.clone(),
            partitions,
            projection,
            [],
            false,
            limit,
        )?))
    }
}

impl PartitionStream for Leaf {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let Leaf { scope, source, statement, .. } = self.clone();
        let batches = stream::once(async move {
            let line = scope.line(&source).await?;
            let sent =
                Sent { source, sql: statement.sql.clone(), rows: 0, elapsed: Duration::ZERO };
            let sent = Arc::new(Mutex::new(sent));
            locked(&scope.sent).push(sent.clone());
            Ok::<_, DataFusionError>(relay::start(
                line,
                Statement::clone(&statement),
                sent,
                context,
            ))
        });
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches.try_flatten()))
    }
}

#[cfg(test)]
mod tests;
