//! One database, and its pool of connections.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use ontolake_catalog::schema::{Column, Schema};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use crate::address::{Address, Options};
use crate::driver::{Connection, Driver, Introspection};
use crate::error::{Error, Failure};
use crate::session::Session;
use crate::sql::Dialect;

const DEFAULT_CONNECTIONS: usize = 20;
/// A connection that has been idle for longer is tested before it is used.
const TRUSTED_IDLE: Duration = Duration::from_secs(1);
/// How long to wait for a connection to answer when it has nothing else to do.
const PATIENCE: Duration = Duration::from_secs(3);

/// A database that has been reached. Clones share one pool.
#[derive(Clone)]
pub struct Source {
    pool: Arc<Pool>,
    dialect: Arc<Dialect>,
    trust_foreign_keys: bool,
}

pub(crate) struct Pool {
    name: Arc<str>,
    place: String,
    driver: Arc<dyn Driver>,
    connect_timeout: Duration,
    size: u32,
    permits: Arc<Semaphore>,
    idle: Mutex<Vec<(Box<dyn Connection>, Instant)>>,
}

/// A connection that is closed when dropped, unless it is released.
pub(crate) struct Lease {
    pub connection: Box<dyn Connection>,
    pub pool: Arc<Pool>,
    _permit: OwnedSemaphorePermit,
}

impl Source {
    pub async fn connect(name: &str, options: &Options) -> Result<Source, Error> {
        let address = Address::parse(options).map_err(|cause| {
            Error::new(format_args!("the URL of source `{name}` is not valid"), cause)
        })?;
        let place = address.place();
        let connect_timeout =
            address.server().map_or(Duration::MAX, |server| server.connect_timeout);
        let driver = driver(address).await;
        let size = options.max_connections.unwrap_or(DEFAULT_CONNECTIONS).clamp(1, 10_000);
        let pool = Arc::new(Pool {
            name: name.into(),
            driver: driver.map_err(|cause| unreachable_at(name, &place, cause))?,
            place,
            connect_timeout,
            size: size as u32,
            permits: Arc::new(Semaphore::new(size)),
            idle: Mutex::default(),
        });
        let lease = pool.lease().await?;
        let dialect = Arc::new(lease.connection.dialect());
        lease.release();
        Ok(Source { pool, dialect, trust_foreign_keys: options.trust_foreign_keys })
    }

    pub fn name(&self) -> &Arc<str> {
        &self.pool.name
    }

    pub fn dialect(&self) -> &Dialect {
        &self.dialect
    }

    /// Reads the catalog.
    ///
    /// SQLite lets any column hold anything, so each table whose name `is_used` is scanned
    /// to see what it does hold. The columns of the others are read as text.
    pub async fn introspect(
        &self,
        is_used: impl Fn(&str) -> bool + Send + Sync + 'static,
    ) -> Result<Schema, Error> {
        let request = Introspection {
            source: self.name().clone(),
            trust_foreign_keys: self.trust_foreign_keys,
            is_used: Box::new(is_used),
        };
        let mut lease = self.pool.lease().await?;
        let schema = lease.connection.introspect(request).await;
        let schema = schema.map_err(|cause| self.pool.failed(cause))?;
        lease.release();
        Ok(schema)
    }

    /// The columns of a query, which has no final `;`.
    pub async fn describe(&self, sql: &str) -> Result<Vec<Column>, Error> {
        let mut lease = self.pool.lease().await?;
        let columns = lease.connection.describe(sql).await;
        if columns.is_ok() || lease.is_alive().await {
            lease.release();
        }
        columns.map_err(|cause| self.pool.failed(cause))
    }

    /// Waits for a connection. With `snapshot`, all its statements see the same data.
    pub async fn session(&self, snapshot: bool) -> Result<Session, Error> {
        self.reserve(snapshot).await?.await
    }

    /// As [`Source::session`] in two steps, of which only the first waits for the pool.
    pub async fn reserve(
        &self,
        snapshot: bool,
    ) -> Result<impl Future<Output = Result<Session, Error>> + use<>, Error> {
        let mut lease = self.pool.lease().await?;
        Ok(async move {
            if snapshot {
                lease.connection.begin().await.map_err(|cause| lease.pool.failed(cause))?;
            }
            Ok(Session::start(lease, snapshot))
        })
    }

    /// Waits a little for abandoned statements to be cancelled, and closes idle connections.
    pub async fn close(&self) {
        let _all = timeout(PATIENCE, self.pool.permits.acquire_many(self.pool.size)).await;
        while let Some((connection, _)) = self.pool.take_idle() {
            let _ = timeout(PATIENCE, connection.close()).await;
        }
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "source `{}` at {}", self.pool.name, self.pool.place)
    }
}

impl Pool {
    async fn lease(self: &Arc<Self>) -> Result<Lease, Error> {
        let permit = self.permits.clone().acquire_owned().await;
        let permit = permit.map_err(|error| self.failed(Failure::new(error)))?;
        let connection = loop {
            let Some((mut connection, since)) = self.take_idle() else {
                break self.connect().await?;
            };
            if since.elapsed() < TRUSTED_IDLE
                || timeout(PATIENCE, connection.is_alive()).await == Ok(true)
            {
                break connection;
            }
        };
        Ok(Lease { connection, pool: self.clone(), _permit: permit })
    }

    async fn connect(&self) -> Result<Box<dyn Connection>, Error> {
        let limit = self.connect_timeout;
        let connection = timeout(limit, self.driver.clone().connect()).await;
        let connection =
            connection.unwrap_or_else(|_| Err(Failure(format!("no answer within {limit:?}"))));
        connection.map_err(|cause| unreachable_at(&self.name, &self.place, cause))
    }

    fn take_idle(&self) -> Option<(Box<dyn Connection>, Instant)> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop()
    }

    pub fn failed(&self, cause: Failure) -> Error {
        Error::new(format_args!("source `{}` at {} failed", self.name, self.place), cause)
    }
}

async fn driver(address: Address) -> Result<Arc<dyn Driver>, Failure> {
    match address {
        #[cfg(feature = "postgres")]
        Address::Postgres(server) => crate::postgres::driver(&server),
        #[cfg(feature = "mysql")]
        Address::MySql(server) => crate::mysql::driver(&server),
        #[cfg(feature = "sqlite")]
        Address::Sqlite(path) => crate::sqlite::driver(path).await,
        #[cfg(feature = "duckdb")]
        Address::DuckDb(path) => crate::duckdb::driver(path).await,
        #[cfg(feature = "trino")]
        Address::Trino(server) => crate::trino::driver(server),
        #[cfg(feature = "flight-sql")]
        Address::FlightSql(server) => Ok(crate::flight::driver(server)),
        #[allow(unreachable_patterns)]
        other => Err(Failure(format!(
            "its driver is not in this build: build with `--features {}`",
            other.feature()
        ))),
    }
}

fn unreachable_at(name: &str, place: &str, cause: Failure) -> Error {
    Error::new(format_args!("cannot connect to source `{name}` at {place}"), cause)
}

impl Lease {
    pub async fn is_alive(&mut self) -> bool {
        timeout(PATIENCE, self.connection.is_alive()).await == Ok(true)
    }

    /// Gives back a connection that is ready for more and in no transaction.
    pub fn release(self) {
        let mut idle = self.pool.idle.lock().unwrap_or_else(PoisonError::into_inner);
        idle.push((self.connection, Instant::now()));
    }
}
