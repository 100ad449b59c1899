//! Translations of recent queries.
//!
//! What is kept is the optimised IQ, which takes most of the time. It holds no data and no
//! connection, so a query that is answered from here still reads its sources anew.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use indexmap::IndexMap;
use ontolake_sparql::Compiled;

use crate::error::Result;
use crate::project::{Context, Query};

const ENTRIES: usize = 256;
/// A longer query carries data, and is seldom asked twice.
const LONGEST_TEXT: usize = 32 << 10;

/// In the order of their last use.
type Entries = IndexMap<(String, Context), Arc<Compiled>>;

#[derive(Default)]
pub(crate) struct Cache {
    entries: Mutex<Entries>,
    hits: AtomicU64,
    misses: AtomicU64,
}

impl Cache {
    /// `translate` also tells whether its result would be the same later.
    pub fn get(
        &self,
        query: &Query,
        translate: impl FnOnce() -> Result<(Compiled, bool)>,
    ) -> Result<Arc<Compiled>> {
        let key = (query.file.text.clone(), query.context.clone());
        let mut entries = self.entries();
        if let Some(compiled) = entries.shift_remove(&key) {
            self.hits.fetch_add(1, Ordering::Relaxed);
            entries.insert(key, compiled.clone());
            return Ok(compiled);
        }
        drop(entries);
        self.misses.fetch_add(1, Ordering::Relaxed);
        let (compiled, lasts) = translate()?;
        let compiled = Arc::new(compiled);
        if lasts && key.0.len() <= LONGEST_TEXT {
            let mut entries = self.entries();
            entries.insert(key, compiled.clone());
            if entries.len() > ENTRIES {
                entries.shift_remove_index(0);
            }
        }
        Ok(compiled)
    }

    /// Hits and misses so far.
    pub fn counts(&self) -> (u64, u64) {
        (self.hits.load(Ordering::Relaxed), self.misses.load(Ordering::Relaxed))
    }

    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
