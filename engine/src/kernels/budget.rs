//! Limits the time and the memory that the expressions of one batch may take.
//!
//! A query is usually stopped between two batches, by dropping its stream. One batch of regular
//! expressions can take minutes, so the slow kernels also ask their budget between rows.

use std::cell::Cell;
use std::ops::Range;
use std::time::Instant;

use datafusion::common::{exec_err, resources_err};
use datafusion::error::Result;
use ontolake_sparql::Cancellation;
use ontolake_sparql::eval::{LONGEST_TEXT, too_long};

use crate::runtime::{TIME_SLICE, cpu};

/// The bytes of text that may be computed for a batch, unless the caller allows fewer.
const MOST_TEXT_BYTES: usize = 1 << 30;
/// The clock is read after each of this many first rows, and then once in `STRIDE` rows.
const FIRST_ROWS: usize = 4;
const STRIDE: usize = 32;

pub struct Budget {
    cancellation: Cancellation,
    deadline: Option<Instant>,
    text_bytes: Cell<usize>,
}

impl Default for Budget {
    fn default() -> Budget {
        Budget::new(Cancellation::default())
    }
}

impl Budget {
    pub fn new(cancellation: Cancellation) -> Budget {
        Budget { cancellation, deadline: None, text_bytes: MOST_TEXT_BYTES.into() }
    }

    /// Makes the work fail for lack of memory once it has computed more text than this.
    pub fn with_text_bytes(self, bytes: usize) -> Budget {
        Budget { text_bytes: bytes.into(), ..self }
    }

    pub fn with_deadline(self, deadline: Option<Instant>) -> Budget {
        Budget { deadline, ..self }
    }

    /// Fails if the work is to stop.
    pub fn check(&self) -> Result<()> {
        let is_late = self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        if is_late || self.cancellation.is_cancelled() {
            return exec_err!("the query was stopped");
        }
        Ok(())
    }

    /// Returns the length beyond which the next text need not be computed, since it would fail.
    pub(super) fn longest_text(&self) -> usize {
        self.text_bytes.get().min(LONGEST_TEXT)
    }

    /// Counts one computed text, and fails if it or the whole batch is too long.
    #[inline]
    pub(super) fn spend(&self, bytes: usize) -> Result<()> {
        match self.text_bytes.get().checked_sub(bytes) {
            _ if bytes > LONGEST_TEXT => exec_err!("{}", too_long()),
            None => resources_err!("an expression computes too much text for one batch of rows"),
            Some(left) => {
                self.text_bytes.set(left);
                Ok(())
            }
        }
    }

    /// Runs a loop whose rows may each be slow. It can be stopped between any two of them, and if
    /// it takes long it lets the pool's other tasks go on without it.
    #[inline]
    pub fn for_each_row(
        &self,
        rows: usize,
        mut step: impl FnMut(usize) -> Result<()>,
    ) -> Result<()> {
        let mut next = self.one_turn(0..rows, &mut step)?;
        if next == rows {
            return Ok(());
        }
        cpu::in_turns(|| {
            next = self.one_turn(next..rows, &mut step)?;
            Ok(next < rows)
        })
    }

    /// Runs `step` for one [`TIME_SLICE`], and gives the first row that is left.
    #[inline]
    fn one_turn(
        &self,
        rows: Range<usize>,
        step: &mut impl FnMut(usize) -> Result<()>,
    ) -> Result<usize> {
        let (started, Range { start, end }) = (Instant::now(), rows);
        for row in start..end {
            let done = row - start;
            if self.cancellation.is_cancelled() || done <= FIRST_ROWS || done.is_multiple_of(STRIDE)
            {
                self.check()?;
                if done > 0 && started.elapsed() > TIME_SLICE {
                    return Ok(row);
                }
            }
            step(row)?;
        }
        Ok(end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_stops_at_the_row_after_its_cancellation() {
        let (cancellation, guard) = Cancellation::new();
        let (mut guard, mut last) = (Some(guard), 0);
        let outcome = Budget::new(cancellation).for_each_row(1000, |row| {
            last = row;
            drop(guard.take_if(|_| row == 100));
            Ok(())
        });
        assert_eq!((outcome.is_err(), last), (true, 100));
    }

    #[test]
    fn an_endless_loop_ends_at_its_deadline() {
        let budget = Budget::default().with_deadline(Some(Instant::now() + cpu::BRIEF));
        budget.for_each_row(usize::MAX, |_| Ok(())).unwrap_err();
    }

    #[tokio::test]
    async fn endless_loops_leave_the_pool_to_others_and_end_when_they_are_cancelled() {
        let (alive, mut ended) = tokio::sync::mpsc::channel::<()>(1);
        let (cancellation, guard) = Cancellation::new();
        let endless = |_| {
            let (alive, cancellation) = (alive.clone(), cancellation.clone());
            cpu::run(async move {
                let _alive = alive;
                Budget::new(cancellation).for_each_row(usize::MAX, |_| Ok(()))
            })
        };
        let endless = futures::future::join_all((0..=cpu::threads()).map(endless));
        tokio::select! {
            biased;
            _ = endless => unreachable!(),
            other = cpu::run(async { 7 }) => assert_eq!(other.unwrap(), 7),
        }
        drop((alive, guard));
        assert!(ended.recv().await.is_none());
    }
}
