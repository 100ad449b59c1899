//! Keeps a connection's task from waking another thread when it only wakes itself.
//!
//! hyper wakes its own task for each request that has a body. Tokio takes that for a yield, and
//! wakes an idle thread, which costs a short query as much as its own work in the server.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::task::{Context, Wake, Waker};

use futures::task::AtomicWaker;

const WAITING: u8 = 0;
const POLLED: u8 = 1;
const WOKEN_WHILE_POLLED: u8 = 2;

#[derive(Default)]
struct Relay {
    state: AtomicU8,
    task: AtomicWaker,
}

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        let note = |state| (state != WAITING).then_some(WOKEN_WHILE_POLLED);
        if self.state.fetch_update(Ordering::SeqCst, Ordering::SeqCst, note).is_err() {
            self.task.wake();
        }
    }
}

/// Runs `work`, and polls it again at once if it is woken during a poll. If that happens twice in a
/// row, the task yields as usual.
pub(crate) async fn absorbed<T>(work: impl Future<Output = T>) -> T {
    let (mut work, relay) = (pin!(work), Arc::new(Relay::default()));
    let waker = Waker::from(relay.clone());
    let poll = |cx: &mut Context<'_>| {
        relay.task.register(cx.waker());
        for _ in 0..2 {
            relay.state.store(POLLED, Ordering::SeqCst);
            let outcome = work.as_mut().poll(&mut Context::from_waker(&waker));
            if relay.state.swap(WAITING, Ordering::SeqCst) == POLLED || outcome.is_ready() {
                return outcome;
            }
        }
        cx.waker().wake_by_ref();
        std::task::Poll::Pending
    };
    std::future::poll_fn(poll).await
}

#[cfg(test)]
mod tests {
    use std::task::Poll;

    use futures::FutureExt;

    use super::*;

    fn wakes_itself(mut times: usize) -> impl Future<Output = ()> {
        std::future::poll_fn(move |cx| {
            let Some(left) = times.checked_sub(1) else { return Poll::Ready(()) };
            times = left;
            cx.waker().wake_by_ref();
            Poll::Pending
        })
    }

    #[tokio::test]
    async fn one_wake_is_absorbed_and_none_is_lost() {
        assert_eq!(
            [1, 2].map(|times| absorbed(wakes_itself(times)).now_or_never()),
            [Some(()), None]
        );
        absorbed(wakes_itself(7)).await;
        assert_eq!(absorbed(tokio::spawn(async { 7 })).await.unwrap(), 7);
    }
}
