//! Defines [`Source`], through which the engine uses one database.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Arc, OnceLock};

use futures::future::join_all;
use ontolake_catalog::schema::{Column, RelationName, Schema, TableName};

use crate::drift::{Drift, Monitor};
use crate::driver::probing::{Probed, probe_server};
use crate::driver::{Endpoint, Introspection, IsUsed, MetadataQueries};
use crate::error::Error;
use crate::pool::{Pool, PooledConnection, Snapshot, answered, unreachable_at};
use crate::registry;
use crate::session::Session;
use crate::sql::Dialect;
use crate::url::Options;

const DEFAULT_CONNECTIONS: usize = 20;

#[derive(Clone)]
pub struct Source {
    pool: Arc<Pool>,
    dialect: Arc<Dialect>,
    probed: Arc<[Probed]>,
    trust_foreign_keys: bool,
    has_snapshots: bool,
    shares_snapshots: bool,
    pub(crate) metadata_queries: Option<&'static MetadataQueries>,
    /// This is set by the first introspection.
    monitor: Arc<OnceLock<Arc<Monitor>>>,
}

impl Source {
    pub async fn connect(name: &str, options: &Options) -> Result<Source, Error> {
        let Endpoint { place, read_timeout, drivers } =
            registry::endpoint(options).map_err(|cause| {
                Error::new(format_args!("the URL of source `{name}` is not valid"), cause)
            })?;
        let mut limits = options.limits;
        limits.silence = limits.silence.min(read_timeout.unwrap_or(limits.silence));
        let hosts = drivers.await.map_err(|cause| unreachable_at(name, &place, cause))?;
        // A snapshot exists on one server only.
        let is_one_server = !hosts.is_balanced;
        let size = options.max_connections.unwrap_or(DEFAULT_CONNECTIONS).clamp(1, 10_000);
        let pool = Pool::new(name, place, hosts, size, limits);
        let mut pooled = pool.acquire().await?;
        let mut dialect = pooled.connection.dialect();
        let probed = answered(limits.silence, probe_server(&mut *pooled.connection, &mut dialect));
        let probed = probed.await.flatten().map_err(|cause| pool.failed(cause))?;
        let has_snapshots = pooled.connection.has_snapshots();
        let shares_snapshots = is_one_server && pooled.connection.can_share_snapshots();
        let metadata_queries = pooled.connection.metadata_queries();
        pooled.release();
        let trust_foreign_keys = options.trust_foreign_keys;
        Ok(Source {
            pool,
            dialect: Arc::new(dialect),
            probed: probed.into(),
            trust_foreign_keys,
            has_snapshots,
            shares_snapshots,
            metadata_queries,
            monitor: Arc::default(),
        })
    }

    pub fn name(&self) -> &Arc<str> {
        &self.pool.name
    }

    pub fn dialect(&self) -> &Dialect {
        &self.dialect
    }

    /// Lists the features that the server was probed for. A tested system has no probes.
    pub fn probed(&self) -> &[Probed] {
        &self.probed
    }

    /// Whether the statements of one query all see the same data.
    pub fn has_snapshots(&self) -> bool {
        self.has_snapshots
    }

    /// Reads the database's tables, columns and constraints.
    ///
    /// `is_used` tells which names the mappings may use. Only those tables get statistics, and only
    /// those are scanned where the catalog does not tell a column's type.
    pub async fn introspect(
        &self,
        is_used: impl Fn(&str) -> bool + Send + Sync + 'static,
    ) -> Result<Schema, Error> {
        self.read_schema(Arc::new(is_used), false).await
    }

    pub(crate) async fn read_schema(
        &self,
        is_used: IsUsed,
        is_for_generation: bool,
    ) -> Result<Schema, Error> {
        let request = Introspection {
            source: self.name().clone(),
            trust_foreign_keys: self.trust_foreign_keys,
            is_used,
            is_for_generation,
        };
        let mut pooled = self.pool.acquire().await?;
        let monitor = Monitor::start(&mut pooled, request).await;
        let monitor = monitor.map_err(|cause| self.pool.failed(cause))?;
        pooled.release();
        let schema = monitor.baseline().clone();
        self.monitor.get_or_init(|| monitor.into());
        Ok(schema)
    }

