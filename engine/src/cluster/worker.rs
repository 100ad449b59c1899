//! Runs stages on the worker's side of a cluster.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

use datafusion::common::exec_datafusion_err;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion_distributed::{
    DistributedExt, WorkerPlanRewriteEvent, WorkerPlanRewriteEventResponse, WorkerQueryContext,
};
use futures::{FutureExt, StreamExt, stream};
use ontolake_catalog::project::Project;
use tokio::runtime::Handle;
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::codegen::http::HeaderMap;
use tonic::service::Routes;

use super::channel::TICKET;
use super::codec::Codec;
use super::peers::{THREADS, mismatch};
use super::{Cluster, JobHeader};
use crate::error::{Error, Result};
use crate::exec::{Plan, SpillingJoinExec};
use crate::runtime::memory;
use crate::runtime::{Batches, locked};
use crate::sources::{QueryContext, Sources};

/// A project, ready for the stages of coordinators that have the same one.
#[derive(Clone)]
pub struct Worker(Arc<Inner>);

struct Inner {
    sources: Arc<Sources>,
    cluster: Cluster,
    /// The state of each running job, by the job's id.
    jobs: Mutex<HashMap<String, Weak<WorkerJob>>>,
}

/// The state that one job's tasks share on this worker. The library keeps a task's plan for a while
/// after its end, so the plan holds this only weakly.
pub(super) struct WorkerJob {
    pub query: Arc<QueryContext>,
    ended: CancellationToken,
    _ends: DropGuard,
}

impl WorkerJob {
    /// Wraps rows so that they are dropped when the job ends, whether or not anything reads them.
    pub fn while_it_lasts(&self, mut rows: Batches) -> Batches {
        let (sender, mut receiver) = tokio::sync::mpsc::channel(1);
        let ended = self.ended.clone();
        let pass_on = async move {
            while let Some(batch) = rows.next().await {
                if sender.send(batch).await.is_err() {
                    break;
                }
            }
        };
        let task = SpawnedTask::spawn(ended.run_until_cancelled_owned(pass_on));
        let outcome = task.join().map(|whole| match whole {
            Ok(Some(())) => None,
            _ => Some(Err(exec_datafusion_err!("the query has ended"))),
        });
        let outcome = outcome.into_stream().filter_map(std::future::ready);
        stream::poll_fn(move |cx| receiver.poll_recv(cx)).chain(outcome).boxed()
    }
}

/// Puts a join that can go to disk in the place of a partitioned one of DataFusion's.
fn spilling(plan: Plan) -> datafusion::error::Result<Transformed<Plan>> {
    match plan.downcast_ref::<HashJoinExec>() {
        Some(join) if *join.partition_mode() == PartitionMode::Partitioned => {
            SpillingJoinExec::replacing(join, Vec::new()).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(plan)),
    }
}

fn ticket(headers: &HeaderMap) -> Option<JobHeader> {
    serde_json::from_slice(&hex::decode(headers.get(TICKET)?).ok()?).ok()
}

impl Worker {
    pub(crate) fn new(project: &Project, sources: Arc<Sources>) -> Result<Worker> {
        let cluster = Cluster::new(project, &sources)?;
        Ok(Worker(Arc::new(Inner { sources, cluster, jobs: Mutex::default() })))
    }

    /// Admits a request ahead of [`Worker::routes`]. Hold the result until the response has ended.
    pub fn admit(&self, headers: &HeaderMap) -> Result<impl Send + Sync + use<>> {
        let Some(JobHeader { id, identity, snapshots }) = ticket(headers) else { return Ok(None) };
        if identity != self.0.cluster.identity {
            return Err(Error::execution(mismatch(&self.0.cluster.identity, &identity)));
        }
        let mut jobs = locked(&self.0.jobs);
        jobs.retain(|_, job| job.strong_count() > 0);
        let job = jobs.get(&id).and_then(Weak::upgrade).unwrap_or_else(|| {
            let (query, ended) =
                (QueryContext::new(self.0.sources.clone()), CancellationToken::new());
            snapshots.into_iter().for_each(|(source, name)| query.adopt(&source, name));
            Arc::new(WorkerJob { query, _ends: ended.clone().drop_guard(), ended })
        });
        jobs.insert(id, Arc::downgrade(&job));
        Ok(Some(job))
    }

    fn session(
        &self,
        mut state: SessionStateBuilder,
        headers: &HeaderMap,
    ) -> Option<SessionStateBuilder> {
        let job = locked(&self.0.jobs).get(&ticket(headers)?.id)?.clone();
        let config = state.config().take()?.with_extension(Arc::new(job));
        let config = memory::fitted(config, &self.0.sources.task_context.runtime_env());
        let state = state.with_config(config).with_distributed_user_codec(Codec);
        Some(state.with_distributed_channel_resolver(self.0.cluster.channels.clone()))
    }

    /// Returns the worker's gRPC service.
    pub fn routes(&self) -> Routes {
        let worker = self.clone();
        let session = move |WorkerQueryContext { builder, headers }| {
            let spill = |event: WorkerPlanRewriteEvent<'_>| {
                event.plan.transform_up(spilling).data().map(WorkerPlanRewriteEventResponse::new)
            };
            let state = worker.session(builder, &headers);
            let state =
                state.map(|it| it.with_distributed_worker_plan_rewrite_handler(spill).build());
            std::future::ready(state.ok_or_else(|| exec_datafusion_err!("the plan has no ticket")))
        };
        let threads = Handle::current().metrics().num_workers();
        let service = datafusion_distributed::Worker::from_session_builder(session)
            .with_runtime_env(self.0.sources.task_context.runtime_env())
            .with_version(format!("{}{THREADS}{threads}", self.0.cluster.identity));
        Routes::new(service.into_worker_server())
    }
}
