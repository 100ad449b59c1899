//! Statements that a connection has prepared, which the server then need not plan again.
//!
//! Preparing costs a round trip, so it waits until a statement comes a second time.

use std::collections::{HashMap, HashSet};
use std::hash::BuildHasher;

use tokio_postgres::{Client, Error, Statement};

/// The server keeps each plan in memory, so both their number and their SQL are bounded.
const MOST_STATEMENTS: usize = 64;
const MOST_BYTES: usize = 1 << 20;
const MOST_SIGHTINGS: usize = 4096;

#[derive(Default)]
pub(super) struct Prepared {
    /// Each with the time of its last use.
    statements: HashMap<String, (Statement, u64)>,
    /// Hashes of the statements that have come once.
    seen: HashSet<u64>,
    clock: u64,
}

impl Prepared {
    pub async fn get(&mut self, client: &Client, sql: &str) -> Result<Option<Statement>, Error> {
        self.clock += 1;
        if let Some((statement, used)) = self.statements.get_mut(sql) {
            *used = self.clock;
            return Ok(Some(statement.clone()));
        }
        if self.seen.len() >= MOST_SIGHTINGS {
            self.seen.clear();
        }
        if sql.len() > MOST_BYTES / 4 || self.seen.insert(self.statements.hasher().hash_one(sql)) {
            return Ok(None);
        }
        let statement = client.prepare(sql).await?;
        self.statements.insert(sql.to_owned(), (statement.clone(), self.clock));
        while self.statements.len() > MOST_STATEMENTS
            || self.statements.keys().map(String::len).sum::<usize>() > MOST_BYTES
        {
            let oldest = self.statements.values().map(|(_, used)| *used).min();
            self.statements.retain(|_, (_, used)| Some(*used) != oldest);
        }
        Ok(Some(statement))
    }

    pub fn forget(&mut self, sql: &str) {
        self.statements.remove(sql);
    }
}
