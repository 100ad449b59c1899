//! Runs large queries on the workers of a cluster, through `datafusion-distributed`.
//!
//! The plan is the usual one, but a [`Job`] makes other operators for its leaves ([`partitioning`]):
//! workers divide the files of a lake table and the pages of a PostgreSQL table between them
//! ([`leaf`]), and the coordinator reads all else and sends them the rows ([`feed`]). So each
//! source is seen in the one snapshot that the coordinator holds.

mod channel;
mod codec;
mod feed;
mod leaf;
mod partitioning;
mod peers;
mod report;
mod worker;

use std::collections::{BTreeMap, VecDeque};
use std::future::ready;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionStateBuilder, TaskContext};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_plan::execute_stream;
use datafusion::prelude::SessionConfig;
use datafusion_distributed::{
    DesiredTaskCountEvent, DesiredTaskCountEventResponse, DistributedExt, SessionStateBuilderExt,
    WorkerResolver,
};
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_sparql::iq::Block;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use url::Url;

use self::channel::Channels;
use self::codec::Codec;
use self::leaf::Leaf;
pub(crate) use self::peers::Cluster;
pub use self::worker::Worker;
use crate::exec::Plan;
use crate::planner::physical::Execution;
use crate::planner::source_plan::SourcePlan;
use crate::planner::{Distributor, Runnable};
use crate::runtime::large_stack;
use crate::runtime::{Batches, locked};
use crate::sources::QueryContext;

/// This many batches of a feed may wait to be sent.
const UNSENT: usize = 8;

/// One distributed plan, on its coordinator.
struct Job {
    query: Arc<QueryContext>,
    /// Whether `cluster.distribute` is `always`, so that even small tables are divided.
    is_forced: bool,
    /// The number of tasks in each stage that can be divided.
    tasks: usize,
    /// The number of partitions in each task.
    partitions: usize,
    ticket: Mutex<JobHeader>,
    unsent: Semaphore,
    /// The first failure on the coordinator. Workers report only that they missed something.
    failure: Mutex<Option<DataFusionError>>,
    has_failed: CancellationToken,
}

/// The data that comes with each task of a job.
#[derive(Clone, Serialize, Deserialize)]
struct JobHeader {
    id: String,
    /// The coordinator's version and project.
    identity: String,
    /// The name of the coordinator's snapshot in each source.
    snapshots: BTreeMap<String, String>,
}

impl Job {
    fn of(config: &SessionConfig) -> Option<Arc<Job>> {
        config.get_extension()
    }

    fn fail(&self, error: DataFusionError) {
        locked(&self.failure).get_or_insert(error);
        self.has_failed.cancel();
    }

    /// Ends the rows at the first failure. The library would read on past a lost worker for as long
    /// as the others have rows.
    fn watch(self: Arc<Self>, rows: Batches) -> Batches {
        let rows = rows.take_until(self.has_failed.clone().cancelled_owned());
        let ends = rows.map(Some).chain(stream::iter([None]));
        let told = move |next: Option<Result<_>>| match next {
            Some(Ok(_)) => ready(next),
            _ => ready(locked(&self.failure).take().map(Err).or(next)),
        };
        ends.filter_map(told).boxed()
    }
}

impl Distributor for Cluster {
    fn wants(&self, block: &Block, query: &QueryContext) -> bool {
        self.is_forced() || partitioning::is_large(block, query)
    }

    fn run(self: Arc<Self>, work: Runnable, context: Arc<TaskContext>) -> Batches {
        run(self, work, context)
    }
}

