//! Serves each connection of a listener, and closes those that send no request in time.

use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use axum::Router;
use futures::TryFutureExt;
use http_body_util::BodyExt;
use hyper::Request;
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use hyper_util::service::TowerToHyperService;
use tokio::sync::SetOnce;
use tokio::time::{sleep, timeout};
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::listen::{Listener, Stream};
use crate::self_wake;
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

/// What a connection's requests are doing. Only the first one wakes the connection's task, since a
/// task that wakes itself also wakes another thread, which slows each short request.
struct Activity {
    /// The number of running requests, and the time at which it last changed.
    state: Mutex<(usize, Instant)>,
    begun: SetOnce<()>,
}

impl Activity {
    fn state(&self) -> MutexGuard<'_, (usize, Instant)> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn count(&self, change: isize) {
        let mut state = self.state();
        *state = (state.0.saturating_add_signed(change), Instant::now());
    }

    /// Returns once no request has been running for the time `limit`, counted from now at the earliest.
    async fn idle_for(&self, limit: Duration) {
        let limit = limit.max(Duration::from_millis(1));
        let mut left = limit;
        while !left.is_zero() {
            sleep(left).await;
            left = match *self.state() {
                (0, since) => limit.saturating_sub(since.elapsed()),
                _ => limit,
            };
        }
    }
}

/// Counts a request as running, until its response has been sent or given up.
struct Running(Arc<Activity>);

impl Running {
    fn start(activity: &Arc<Activity>) -> Running {
        activity.count(1);
        let _ = activity.begun.set(());
        Running(activity.clone())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.count(-1);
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
        let served = serve_connection(stream, routes.clone(), timeouts(), closing.child_token());
        connections.spawn(self_wake::absorbed(served));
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
    let activity =
        Arc::new(Activity { state: Mutex::new((0, Instant::now())), begun: SetOnce::new() });
    let routes = TowerToHyperService::new(routes);
    let peer = match &stream {
        Either::Left(plain) => plain.peer_addr(),
        Either::Right(encrypted) => encrypted.get_ref().0.peer_addr(),
    };
    let Ok(peer) = peer else { return };
    let service = service_fn(|mut request: Request<Incoming>| {
        request.extensions_mut().insert(Peer(peer.ip()));
        let request_runs = Running::start(&activity);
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
        if timeout(timeouts.headers, activity.begun.wait()).await.is_ok() {
            activity.idle_for(timeouts.idle).await;
            closing.cancel();
            activity.idle_for(timeouts.headers).await;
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
