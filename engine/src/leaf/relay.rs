//! Carries a statement's rows from its connection to its reader.
//!
//! While the statement is alone on the connection, the reader sets the pace. Once a sibling
//! waits, the rest is read at full speed: into memory while there is room, then to disk.

use std::sync::Arc;
use std::time::Instant;

use arrow::array::RecordBatch;
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics};
use datafusion::physical_plan::spill::spill_pool::{SpillPoolSink, spsc_channel};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ontolake_connectors::Batches;
use ontolake_connectors::sql::Statement;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::{Line, Tally, locked};

/// Batches that may be read before the reader asks for them.
const READ_AHEAD: usize = 2;
/// Where no limit is set, buffers go to disk once this much is reserved.
const DEFAULT_ROOM: usize = 1 << 30;
const SPILL_FILE_BYTES: usize = 128 << 20;

/// A permit or reservation is given back when the reader takes its batch.
enum Parcel {
    Paced(RecordBatch, OwnedSemaphorePermit),
    Buffered(RecordBatch, MemoryReservation),
    /// All the remaining batches.
    Spilled(SendableRecordBatchStream),
}

/// A statement's place in the queue of its connection.
struct Turn {
    line: Arc<Line>,
    tally: Tally,
    since: Instant,
}

impl Turn {
    fn record(&self, rows: usize) {
        let started = self.since.max(*locked(&self.line.free_since));
        self.tally.rows(rows, started.elapsed());
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        *locked(&self.line.free_since) = Instant::now();
        self.line.outstanding.send_modify(|count| *count -= 1);
    }
}

/// Dropping the stream cancels the statement.
pub(super) fn start(
    line: Arc<Line>,
    statement: Statement,
    tally: Tally,
    context: Arc<TaskContext>,
) -> BoxStream<'static, Result<RecordBatch>> {
    line.outstanding.send_modify(|count| *count += 1);
    let batches = line.session.query(statement);
    let turn = Turn { line, tally, since: Instant::now() };
    let (parcels, inbox) = mpsc::unbounded_channel();
    let task = SpawnedTask::spawn(async move { relay(batches, turn, &parcels, &context).await });
    let parcels =
        stream::try_unfold((inbox, task), async |(mut inbox, task)| match inbox.recv().await {
            Some(parcel) => Ok(Some((unpack(parcel), (inbox, task)))),
            None => task
                .join()
                .await
                .map_err(|error| DataFusionError::ExecutionJoin(error.into()))?
                .map(|()| None),
        });
    parcels.try_flatten().boxed()
}

fn unpack(parcel: Parcel) -> BoxStream<'static, Result<RecordBatch>> {
    match parcel {
        Parcel::Paced(batch, _permit) => stream::iter([Ok(batch)]).boxed(),
        Parcel::Buffered(batch, _reservation) => stream::iter([Ok(batch)]).boxed(),
        Parcel::Spilled(batches) => batches.boxed(),
    }
}

async fn relay(
    mut batches: Batches,
    turn: Turn,
    parcels: &mpsc::UnboundedSender<Parcel>,
    context: &TaskContext,
) -> Result<()> {
    let pace = Arc::new(Semaphore::new(READ_AHEAD));
    let mut outstanding = turn.line.outstanding.subscribe();
    let mut memory = None;
    let mut disk: Option<SpillPoolSink> = None;
    while let Some(batch) = batches.next().await {
        let batch = batch.map_err(|error| DataFusionError::External(error.into()))?;
        turn.record(batch.num_rows());
        if let Some(disk) = &disk {
            disk.push_batch(&batch)?;
            continue;
        }
        let permit = tokio::select! {
            biased;
            permit = pace.clone().acquire_owned() => permit.ok(),
            _ = outstanding.wait_for(|count| *count > 1) => None,
        };
        let parcel = if let Some(permit) = permit {
            Parcel::Paced(batch, permit)
        } else if let Some(reservation) = reserve(&mut memory, &batch, context) {
            Parcel::Buffered(batch, reservation)
        } else {
            let metrics = SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0);
            let files = SpillManager::new(context.runtime_env(), metrics, batch.schema());
            let (sink, rest) = spsc_channel(SPILL_FILE_BYTES, Arc::new(files));
            disk.insert(sink).push_batch(&batch)?;
            Parcel::Spilled(rest)
        };
        if parcels.send(parcel).is_err() {
            break;
        }
    }
    turn.record(0);
    Ok(())
}

/// Leaves half of the limit to operators that cannot spill.
fn reserve(
    memory: &mut Option<MemoryReservation>,
    batch: &RecordBatch,
    context: &TaskContext,
) -> Option<MemoryReservation> {
    let pool = context.memory_pool();
    let room = match pool.memory_limit() {
        MemoryLimit::Finite(limit) => limit / 2,
        _ => DEFAULT_ROOM,
    };
    let size = batch.get_array_memory_size();
    let consumer = || MemoryConsumer::new("rows of a source").with_can_spill(true).register(pool);
    let reservation = memory.get_or_insert_with(consumer).new_empty();
    (size == 0 || pool.reserved() + size <= room && reservation.try_grow(size).is_ok())
        .then_some(reservation)
}