/// Runs a plan on the workers, or here if no worker answers.
fn run(cluster: Arc<Cluster>, work: Runnable, context: Arc<TaskContext>) -> Batches {
    let rows = async move {
        let query = QueryContext::of(&context)?;
        if codec::can_encode(&work.plan)
            && let (workers, Some(threads)) = cluster.answering().await?
        {
            let id = uuid::Uuid::new_v4().to_string();
            let ticket =
                JobHeader { id, identity: cluster.identity.clone(), snapshots: BTreeMap::new() };
            let job = Arc::new(Job {
                query: query.clone(),
                is_forced: cluster.is_forced(),
                // A single task would be taken for work that can stay on the coordinator.
                tasks: workers.len().max(2),
                partitions: threads.max(2),
                ticket: ticket.into(),
                unsent: Semaphore::new(UNSENT),
                failure: Mutex::default(),
                has_failed: CancellationToken::new(),
            });
            let config = configured(&job, cluster.channels.clone(), workers, &context)?;
            let state = SessionStateBuilder::new().with_config(config);
            let state = state.with_runtime_env(context.runtime_env());
            let stages = distributed(work.plan.clone(), job.clone(), context, state);
            let (plan, context) = large_stack::poll(Box::pin(stages)).await??;
            return Ok(job.watch(execute_stream(plan, context)?.boxed()));
        }
        Ok::<_, DataFusionError>(work.run_here(&query, context))
    };
    stream::once(rows).try_flatten().boxed()
}

fn configured(
    job: &Arc<Job>,
    channels: Channels,
    workers: Vec<Url>,
    context: &TaskContext,
) -> Result<SessionConfig> {
    let mut config = context.session_config().clone().with_extension(job.clone());
    config.options_mut().execution.target_partitions = job.partitions;
    let tasks = job.tasks;
    let wanted = move |event: DesiredTaskCountEvent<'_>| {
        event.plan.is::<Leaf>().then(|| Ok(DesiredTaskCountEventResponse::desired(tasks)))
    };
    config
        .with_distributed_worker_resolver(Workers(workers))
        .with_distributed_channel_resolver(channels)
        .with_distributed_user_codec(Codec)
        .with_distributed_desired_task_count_handler(wanted)
        .with_distributed_work_unit_feed(Leaf::feed)
        .with_distributed_children_isolator_unions(false)?
        .with_distributed_max_tasks_per_stage(tasks)
}

/// Gives the plan in stages, and the context to run it in. It needs a large stack.
async fn distributed(
    plan: Arc<SourcePlan>,
    job: Arc<Job>,
    context: Arc<TaskContext>,
    state: SessionStateBuilder,
) -> Result<(Plan, Arc<TaskContext>)> {
    let plan = plan.for_workers()?;
    let (mut tasks, mut unseen) = (VecDeque::new(), vec![&plan]);
    while let Some(next) = unseen.pop() {
        unseen.extend(next.inputs.iter().rev());
        if next.inputs.is_empty() {
            tasks.push_back(partitioning::task(next, &job, &context).await?);
        }
    }
    let tasks = Mutex::new(tasks);
    // The coordinator reads a leaf that the workers cannot divide, and sends them its rows.
    let leaf = |leaf: &SourcePlan, local: Plan| {
        let rows = Some(leaf.estimate.rows as usize);
        match locked(&tasks).pop_front().flatten() {
            Some(task) => Leaf::divided(task, local.schema(), rows, &job),
            None => Leaf::fed(local, rows, &job),
        }
    };
    let plan = Execution::new(job.partitions, false, None).build_distributed(&plan, &leaf)?;
    let state = state
        .with_physical_optimizer_rules(Vec::new())
        .with_query_planner(Arc::new(Partitioned(plan)))
        .with_distributed_planner()
        .build();
    let unused = LogicalPlanBuilder::empty(false).build()?;
    let plan = state.query_planner().create_physical_plan(&unused, &state).await?;
    Ok((plan, state.task_ctx()))
}

/// Hands the library a plan for one machine with several partitions, which it cuts into stages.
#[derive(Debug)]
struct Partitioned(Plan);

#[async_trait]
impl QueryPlanner for Partitioned {
    async fn create_physical_plan(&self, _: &LogicalPlan, _: &dyn Session) -> Result<Plan> {
        Ok(self.0.clone())
    }
}

struct Workers(Vec<Url>);

impl WorkerResolver for Workers {
    fn get_urls(&self) -> Result<Vec<Url>> {
        Ok(self.0.clone())
    }
}