    /// Finds how the tables in use have changed since [`Source::introspect`] was first called.
    ///
    /// Where that is costly to find out, the answer may be a minute old unless it `is_urgent`.
    pub async fn drift(&self, is_urgent: bool) -> Result<Drift, Error> {
        let Some(monitor) = self.monitor.get() else { return Ok(Drift::default()) };
        let mut pooled = self.pool.acquire().await?;
        let mut drift = monitor.check(&mut pooled, is_urgent).await;
        if drift.is_err() && pooled.was_stale().await {
            pooled.renew(&Snapshot::None).await.map_err(|cause| self.pool.failed(cause))?;
            drift = monitor.check(&mut pooled, is_urgent).await;
        }
        let drift = drift.map_err(|cause| self.pool.failed(cause))?;
        pooled.release();
        Ok(drift)
    }

    /// Lists the tables that a query must [verify](Session::verify) if it reads these relations,
    /// or any relation at all. It gives `None` if the system has no constraints to lose.
    pub fn tables_to_verify(
        &self,
        relations: Option<BTreeSet<&RelationName>>,
    ) -> Option<Arc<[TableName]>> {
        let monitor = self.monitor.get().filter(|monitor| monitor.has_fingerprint)?;
        Some(
            relations
                .map_or_else(|| monitor.used_tables().into(), |it| monitor.tables_of(it).into()),
        )
    }

    /// Finds the columns of a query, which must have no final `;`.
    pub async fn describe(&self, sql: &str) -> Result<Vec<Column>, Error> {
        let mut pooled = self.pool.acquire().await?;
        let columns = pooled.connection.describe(sql).await;
        if columns.is_ok() || pooled.is_alive().await {
            pooled.release();
        }
        columns.map_err(|cause| self.pool.failed(cause))
    }

    /// Waits for a connection. With `snapshot`, all its statements see the same data.
    pub async fn session(&self, snapshot: bool) -> Result<Session, Error> {
        self.reserve(if snapshot { Snapshot::Own } else { Snapshot::None }).await?.await
    }

    /// Works like [`Source::session`] in two steps, of which only the first waits for the pool.
    pub async fn reserve(
        &self,
        snapshot: Snapshot,
    ) -> Result<impl Future<Output = Result<Session, Error>> + use<>, Error> {
        Ok(begin(self.pool.acquire().await?, snapshot, self.monitor.get().cloned()))
    }

    /// Whether [`Source::spare`] can succeed.
    pub fn shares_snapshots(&self) -> bool {
        self.shares_snapshots
    }

    /// Opens `count` sessions in the `snapshot` that another shares, without waiting for the pool.
    ///
    /// There are none if the pool is busy, the server takes no more, or a balancer leads elsewhere.
    pub async fn spare(&self, count: usize, snapshot: String) -> Option<Vec<Session>> {
        let sessions = self.pool.spare(count)?.into_iter().map(|pooled| async {
            begin(pooled.await?, Snapshot::Shared(snapshot.clone()), None).await
        });
        join_all(sessions).await.into_iter().map(Result::ok).collect()
    }

    /// Returns the numbers of connections in use and of idle ones.
    pub fn connections(&self) -> (usize, usize) {
        self.pool.counts()
    }

    /// Whether all the connections are in use, and someone waits for one.
    pub fn is_contended(&self) -> bool {
        self.pool.is_contended()
    }

    /// Waits a little for abandoned statements to be cancelled, and closes idle connections.
    pub async fn close(&self) {
        self.pool.close().await;
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "source `{}` at {}", self.pool.name, self.pool.place)
    }
}

async fn begin(
    mut pooled: PooledConnection,
    mut snapshot: Snapshot,
    monitor: Option<Arc<Monitor>>,
) -> Result<Session, Error> {
    if snapshot == Snapshot::None && pooled.connection.needs_transaction() {
        snapshot = Snapshot::Own;
    }
    let mut begun = pooled.begin(&snapshot).await;
    if begun.is_err() && pooled.was_stale().await {
        begun = pooled.renew(&snapshot).await;
    }
    begun.map_err(|cause| pooled.pool.failed(cause))?;
    Ok(Session::start(pooled, snapshot, monitor))
}
