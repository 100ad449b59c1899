//! Translations of recent queries.
//!
//! What is kept is the optimised IQ and its plan. Neither holds data or a
//! connection, so a query that is answered from here still reads its sources anew.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use indexmap::IndexMap;
use ontolake_sparql::Compiled;

use crate::error::Result;
use crate::prepared::Reusable;
use crate::project::{Context, Query};

/// A longer query carries data, and is seldom asked twice.
const LONGEST_TEXT: usize = 32 << 10;

pub(crate) struct Translation {
    pub compiled: Arc<Compiled>,
    pub plan: OnceLock<Reusable>,
}

/// In the order of their last use.
type Entries = IndexMap<(String, Context), Arc<Translation>>;

pub(crate) struct Cache {
    entries: Mutex<Entries>,
    room: usize,
    hits: AtomicU64,
    misses: AtomicU64,
}

impl Cache {
    pub fn new(room: usize) -> Cache {
        Cache { entries: Mutex::default(), room, hits: 0.into(), misses: 0.into() }
    }

    pub fn find(&self, query: &Query) -> Option<Arc<Translation>> {
        let key = self.key(query)?;
        let mut entries = self.entries();
        let (place, last) = (entries.get_index_of(&key)?, entries.len() - 1);
        entries.move_index(place, last);
        self.hits.fetch_add(1, Ordering::Relaxed);
        Some(entries[last].clone())
    }

    /// For a query that was not found. `translate` also tells whether its result would be the
    /// same later.
    pub fn add(
        &self,
        query: &Query,
        translate: impl FnOnce() -> Result<(Compiled, bool)>,
    ) -> Result<Arc<Translation>> {
        self.misses.fetch_add(1, Ordering::Relaxed);
        let (compiled, lasts) = translate()?;
        let translation =
            Arc::new(Translation { compiled: compiled.into(), plan: OnceLock::new() });
        if let Some(key) = self.key(query).filter(|_| lasts) {
            let mut entries = self.entries();
            entries.insert(key, translation.clone());
            if entries.len() > self.room {
                entries.shift_remove_index(0);
            }
        }
        Ok(translation)
    }

    /// Hits and misses so far.
    pub fn counts(&self) -> (u64, u64) {
        (self.hits.load(Ordering::Relaxed), self.misses.load(Ordering::Relaxed))
    }

    fn key(&self, query: &Query) -> Option<(String, Context)> {
        let is_kept = self.room > 0 && query.file.text.len() <= LONGEST_TEXT;
        is_kept.then(|| (query.file.text.clone(), query.context.clone()))
    }

    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
