//! Serves a worker of a cluster, behind the same token and TLS as an endpoint.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use http_body_util::BodyExt;
use ontolake_engine::{Graph, Project, internal};
use tokio_util::sync::CancellationToken;
use tonic::Status;

use crate::access::{Access, WRONG};
use crate::connection::{self, Timeouts};
use crate::listen::{self, Listener};
use crate::options::Options;
use crate::server::Error;

/// A worker that has its port, and answers once it is [run](Worker::run).
pub struct Worker {
    listener: Listener,
    graph: Graph,
    state: Arc<(Access, internal::Worker)>,
    options: Options,
}

impl Worker {
    /// Loads the project and opens the port, using the options for address, access and `drain`.
    pub async fn bind(mut options: Options, mut project: Project) -> Result<Worker, Error> {
        let own = internal::cluster_token(&mut project, options.token.clone());
        options.token = options.token.or(own);
        let addresses = listen::addresses(&options).await?;
        let (access, tls) =
            (Access::new(&options, &addresses)?, listen::acceptor(&options, listen::HTTP)?);
        access.check_protection(false)?;
        let failed = |error: ontolake_engine::Error| Error::Start(error.to_string());
        let graph = Graph::load(project.clone()).await.map_err(failed)?;
        let worker = internal::worker(&project, &graph).map_err(failed)?;
        let listener = Listener::bind(&addresses, options.port, tls).await?;
        Ok(Worker { listener, graph, state: Arc::new((access, worker)), options })
    }

    pub fn address(&self) -> SocketAddr {
        self.listener.address
    }

    /// Serves until `shutdown`, and then gives its stages `drain` to finish.
    pub async fn run(self, shutdown: impl Future<Output = ()>) {
        let Worker { listener, graph, state, options } = self;
        let routes =
            state.1.routes().into_axum_router().layer(from_fn_with_state(state.clone(), admit));
        let closing = CancellationToken::new();
        let idle = internal::limits(&graph).idle;
        let timeouts = || Timeouts { headers: options.header_timeout, idle };
        let served = connection::serve(listener, routes, timeouts, &closing);
        let stop = async {
            shutdown.await;
            closing.cancel();
            tokio::time::sleep(options.drain).await;
        };
        tokio::select! {
            () = served => {}
            () = stop => {}
        }
        graph.close().await;
    }
}

async fn admit(
    state: State<Arc<(Access, internal::Worker)>>,
    request: Request,
    next: Next,
) -> Response {
    let (access, worker) = &**state;
    if let Err(why) = access.check_host(&request) {
        return Status::permission_denied(why).into_http();
    }
    if !access.is_open() && !access.has_shared_credential(request.headers()) {
        return Status::unauthenticated(WRONG).into_http();
    }
    match worker.admit(request.headers()) {
        Ok(hold) => next.run(request).await.map(|body| {
            Body::new(body.map_frame(move |frame| {
                let _held = &hold;
                frame
            }))
        }),
        Err(error) => Status::failed_precondition(error.to_string()).into_http(),
    }
}
