//! Tracks schema drift, that is, changes to the sources' tables since the project was loaded.
//!
//! A graph never follows such a change. It refuses the queries that the change concerns, until its
//! owner has loaded the project again.
//!
//! Each query verifies the tables whose constraints it may rely on (see [`QueryContext`]). Beyond
//! that, an endpoint watches its sources in the background. For any other graph, a query triggers
//! the check of a source that it reads, if the last check is too old.
//!
//! [`QueryContext`]: super::QueryContext

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use datafusion::error::{DataFusionError, Result};
use futures::future::join_all;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::schema::{Relation, TableName};
use ontolake_connectors::BreakingChange;
use ontolake_sparql::Compiled;
use ontolake_sparql::iq::Scan;

use super::{Changes, Sources};
use crate::runtime::locked;

/// A check that takes longer is given up, and counts as a failure of its source.
const TIMEOUT: Duration = Duration::from_secs(120);
/// The pause after a check is at least this many times as long as the check.
const BACKOFF_FACTOR: u32 = 10;
/// Where nothing watches the sources, queries rely on a check for at least this long.
const INTERVAL: Duration = Duration::from_secs(5);

/// What one plan takes for granted of its sources' tables.
pub(super) struct Reliance {
    scans: Vec<Scan>,
    /// The plan reads no row of these, but may rely on their constraints.
    unread: Vec<Arc<Relation>>,
    /// The tables that each run of the plan verifies, by their databases.
    pub tables: BTreeMap<Arc<str>, Arc<[TableName]>>,
}

impl Reliance {
    pub fn of(compiled: &Compiled, sources: &Sources) -> Reliance {
        let scans = compiled.iq.all_scans().into_iter().cloned().collect();
        let reliance = Reliance { scans, unread: compiled.unread.clone(), tables: BTreeMap::new() };
        let mut names = BTreeMap::<_, BTreeSet<_>>::new();
        for relation in reliance.relations() {
            names.entry(&relation.source).or_default().insert(&relation.name);
        }
        let tables = names.into_iter().filter_map(|(source, names)| {
            Some((source.clone(), sources.database(source)?.tables_to_verify(Some(names))?))
        });
        Reliance { tables: tables.collect(), ..reliance }
    }

    fn relations(&self) -> impl Iterator<Item = &Arc<Relation>> {
        self.scans.iter().map(|scan| &scan.relation).chain(&self.unread)
    }

    fn is_broken_by(&self, source: &str, change: &BreakingChange) -> bool {
        let concerns = |scan: &Scan| {
            let columns = scan.columns.iter().map(|(_, column)| &**column);
            *scan.relation.source == *source && change.concerns(&scan.relation, columns)
        };
        self.scans.iter().any(concerns)
            || self.unread.iter().any(|it| *it.source == *source && change.concerns_unread(it))
    }

    fn involves(&self, source: &str) -> bool {
        self.relations().any(|relation| *relation.source == *source)
    }
}

#[derive(Debug)]
pub(crate) struct Drift {
    known: Mutex<BTreeMap<Arc<str>, Known>>,
    loaded: Instant,
    /// This is set if the graph's owner sets the checks off, and tells whether it wants any.
    watched: OnceLock<bool>,
}

impl Default for Drift {
    fn default() -> Drift {
        Drift { known: Mutex::default(), loaded: Instant::now(), watched: OnceLock::new() }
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

impl Known {
    /// Returns why a plan may not run on this source, if it may not.
    fn refusal(&self, source: &str, plan: &Reliance) -> Option<DataFusionError> {
        if let Some(failure) =
            self.failure.as_ref().filter(|_| self.is_unverified && plan.involves(source))
        {
            return Some(DataFusionError::Execution(failure.clone()));
        }
        let change = self.found.refusals.iter().find(|change| plan.is_broken_by(source, change))?;
        let error = Diagnostic::error(described(source, &change.description));
        Some(DataFusionError::External(error.into()))
    }

    fn update(&mut self, found: Changes) {
        if found != self.found {
            (self.found, self.since) = (found, Some(Instant::now()));
        }
    }
}

impl Drift {
    /// Stops queries from triggering checks. Without `wants_checks`, they verify no tables either.
    pub fn set_watched(&self, wants_checks: bool) {
        self.watched.get_or_init(|| wants_checks);
    }

    fn is_watched(&self) -> bool {
        self.watched.get().is_some()
    }

    pub(super) fn wants_checks(&self) -> bool {
        self.watched.get() != Some(&false)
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

    /// Whether what is known of a plan's sources is recent enough to decide on it.
    pub(super) fn is_current(&self, plan: &Reliance) -> bool {
        let known = locked(&self.known);
        self.is_watched()
            && !known.iter().any(|(source, it)| it.is_unverified && plan.involves(source))
    }

    /// Refuses a plan that relies on what has changed, or on a database that could not be checked.
    pub(super) fn admit(&self, plan: &Reliance) -> Result<()> {
        let known = locked(&self.known);
        known.iter().find_map(|(source, it)| it.refusal(source, plan)).map_or(Ok(()), Err)
    }

    /// Records the changes that a query has found.
    pub(super) fn report(&self, source: &Arc<str>, found: Changes) {
        locked(&self.known).entry(source.clone()).or_default().update(found);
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
        outcome.into_iter().for_each(|found| known.update(found));
    }
}

impl Sources {
    /// Checks every source at once, as after a failed query.
    pub async fn check_schemas(&self) {
        join_all(self.names().map(|source| self.check_schema(source, true))).await;
    }

    /// Checks the databases of these plans whose last check has expired. One that would refuse a
    /// plan is checked at once, since the change may have been undone, or it may answer again.
    pub(super) async fn check_schemas_for(self: &Arc<Self>, plans: &[Arc<Reliance>]) {
        let is_involved = |source: &&Arc<str>| plans.iter().any(|plan| plan.involves(source));
        let databases = self.names().filter(|source| self.database(source).is_some());
        let expired = databases.filter(|source| self.drift.has_expired(source)).filter(is_involved);
        let expired = BTreeSet::from_iter(expired.cloned());
        let refused: BTreeSet<_> = locked(&self.drift.known)
            .iter()
            .filter(|(source, it)| plans.iter().any(|plan| it.refusal(source, plan).is_some()))
            .map(|(source, _)| source.clone())
            .collect();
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
