//! Keeps a pool of connections to one database.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures::future::BoxFuture;
use ontolake_catalog::limits::{Limits, past};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use crate::driver::{Connection, Failover};
use crate::error::{Error, Failure, Result};

/// A connection that has been idle for longer is tested before it is used.
const TRUSTED_IDLE: Duration = Duration::from_secs(1);
/// How long to wait for a connection to answer when it has nothing else to do.
const PING_TIMEOUT: Duration = Duration::from_secs(3);

/// Which state of the database a session's statements see.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Snapshot {
    /// Each statement sees the latest data.
    None,
    /// All statements see the same data.
    Own,
    /// All statements see the snapshot that [`Session::share`](crate::Session::share) has named.
    Shared(String),
}

type Idle = Vec<(Box<dyn Connection>, Instant)>;

pub(crate) struct Pool {
    pub name: Arc<str>,
    pub place: String,
    pub limits: Limits,
    hosts: Failover,
    size: usize,
    permits: Arc<Semaphore>,
    /// The number of callers that are waiting for a permit.
    waiting: AtomicUsize,
    idle: Mutex<Idle>,
}

/// This guard counts one caller as waiting until it is dropped.
struct Waiting<'a>(&'a AtomicUsize);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

/// A connection that is closed when dropped, unless it is released.
pub(crate) struct PooledConnection {
    pub connection: Box<dyn Connection>,
    pub pool: Arc<Pool>,
    /// Whether the connection was idle in the pool, and no statement has run on it since.
    pub is_untried: bool,
    _permit: OwnedSemaphorePermit,
}

impl Pool {
    pub fn new(
        name: &str,
        place: String,
        hosts: Failover,
        size: usize,
        limits: Limits,
    ) -> Arc<Pool> {
        let (permits, idle) = (Arc::new(Semaphore::new(size)), Mutex::default());
        let (name, waiting) = (name.into(), AtomicUsize::new(0));
        Arc::new(Pool { name, place, limits, hosts, size, permits, waiting, idle })
    }

    pub async fn acquire(self: &Arc<Self>) -> Result<PooledConnection, Error> {
        let (size, wait) = (self.size, self.limits.wait);
        self.waiting.fetch_add(1, Ordering::Relaxed);
        let waiting = Waiting(&self.waiting);
        let Ok(Ok(permit)) = timeout(wait, self.permits.clone().acquire_owned()).await else {
            let what = format_args!("all {size} of its `max_connections` were in use for {wait:?}");
            let source = format_args!("source `{}` is busy", self.name);
            return Err(Error::new(source, Failure(past("wait", what))));
        };
        drop(waiting);
        self.acquire_with(permit).await
    }

    pub fn is_contended(&self) -> bool {
        self.permits.available_permits() == 0 && self.waiting.load(Ordering::Relaxed) > 0
    }

    /// Takes `count` connections without waiting, if that leaves half of the pool to others.
    pub fn spare(
        self: &Arc<Self>,
        count: usize,
    ) -> Option<Vec<impl Future<Output = Result<PooledConnection, Error>>>> {
        if self.permits.available_permits() < count + self.size / 2 {
            return None;
        }
        let permits = (0..count).map(|_| self.permits.clone().try_acquire_owned().ok());
        permits.map(|permit| Some(self.acquire_with(permit?))).collect()
    }

    async fn acquire_with(
        self: &Arc<Self>,
        permit: OwnedSemaphorePermit,
    ) -> Result<PooledConnection, Error> {
        let known = self.idle().pop();
        let pooled = |connection, is_untried| PooledConnection {
            connection,
            pool: self.clone(),
            is_untried,
            _permit: permit,
        };
        if let Some((mut connection, since)) = known {
            if since.elapsed() < TRUSTED_IDLE || answers(&mut *connection).await {
                return Ok(pooled(connection, true));
            }
            // The other idle connections are older still, and each might take as long to test.
            self.idle().retain(|(_, own)| *own > since);
        }
        let connection = self.hosts.connect().await;
        let unreachable = |cause| unreachable_at(&self.name, &self.place, cause);
        Ok(pooled(connection.map_err(unreachable)?, false))
    }

