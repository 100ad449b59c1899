//! Carries a statement's rows from its connection to its reader.
//!
//! While the statement is alone on the connection, the reader sets the pace. Once another statement
//! waits, the rest is read at full speed: into memory while there is room, then to disk.

use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use arrow::array::RecordBatch;
use datafusion::error::DataFusionError;
use datafusion::execution::TaskContext;
use futures::{StreamExt, stream};
use ontolake_connectors::sql::Statement;
use tokio::sync::Semaphore;

use super::HeldConnection;
use crate::runtime::spill::Buffer;
use crate::runtime::{Batches, ScanMetrics, locked};

/// This many batches may be read before the reader asks for them.
const READ_AHEAD: usize = 2;

/// A place in the queue of a connection.
pub(in crate::sources) struct QueueSlot {
    connection: Arc<HeldConnection>,
    since: Instant,
}

impl QueueSlot {
    pub fn take(connection: Arc<HeldConnection>) -> QueueSlot {
        connection.outstanding.send_modify(|count| *count += 1);
        QueueSlot { connection, since: Instant::now() }
    }

    fn record(&self, metrics: &ScanMetrics, rows: usize) {
        let started = self.since.max(*locked(&self.connection.free_since));
        metrics.rows(rows, started.elapsed());
    }
}

impl Drop for QueueSlot {
    fn drop(&mut self) {
        *locked(&self.connection.free_since) = Instant::now();
        self.connection.outstanding.send_modify(|count| *count -= 1);
    }
}

/// Works like [`start`] for the only statement of a connection, which needs no task to make way.
pub(in crate::sources) fn start_alone(
    connection: &HeldConnection,
    statement: Statement,
    metrics: ScanMetrics,
) -> Batches {
    let (mut batches, started) = (connection.session.query(statement), Instant::now());
    let next = move |cx: &mut Context<'_>| {
        let next = ready!(batches.poll_next_unpin(cx));
        let rows = next.iter().flatten().map(RecordBatch::num_rows).sum();
        metrics.rows(rows, started.elapsed());
        Poll::Ready(next.map(|it| it.map_err(|error| DataFusionError::External(error.into()))))
    };
    stream::poll_fn(next).boxed()
}

/// Sends a statement and returns its rows. Dropping the stream cancels the statement.
pub(in crate::sources) fn start(
    connection: Arc<HeldConnection>,
    statement: Statement,
    metrics: ScanMetrics,
    context: Arc<TaskContext>,
) -> Batches {
    let turn = QueueSlot::take(connection);
    let mut batches = turn.connection.session.query(statement);
    Buffer::filled(context, async move |mut buffer| {
        let pace = Arc::new(Semaphore::new(READ_AHEAD));
        let mut outstanding = turn.connection.outstanding.subscribe();
        while let Some(batch) = batches.next().await {
            let batch = batch.map_err(|error| DataFusionError::External(error.into()))?;
            turn.record(&metrics, batch.num_rows());
            let permit = tokio::select! {
                biased;
                permit = pace.clone().acquire_owned() => permit.ok(),
                _ = outstanding.wait_for(|count| *count > 1) => None,
            };
            buffer.push(batch, permit)?;
        }
        turn.record(&metrics, 0);
        Ok(())
    })
}
