//! Large queries on the workers of a cluster, by `datafusion-distributed`.
//!
//! The plan is the usual one, but a [`Job`] makes other operators for its leaves
//! ([`offer`]): workers divide the files of a lake table and the pages of a PostgreSQL table
//! between them ([`leaf`]), and the coordinator reads all else and sends them the rows ([`feed`]).
//! So each source is seen in the one snapshot that the coordinator holds.

mod channel;
mod codec;
mod feed;
mod leaf;
mod offer;
mod peers;
mod report;
mod worker;

use std::collections::BTreeMap;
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
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use url::Url;

use self::channel::Channels;
use self::codec::Codec;
use self::leaf::Leaf;
pub(crate) use self::offer::is_wanted;
pub(crate) use self::peers::Cluster;
pub use self::worker::Worker;
use crate::exec::Plan;
use crate::planner::Runnable;
use crate::planner::physical::Execution;
use crate::planner::source_plan::SourcePlan;
use crate::runtime::stack::on_large_stack;
use crate::runtime::{Batches, locked};
use crate::sources::Scope;

/// Batches of a feed that may wait to be sent.
const UNSENT: usize = 8;

/// One distributed plan, on its coordinator.
struct Job {
    scope: Arc<Scope>,
    /// Of each stage that can be divided.
    tasks: usize,
    /// Of each task.
    partitions: usize,
    ticket: Mutex<Ticket>,
    unsent: Semaphore,
    /// What went wrong here. Workers tell only that they missed something.
    failure: Mutex<Option<DataFusionError>>,
    has_failed: CancellationToken,
}

/// What comes with each task of a job.
#[derive(Clone, Serialize, Deserialize)]
struct Ticket {
    id: String,
    /// The coordinator's version and project.
    identity: String,
    /// By source.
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

    /// The rows, up to the first failure. The library reads on past a lost worker for as long as
    /// the others have rows.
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

/// With no worker that answers, it runs here.
pub(crate) fn run(work: Runnable, context: Arc<TaskContext>) -> Batches {
    let rows = async move {
        let scope = Scope::of(&context)?;
        if let Some(cluster) = &scope.sources.cluster
            && codec::can_encode(&work.plan)
            && let (workers, Some(threads)) = cluster.answering().await?
        {
            let id = uuid::Uuid::new_v4().to_string();
            let ticket =
                Ticket { id, identity: cluster.identity.clone(), snapshots: BTreeMap::new() };
            let job = Arc::new(Job {
                scope: scope.clone(),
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
            let (plan, own) = (work.plan.clone(), job.clone());
            let (plan, context) =
                on_large_stack(move || distributed(&plan, &own, context, state)).await?;
            return Ok(job.watch(execute_stream(plan, context)?.boxed()));
        }
        Ok::<_, DataFusionError>(work.run_here(&scope, context))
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

/// The plan in stages, and the context to run it in. It blocks and recurses.
fn distributed(
    plan: &SourcePlan,
    job: &Job,
    context: Arc<TaskContext>,
    state: SessionStateBuilder,
) -> Result<(Plan, Arc<TaskContext>)> {
    let runtime = Handle::current();
    let leaf = |leaf: &SourcePlan, local| runtime.block_on(offer::leaf(leaf, local, job, &context));
    let plan = Execution::new(job.partitions, false, None).build_distributed(plan, &leaf)?;
    let state = state
        .with_physical_optimizer_rules(Vec::new())
        .with_query_planner(Arc::new(Partitioned(plan)))
        .with_distributed_planner()
        .build();
    let unused = LogicalPlanBuilder::empty(false).build()?;
    let plan = runtime.block_on(state.query_planner().create_physical_plan(&unused, &state))?;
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
