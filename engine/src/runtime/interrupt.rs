//! Stops work in the middle of a batch, where dropping a future cannot.
//!
//! A kernel takes no context, so the thread that calls it keeps what it must watch for.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Context;
use std::time::{Duration, Instant};

use datafusion::common::exec_err;
use datafusion::error::Result;
use futures::{StreamExt, stream};

use super::batches::TURN;
use super::{Batches, cpu};

/// The longest that a query computes on a thread that serves sockets.
pub(super) const BRIEF: Duration = Duration::from_millis(5);
/// The clock is read after each of the first few rows, and then once in a stride.
const FIRST_ROWS: usize = 4;
const STRIDE: usize = 32;

/// A flag that is set when nobody waits for some work any longer.
#[derive(Clone, Debug, Default)]
pub(crate) struct Interrupt(Arc<AtomicBool>);

/// Sets the flag when it is dropped.
pub(super) struct InterruptOnDrop(pub Interrupt);

impl Drop for InterruptOnDrop {
    fn drop(&mut self) {
        let Interrupt(flag) = &self.0;
        flag.store(true, Ordering::Relaxed);
    }
}

#[derive(Clone)]
enum Watch {
    Nothing,
    Flag(Interrupt),
    Until(Instant),
}

thread_local! {
    static WATCH: RefCell<Watch> = const { RefCell::new(Watch::Nothing) };
}

impl Watch {
    fn check(&self) -> Result<()> {
        let is_over = match self {
            Watch::Nothing => false,
            Watch::Flag(interrupt) => interrupt.is_set(),
            Watch::Until(end) => Instant::now() >= *end,
        };
        if is_over { exec_err!("the query was stopped") } else { Ok(()) }
    }

    fn during<T>(self, work: impl FnOnce() -> T) -> T {
        struct Restore(Watch);
        impl Drop for Restore {
            fn drop(&mut self) {
                WATCH.set(std::mem::replace(&mut self.0, Watch::Nothing));
            }
        }
        let _outer = Restore(WATCH.replace(self));
        work()
    }
}

impl Interrupt {
    #[inline]
    fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Runs `work`, whose kernels fail once the flag is set.
    pub(super) fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        Watch::Flag(self.clone()).during(work)
    }

    /// As [`Interrupt::during`], for each poll of a stream.
    pub fn stream(self, mut rows: Batches) -> Batches {
        let next = move |cx: &mut Context<'_>| self.during(|| rows.poll_next_unpin(cx));
        stream::poll_fn(next).boxed()
    }
}

/// Runs `work`, or gives it up and returns `None` if its kernels take longer than [`BRIEF`].
pub(crate) fn briefly<T>(work: impl FnOnce() -> Result<T>) -> Option<Result<T>> {
    let end = Instant::now() + BRIEF;
    let outcome = Watch::Until(end).during(work);
    (outcome.is_ok() || Instant::now() < end).then_some(outcome)
}

/// Fails if the work of this thread is to stop.
pub(crate) fn check() -> Result<()> {
    WATCH.with_borrow(Watch::check)
}

/// A loop whose rows may each be slow. It can be stopped between any two of them, and if it takes
/// long it lets the pool's other tasks go on without it.
#[inline]
pub(crate) fn for_each_row(rows: usize, mut step: impl FnMut(usize) -> Result<()>) -> Result<()> {
    let watch = WATCH.with_borrow(Watch::clone);
    let mut next = one_turn(&watch, 0..rows, &mut step)?;
    if next == rows {
        return Ok(());
    }
    cpu::in_turns(|| {
        next = one_turn(&watch, next..rows, &mut step)?;
        Ok(next < rows)
    })
}

/// Gives the first row that is left after a [`TURN`].
#[inline]
fn one_turn(
    watch: &Watch,
    rows: Range<usize>,
    step: &mut impl FnMut(usize) -> Result<()>,
) -> Result<usize> {
    let (started, Range { start, end }) = (Instant::now(), rows);
    for row in start..end {
        let done = row - start;
        let is_set = matches!(watch, Watch::Flag(interrupt) if interrupt.is_set());
        if is_set || done <= FIRST_ROWS || done.is_multiple_of(STRIDE) {
            watch.check()?;
            if done > 0 && started.elapsed() > TURN {
                return Ok(row);
            }
        }
        step(row)?;
    }
    Ok(end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_stops_at_the_row_after_its_interrupt() {
        let interrupt = Interrupt::default();
        let (mut guard, mut last) = (Some(InterruptOnDrop(interrupt.clone())), 0);
        let outcome = interrupt.during(|| {
            for_each_row(1000, |row| {
                last = row;
                drop(guard.take_if(|_| row == 100));
                Ok(())
            })
        });
        assert_eq!((outcome.is_err(), last), (true, 100));
        check().unwrap();
    }

    #[test]
    fn endless_work_is_given_up_and_a_result_is_kept() {
        assert!(briefly(|| for_each_row(usize::MAX, |_| Ok(()))).is_none());
        assert_eq!(briefly(|| Ok(7)).unwrap().unwrap(), 7);
    }

    #[tokio::test]
    async fn endless_loops_leave_the_pool_to_others_and_end_with_their_futures() {
        let (alive, mut ended) = tokio::sync::mpsc::channel::<()>(1);
        let endless = |_| {
            let alive = alive.clone();
            cpu::run(async move {
                let _alive = alive;
                for_each_row(usize::MAX, |_| Ok(()))
            })
        };
        let endless = futures::future::join_all((0..=cpu::threads()).map(endless));
        tokio::select! {
            biased;
            _ = endless => unreachable!(),
            other = cpu::run(async { 7 }) => assert_eq!(other.unwrap(), 7),
        }
        drop(alive);
        assert!(ended.recv().await.is_none());
    }
}
