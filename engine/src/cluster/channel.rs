//! Connects to workers with the token and TLS, and puts the worker's name on each failure.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arrow::array::RecordBatch;
use async_trait::async_trait;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{
    ChannelResolver, CoordinatorToWorkerMsg, ExecuteTaskRequest, GetWorkerInfoRequest,
    GetWorkerInfoResponse, MaybeEncoded, SetPlanRequest, WorkerChannel, WorkerToCoordinatorMsg,
};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::project;
use tonic::codegen::http::header::AUTHORIZATION;
use tonic::codegen::http::{HeaderMap, HeaderValue, Request};
use tonic::transport::{Certificate, Channel, ClientTlsConfig};
use tower::ServiceExt;
use url::Url;

use super::report::Reporter;
use super::{Job, codec};
use crate::error::Error;
use crate::runtime::large_stack;
use crate::runtime::locked;

/// The header with a job's ticket, as JSON in hexadecimal.
pub(super) const TICKET: &str = "ontolake-ticket";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A worker that does not answer a ping for three times this long is lost.
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// At most this many channels are kept, since the addresses behind a DNS name come and go.
const MOST_KEPT: usize = 1024;
const BLAME: &str = "worker `";

#[derive(Clone)]
pub(super) struct Channels(Arc<Inner>);

struct Inner {
    settings: project::Cluster,
    tls: ClientTlsConfig,
    authorization: Option<HeaderValue>,
    open: Mutex<HashMap<Url, Channel>>,
}

impl Channels {
    pub fn new(settings: &project::Cluster) -> Result<Channels, Diagnostic> {
        let tls = match &settings.ca {
            Some(path) => {
                let pem = ontolake_catalog::text::read(path)?;
                ClientTlsConfig::new().ca_certificate(Certificate::from_pem(&pem.text))
            }
            None => ClientTlsConfig::new().with_native_roots(),
        };
        let bearer = |token: &String| HeaderValue::try_from(format!("Bearer {token}"));
        let mut authorization = (settings.token.as_ref().map(bearer).transpose())
            .map_err(|_| Diagnostic::error("`cluster.token` must be printable ASCII"))?;
        authorization.iter_mut().for_each(|value| value.set_sensitive(true));
        let (settings, open) = (settings.clone(), Mutex::default());
        Ok(Channels(Arc::new(Inner { settings, tls, authorization, open })))
    }

    fn connect(&self, url: &Url) -> Result<Channel, Box<dyn std::error::Error + Send + Sync>> {
        let Inner { settings, tls, .. } = &*self.0;
        let mut endpoint = Channel::from_shared(url.to_string())?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_INTERVAL * 3);
        if url.scheme() == "https" {
            // A worker that was found by DNS has a certificate for that name.
            let found = settings.dns.as_ref().filter(|_| !settings.workers.contains(url));
            let name = found.and_then(Url::domain);
            endpoint = endpoint
                .tls_config(name.into_iter().fold(tls.clone(), |it, name| it.domain_name(name)))?;
        }
        Ok(endpoint.connect_lazy())
    }
}

/// Returns a worker's URL, as messages and `explain` give it.
pub(super) fn shown(url: &Url) -> String {
    url.origin().ascii_serialization()
}

#[async_trait]
impl ChannelResolver for Channels {
    async fn get_worker_client_for_url(&self, url: &Url) -> Result<Box<dyn WorkerChannel>> {
        let name = Arc::<str>::from(shown(url));
        let mut open = locked(&self.0.open);
        if !open.contains_key(url) {
            if open.len() >= MOST_KEPT {
                open.clear();
            }
            let channel =
                self.connect(url).map_err(|why| blamed(&name, DataFusionError::External(why)))?;
            open.insert(url.clone(), channel);
        }
        let authorization = self.0.authorization.clone();
        let channel = open[url].clone().map_request(move |mut request: Request<_>| {
            request.headers_mut().extend(authorization.clone().map(|value| (AUTHORIZATION, value)));
            request
        });
        Ok(Box::new(Named {
            name,
            client: create_worker_client(BoxCloneSyncChannel::new(channel)),
        }))
    }
}

