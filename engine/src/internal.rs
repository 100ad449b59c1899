//! What the server and the command line need beyond the stable API.

use std::time::Duration;

use crate::graph::Graph;
pub use crate::write::chunks;

/// How often a query's translation was found in the cache, and how often it was not.
pub fn cache_counts(graph: &Graph) -> (u64, u64) {
    graph.0.cache.counts()
}

/// `limits.timeout`.
pub fn timeout(graph: &Graph) -> Option<Duration> {
    graph.0.timeout
}
