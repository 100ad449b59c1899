//! Where a source is, and failover between its hosts.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
use tokio::time::timeout;

use super::{Connection, Driver};
use crate::error::{Failure, Result};
use crate::url::Server;

pub(crate) type Candidate = (String, Arc<dyn Driver>);

pub(crate) struct Failover {
    /// The hosts in rounds. A round is tried only if the one before has failed on every host.
    pub rounds: Vec<Vec<Candidate>>,
    /// Whether each round tries its hosts in a random order.
    pub is_balanced: bool,
    /// The time that each host gets to accept a connection.
    pub timeout: Duration,
}

/// What a URL says once its system has read it.
pub(crate) struct Endpoint {
    /// The hosts or the file, as messages name them.
    pub place: String,
    /// How long the source may stay silent, if the URL limits that.
    pub read_timeout: Option<Duration>,
    /// Reads the files that the URL names, and makes a driver for each host.
    pub drivers: BoxFuture<'static, Result<Failover>>,
}

/// A future that makes a `T`, and may read files for that.
pub(crate) trait Setup<T>: Future<Output = Result<T>> + Send + 'static {}

impl<T, F: Future<Output = Result<T>> + Send + 'static> Setup<T> for F {}

impl Endpoint {
    pub fn hosts(server: Server, drivers: impl Setup<Failover>) -> Endpoint {
        Endpoint {
            place: server.place(),
            read_timeout: server.read_timeout,
            drivers: Box::pin(drivers),
        }
    }

    pub fn one_host<D: Driver + 'static>(server: Server, driver: impl Setup<D>) -> Endpoint {
        let drivers = Failover::single(driver, server.connect_timeout);
        Endpoint::hosts(server, drivers)
    }

    pub fn file<D: Driver + 'static>(path: PathBuf, driver: impl Setup<D>) -> Endpoint {
        let drivers = Box::pin(Failover::single(driver, Duration::MAX));
        Endpoint { place: path.display().to_string(), read_timeout: None, drivers }
    }
}

impl Failover {
    pub async fn single<D: Driver + 'static>(
        driver: impl Setup<D>,
        timeout: Duration,
    ) -> Result<Self> {
        let only: Candidate = (String::new(), Arc::new(driver.await?));
        Ok(Failover { rounds: vec![vec![only]], is_balanced: false, timeout })
    }

    /// Connects to the first host that accepts. An error has each reason of the last round.
    pub async fn connect(&self) -> Result<Box<dyn Connection>> {
        let mut reasons = Vec::new();
        for round in &self.rounds {
            let mut candidates = Vec::from_iter(round);
            if self.is_balanced {
                let random = RandomState::new();
                candidates.sort_by_key(|(host, _)| random.hash_one(host));
            }
            reasons.clear();
            for (host, driver) in candidates {
                let reason = match timeout(self.timeout, driver.clone().connect()).await {
                    Ok(Ok(connection)) => return Ok(connection),
                    Ok(Err(Failure(reason))) => reason,
                    Err(_) => format!("no answer within {:?}", self.timeout),
                };
                reasons.push(if round.len() == 1 { reason } else { format!("{host}: {reason}") });
            }
        }
        Err(Failure(reasons.join("; ")))
    }
}
