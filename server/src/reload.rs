//! Decides when the project is loaded again.

use std::time::{Duration, Instant};

use ontolake_engine::{Graph, internal};

use crate::loader::{LoadedProject, ProjectLoader, Status};
use crate::running::Failure;

const WATCH_INTERVAL: Duration = Duration::from_millis(250);
/// A load that has failed is tried again after this pause, since it may need something that is not
/// watched, such as a table that does not exist yet or a server that is down.
const RETRY_PAUSE: Duration = Duration::from_secs(10);
/// The pause before a retry is at least this many times as long as the failed load took.
const RETRY_REST: u32 = 20;
/// How long a failed query waits to learn whether a source has changed.
const CHECK_TIMEOUT: Duration = Duration::from_secs(3);
/// How long queries wait for the new graph after a change that would fail them on the old one.
const RELOAD_TIMEOUT: Duration = Duration::from_secs(2);

impl Status {
    /// The time at which a source was found to have changed, if no load has begun since.
    fn pending_drift(&self) -> Option<Instant> {
        let since = internal::schema_status(&self.loaded.as_ref()?.graph).outdated_since?;
        self.attempt.as_ref().is_none_or(|attempt| attempt.start < since).then_some(since)
    }

    fn is_retry_due(&self) -> bool {
        self.attempt.as_ref().is_some_and(|attempt| {
            attempt.end.elapsed() >= RETRY_PAUSE.max((attempt.end - attempt.start) * RETRY_REST)
        })
    }
}

impl ProjectLoader {
    /// Reloads the project when a source's tables have changed. After a failed reload, or with
    /// `--dev`, it also reloads when a file has changed.
    pub async fn watch(&self, is_dev: bool) {
        loop {
            tokio::time::sleep(WATCH_INTERVAL).await;
            if self.is_loading() {
                continue;
            }
            let (is_due, files) = {
                let status = self.status();
                let has_failed = status.loaded.is_some() && status.error.is_some();
                let is_due =
                    status.pending_drift().is_some() || has_failed && status.is_retry_due();
                (is_due, if is_dev || has_failed { status.files.clone() } else { Vec::new() })
            };
            if is_due || files.iter().any(|file| file.has_changed()) {
                // An editor may be in the middle of writing.
                tokio::time::sleep(WATCH_INTERVAL / 5).await;
                let _ = self.reload().await;
            }
        }
    }

    /// Waits briefly for the load that a breaking change has just made necessary.
    pub async fn await_reload(&self) {
        let attempted = self.attempted.notified();
        let since = {
            let status = self.status();
            let breaks =
                |loaded: &LoadedProject| !internal::schema_status(&loaded.graph).changes.is_empty();
            status.pending_drift().filter(|_| status.loaded.as_deref().is_some_and(breaks))
        };
        if let Some(since) = since {
            let _ = tokio::time::timeout_at((since + RELOAD_TIMEOUT).into(), attempted).await;
        }
    }
}

/// Checks the sources after a query has failed, and adds what has changed to its message.
pub(crate) async fn explain(graph: &Graph, failure: &mut Failure) {
    // A slow check goes on in the background, and the query does not wait for it.
    let check = tokio::spawn(internal::check_schemas(graph));
    let _ = tokio::time::timeout(CHECK_TIMEOUT, check).await;
    for change in internal::schema_status(graph).changes {
        if !failure.message.contains(&change) {
            failure.message += &format!("\n  = note: {change}");
        }
    }
}
