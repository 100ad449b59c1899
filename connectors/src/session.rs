//! Runs statements in turn on one connection.
//!
//! A task owns the connection, so that it can still cancel a statement and end its
//! transaction after whoever asked has gone away.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use arrow::array::RecordBatch;
use futures::{FutureExt, Stream};
use ontolake_catalog::limits::past;
use ontolake_catalog::schema::TableName;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use crate::drift::{Drift, Monitor};
use crate::driver::Sink;
use crate::error::{Error, Failure, Result};
use crate::pool::{Pool, PooledConnection, Snapshot};
use crate::sql::Statement;

/// An abandoned statement gets this long to end by itself, which costs less than cancelling.
const GRACE: Duration = Duration::from_millis(30);
/// A request to cancel is lost if it overtakes its statement, so it is repeated.
const CANCEL_ATTEMPTS: usize = 10;
const CANCEL_INTERVAL: Duration = Duration::from_millis(500);

/// One pooled connection. It goes back when this and all its [`Batches`] are dropped.
#[derive(Clone)]
pub struct Session {
    jobs: mpsc::UnboundedSender<Job>,
    pool: Arc<Pool>,
    has_snapshot: bool,
}

enum Job {
    Run { statement: Statement, sink: Sink, outcome: oneshot::Sender<Result<()>> },
    Share(oneshot::Sender<Result<String>>),
    Verify(Arc<[TableName]>, oneshot::Sender<Result<Drift>>),
}

/// The rows of one statement, with [`arrow_schema`](crate::arrow_schema).
/// Dropping this cancels the statement.
pub struct Batches {
    batches: mpsc::Receiver<RecordBatch>,
    outcome: Option<oneshot::Receiver<Result<()>>>,
    pool: Arc<Pool>,
}

impl Session {
    pub(crate) fn start(
        pooled: PooledConnection,
        snapshot: Snapshot,
        monitor: Option<Arc<Monitor>>,
    ) -> Session {
        let (jobs, queue) = mpsc::unbounded_channel();
        let pool = pooled.pool.clone();
        let has_snapshot = snapshot != Snapshot::None && pooled.connection.has_snapshots();
        tokio::spawn(serve(pooled, snapshot, monitor, queue));
        Session { jobs, pool, has_snapshot }
    }

    /// Whether all its statements see the same data.
    pub fn has_snapshot(&self) -> bool {
        self.has_snapshot
    }

    /// Runs `statement` once the earlier ones have been read to their end or dropped.
    pub fn query(&self, statement: Statement) -> Batches {
        let (sender, batches) = mpsc::channel(2);
        let (outcome, awaited) = oneshot::channel();
        // If the task has ended, the dropped job reports that.
        let _ = self.jobs.send(Job::Run { statement, sink: Sink::new(sender), outcome });
        Batches { batches, outcome: Some(awaited), pool: self.pool.clone() }
    }

    /// Finds how `tables` have changed, once the earlier statements have ended. The answer holds
    /// for the rows of those statements. In a snapshot it holds for later statements too, and must
    /// be asked for first, since the snapshot may be taken anew.
    pub fn verify(
        &self,
        tables: Arc<[TableName]>,
    ) -> impl Future<Output = Result<Drift, Error>> + use<> {
        let ((outcome, awaited), pool) = (oneshot::channel(), self.pool.clone());
        let _ = self.jobs.send(Job::Verify(tables, outcome));
        async move { awaited.await.unwrap_or_else(lost).map_err(|cause| pool.failed(cause)) }
    }

    /// Exports the snapshot for [`Snapshot::Shared`]. The name is good while this session lasts.
    pub async fn share(&self) -> Result<String, Error> {
        let (outcome, awaited) = oneshot::channel();
        let _ = self.jobs.send(Job::Share(outcome));
        awaited.await.unwrap_or_else(lost).map_err(|cause| self.pool.failed(cause))
    }
}

fn lost<T>(_: oneshot::error::RecvError) -> Result<T> {
    Err(Failure::new("the connection was lost"))
}

