//! Serves each connection of a listener, and closes those that send no request in time.

use std::pin::pin;
use std::time::Duration;

use axum::Router;
use futures::TryFutureExt;
use http_body_util::BodyExt;
use hyper::Request;
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use hyper_util::service::TowerToHyperService;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::listen::{Listener, Stream};
use crate::users::Peer;

/// Timeouts are capped, since hyper adds them to the present time, which must not overflow.
const LONGEST: Duration = Duration::from_secs(365 * 86_400);

#[derive(Clone, Copy)]
pub(crate) struct Timeouts {
    /// How long the headers of a first request may take, or of any request in HTTP/1.
    pub headers: Duration,
    /// How long an HTTP/2 connection may go without a request whose headers are complete.
    pub idle: Duration,
}

/// Counts a request as running, until its response has been sent or given up.
struct Running(watch::Sender<usize>);

impl Running {
    fn start(count: &watch::Sender<usize>) -> Running {
        count.send_modify(|count| *count += 1);
        Running(count.clone())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}

/// Accepts connections until `closing` is cancelled, and then waits for the running requests.
pub(crate) async fn serve(
    mut listener: Listener,
    routes: Router,
    timeouts: impl Fn() -> Timeouts,
    closing: &CancellationToken,
) {
    // This turns the handlers into services once, and not at each request.
    let (routes, connections) = (routes.with_state(()), TaskTracker::new());
    while let Some(stream) = closing.run_until_cancelled(listener.accept()).await {
        connections.spawn(serve_connection(
            stream,
            routes.clone(),
            timeouts(),
            closing.child_token(),
        ));
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}

async fn serve_connection(
    stream: Stream,
    routes: Router,
    timeouts: Timeouts,
    closing: CancellationToken,
) {
    let ((count, mut running), routes) = (watch::channel(0), TowerToHyperService::new(routes));
    let peer = match &stream {
        Either::Left(plain) => plain.peer_addr(),
        Either::Right(encrypted) => encrypted.get_ref().0.peer_addr(),
    };
    let Ok(peer) = peer else { return };
    let service = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(Peer(peer.ip()));
        let request_runs = Running::start(&count);
        routes.call(request).map_ok(move |response| {
            response.map(move |body| {
                body.map_err(move |error| {
                    let _held = &request_runs;
                    error
                })
            })
        })
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new()).header_read_timeout(timeouts.headers.min(LONGEST));
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));

    // hyper's own timeout starts only once it knows that the client speaks HTTP/1.
    let mut expired = pin!(async {
        if timeout(timeouts.headers, running.changed()).await.is_ok() {
            idle_for(timeouts.idle, &mut running).await;
            closing.cancel();
            idle_for(timeouts.headers, &mut running).await;
        }
    });
    tokio::select! {
        _ = &mut connection => return,
        () = &mut expired => return,
        () = closing.cancelled() => connection.as_mut().graceful_shutdown(),
    }
    tokio::select! {
        _ = connection => {}
        () = expired => {}
    }
}

/// Returns once no request has been running for the time `limit`.
async fn idle_for(limit: Duration, running: &mut watch::Receiver<usize>) {
    while running.wait_for(|count| *count == 0).await.is_ok()
        && timeout(limit, running.changed()).await.is_ok()
    {}
}
