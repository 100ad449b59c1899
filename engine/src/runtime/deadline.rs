//! Stops a query that runs for longer than `limits.timeout`.

use std::time::{Duration, Instant};

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ontolake_catalog::diagnostic::Diagnostic;

use crate::error::{Error, ErrorKind, Result};

/// The time by which a query must have ended, and the limit that this comes from.
#[derive(Clone, Copy)]
pub(crate) struct Deadline(Option<(Instant, Duration)>);

impl Deadline {
    pub fn after(limit: Option<Duration>) -> Deadline {
        Deadline(limit.and_then(|limit| Some((Instant::now().checked_add(limit)?, limit))))
    }

    pub async fn wait<T>(self, work: impl Future<Output = T>) -> Result<T> {
        let Some((end, limit)) = self.0 else { return Ok(work.await) };
        // The time is checked first, because work that is always ready would never meet the timer.
        let done = if Instant::now() < end {
            tokio::time::timeout_at(end.into(), work).await.ok()
        } else {
            None
        };
        done.ok_or_else(|| {
            let error = Diagnostic::error(format!("the query was stopped after {limit:?}"));
            Error::new(ErrorKind::Timeout, error.hint("raise `limits.timeout`"))
        })
    }

    /// Applies the deadline to a stream, which is dropped at its end or its first error.
    pub fn watch<T: Send + 'static>(
        self,
        batches: BoxStream<'static, Result<T>>,
    ) -> BoxStream<'static, Result<T>> {
        let next = move |mut batches: BoxStream<'static, Result<T>>| async move {
            Ok(self.wait(batches.try_next()).await??.map(|batch| (batch, batches)))
        };
        stream::try_unfold(batches, next).fuse().boxed()
    }
}
