//! Tracks schema drift, that is, changes to the sources' tables since the project was loaded.
//!
//! A graph never follows such a change. It refuses the queries that the change concerns, until its
//! owner has loaded the project again.
//!
//! An endpoint watches its sources in the background. For any other graph, a query triggers the
//! check of a source that it reads, if the last check is too old.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use datafusion::error::{DataFusionError, Result};
use futures::future::join_all;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_sparql::iq::{Block, Scan};

use super::{Changes, Sources};
use crate::runtime::locked;

/// A check that takes longer is given up, and counts as a failure of its source.
const TIMEOUT: Duration = Duration::from_secs(120);
/// The pause after a check is at least this many times as long as the check.
const BACKOFF_FACTOR: u32 = 10;
/// Where nothing watches the sources, queries rely on a check for at least this long.
const INTERVAL: Duration = Duration::from_secs(5);

/// The scans of one plan.
pub(crate) type Scans = Arc<[Scan]>;

#[derive(Debug)]
pub(crate) struct Drift {
    known: Mutex<BTreeMap<Arc<str>, Known>>,
    loaded: Instant,
    /// Whether queries trigger no checks, because the graph's owner does or none are needed.
    is_watched: AtomicBool,
}

impl Default for Drift {
    fn default() -> Drift {
        Drift {
            known: Mutex::default(),
            loaded: Instant::now(),
            is_watched: AtomicBool::new(false),
        }
    }
}

#[derive(Debug, Default)]
struct Known {
    found: Changes,
    /// The time at which `found` last changed.
    since: Option<Instant>,
    /// The reason why the last check failed, if it did.
    failure: Option<String>,
    /// Whether a database's check failed, so that constraints that queries rely on may be gone.
    is_unverified: bool,
    /// The time until which queries may rely on the last check, once there has been one.
    expires: Option<Instant>,
    /// Lets one check run at a time, and holds the time at which the last one began.
    turn: Arc<tokio::sync::Mutex<Option<Instant>>>,
}

/// The changes and the failures that the checks have found in all sources.
#[derive(Debug, Default)]
pub struct SchemaStatus {
    /// The time at which the latest change was found, if loading again would give another graph.
    pub outdated_since: Option<Instant>,
    /// The changes that make some queries fail.
    pub changes: Vec<String>,
    /// The reasons why some sources could not be checked.
    pub failures: Vec<String>,
}

fn described(source: &str, change: &str) -> String {
    format!("source `{source}` has changed since it was loaded: {change}")
}

pub(super) fn scans(block: &Block) -> Scans {
    block.all_scans().into_iter().cloned().collect()
}

impl Drift {
    /// Stops queries from triggering checks.
    pub fn set_watched(&self) {
        self.is_watched.store(true, Ordering::Relaxed);
    }

    fn is_watched(&self) -> bool {
        self.is_watched.load(Ordering::Relaxed)
    }

    fn has_expired(&self, source: &str) -> bool {
        let expires = locked(&self.known).get(source).and_then(|known| known.expires);
        !self.is_watched() && expires.unwrap_or(self.loaded + INTERVAL) <= Instant::now()
    }

    pub fn status(&self) -> SchemaStatus {
        let mut status = SchemaStatus::default();
        for (source, Known { found, since, failure, .. }) in &*locked(&self.known) {
            status.outdated_since = status.outdated_since.max(since.filter(|_| found.is_outdated));
            status.changes.extend(found.descriptions.iter().map(|it| described(source, it)));
            status.failures.extend(failure.clone());
        }
        status
    }

    /// Whether no query is refused, so that a plan made earlier may still run.
    pub fn admits_all(&self) -> bool {
        locked(&self.known).values().all(|it| it.found.refusals.is_empty() && !it.is_unverified)
    }

    /// Whether what is known of these scans' sources is recent enough to decide on a query.
    pub(super) fn is_current(&self, scans: &[Scan]) -> bool {
        let known = locked(&self.known);
        let has_failed =
            |scan: &Scan| known.get(&scan.relation.source).is_some_and(|it| it.is_unverified);
        self.is_watched() && !scans.iter().any(has_failed)
    }

