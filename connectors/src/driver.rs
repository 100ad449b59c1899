//! What each system's client must do for a [`Source`](crate::Source).

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::future::BoxFuture;
use ontolake_catalog::schema::{Column, Schema, TableName};

use crate::error::{Failure, Result};
pub(crate) use crate::session::Sink;
use crate::sql::{Dialect, Statement};

/// After so long without a packet, TCP asks whether the server is still there.
pub(crate) const KEEPALIVE: Duration = Duration::from_secs(30);

const UNSHARED: &str = "its connections cannot share a snapshot";

/// Asks the database to stop a connection's statement, and returns once it has been told.
pub(crate) type Cancel = Box<dyn Fn() -> BoxFuture<'static, ()> + Send + Sync>;

/// Tells whether the mappings may use a table, column or schema of this name.
pub(crate) type IsUsed = Arc<dyn Fn(&str) -> bool + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Introspection {
    pub source: Arc<str>,
    pub trust_foreign_keys: bool,
    pub is_used: IsUsed,
}

/// A digest of a part of a database's catalog.
#[derive(PartialEq, Eq)]
pub(crate) struct Fingerprint(u64);

impl Fingerprint {
    /// The order of the rows does not count.
    pub fn of(mut rows: Vec<String>) -> Fingerprint {
        let mut hasher = DefaultHasher::new();
        rows.sort();
        rows.hash(&mut hasher);
        Fingerprint(hasher.finish())
    }
}

/// For clients that block.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(Failure::new)?
}

#[async_trait]
pub(crate) trait Driver: Send + Sync {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>>;
}

/// Read-only, and in UTC.
#[async_trait]
pub(crate) trait Connection: Send {
    fn dialect(&self) -> Dialect;

    async fn is_alive(&mut self) -> bool {
        true
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema>;

    /// Differs whenever `introspect` may say something else of `tables`, which are sorted, and is
    /// cheap enough to be read every few seconds. Not every system has one.
    async fn fingerprint(&mut self, _tables: &[TableName]) -> Result<Option<Fingerprint>> {
        Ok(None)
    }

    /// Whether the source must be loaded again for a reason that its schema does not show.
    fn is_outdated(&self) -> bool {
        false
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>>;

    /// Starts a transaction in which every statement sees the same data, if the system has one.
    async fn begin(&mut self) -> Result<()> {
        Ok(())
    }

    /// Whether its settings hold only inside a transaction, so that even one statement needs one.
    fn needs_transaction(&self) -> bool {
        false
    }

    /// Whether it has `share` and `adopt`, and no pooler that could make the second wait.
    fn shares_at_once(&self) -> bool {
        false
    }

    /// In a transaction: a name by which other connections can see the same data.
    async fn share(&mut self) -> Result<String> {
        Err(Failure::new(UNSHARED))
    }

    /// As `begin`, with such a name.
    async fn adopt(&mut self, _snapshot: String) -> Result<()> {
        Err(Failure::new(UNSHARED))
    }

    /// Makes the transaction usable again after a statement was cancelled or failed.
    async fn resume(&mut self) -> Result<()> {
        Ok(())
    }

    async fn end(&mut self) -> Result<()> {
        Ok(())
    }

    /// Returns when the connection is ready for more, also if `sink` closes early.
    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()>;

    /// None is needed where `run` itself stops when its sink closes.
    fn canceller(&self) -> Cancel {
        Box::new(|| Box::pin(async {}))
    }

    /// Says goodbye, so that the server logs no aborted connection.
    async fn close(self: Box<Self>) {}
}
