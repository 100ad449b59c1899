//! Keeps the statements that a client refers to later, under handles that cannot be guessed.
//!
//! A handle works only for the user who got it. To any other, it is as if it did not exist.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use indexmap::IndexMap;
use ontolake_engine::User;
use prost::bytes::Bytes;

use super::statement::Statement;

/// Clients often leave statements open, so beyond this size some are dropped: the least recently
/// used of the user who holds the most.
const MOST_BYTES: usize = 32 << 20;

#[derive(Default)]
pub(super) struct Registry(Mutex<Entries>);

#[derive(Default)]
struct Entries {
    /// The statements, in the order of their last use.
    statements: IndexMap<Bytes, Statement>,
    bytes: usize,
}

impl Registry {
    pub fn add(&self, statement: Statement) -> Bytes {
        let handle = Bytes::from(uuid::Uuid::new_v4().to_string());
        self.entries().insert(&handle, statement);
        handle
    }

    /// Applies `change` to the statement, and returns a copy of the result.
    pub fn update(
        &self,
        handle: &Bytes,
        user: &User,
        change: impl FnOnce(&mut Statement),
    ) -> Option<Statement> {
        let mut entries = self.entries();
        let mut statement = entries.remove(handle, user)?;
        change(&mut statement);
        entries.insert(handle, statement.clone());
        Some(statement)
    }

    pub fn get(&self, handle: &Bytes, user: &User) -> Option<Statement> {
        self.update(handle, user, |_| {})
    }

    pub fn remove(&self, handle: &Bytes, user: &User) {
        self.entries().remove(handle, user);
    }

    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Entries {
    fn insert(&mut self, handle: &Bytes, statement: Statement) {
        self.bytes += statement.size();
        while self.bytes > MOST_BYTES && self.drop_one().is_some() {}
        // The handle is copied, since a slice of a request would keep all of it in memory.
        self.statements.insert(Bytes::copy_from_slice(handle), statement);
    }

    fn drop_one(&mut self) -> Option<()> {
        let mut held: HashMap<&User, (usize, usize)> = HashMap::new();
        for (index, statement) in self.statements.values().enumerate() {
            held.entry(&statement.owner).or_insert((0, index)).0 += statement.size();
        }
        let (_, oldest) =
            held.into_values().max_by_key(|(bytes, oldest)| (*bytes, Reverse(*oldest)))?;
        self.bytes -= self.statements.shift_remove_index(oldest)?.1.size();
        Some(())
    }

    fn remove(&mut self, handle: &Bytes, user: &User) -> Option<Statement> {
        self.statements.get(handle).filter(|statement| *statement.owner == *user)?;
        self.statements.shift_remove(handle).inspect(|statement| self.bytes -= statement.size())
    }
}