    /// Refuses a query that reads what has changed, or a database that could not be checked.
    pub(super) fn admit(&self, scans: &[Scan]) -> Result<()> {
        let known = locked(&self.known);
        for scan in scans {
            let source = &scan.relation.source;
            if let Some(Known { is_unverified: true, failure: Some(failure), .. }) =
                known.get(source)
            {
                return Err(DataFusionError::Execution(failure.clone()));
            }
            let mut changes = known.get(source).into_iter().flat_map(|it| &it.found.refusals);
            let columns = || scan.columns.iter().map(|(_, column)| &**column);
            if let Some(change) = changes.find(|it| it.concerns(&scan.relation, columns())) {
                let error = Diagnostic::error(described(source, &change.description));
                return Err(DataFusionError::External(error.into()));
            }
        }
        Ok(())
    }

    fn turn(&self, source: &Arc<str>) -> Arc<tokio::sync::Mutex<Option<Instant>>> {
        locked(&self.known).entry(source.clone()).or_default().turn.clone()
    }

    fn record(
        &self,
        source: &Arc<str>,
        outcome: Result<Changes, String>,
        took: Duration,
        is_database: bool,
    ) {
        let mut all = locked(&self.known);
        let known = all.entry(source.clone()).or_default();
        let rest = if outcome.is_ok() { INTERVAL.max(took * BACKOFF_FACTOR) } else { INTERVAL };
        known.expires = Some(Instant::now() + rest);
        known.is_unverified = is_database && outcome.is_err();
        known.failure = outcome.as_ref().err().cloned();
        if let Some(found) = outcome.ok().filter(|found| *found != known.found) {
            (known.found, known.since) = (found, Some(Instant::now()));
        }
    }
}

impl Sources {
    /// Checks every source at once, as after a failed query.
    pub async fn check_schemas(&self) {
        join_all(self.names().map(|source| self.check_schema(source, true))).await;
    }

    /// Checks the databases of these scans whose last check has expired. A scan that would be
    /// refused has its database checked at once, since the change may have been undone, or the
    /// database may answer again.
    pub(super) async fn check_schemas_for(self: &Arc<Self>, plans: &[Scans]) {
        let (mut expired, mut refused) = (BTreeSet::new(), BTreeSet::new());
        for scan in plans.iter().flat_map(|scans| scans.iter()) {
            let source = &scan.relation.source;
            if self.drift.admit(std::slice::from_ref(scan)).is_err() {
                refused.insert(source.clone());
            } else if self.database(source).is_some() && self.drift.has_expired(source) {
                expired.insert(source.clone());
            }
        }
        let mut checks = Vec::new();
        for source in &expired | &refused {
            let (sources, is_urgent) = (self.clone(), refused.contains(&source));
            // A check goes on even if its query is dropped, or a slow one might never finish.
            checks.push(tokio::spawn(async move {
                let turn = sources.drift.turn(&source);
                drop(turn.lock().await);
                // The check that has just ended may have been that of another query.
                if is_urgent || sources.drift.has_expired(&source) {
                    sources.check_schema(&source, is_urgent).await;
                }
            }));
        }
        join_all(checks).await;
    }

    /// Checks the sources forever, each in its own loop so that a slow one holds up no other.
    pub async fn watch_schemas(&self, interval: Duration) {
        join_all(self.names().map(|source| self.watch_schema(source, interval))).await;
    }

    async fn watch_schema(&self, source: &Arc<str>, interval: Duration) {
        let mut pause = interval;
        loop {
            tokio::time::sleep(pause).await;
            let started = Instant::now();
            let is_answered = self.check_schema(source, false).await;
            pause = if is_answered {
                interval.max(started.elapsed() * BACKOFF_FACTOR)
            } else {
                interval
            };
        }
    }

    /// Checks one source for schema changes, and returns whether it answered.
    async fn check_schema(&self, source: &Arc<str>, is_urgent: bool) -> bool {
        let asked = Instant::now();
        let turn = self.drift.turn(source);
        let mut began = turn.lock().await;
        // Many queries may fail together, and one check serves them all.
        if *began > Some(asked) {
            return true;
        }
        let started = Instant::now();
        *began = Some(started);
        let outcome = tokio::time::timeout(TIMEOUT, self.by_name[source].changes(is_urgent)).await;
        let late = |_| Err(format!("source `{source}` has not answered for {TIMEOUT:?}"));
        let outcome = outcome.unwrap_or_else(late);
        let is_answered = outcome.is_ok();
        self.drift.record(source, outcome, started.elapsed(), self.database(source).is_some());
        is_answered
    }
}
