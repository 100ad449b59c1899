//! Runs a query to its end without its reader, when the reader has stalled and others wait for
//! what the query holds. The rows go to a [`Buffer`], where the reader finds them.

use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use datafusion::error::DataFusionError;
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, stream};

use super::spill::Buffer;
use super::{Batches, locked};

/// A reader has stalled if it asks for no batch in this time.
const STALL: Duration = Duration::from_millis(250);
/// An answer is watched once it has given this many batches, so a small one needs no task.
const WATCHED_FROM: usize = 2;

struct Shared {
    rows: Batches,
    was_asked: bool,
    /// The reader's waker, which is set while the reader waits for `rows`.
    reader: Option<Waker>,
}

/// Drains `rows` if their reader stalls while `is_awaited` says that another query waits. Neither
/// `is_awaited` nor `context` may keep the query's connections alive.
pub(crate) fn drained_if_stalled(
    rows: Batches,
    context: Arc<TaskContext>,
    is_awaited: impl Fn() -> bool + Send + 'static,
) -> Batches {
    let shared = Arc::new(Mutex::new(Shared { rows, was_asked: false, reader: None }));
    let (mut given, mut unwatched) = (0, Some((context, is_awaited)));
    let next = move |cx: &mut Context<'_>| {
        let mut own = locked(&shared);
        let next = own.rows.poll_next_unpin(cx);
        own.was_asked = true;
        own.reader = next.is_pending().then(|| cx.waker().clone());
        given += usize::from(matches!(next, Poll::Ready(Some(Ok(_)))));
        if let Some((context, is_awaited)) = unwatched.take_if(|_| given >= WATCHED_FROM) {
            tokio::spawn(watch(Arc::downgrade(&shared), context, is_awaited));
        }
        next
    };
    stream::poll_fn(next).boxed()
}

/// Watches for a stalled reader, until the rows are dropped or it has started to drain them.
async fn watch(
    shared: Weak<Mutex<Shared>>,
    context: Arc<TaskContext>,
    is_awaited: impl Fn() -> bool,
) {
    loop {
        tokio::time::sleep(STALL).await;
        let Some(alive) = shared.upgrade() else { return };
        // A reader that holds the lock has not stalled.
        let Ok(mut own) = alive.try_lock() else { continue };
        if !std::mem::take(&mut own.was_asked) && is_awaited() {
            return own.drain(context);
        }
    }
}

impl Shared {
    fn drain(&mut self, context: Arc<TaskContext>) {
        let mut rows = std::mem::replace(&mut self.rows, stream::empty().boxed());
        self.rows = Buffer::filled(context, move |mut buffer: Buffer| async move {
            while let Some(batch) = rows.try_next().await? {
                buffer.push(batch, None)?;
            }
            Ok::<(), DataFusionError>(())
        });
        if let Some(reader) = self.reader.take() {
            reader.wake();
        }
    }
}
