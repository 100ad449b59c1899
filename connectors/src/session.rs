//! Statements that take turns on one connection.
//!
//! A task owns the connection, so that it can still cancel a statement and end its
//! transaction after whoever asked has gone away.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use arrow::array::RecordBatch;
use futures::{FutureExt, Stream};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use crate::driver::{Connection, Sink};
use crate::error::{Error, Failure, Result};
use crate::source::{Lease, Pool};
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
}

struct Job {
    statement: Statement,
    sink: Sink,
    outcome: oneshot::Sender<Result<()>>,
}

/// The rows of one statement, with [`arrow_schema`](crate::arrow_schema).
/// Dropping this cancels the statement.
pub struct Batches {
    batches: mpsc::Receiver<RecordBatch>,
    outcome: Option<oneshot::Receiver<Result<()>>>,
    pool: Arc<Pool>,
}

impl Session {
    pub(crate) fn start(lease: Lease, snapshot: bool) -> Session {
        let (jobs, queue) = mpsc::unbounded_channel();
        let pool = lease.pool.clone();
        tokio::spawn(serve(lease, snapshot, queue));
        Session { jobs, pool }
    }

    /// Runs `statement` once the earlier ones have been read to their end or dropped.
    pub fn query(&self, statement: Statement) -> Batches {
        let (sink, batches) = mpsc::channel(2);
        let (outcome, awaited) = oneshot::channel();
        // If the task has ended, the dropped job reports that.
        let _ = self.jobs.send(Job { statement, sink, outcome });
        Batches { batches, outcome: Some(awaited), pool: self.pool.clone() }
    }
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
        let outcome = outcome.unwrap_or_else(|_| Err(Failure::new("the connection was lost")));
        Poll::Ready(outcome.err().map(|cause| Err(self.pool.failed(cause))))
    }
}

async fn serve(mut lease: Lease, snapshot: bool, mut queue: mpsc::UnboundedReceiver<Job>) {
    let mut reusable = true;
    while let Some(Job { statement, sink, outcome }) = queue.recv().await {
        if sink.is_closed() {
            continue;
        }
        let Some((result, cancelled)) = run(&mut *lease.connection, &statement, &sink).await else {
            return;
        };
        let failed = result.is_err();
        let _ = outcome.send(result);
        drop(sink);
        // Outside a transaction, a request to cancel may still be on its way.
        reusable &= !failed && (snapshot || !cancelled);
        if snapshot && (failed || cancelled) && lease.connection.resume().await.is_err() {
            return;
        }
    }
    if reusable && (!snapshot || lease.connection.end().await.is_ok()) {
        lease.release();
    }
}

/// The outcome, and whether the statement was cancelled; `None` if it would not stop.
async fn run(
    connection: &mut dyn Connection,
    statement: &Statement,
    sink: &Sink,
) -> Option<(Result<()>, bool)> {
    let cancel = connection.canceller();
    let mut running = pin!(connection.run(statement, sink));
    tokio::select! {
        result = &mut running => return Some((result, false)),
        () = sink.closed() => {}
    }
    if let Ok(result) = timeout(GRACE, &mut running).await {
        return Some((result, false));
    }
    for _ in 0..CANCEL_ATTEMPTS {
        timeout(CANCEL_INTERVAL * 20, cancel()).await.ok()?;
        if let Ok(result) = timeout(CANCEL_INTERVAL, &mut running).await {
            return Some((result, true));
        }
    }
    None
}
