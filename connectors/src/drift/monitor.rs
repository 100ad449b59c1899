//! Compares a database with its first introspection, in the background and for each query.
//!
//! A query only reads the [stamps](crate::driver::Connection::stamps) of its tables. If a check has
//! followed the same stamps before, its result still holds. Otherwise the query makes its own check.

use std::collections::{BTreeSet, HashSet};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ontolake_catalog::schema::{RelationName, Schema, TableName};

use super::Drift;
use super::compare::{self, Usage};
use crate::driver::{Fingerprint, Introspection};
use crate::error::Result;
use crate::pool::{PooledConnection, Snapshot, answered, close};

/// A system without a fingerprint is introspected at most this often, unless a query has failed.
const INTROSPECTION_INTERVAL: Duration = Duration::from_secs(60);
/// The known stamps are forgotten when there are more than this many.
const MOST_STAMPS: usize = 1 << 16;
/// A transaction is given up for a check at most this often, while its tables keep changing.
const MOST_ATTEMPTS: usize = 2;

pub(crate) struct Monitor {
    request: Introspection,
    baseline: Schema,
    usage: Usage,
    /// Whether the system has a fingerprint, and so constraints that queries must verify.
    pub has_fingerprint: bool,
    /// This lock lets one check run at a time. Whoever waits for it already has a connection.
    last: tokio::sync::Mutex<LastCheck>,
    found: Mutex<Found>,
}

struct LastCheck {
    fingerprint: Option<Fingerprint>,
    /// Whether the database refused to give its fingerprint.
    was_refused: bool,
    /// The time at which the last check began that would have found any change.
    began: Instant,
}

#[derive(Default)]
struct Found {
    drift: Drift,
    /// The stamps that were read before a check which found this drift.
    stamps: HashSet<Fingerprint>,
}

impl Monitor {
    /// Introspects the database, and takes the result as the baseline.
    pub async fn start(pooled: &mut PooledConnection, request: Introspection) -> Result<Monitor> {
        // Where the fingerprint covers all tables, this saves the first check its introspection.
        let (began, fingerprint) = (Instant::now(), fingerprint(pooled, &[]).await?);
        let baseline = pooled.connection.introspect(request.clone()).await?;
        let last =
            LastCheck { fingerprint: fingerprint.unwrap_or(None), was_refused: false, began };
        Ok(Monitor {
            usage: Usage::new(&baseline, request.is_used.clone()),
            request,
            baseline,
            has_fingerprint: fingerprint != Ok(None),
            last: last.into(),
            found: Mutex::default(),
        })
    }

    pub fn baseline(&self) -> &Schema {
        &self.baseline
    }

    pub fn used_tables(&self) -> &[TableName] {
        &self.usage.tables
    }

    pub fn tables_of(&self, relations: BTreeSet<&RelationName>) -> Vec<TableName> {
        self.usage.tables_of(relations)
    }

    fn found(&self) -> MutexGuard<'_, Found> {
        self.found.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Compares the database with the baseline, on a connection that is in no transaction. Where
    /// that is costly, an earlier result may serve unless the check `is_urgent`.
    pub async fn check(&self, pooled: &mut PooledConnection, is_urgent: bool) -> Result<Drift> {
        let (asked, mut last) = (Instant::now(), self.last.lock().await);
        if last.began > asked {
            return Ok(self.found().drift.clone());
        }
        // The fingerprint is read first, so that a change during the introspection shows next time.
        let (began, answer) = (Instant::now(), fingerprint(pooled, &self.usage.tables).await?);
        let (fingerprint, was_refused) = (answer.unwrap_or(None), answer.is_err());
        let is_due = match fingerprint {
            None if was_refused && !last.was_refused => true,
            Some(_) => fingerprint != last.fingerprint,
            None if pooled.connection.is_metered() => is_urgent,
            None => is_urgent || last.began.elapsed() >= INTROSPECTION_INTERVAL,
        };
        if is_due {
            let now = pooled.connection.introspect(self.request.clone()).await?;
            let mut drift = compare::drift(&self.baseline, &now, &self.usage);
            drift.is_outdated |= pooled.connection.is_outdated();
            *self.found() = Found { drift, stamps: HashSet::new() };
        }
        if is_due || fingerprint.is_some() {
            *last = LastCheck { fingerprint, was_refused, began };
        }
        Ok(self.found().drift.clone())
    }

    /// Gives a drift that is up to date for `tables`, and so holds for all that the connection has
    /// read of them, and for all that it will read in its snapshot.
    ///
    /// If that takes a check, a transaction in `snapshot` begins anew after it.
    pub async fn verify(
        &self,
        pooled: &mut PooledConnection,
        snapshot: &Snapshot,
        tables: &[TableName],
    ) -> Result<Drift> {
        let in_transaction = *snapshot != Snapshot::None;
        for _ in 0..MOST_ATTEMPTS {
            let stamps = pooled.connection.stamps(tables, &self.usage.tables);
            let stamps = answered(pooled.pool.limits.silence, stamps).await?.ok();
            if let Some(drift) = stamps.as_deref().and_then(|stamps| self.known(stamps)) {
                return Ok(drift);
            }
            if in_transaction {
                pooled.control(|connection| connection.end()).await?;
            }
            let Some(stamps) = stamps else {
                pooled.begin(snapshot).await?;
                break;
            };
            let drift = self.check(pooled, true).await?;
            self.remember(stamps);
            if !in_transaction {
                return Ok(drift);
            }
            pooled.begin(snapshot).await?;
        }
        match in_transaction {
            true => self.check_beside(pooled).await,
            false => self.check(pooled, true).await,
        }
    }

    /// Makes a check on a further connection, so that it comes after the snapshot of `pooled`.
    async fn check_beside(&self, pooled: &mut PooledConnection) -> Result<Drift> {
        let further = pooled.pool.connect().await?;
        let own = std::mem::replace(&mut pooled.connection, further);
        let drift = self.check(pooled, true).await;
        close(std::mem::replace(&mut pooled.connection, own)).await;
        drift
    }

    fn known(&self, stamps: &[Fingerprint]) -> Option<Drift> {
        let found = self.found();
        stamps.iter().all(|stamp| found.stamps.contains(stamp)).then(|| found.drift.clone())
    }

    fn remember(&self, stamps: Vec<Fingerprint>) {
        let mut found = self.found();
        if found.stamps.len() > MOST_STAMPS {
            found.stamps.clear();
        }
        found.stamps.extend(stamps);
    }
}

/// A server that only imitates its system may refuse the fingerprint, and still be introspected.
#[derive(Clone, Copy, PartialEq)]
struct Refused;

async fn fingerprint(
    pooled: &mut PooledConnection,
    tables: &[TableName],
) -> Result<Result<Option<Fingerprint>, Refused>> {
    match answered(pooled.pool.limits.silence, pooled.connection.fingerprint(tables)).await? {
        Err(_) if pooled.is_alive().await => Ok(Err(Refused)),
        outcome => outcome.map(Ok),
    }
}
