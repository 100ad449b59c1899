//! Buffers rows that wait for their reader: in memory while there is room, then on disk.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics};
use datafusion::physical_plan::spill::spill_pool::{SpillPoolSink, spsc_channel};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::{OwnedSemaphorePermit, mpsc};

use super::{Batches, memory};

/// Buffers go to disk once this much is reserved, or a quarter of the limit.
const MOST_ROOM: usize = 1 << 30;
const FILE_BYTES: usize = 128 << 20;

/// Opens a queue of temporary files, deleted as they are read. It ends when the sink is dropped.
pub(crate) fn files(context: &TaskContext, schema: SchemaRef) -> (SpillPoolSink, Batches) {
    let metrics = SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0);
    let manager = SpillManager::new(context.runtime_env(), metrics, schema);
    let (sink, rows) = spsc_channel(FILE_BYTES, Arc::new(manager));
    (sink, rows.boxed())
}

/// An entry of the queue. Its permit or reservation is released when the reader takes it.
enum QueueEntry {
    Paced(RecordBatch, OwnedSemaphorePermit),
    Buffered(RecordBatch, MemoryReservation),
    /// All the remaining batches, which are read from disk.
    Spilled(Batches),
}

pub(crate) struct Buffer {
    parcels: mpsc::UnboundedSender<QueueEntry>,
    context: Arc<TaskContext>,
    memory: Option<MemoryReservation>,
    disk: Option<SpillPoolSink>,
}

impl Buffer {
    /// Returns the rows that `fill` pushes. Its task starts now, and ends when they are dropped.
    pub fn filled<F: Future<Output = Result<()>> + Send + 'static>(
        context: Arc<TaskContext>,
        fill: impl FnOnce(Buffer) -> F,
    ) -> Batches {
        let (parcels, inbox) = mpsc::unbounded_channel();
        let task = SpawnedTask::spawn(fill(Buffer { parcels, context, memory: None, disk: None }));
        let parcels = stream::try_unfold((inbox, task), async |(mut inbox, task)| {
            let Some(parcel) = inbox.recv().await else {
                let ended = task.join().await;
                return ended
                    .map_err(|it| DataFusionError::ExecutionJoin(it.into()))?
                    .map(|()| None);
            };
            let batches = match parcel {
                QueueEntry::Paced(batch, _permit) => stream::iter([Ok(batch)]).boxed(),
                QueueEntry::Buffered(batch, _reservation) => stream::iter([Ok(batch)]).boxed(),
                QueueEntry::Spilled(batches) => batches,
            };
            Ok(Some((batches, (inbox, task))))
        });
        parcels.try_flatten().boxed()
    }

    /// Adds a batch. One that comes with a `permit` is not counted as memory.
    pub fn push(&mut self, batch: RecordBatch, permit: Option<OwnedSemaphorePermit>) -> Result<()> {
        if let Some(disk) = &self.disk {
            return disk.push_batch(&batch);
        }
        let parcel = if let Some(permit) = permit {
            QueueEntry::Paced(batch, permit)
        } else if let Some(reservation) = self.reserve(batch.get_array_memory_size()) {
            QueueEntry::Buffered(batch, reservation)
        } else {
            let (sink, rest) = files(&self.context, batch.schema());
            self.disk.insert(sink).push_batch(&batch)?;
            QueueEntry::Spilled(rest)
        };
        let _ = self.parcels.send(parcel);
        Ok(())
    }

    fn reserve(&mut self, size: usize) -> Option<MemoryReservation> {
        let pool = self.context.memory_pool();
        let room = MOST_ROOM.min(memory::limit(&self.context.runtime_env()) / 4);
        let consumer =
            || MemoryConsumer::new("rows of a source").with_can_spill(true).register(pool);
        let reservation = self.memory.get_or_insert_with(consumer).new_empty();
        (size == 0 || pool.reserved() + size <= room && reservation.try_grow(size).is_ok())
            .then_some(reservation)
    }
}
