//! Measures the rows and the time of each operator, for `explain --analyze`.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::{Duration, Instant};

use futures::{StreamExt, stream};

use super::{Batches, locked};

thread_local! {
    /// The time that the inputs of the operator being polled have taken in this poll.
    static IN_INPUTS: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// The measurements of one operator in one run, summed over its partitions.
#[derive(Debug, Default)]
pub(crate) struct OperatorMetrics {
    pub description: String,
    pub estimated_rows: f64,
    rows: AtomicU64,
    nanoseconds: AtomicU64,
    inputs: Mutex<Vec<Arc<OperatorMetrics>>>,
}

impl OperatorMetrics {
    /// Adds an input. Operators that plan while they run add theirs as they go.
    pub fn input(&self, description: String, estimated_rows: f64) -> Arc<OperatorMetrics> {
        let input = OperatorMetrics { description, estimated_rows, ..OperatorMetrics::default() };
        locked(&self.inputs).push_mut(Arc::new(input)).clone()
    }

    pub fn inputs(&self) -> Vec<Arc<OperatorMetrics>> {
        locked(&self.inputs).clone()
    }

    pub fn rows(&self) -> u64 {
        self.rows.load(Ordering::Relaxed)
    }

    /// Returns the time spent computing, without that of the inputs and without waiting.
    pub fn elapsed(&self) -> Duration {
        Duration::from_nanos(self.nanoseconds.load(Ordering::Relaxed))
    }

    /// Counts the time of one step of the operator, and its rows if they are the operator's output.
    pub fn measure(self: Arc<Self>, mut rows: Batches, is_output: bool) -> Batches {
        let next = move |cx: &mut std::task::Context<'_>| {
            let (outer, started) = (IN_INPUTS.take(), Instant::now());
            let next = rows.poll_next_unpin(cx);
            let whole = started.elapsed();
            let own = whole.saturating_sub(IN_INPUTS.replace(outer + whole));
            self.nanoseconds.fetch_add(own.as_nanos() as u64, Ordering::Relaxed);
            if let (Poll::Ready(Some(Ok(batch))), true) = (&next, is_output) {
                self.rows.fetch_add(batch.num_rows() as u64, Ordering::Relaxed);
            }
            next
        };
        stream::poll_fn(next).boxed()
    }
}
