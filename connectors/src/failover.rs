//! Opens a connection to the first of a source's hosts that takes one.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use crate::driver::{Connection, Driver};
use crate::error::{Failure, Result};

/// A driver, with the name that messages have for its host.
pub(crate) type Candidate = (String, Arc<dyn Driver>);

pub(crate) struct Failover {
    /// A round is tried only if the one before it has failed on every host.
    pub rounds: Vec<Vec<Candidate>>,
    /// Whether each round tries its hosts in a random order.
    pub is_balanced: bool,
    /// The time that each host gets.
    pub timeout: Duration,
}

impl Failover {
    /// For a source that is in one place.
    pub fn single(driver: Arc<dyn Driver>, timeout: Duration) -> Failover {
        Failover { rounds: vec![vec![(String::new(), driver)]], is_balanced: false, timeout }
    }

    /// The error has the reason of each host in the last round.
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
