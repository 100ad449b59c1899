//! Caches the translations of recent queries.
//!
//! An entry holds the optimised IQ and its plan. Neither holds data or a connection, so a query
//! that is found in the cache still reads its sources anew.
//!
//! A translation that has a user's name or roles in it is kept apart, under that user. There may
//! be thousands of users, so those entries are bounded by their size and not by their number.

use std::num::NonZero;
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
    shared: LruCache<Key, Arc<Translation>>,
    personal: LruCache<(Key, Arc<User>), (Arc<Translation>, usize)>,
    /// The weight that personal entries have together, and the most that they may have.
    weight: usize,
    most_weight: usize,
}

impl Cache {
    pub fn new(capacity: usize) -> Cache {
        // An unbounded cache allocates nothing ahead, however large the setting is.
        let entries = NonZero::new(capacity).map(|count| {
            let (mut shared, personal) = (LruCache::unbounded(), LruCache::unbounded());
            shared.resize(count);
            let most_weight = capacity.saturating_mul(WEIGHT_PER_QUERY);
            Mutex::new(Entries { shared, personal, weight: 0, most_weight })
        });
        Cache { entries, hits: 0.into(), misses: 0.into() }
    }

    pub(super) fn find(&self, query: &Query, audience: &Audience) -> Option<Arc<Translation>> {
        let (key, mut entries) = (key(query, audience)?, locked(self.entries.as_ref()?));
        let found = match entries.shared.get(&key) {
            Some(shared) => shared.clone(),
            None => entries.personal.get(&(key, audience.user.clone()))?.0.clone(),
        };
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
        if translation.compiled.is_personal {
            let weight = weight(&translation.compiled, &key.0, &audience.user);
            let key = (key, audience.user.clone());
            let _evicted = locked(entries).push_personal(key, translation.clone(), weight);
        } else {
            let _evicted = locked(entries).shared.push(key, translation.clone());
        }
        Ok(translation)
    }

    pub fn counts(&self) -> CacheCounts {
        let [hits, misses] = [&self.hits, &self.misses].map(|it| it.load(Ordering::Relaxed));
        CacheCounts { hits, misses }
    }
}

impl Entries {
    /// Adds an entry, and returns those that make room for it.
    fn push_personal(
        &mut self,
        key: (Key, Arc<User>),
        translation: Arc<Translation>,
        weight: usize,
    ) -> Vec<Arc<Translation>> {
        self.weight += weight;
        let (mut next, mut evicted) = (self.personal.put(key, (translation, weight)), Vec::new());
        loop {
            if let Some((old, weight)) = next {
                self.weight -= weight;
                evicted.push(old);
            }
            if self.weight <= self.most_weight {
                return evicted;
            }
            next = self.personal.pop_lru().map(|(_, entry)| entry);
        }
    }
}

/// Estimates the memory of an entry, in units of what one scan takes with its plan.
fn weight(compiled: &Compiled, text: &str, user: &User) -> usize {
    let memberships = user.roles.len() + user.groups.len();
    let guarded = compiled.guarded.iter().flat_map(|it| [&it.guard, &it.query]);
    let scans: usize = guarded.chain([compiled]).map(|it| it.iq.all_scans().len()).sum();
    4 + text.len() / 256 + scans + (1 + scans) * memberships / 16
}

fn key(query: &Query, audience: &Audience) -> Option<Key> {
    (query.file.text.len() <= LONGEST_TEXT)
        .then(|| (query.file.text.clone(), query.context.clone(), audience.denied.clone()))
}
