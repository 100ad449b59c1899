//! Caches a connection's prepared statements, which the server then need not plan again.
//!
//! Preparing costs a round trip, so it waits until a statement comes a second time.

use std::collections::HashSet;
use std::hash::BuildHasher;

use lru::LruCache;
use tokio_postgres::{Client, Error, Statement};

/// The server keeps each plan in memory, so both their number and their SQL are bounded.
const MAX_STATEMENTS: usize = 64;
const MAX_BYTES: usize = 1 << 20;
const MAX_SEEN: usize = 4096;

pub(super) struct StatementCache {
    statements: LruCache<String, Statement>,
    /// The hashes of the statements that have come once.
    seen: HashSet<u64>,
}

impl StatementCache {
    pub fn new() -> StatementCache {
        StatementCache { statements: LruCache::unbounded(), seen: HashSet::new() }
    }

    pub async fn get(&mut self, client: &Client, sql: &str) -> Result<Option<Statement>, Error> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(Some(statement.clone()));
        }
        if self.seen.len() >= MAX_SEEN {
            self.seen.clear();
        }
        if sql.len() > MAX_BYTES / 4 || self.seen.insert(self.seen.hasher().hash_one(sql)) {
            return Ok(None);
        }
        let statement = client.prepare(sql).await?;
        self.statements.put(sql.to_owned(), statement.clone());
        while self.statements.len() > MAX_STATEMENTS
            || self.statements.iter().map(|(sql, _)| sql.len()).sum::<usize>() > MAX_BYTES
        {
            self.statements.pop_lru();
        }
        Ok(Some(statement))
    }

    pub fn forget(&mut self, sql: &str) {
        self.statements.pop(sql);
    }
}
