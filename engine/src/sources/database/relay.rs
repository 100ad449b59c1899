//! Carries a statement's rows from its connection to its reader.
//!
//! While the statement is alone on the connection, the reader sets the pace. Once a sibling
//! waits, the rest is read at full speed: into memory while there is room, then to disk.

use std::sync::Arc;
use std::time::Instant;

use datafusion::error::DataFusionError;
use datafusion::execution::TaskContext;
use futures::StreamExt;
use ontolake_connectors::sql::Statement;
use tokio::sync::Semaphore;

use super::Line;
use crate::runtime::spill::Buffer;
use crate::runtime::{Batches, Tally, locked};

/// Batches that may be read before the reader asks for them.
const READ_AHEAD: usize = 2;

/// A place in the queue of a connection.
pub(in crate::sources) struct Turn {
    line: Arc<Line>,
    since: Instant,
}

impl Turn {
    pub fn take(line: Arc<Line>) -> Turn {
        line.outstanding.send_modify(|count| *count += 1);
        Turn { line, since: Instant::now() }
    }

    fn record(&self, tally: &Tally, rows: usize) {
        let started = self.since.max(*locked(&self.line.free_since));
        tally.rows(rows, started.elapsed());
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        *locked(&self.line.free_since) = Instant::now();
        self.line.outstanding.send_modify(|count| *count -= 1);
    }
}

/// Dropping the stream cancels the statement.
pub(in crate::sources) fn start(
    line: Arc<Line>,
    statement: Statement,
    tally: Tally,
    context: Arc<TaskContext>,
) -> Batches {
    let turn = Turn::take(line);
    let mut batches = turn.line.session.query(statement);
    Buffer::filled(context, async move |mut buffer| {
        let pace = Arc::new(Semaphore::new(READ_AHEAD));
        let mut outstanding = turn.line.outstanding.subscribe();
        while let Some(batch) = batches.next().await {
            let batch = batch.map_err(|error| DataFusionError::External(error.into()))?;
            turn.record(&tally, batch.num_rows());
            let permit = tokio::select! {
                biased;
                permit = pace.clone().acquire_owned() => permit.ok(),
                _ = outstanding.wait_for(|count| *count > 1) => None,
            };
            buffer.push(batch, permit)?;
        }
        turn.record(&tally, 0);
        Ok(())
    })
}
