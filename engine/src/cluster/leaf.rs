//! Runs the leaves of a distributed plan. Each task and partition reads its own share of rows.

use std::fmt;
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Statistics, exec_err, internal_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs,
    execute_stream,
};
use datafusion_distributed::{DistributedTaskContext, WorkUnitFeed};
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_connectors::ColumnType;
use ontolake_connectors::sql::Statement;
use serde::{Deserialize, Serialize};

use super::feed::Feeder;
use super::worker::WorkerJob;
use super::{Job, Plan, report};
use crate::runtime::{Batches, locked, renamed};
use crate::sources::QueryContext;
use crate::sources::lake::{LakeScan, Listed, Reading, Share};

/// The work that workers read for themselves. It names sources, and holds no credential.
#[derive(Serialize, Deserialize)]
pub(super) enum Task {
    Files(Box<LakeScan>, Listed),
    /// A source, and statements for it that share no row, each with its types.
    Statements(String, Vec<(String, Vec<ColumnType>)>),
}

pub(super) enum Work {
    Divided(Arc<Task>),
    /// The coordinator's end of a feed, whose rows go to the first partition of the first task.
    Fed(WorkUnitFeed<Feeder>),
    /// The worker's end of a feed.
    Received(Mutex<Option<Batches>>),
    /// Stands for an operator's input while a plan is being encoded.
    Encoded(Vec<u8>),
}

pub(super) struct Leaf {
    pub work: Work,
    rows: Option<usize>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

pub(super) fn properties(schema: SchemaRef, partitions: usize) -> Arc<PlanProperties> {
    Arc::new(PlanProperties::new(
        EquivalenceProperties::new(schema),
        Partitioning::UnknownPartitioning(partitions),
        EmissionType::Incremental,
        Boundedness::Bounded,
    ))
}

impl Leaf {
    pub fn plan(work: Work, rows: Option<usize>, properties: Arc<PlanProperties>) -> Plan {
        Arc::new(Leaf { work, rows, properties, metrics: ExecutionPlanMetricsSet::new() })
    }

    pub fn divided(task: Task, schema: SchemaRef, rows: Option<usize>, job: &Job) -> Plan {
        Leaf::plan(Work::Divided(task.into()), rows, properties(schema, job.partitions))
    }

    pub fn fed(input: Plan, rows: Option<usize>, job: &Job) -> Plan {
        let properties = properties(input.schema(), job.partitions);
        Leaf::plan(Work::Fed(WorkUnitFeed::new(Feeder(input))), rows, properties)
    }

    pub fn feed(&self) -> Option<&WorkUnitFeed<Feeder>> {
        if let Work::Fed(feed) = &self.work { Some(feed) } else { None }
    }

    fn read(
        &self,
        task: &Arc<Task>,
        partition: usize,
        query: Arc<QueryContext>,
        context: Arc<TaskContext>,
    ) -> Batches {
        let DistributedTaskContext { task_index, task_count } =
            *DistributedTaskContext::from_ctx(&context);
        let counted = |source: &str, sql: &str, rows: Batches| {
            let (count, started) =
                (report::Counts::new(&self.metrics, source, sql), Instant::now());
            rows.inspect_ok(move |batch| count.add(batch.num_rows(), started.elapsed())).boxed()
        };
        match &**task {
            Task::Statements(source, statements) => {
                let own = statements.iter().skip(task_index).step_by(task_count);
                let own = own.filter(|_| partition == 0).cloned().map(|(sql, types)| {
                    let statement = Statement { sql: sql.clone(), types };
                    counted(
                        source,
                        &sql,
                        query.clone().read((**source).into(), statement, context.clone()),
                    )
                });
                stream::iter(own.collect::<Vec<_>>()).flatten().boxed()
            }
            Task::Files(read, _) => {
                // Neighbouring pieces go to different workers.
                let count = task_count * self.properties.partitioning.partition_count();
                let share = Share { index: partition * task_count + task_index, count };
                let (task, own) = (task.clone(), Arc::<LakeScan>::from(read.clone()));
                let rows = async move {
                    let (Task::Files(_, listed), Some(lake), Some(table)) =
                        (&*task, query.sources.lake(&own.source), &own.table)
                    else {
                        return exec_err!("there is no lake `{}`", own.source);
                    };
                    let shown = lake.show(table, listed, &query).await;
                    shown.map_err(|error| DataFusionError::External(error.into()))?;
                    let reading =
                        Reading { query, share, partitions: 1, dynamic_filters: Vec::new() };
                    Ok(stream::iter(own.read(reading, context).await?).flatten())
                };
                counted(&read.source, &read.description(), stream::once(rows).try_flatten().boxed())
            }
        }
    }
}

impl ExecutionPlan for Leaf {
    fn name(&self) -> &str {
        "SourceExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    /// This may also run on the coordinator, if the stage cannot be divided.
    fn execute(&self, part: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let config = context.session_config();
        let job = config.get_extension::<Weak<WorkerJob>>().and_then(|job| job.upgrade());
        let query = job
            .as_ref()
            .map(|it| it.query.clone())
            .or_else(|| Some(Job::of(config)?.query.clone()));
        let Some(query) = query else { return exec_err!("the query has ended") };
        let rows = match &self.work {
            Work::Divided(task) => self.read(task, part, query, context),
            _ if part > 0 => stream::empty().boxed(),
            Work::Received(rows) if let Some(rows) = locked(rows).take() => rows,
            Work::Fed(feed) => execute_stream(feed.try_inner()?.0.clone(), context)?.boxed(),
            Work::Received(_) | Work::Encoded(_) => return internal_err!("the rows are gone"),
        };
        let rows = job.into_iter().fold(rows, |rows, job| job.while_it_lasts(rows));
        let rows = renamed(rows, self.schema());
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let rows = self.rows.map_or(Precision::Absent, Precision::Inexact);
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }
}

impl DisplayAs for Leaf {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Work::Divided(task) = &self.work else {
            return f.write_str("Rows from the coordinator");
        };
        match &**task {
            Task::Statements(source, _) => write!(f, "A share of the rows of `{source}`"),
            Task::Files(scan, _) => {
                let LakeScan { source, table, .. } = &**scan;
                write!(f, "A share of `{source}.{}`", table.as_ref().map_or("", |it| &it.name))
            }
        }
    }
}

impl fmt::Debug for Leaf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}
