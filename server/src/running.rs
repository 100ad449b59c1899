//! Runs one query in the server: counts it, logs it, and stops it when nobody wants its answer.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::HeaderMap;
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt};
use ontolake_engine::internal::{self, Trace};
use ontolake_engine::{ErrorKind, Graph, Query, User};
use tokio::sync::mpsc::error::SendTimeoutError;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use crate::queue::AdmissionQueue;
use crate::server::State;
use crate::view::View;
use crate::{query_log, reload};

/// The log holds this many bytes of a query.
const LOGGED_BYTES: usize = 4000;

/// Why a request gets no answer, or only a part of one.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub cause: Cause,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// The request or the query has a mistake.
    Refused,
    Failed,
    Timeout,
    Cancelled,
    /// Too many queries are running.
    Busy,
    /// There is no graph to ask.
    Unavailable,
}

impl Failure {
    pub fn new(cause: Cause, message: impl std::fmt::Display) -> Failure {
        Failure { cause, message: format!("error: {message}") }
    }

    /// Returns what the client may know of the failure of the query `id`. A source's message may
    /// quote any row, so under access rules only the log has it.
    pub fn for_client(self, graph: &Graph, id: &str) -> Failure {
        if self.cause != Cause::Failed || !internal::has_access_rules(graph) {
            return self;
        }
        tracing::error!("the query {id} failed\n{}", self.message);
        let limit =
            self.message.lines().rfind(|it| it.trim().starts_with("= help: raise `limits."));
        let cause = format!("the query failed; the server's log has the cause, under the id {id}");
        Failure::new(self.cause, limit.into_iter().fold(cause, |text, help| text + "\n" + help))
    }
}

impl From<ontolake_engine::Error> for Failure {
    fn from(error: ontolake_engine::Error) -> Failure {
        let cause = match error.kind() {
            ErrorKind::Input | ErrorKind::Format => Cause::Refused,
            ErrorKind::Timeout => Cause::Timeout,
            _ => Cause::Failed,
        };
        Failure { cause, message: error.to_string() }
    }
}

/// A running query, which ends when this is dropped. If it has no outcome then, its client left.
pub(crate) struct RunningQuery {
    state: Arc<State>,
    protocol: &'static str,
    text: String,
    user: Arc<User>,
    trace: Arc<Trace>,
    pub log_entry: Option<query_log::Entry>,
    started: Instant,
    timeout: Option<Duration>,
    graph: Graph,
    queue: Arc<AdmissionQueue>,
    /// The query's permit to run, which its first step waits for.
    place: Option<OwnedSemaphorePermit>,
    pub cancel: CancellationToken,
    outcome: Option<Result<(), Failure>>,
}

impl RunningQuery {
    pub fn start(
        state: &Arc<State>,
        View { loaded, graph, user }: &View,
        protocol: &'static str,
        text: &str,
        headers: &HeaderMap,
    ) -> RunningQuery {
        state.metrics.start();
        RunningQuery {
            state: state.clone(),
            protocol,
            text: text[..text.floor_char_boundary(LOGGED_BYTES)].to_owned(),
            user: user.clone(),
            trace: Arc::default(),
            log_entry: query_log::Entry::new(internal::query_log(graph), text, user, headers),
            started: Instant::now(),
            timeout: loaded.queue.limits.timeout,
            graph: graph.clone(),
            queue: loaded.queue.clone(),
            place: None,
            cancel: state.halt.child_token(),
            outcome: None,
        }
    }

    /// Waits for a statement's description under the limits of a query. Only a failure is logged,
    /// by the query that `start` gives, since that statement is never run.
    pub async fn describe<T>(
        view: &View,
        description: impl Future<Output = Result<T, ontolake_engine::Error>>,
        start: impl FnOnce() -> RunningQuery,
    ) -> Result<T, Failure> {
        let queue = &view.loaded.queue;
        let (_place, limit) = (queue.enter().await?, queue.limits.timeout.unwrap_or(Duration::MAX));
        let late = |_| {
            Failure::new(Cause::Timeout, internal::past("timeout", "the query is slow to plan"))
        };
        let description = tokio::time::timeout(limit, description).await.map_err(late)?;
        description.map_err(|error| start().fail(error.into()))
    }

    /// Gives the query this run's id, and has the engine report on it for the log.
    pub fn traced(&self, query: Query) -> Query {
        internal::traced(query, self.trace.clone())
    }

    /// Leaves the time limit to the engine, for work that has a result even when it times out.
    pub fn without_timeout(mut self) -> RunningQuery {
        self.timeout = None;
        self
    }

