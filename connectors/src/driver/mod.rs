//! Defines what each system's driver must do, and holds the parts that drivers share.

pub(crate) mod batch;
mod endpoint;
pub mod introspection;
pub mod probing;
mod sink;
#[cfg(any(feature = "mysql", feature = "postgres"))]
pub mod socket;
#[cfg(any(test, feature = "oracle", feature = "sqlserver"))]
pub mod text_value;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::future::BoxFuture;
use ontolake_catalog::schema::{Column, Schema, TableName};
use ontolake_catalog::system::System;

pub(crate) use self::batch::BatchBuilder;
pub(crate) use self::endpoint::{Endpoint, Failover};
pub(crate) use self::introspection::{Fingerprint, Introspection, IsUsed, MetadataQueries};
pub(crate) use self::sink::Sink;
use crate::error::{Failure, Result};
use crate::sql::{Dialect, Statement};
use crate::url::Url;

/// After so long without a packet, TCP asks whether the server is still there.
pub(crate) const KEEPALIVE: Duration = Duration::from_secs(30);

const UNSHARED: &str = "its connections cannot share a snapshot";

/// Asks the database to stop a connection's statement, and returns once it has been told.
pub(crate) type Cancel = Box<dyn Fn() -> BoxFuture<'static, ()> + Send + Sync>;

/// Runs the call of a blocking client library on a thread where it may block.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(Failure::new)?
}

/// One database system, as the registry knows it. Each system's `mod.rs` defines its own.
pub(crate) struct Connector {
    /// The schemes of its URLs, without `jdbc:`.
    pub schemes: &'static [&'static str],
    /// How a message shows the start of its URLs.
    pub url_forms: &'static str,
    /// The starts of its URLs that a file's path follows, longest first.
    pub file_prefixes: &'static [&'static str],
    /// The Cargo feature that builds its driver.
    pub feature: &'static str,
    pub system: &'static System,
    /// Reads one of its URLs. A build without the feature has no such function.
    pub endpoint: Option<fn(&Url<'_>) -> Result<Endpoint>>,
}

/// Opens connections to one host or file.
#[async_trait]
pub(crate) trait Driver: Send + Sync {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>>;
}

/// An open connection to a database. It is read-only, and its time zone is UTC.
#[async_trait]
pub(crate) trait Connection: Send {
    fn dialect(&self) -> Dialect;

    async fn is_alive(&mut self) -> bool {
        true
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema>;

    /// Returns a digest that changes whenever `introspect` may say something else of the sorted
    /// `tables`. It is cheap enough to be read every few seconds. A system needs one if queries rely
    /// on constraints that it can lose.
    async fn fingerprint(&mut self, _tables: &[TableName]) -> Result<Option<Fingerprint>> {
        Ok(None)
    }

    /// Works like `fingerprint`, but is cheap enough for each query, which reads the tables `read`
    /// among all those `used`. If one of them has changed, some stamp is new. A stamp may also be
    /// new for no such reason.
    async fn stamps(
        &mut self,
        read: &[TableName],
        _used: &[TableName],
    ) -> Result<Vec<Fingerprint>> {
        Ok(Vec::from_iter(self.fingerprint(read).await?))
    }

    /// Whether each statement costs money, so that none is sent only to look for changes.
    fn is_metered(&self) -> bool {
        false
    }

    /// Whether the source must be loaded again for a reason that its schema does not show.
    fn is_outdated(&self) -> bool {
        false
    }

    /// The queries for the constraints that the database declares. Without them, the result of
    /// `introspect` serves for generating mappings.
    fn metadata_queries(&self) -> Option<&'static MetadataQueries> {
        None
    }

    /// Finds the columns of a query without reading its rows.
    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>>;

    /// Whether the statements after [`Connection::begin`] all see the same data.
    fn has_snapshots(&self) -> bool {
        false
    }

    /// Starts a transaction in which every statement sees the same data, if the system has one.
    async fn begin(&mut self) -> Result<()> {
        Ok(())
    }

    /// Whether its settings hold only inside a transaction, so that even one statement needs one.
    fn needs_transaction(&self) -> bool {
        false
    }

    /// Whether it supports `share` and `adopt`, and no pooler could make `adopt` wait.
    fn can_share_snapshots(&self) -> bool {
        false
    }

    /// Exports the open transaction's snapshot under a name by which other connections adopt it.
    async fn share(&mut self) -> Result<String> {
        Err(Failure::new(UNSHARED))
    }

    /// Starts a transaction that sees the snapshot which another connection has shared.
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

    /// Sends a statement's rows to `sink`. It leaves the connection ready even if `sink` closes.
    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()>;

    /// Returns a way to stop the running statement. None is needed if `run` stops with its sink.
    fn canceller(&self) -> Cancel {
        Box::new(|| Box::pin(async {}))
    }

    /// Disconnects in good order, so that the server logs no aborted connection.
    async fn close(self: Box<Self>) {}
}
