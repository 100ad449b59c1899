//! The channel through which a driver hands a statement's rows to their reader.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use arrow::array::RecordBatch;
use tokio::sync::mpsc;
use tokio::time::sleep;

/// How often [`Sink::silent`] looks for progress within its time limit.
const CHECKS_PER_LIMIT: u32 = 4;

/// The channel into which a driver puts a statement's rows.
#[derive(Clone)]
pub(crate) struct Sink {
    batches: mpsc::Sender<RecordBatch>,
    sent: Arc<AtomicU64>,
}

impl Sink {
    pub fn new(batches: mpsc::Sender<RecordBatch>) -> Sink {
        Sink { batches, sent: Arc::default() }
    }

    /// Sends a batch, and tells whether the reader wants more.
    pub async fn send(&self, batch: RecordBatch) -> bool {
        self.sent.fetch_add(1, Ordering::Relaxed);
        self.batches.send(batch).await.is_ok()
    }

    pub fn blocking_send(&self, batch: RecordBatch) -> bool {
        self.sent.fetch_add(1, Ordering::Relaxed);
        self.batches.blocking_send(batch).is_ok()
    }

    pub fn is_closed(&self) -> bool {
        self.batches.is_closed()
    }

    pub async fn closed(&self) {
        self.batches.closed().await;
    }

    pub fn sent(&self) -> u64 {
        self.sent.load(Ordering::Relaxed)
    }

    /// Returns once nothing has been sent for `limit`, although there was room all along.
    pub async fn silent(&self, limit: Duration) {
        let mut quiet = 0;
        while quiet < CHECKS_PER_LIMIT {
            let (sent, has_room) = (self.sent(), self.batches.capacity() > 0);
            sleep(limit / CHECKS_PER_LIMIT).await;
            quiet = if has_room && self.sent() == sent { quiet + 1 } else { 0 };
        }
    }
}
