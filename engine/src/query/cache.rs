//! Caches the translations of recent queries.
//!
//! An entry holds the optimised IQ and its plan. Neither holds data or a connection, so a query
//! that is found in the cache still reads its sources anew.
//!
//! A translation that has a user's name or roles in it is kept apart, under that user. There may
//! be thousands of users, so those entries are bounded only by their size, and not by their number.

use std::hash::Hash;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use lru::LruCache;
use ontolake_catalog::user::User;
use ontolake_sparql::{Compiled, QueryWarning};

use super::access::Audience;
use super::prepared::Reusable;
use super::text::{Context, Query};
use super::trace::Summary;
use crate::error::Result;
use crate::runtime::locked;

/// A longer query is not cached, because it carries data and is seldom asked twice.
const LONGEST_TEXT: usize = 32 << 10;
/// Personal entries may have this [weight] together, for each query that `planner.cache` counts.
const WEIGHT_PER_QUERY: usize = 128;
/// Each of the two kinds of entries may have one unit of weight for this many bytes of
/// `limits.memory`. A unit takes about 2 KiB, so that is a sixteenth of the limit.
const LIMIT_PER_WEIGHT: usize = 32 << 10;

pub(super) struct Translation {
    pub compiled: Arc<Compiled>,
    pub warnings: Vec<QueryWarning>,
    /// The time that finding the warnings took.
    pub warning_time: Duration,
    pub summary: Summary,
    pub plan: OnceLock<Reusable>,
}

/// The number of times that a query's translation was in the cache, and that it was not.
#[derive(Clone, Copy, Debug, Default)]
pub struct CacheCounts {
    pub hits: u64,
    pub misses: u64,
}

/// A query's text and context, and the restrictions that hide terms from its user.
type Key = (String, Context, Vec<usize>);

pub(crate) struct Cache {
    /// This is `None` if the project has turned the cache off.
    entries: Option<Mutex<Entries>>,
    hits: AtomicU64,
    misses: AtomicU64,
}

struct Entries {
    shared: Bounded<Key>,
    personal: Bounded<(Key, Arc<User>)>,
}

/// Translations with their weights, of which the least recently used make room for a new one.
struct Bounded<K: Hash + Eq> {
    entries: LruCache<K, (Arc<Translation>, usize)>,
    weight: usize,
    most_weight: usize,
    most_entries: usize,
}

impl Cache {
    pub fn new(capacity: usize, memory_limit: usize) -> Cache {
        let most_weight = memory_limit / LIMIT_PER_WEIGHT;
        let personal_weight = capacity.saturating_mul(WEIGHT_PER_QUERY).min(most_weight);
        let entries = (capacity > 0).then(|| {
            let shared = Bounded::new(capacity, most_weight);
            Mutex::new(Entries { shared, personal: Bounded::new(usize::MAX, personal_weight) })
        });
        Cache { entries, hits: 0.into(), misses: 0.into() }
    }

    pub(super) fn find(&self, query: &Query, audience: &Audience) -> Option<Arc<Translation>> {
        let (key, mut entries) = (key(query, audience)?, locked(self.entries.as_ref()?));
        let found = entries.shared.get(&key);
        let found = found.or_else(|| entries.personal.get(&(key, audience.user.clone())))?;
        self.hits.fetch_add(1, Ordering::Relaxed);
        Some(found)
    }

    /// Translates a query that was not found. `translate` also tells whether its result would be
    /// the same later.
    pub(super) fn add(
        &self,
        query: &Query,
        audience: &Audience,
        translate: impl FnOnce() -> Result<(Translation, bool)>,
    ) -> Result<Arc<Translation>> {
        self.misses.fetch_add(1, Ordering::Relaxed);
        let (translation, lasts) = translate()?;
        let translation = Arc::new(translation);
        let place = self.entries.as_ref().zip(key(query, audience)).filter(|_| lasts);
        let Some((entries, key)) = place else { return Ok(translation) };
        // Evicted entries may be large, so they are dropped after the lock is released.
        let weight = weight(&translation.compiled, &key.0, &audience.user);
        let _evicted = match translation.compiled.is_personal {
            true => {
                locked(entries).personal.push((key, audience.user.clone()), &translation, weight)
            }
            false => locked(entries).shared.push(key, &translation, weight),
        };
        Ok(translation)
    }

    pub fn counts(&self) -> CacheCounts {
        let [hits, misses] = [&self.hits, &self.misses].map(|it| it.load(Ordering::Relaxed));
        CacheCounts { hits, misses }
    }
}

impl<K: Hash + Eq> Bounded<K> {
    fn new(most_entries: usize, most_weight: usize) -> Bounded<K> {
        Bounded { entries: LruCache::unbounded(), weight: 0, most_weight, most_entries }
    }

    fn get(&mut self, key: &K) -> Option<Arc<Translation>> {
        Some(self.entries.get(key)?.0.clone())
    }

    /// Adds an entry unless it is too heavy by itself, and returns those that make room for it.
    fn push(
        &mut self,
        key: K,
        translation: &Arc<Translation>,
        weight: usize,
    ) -> Vec<Arc<Translation>> {
        if weight > self.most_weight {
            return Vec::new();
        }
        self.weight += weight;
        let (mut next, mut evicted) =
            (self.entries.put(key, (translation.clone(), weight)), Vec::new());
        loop {
            if let Some((old, weight)) = next {
                self.weight -= weight;
                evicted.push(old);
            }
            if self.weight <= self.most_weight && self.entries.len() <= self.most_entries {
                return evicted;
            }
            next = self.entries.pop_lru().map(|(_, entry)| entry);
        }
    }
}

/// Estimates the memory of an entry, in units of what one scan takes with its plan.
fn weight(compiled: &Compiled, text: &str, user: &User) -> usize {
    let memberships = if compiled.is_personal { user.roles.len() + user.groups.len() } else { 0 };
    let guarded = compiled.guarded.iter().flat_map(|it| [&it.guard, &it.query]);
    let each = guarded.chain([compiled]).map(|Compiled { iq, columns, .. }| {
        let scans = iq.all_scans().len();
        scans + (1 + scans) * memberships / 16 + columns.len() / 4 + iq.expression_nodes() / 8
    });
    4 + text.len() / 256 + each.sum::<usize>()
}

fn key(query: &Query, audience: &Audience) -> Option<Key> {
    (query.file.text.len() <= LONGEST_TEXT)
        .then(|| (query.file.text.clone(), query.context.clone(), audience.denied.clone()))
}