    fn idle(&self) -> MutexGuard<'_, Idle> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the numbers of connections in use and of idle ones.
    pub fn counts(&self) -> (usize, usize) {
        (self.size - self.permits.available_permits(), self.idle().len())
    }

    pub async fn close(&self) {
        let _all = timeout(PING_TIMEOUT, self.permits.acquire_many(self.size as u32)).await;
        let idle = std::mem::take(&mut *self.idle());
        for (connection, _) in idle {
            close(connection).await;
        }
    }

    /// Opens a connection that the pool does not count.
    pub async fn connect(&self) -> Result<Box<dyn Connection>> {
        self.hosts.connect().await
    }

    pub fn failed(&self, cause: Failure) -> Error {
        Error::new(format_args!("source `{}` at {} failed", self.name, self.place), cause)
    }
}

pub(crate) fn unreachable_at(name: &str, place: &str, cause: Failure) -> Error {
    Error::new(format_args!("cannot connect to source `{name}` at {place}"), cause)
}

/// Waits for `work`, and fails if the database stays silent for longer than `limits.silence`.
pub(crate) async fn answered<T>(silence: Duration, work: impl Future<Output = T>) -> Result<T> {
    within("silence", silence, work).await
}

/// Waits for `work` as long as `limit` allows, which is the setting `key` of the limits.
async fn within<T>(key: &str, limit: Duration, work: impl Future<Output = T>) -> Result<T> {
    let late = |_| Failure(past(key, format_args!("it did not answer for {limit:?}")));
    timeout(limit, work).await.map_err(late)
}

pub(crate) async fn close(connection: Box<dyn Connection>) {
    let _ = timeout(PING_TIMEOUT, connection.close()).await;
}

async fn answers(connection: &mut dyn Connection) -> bool {
    timeout(PING_TIMEOUT, connection.is_alive()).await == Ok(true)
}

impl PooledConnection {
    pub async fn is_alive(&mut self) -> bool {
        answers(&mut *self.connection).await
    }

    /// Tells, after a failure, whether the connection had already died in the pool.
    pub async fn was_stale(&mut self) -> bool {
        self.is_untried && !self.is_alive().await
    }

    /// Sends a statement such as BEGIN, which takes no time unless a pooler makes it wait.
    pub async fn control<T>(
        &mut self,
        send: impl FnOnce(&mut dyn Connection) -> BoxFuture<'_, Result<T>>,
    ) -> Result<T> {
        let Limits { wait, silence, .. } = self.pool.limits;
        let (key, limit) = if silence < wait { ("silence", silence) } else { ("wait", wait) };
        within(key, limit, send(&mut *self.connection)).await?
    }

    /// Sends a statement such as ROLLBACK, which nobody waits for, and tells whether it went well.
    pub async fn clean_up(
        &mut self,
        send: impl FnOnce(&mut dyn Connection) -> BoxFuture<'_, Result<()>>,
    ) -> bool {
        matches!(timeout(PING_TIMEOUT * 4, send(&mut *self.connection)).await, Ok(Ok(())))
    }

    pub async fn begin(&mut self, snapshot: &Snapshot) -> Result<()> {
        match snapshot.clone() {
            Snapshot::None => Ok(()),
            Snapshot::Own => self.control(|connection| connection.begin()).await,
            Snapshot::Shared(name) => self.control(|connection| connection.adopt(name)).await,
        }
    }

    /// Puts a new connection in the place of a stale one.
    pub async fn renew(&mut self, snapshot: &Snapshot) -> Result<()> {
        (self.connection, self.is_untried) = (self.pool.connect().await?, false);
        self.begin(snapshot).await
    }

    /// Gives back a connection that is ready for more and in no transaction.
    pub fn release(self) {
        self.pool.idle().push((self.connection, Instant::now()));
    }
}