struct Named {
    name: Arc<str>,
    client: Box<dyn WorkerChannel>,
}

/// Names the worker in an error, unless that worker only passed on the error of another.
fn blamed(name: &str, error: DataFusionError) -> DataFusionError {
    let text = Error::from(error).to_string();
    let text = text.trim_start_matches("error: ");
    DataFusionError::Execution(match text.find(BLAME) {
        Some(at) => text[at..].to_owned(),
        None => format!("{BLAME}{name}` failed: {text}"),
    })
}

#[async_trait]
impl WorkerChannel for Named {
    async fn coordinator_channel(
        &mut self,
        mut headers: HeaderMap,
        mut request: SetPlanRequest,
        units: BoxStream<'static, CoordinatorToWorkerMsg>,
        metrics: ExecutionPlanMetricsSet,
        context: &Arc<TaskContext>,
    ) -> Result<BoxStream<'static, Result<WorkerToCoordinatorMsg>>> {
        let (Some(job), MaybeEncoded::Decoded(plan)) =
            (Job::of(context.session_config()), request.plan)
        else {
            return datafusion::common::internal_err!("only a coordinator sends plans");
        };
        let (own, name) = (job.clone(), self.name.clone());
        let failed = move |error| {
            let error = Arc::new(blamed(&name, error));
            own.fail(DataFusionError::Shared(error.clone()));
            DataFusionError::Shared(error)
        };
        let (query, stage, name) =
            (job.query.clone(), request.task_key.stage_id, self.name.clone());
        let encoded = large_stack::try_run(move |_| {
            Ok::<_, DataFusionError>((
                Reporter::new(query, stage, &plan, &name),
                codec::encode(plan)?,
            ))
        });
        let (reporter, encoded) = encoded.await.map_err(&failed)?;
        request.plan = MaybeEncoded::Encoded(encoded);
        let ticket = hex::encode(serde_json::to_vec(&*locked(&job.ticket)).unwrap_or_default());
        headers.extend(HeaderValue::try_from(ticket).ok().map(|it| (TICKET.parse().ok(), it)));
        let units = units.map(move |mut message| {
            if let CoordinatorToWorkerMsg::WorkUnitBatch(units) = &mut message {
                job.unsent.add_permits(units.batch.len());
                // The worker subtracts this time from its own clock, which may be behind ours.
                units.batch.iter_mut().for_each(|unit| unit.created_timestamp_unix_nanos = 0);
            }
            message
        });
        let answers =
            self.client.coordinator_channel(headers, request, units.boxed(), metrics, context);
        let answers = answers.await.map_err(&failed)?.map_err(failed).inspect_ok(move |message| {
            if let WorkerToCoordinatorMsg::TaskMetrics(metrics) = message {
                reporter.report(&metrics.pre_order_plan_metrics);
            }
        });
        Ok(answers.boxed())
    }

    async fn execute_task(
        &mut self,
        headers: HeaderMap,
        request: ExecuteTaskRequest,
        metrics: ExecutionPlanMetricsSet,
        context: &Arc<TaskContext>,
    ) -> Result<Vec<BoxStream<'static, Result<RecordBatch>>>> {
        let name = self.name.clone();
        let failed = move |error| blamed(&name, error);
        let streams = self.client.execute_task(headers, request, metrics, context).await;
        Ok(streams
            .map_err(&failed)?
            .into_iter()
            .map(|it| it.map_err(failed.clone()).boxed())
            .collect())
    }

    async fn get_worker_info(
        &mut self,
        request: GetWorkerInfoRequest,
    ) -> Result<GetWorkerInfoResponse> {
        self.client.get_worker_info(request).await.map_err(|error| blamed(&self.name, error))
    }
}