impl Stream for Batches {
    type Item = Result<RecordBatch, Error>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if let Some(batch) = ready!(self.batches.poll_recv(cx)) {
            return Poll::Ready(Some(Ok(batch)));
        }
        let Some(outcome) = &mut self.outcome else { return Poll::Ready(None) };
        let outcome = ready!(outcome.poll_unpin(cx));
        self.outcome = None;
        Poll::Ready(outcome.unwrap_or_else(lost).err().map(|cause| Err(self.pool.failed(cause))))
    }
}

async fn serve(
    mut pooled: PooledConnection,
    snapshot: Snapshot,
    monitor: Option<Arc<Monitor>>,
    mut queue: mpsc::UnboundedReceiver<Job>,
) {
    let (mut reusable, in_transaction) = (true, snapshot != Snapshot::None);
    while let Some(job) = queue.recv().await {
        let (statement, sink, outcome) = match job {
            Job::Run { sink, .. } if sink.is_closed() => continue,
            Job::Run { statement, sink, outcome } => (statement, sink, outcome),
            Job::Share(outcome) => {
                pooled.is_untried = false;
                let name = pooled.control(|connection| connection.share()).await;
                if name.is_err() {
                    return drop(outcome.send(name));
                }
                let _ = outcome.send(name);
                continue;
            }
            Job::Verify(_, outcome) if outcome.is_closed() => continue,
            Job::Verify(tables, outcome) => {
                let drift = match &monitor {
                    Some(monitor) => monitor.verify(&mut pooled, &snapshot, &tables).await,
                    None => Ok(Drift::default()),
                };
                if drift.is_err() {
                    return drop(outcome.send(drift));
                }
                pooled.is_untried = false;
                let _ = outcome.send(drift);
                continue;
            }
        };
        let (mut result, mut state) = run(&mut pooled, &statement, &sink).await;
        // The server may have gone away while the connection lay in the pool.
        if result.is_err() && state == State::Ready && sink.sent() == 0 && pooled.was_stale().await
        {
            (result, state) = match pooled.renew(&snapshot).await {
                Ok(()) => run(&mut pooled, &statement, &sink).await,
                Err(failure) => (Err(failure), State::Stuck),
            };
        }
        pooled.is_untried = false;
        let (failed, cancelled) = (result.is_err(), state == State::Cancelled);
        let _ = outcome.send(result);
        drop(sink);
        // Outside a transaction, a request to cancel may still be on its way.
        reusable &= !failed && (in_transaction || !cancelled);
        let is_usable = match state {
            State::Stuck => false,
            _ if in_transaction && (failed || cancelled) => pooled.clean_up(|it| it.resume()).await,
            _ => true,
        };
        if !is_usable {
            return;
        }
    }
    if reusable && (!in_transaction || pooled.clean_up(|connection| connection.end()).await) {
        pooled.release();
    }
}

/// The state that a statement has left its connection in.
#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Ready,
    Cancelled,
    /// The statement would not stop.
    Stuck,
}

async fn run(
    pooled: &mut PooledConnection,
    statement: &Statement,
    sink: &Sink,
) -> (Result<()>, State) {
    let (cancel, limit) = (pooled.connection.canceller(), pooled.pool.limits.silence);
    let mut running = pin!(pooled.connection.run(statement, sink));
    tokio::select! {
        biased;
        result = &mut running => return (result, State::Ready),
        () = sink.closed() => {}
        () = sink.silent(limit) => {
            tokio::spawn(timeout(CANCEL_INTERVAL * 20, cancel()));
            let what = past("silence", format_args!("it sent no rows for {limit:?}"));
            return (Err(Failure(what)), State::Stuck);
        }
    }
    if let Ok(result) = timeout(GRACE, &mut running).await {
        return (result, State::Ready);
    }
    for _ in 0..CANCEL_ATTEMPTS {
        if timeout(CANCEL_INTERVAL * 20, cancel()).await.is_err() {
            break;
        }
        if let Ok(result) = timeout(CANCEL_INTERVAL, &mut running).await {
            return (result, State::Cancelled);
        }
    }
    (Ok(()), State::Stuck)
}
