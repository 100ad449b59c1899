//! Gives all the scans of one SQL query the same connections.
//!
//! With a connection for each scan, a query could wait for a pool that it has emptied itself,
//! and its scans would see different snapshots.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use datafusion::catalog::Session;
use datafusion::common::alias::AliasGenerator;

use crate::sources::Scope;

/// DataFusion makes an alias generator for each query, so its address tells queries apart.
#[derive(Default)]
pub(crate) struct Scopes(Mutex<Vec<(Arc<AliasGenerator>, Weak<Scope>)>>);

impl Scopes {
    pub fn of(&self, state: &dyn Session, new: impl FnOnce() -> Arc<Scope>) -> Arc<Scope> {
        let query = &state.execution_props().alias_generator;
        let mut open = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        // A scope that has taken its connections can take no more. A later scan with the same
        // state belongs to another run of a frame.
        open.retain(|(_, scope)| scope.upgrade().is_some_and(|scope| !scope.has_started()));
        let known = open
            .iter()
            .filter(|(own, _)| Arc::ptr_eq(own, query))
            .find_map(|(_, scope)| scope.upgrade());
        known.unwrap_or_else(|| {
            let scope = new();
            open.push((query.clone(), Arc::downgrade(&scope)));
            scope
        })
    }
}
