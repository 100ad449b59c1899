//! Caches the translations of recent queries.
//!
//! An entry holds the optimised IQ and its plan. Neither holds data or a connection, so a query
//! that is found in the cache still reads its sources anew.

use std::num::NonZero;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use lru::LruCache;
use ontolake_sparql::{Compiled, QueryWarning};

use super::prepared::Reusable;
use super::text::{Context, Query};
use crate::error::Result;
use crate::runtime::locked;

/// A longer query is not cached, because it carries data and is seldom asked twice.
const LONGEST_TEXT: usize = 32 << 10;

pub(super) struct Translation {
    pub compiled: Arc<Compiled>,
    pub warnings: Vec<QueryWarning>,
    /// The time that finding the warnings took.
    pub warning_time: Duration,
    pub plan: OnceLock<Reusable>,
}

/// The number of times that a query's translation was in the cache, and that it was not.
#[derive(Clone, Copy, Debug, Default)]
pub struct CacheCounts {
    pub hits: u64,
    pub misses: u64,
}

type Key = (String, Context);

pub(crate) struct Cache {
    /// This is `None` if the project has turned the cache off.
    entries: Option<Mutex<LruCache<Key, Arc<Translation>>>>,
    hits: AtomicU64,
    misses: AtomicU64,
}

impl Cache {
    pub fn new(capacity: usize) -> Cache {
        // An unbounded cache allocates nothing ahead, however large the setting is.
        let entries = NonZero::new(capacity).map(|capacity| {
            let mut entries = LruCache::unbounded();
            entries.resize(capacity);
            Mutex::new(entries)
        });
        Cache { entries, hits: 0.into(), misses: 0.into() }
    }

    pub(super) fn find(&self, query: &Query) -> Option<Arc<Translation>> {
        let key = key(query)?;
        let found = locked(self.entries.as_ref()?).get(&key)?.clone();
        self.hits.fetch_add(1, Ordering::Relaxed);
        Some(found)
    }

    /// Translates a query that was not found. `translate` also tells whether its result would be
    /// the same later.
    pub(super) fn add(
        &self,
        query: &Query,
        translate: impl FnOnce() -> Result<(Translation, bool)>,
    ) -> Result<Arc<Translation>> {
        self.misses.fetch_add(1, Ordering::Relaxed);
        let (translation, lasts) = translate()?;
        let translation = Arc::new(translation);
        if let Some((entries, key)) = self.entries.as_ref().zip(key(query)).filter(|_| lasts) {
            // The evicted entry may be large, so it is dropped after the lock is released.
            let _evicted = locked(entries).push(key, translation.clone());
        }
        Ok(translation)
    }

    pub fn counts(&self) -> CacheCounts {
        let [hits, misses] = [&self.hits, &self.misses].map(|it| it.load(Ordering::Relaxed));
        CacheCounts { hits, misses }
    }
}

fn key(query: &Query) -> Option<Key> {
    (query.file.text.len() <= LONGEST_TEXT)
        .then(|| (query.file.text.clone(), query.context.clone()))
}
