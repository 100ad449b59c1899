//! Caches a connection's prepared statements, which the server then need not plan again.
//!
//! Preparing costs a round trip, so it waits until a statement comes a second time.

use std::collections::HashSet;
use std::hash::BuildHasher;

use lru::LruCache;
use tokio_postgres::{Client, Error, Statement};

/// The server keeps each plan in memory, and a plan grows with its SQL. So the statements share a
/// budget, which holds a few large ones, or a short one for each of a thousand users.
const MAX_BYTES: usize = 1 << 20;
/// What a statement takes from the budget besides its text.
const BYTES_PER_STATEMENT: usize = 512;
const MAX_SEEN: usize = 4096;

pub(super) struct StatementCache {
    statements: LruCache<String, Statement>,
    bytes: usize,
    /// The hashes of the statements that have come once.
    seen: HashSet<u64>,
}

impl StatementCache {
    pub fn new() -> StatementCache {
        StatementCache { statements: LruCache::unbounded(), bytes: 0, seen: HashSet::new() }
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
        self.bytes += cost(sql);
        while self.bytes > MAX_BYTES
            && let Some((oldest, _)) = self.statements.pop_lru()
        {
            self.bytes -= cost(&oldest);
        }
        Ok(Some(statement))
    }

    pub fn forget(&mut self, sql: &str) {
        if self.statements.pop(sql).is_some() {
            self.bytes -= cost(sql);
        }
    }
}

fn cost(sql: &str) -> usize {
    sql.len() + BYTES_PER_STATEMENT
}
