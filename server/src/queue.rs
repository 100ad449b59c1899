//! Limits how many queries run at once (`limits.queries`) and how many wait (`limits.queue`).

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ontolake_engine::internal::{Limits, past};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::running::{Cause, Failure};

/// A queue that admits queries in the order in which they came.
pub(crate) struct AdmissionQueue {
    pub limits: Limits,
    places: Arc<Semaphore>,
    waiting: AtomicUsize,
}

struct Waiting<'a>(&'a AtomicUsize);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl AdmissionQueue {
    pub fn new(limits: Limits) -> AdmissionQueue {
        let places = Arc::new(Semaphore::new(limits.queries.min(Semaphore::MAX_PERMITS)));
        AdmissionQueue { limits, places, waiting: AtomicUsize::new(0) }
    }

    pub fn waiting(&self) -> usize {
        self.waiting.load(Ordering::Relaxed)
    }

    pub async fn enter(&self) -> Result<OwnedSemaphorePermit, Failure> {
        if let Ok(place) = self.places.clone().try_acquire_owned() {
            return Ok(place);
        }
        let Limits { queries, queue, wait, .. } = self.limits;
        let (ahead, _waiting) =
            (self.waiting.fetch_add(1, Ordering::Relaxed), Waiting(&self.waiting));
        let (key, what) = if ahead >= queue {
            ("queue", format!("more than {queue} would wait"))
        } else if let Ok(Ok(place)) =
            tokio::time::timeout(wait, self.places.clone().acquire_owned()).await
        {
            return Ok(place);
        } else {
            ("wait", format!("this one has waited {wait:?}"))
        };
        let what =
            format_args!("the server runs all {queries} of its `limits.queries`, and {what}");
        Err(Failure::new(Cause::Busy, past(key, what)))
    }
}