    /// Waits for `work`, unless the query is cancelled or out of time first.
    pub async fn step<T, E: Into<Failure>>(
        &mut self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, Failure> {
        let expired = async {
            let Some(limit) = self.timeout else {
                return std::future::pending().await;
            };
            tokio::time::sleep(limit.saturating_sub(self.started.elapsed())).await;
            limit
        };
        let work = async {
            if self.place.is_none() {
                self.place = Some(self.queue.enter().await?);
            }
            work.await.map_err(Into::into)
        };
        let mut result = tokio::select! {
            biased;
            () = self.cancel.cancelled() => Err(Failure::new(Cause::Cancelled, "the query was cancelled")),
            result = work => result,
            limit = expired => Err(Failure::new(
                Cause::Timeout,
                format_args!("the query was stopped after {limit:?}\n  = help: raise `limits.timeout`"),
            )),
        };
        if let Err(failure @ Failure { cause: Cause::Failed, .. }) = &mut result {
            reload::explain(&self.graph, failure).await;
        }
        result.map_err(|failure| self.fail(failure))
    }

    /// Records a failure for the log, and returns what the client may know of it.
    pub fn fail(&mut self, failure: Failure) -> Failure {
        self.outcome = Some(Err(failure.clone()));
        failure.for_client(&self.graph, &self.trace.id)
    }

    pub fn succeed(mut self) {
        self.outcome = Some(Ok(()));
    }

    /// Runs the query's last step, as [`RunningQuery::step`] does, and records its success.
    pub async fn finish<T, E: Into<Failure>>(
        mut self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, Failure> {
        self.step(work).await.inspect(|_| self.outcome = Some(Ok(())))
    }

    /// Reads `items` one ahead of the client, in a task of its own. So a client that stops
    /// reading still meets the time limit, and gives its connections back.
    pub fn stream<T: Send + 'static, E: Into<Failure> + Send>(
        self,
        items: impl Stream<Item = Result<T, E>> + Send + 'static,
    ) -> BoxStream<'static, Result<T, Failure>> {
        let ((sender, receiver), idle) = (mpsc::channel(1), self.queue.limits.idle);
        let task = AbortOnDropHandle::new(tokio::spawn(self.finish(async move {
            let mut items = std::pin::pin!(items);
            while let Some(item) = items.next().await {
                let item = item.map_err(Into::into)?;
                sender.send_timeout(item, idle).await.map_err(|error| match error {
                    SendTimeoutError::Closed(_) => {
                        Failure::new(Cause::Cancelled, "the client left")
                    }
                    SendTimeoutError::Timeout(_) => {
                        let what = format_args!("the client read nothing for {idle:?}");
                        Failure::new(Cause::Timeout, internal::past("idle", what))
                    }
                })?;
            }
            Ok::<_, Failure>(())
        })));
        let items =
            stream::try_unfold((receiver, task), async |(mut receiver, task)| {
                match receiver.recv().await {
                    Some(item) => Ok(Some((item, (receiver, task)))),
                    None => {
                        let bug = |_| Failure::new(Cause::Failed, "this is a bug in ontolake");
                        task.await.map_err(bug)?.map(|()| None)
                    }
                }
            });
        items.fuse().boxed()
    }
}

impl Drop for RunningQuery {
    fn drop(&mut self) {
        let failure = self.outcome.as_ref().and_then(|outcome| outcome.as_ref().err());
        let outcome = match failure.map(|failure| failure.cause) {
            _ if std::thread::panicking() => "failed",
            None if self.outcome.is_some() => "ok",
            None | Some(Cause::Cancelled) => "cancelled",
            Some(Cause::Refused) => "refused",
            Some(Cause::Busy) => "busy",
            Some(Cause::Timeout) => "timeout",
            Some(Cause::Failed | Cause::Unavailable) => "failed",
        };
        let elapsed = self.started.elapsed();
        self.state.metrics.end(self.protocol, outcome, elapsed);
        if let Some(entry) = &self.log_entry {
            let left = Failure::new(Cause::Cancelled, "the client left");
            let failure = failure.or(self.outcome.is_none().then_some(&left));
            let lines = entry.lines(&self.trace, self.started, failure);
            // A closed output must not stop the server.
            let _ = match self.state.serves_on_stdout {
                true => io::stderr().write_all(lines.as_bytes()),
                false => io::stdout().write_all(lines.as_bytes()),
            };
        }
        tracing::info!(
            target: "ontolake::query",
            protocol = %self.protocol,
            outcome = %outcome,
            elapsed_ms = elapsed.as_micros() as f64 / 1000.0,
            id = %self.trace.id,
            user = self.user.name.as_deref(),
            error = failure.and_then(|failure| failure.message.lines().next()),
            query = self.text,
        );
    }
}
