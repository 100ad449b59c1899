//! Schema drift: what is known of changes to the sources' tables since the load.
//!
//! A graph never follows such a change. It refuses the queries that the change concerns, until its
//! owner has loaded the project again.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use datafusion::error::{DataFusionError, Result};
use futures::future::join_all;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_connectors::BreakingChange;
use ontolake_sparql::iq::{Block, Input};

use super::Sources;
use crate::runtime::locked;

/// A check that takes longer is given up, and counts as a failure of its source.
const PATIENCE: Duration = Duration::from_secs(120);
/// The pause after a check is at least so many times as long as the check.
const REST: u32 = 10;

#[derive(Debug, Default)]
pub(crate) struct Drift(Mutex<BTreeMap<Arc<str>, Known>>);

#[derive(Debug, Default)]
struct Known {
    found: Found,
    /// When `found` last became something else.
    since: Option<Instant>,
    /// Why the last check failed, if it did.
    failure: Option<String>,
    /// Lets one check run at a time, and holds the time at which the last one began.
    turn: Arc<tokio::sync::Mutex<Option<Instant>>>,
}

/// What one check of one source found.
#[derive(Debug, Default, PartialEq)]
struct Found {
    is_outdated: bool,
    descriptions: Vec<String>,
    /// A lake has none of these, since each of its scans checks the columns that it reads.
    refusals: Vec<BreakingChange>,
}

/// What the checks have found in all sources.
#[derive(Debug, Default)]
pub struct SchemaStatus {
    /// When the latest difference was found, if loading again would give another graph.
    pub outdated_since: Option<Instant>,
    /// The changes that make some queries fail.
    pub changes: Vec<String>,
    /// Why some sources could not be checked.
    pub failures: Vec<String>,
}

fn described(source: &str, change: &str) -> String {
    format!("source `{source}` has changed since it was loaded: {change}")
}

impl Drift {
    pub fn status(&self) -> SchemaStatus {
        let mut status = SchemaStatus::default();
        for (source, Known { found, since, failure, .. }) in &*locked(&self.0) {
            status.outdated_since = status.outdated_since.max(since.filter(|_| found.is_outdated));
            status.changes.extend(found.descriptions.iter().map(|it| described(source, it)));
            status.failures.extend(failure.clone());
        }
        status
    }

    /// Whether [`Drift::admit`] takes every query, so that a plan made earlier may still run.
    pub fn admits_all(&self) -> bool {
        locked(&self.0).values().all(|known| known.found.refusals.is_empty())
    }

    /// Refuses a query that reads what has changed.
    pub fn admit(&self, block: &Block) -> Result<()> {
        if self.admits_all() {
            return Ok(());
        }
        let (known, mut blocks) = (locked(&self.0), vec![block]);
        while let Some(block) = blocks.pop() {
            blocks.extend(block.children());
            for input in &block.inputs {
                let Input::Scan(scan) = input else { continue };
                let source = &scan.relation.source;
                let mut changes = known.get(source).into_iter().flat_map(|it| &it.found.refusals);
                let columns = || scan.columns.iter().map(|(_, column)| &**column);
                if let Some(change) = changes.find(|it| it.concerns(&scan.relation, columns())) {
                    let error = Diagnostic::error(described(source, &change.description));
                    return Err(DataFusionError::External(error.into()));
                }
            }
        }
        Ok(())
    }

    fn record(&self, source: &Arc<str>, outcome: Result<Found, String>) {
        let mut all = locked(&self.0);
        let known = all.entry(source.clone()).or_default();
        known.failure = outcome.as_ref().err().cloned();
        if let Some(found) = outcome.ok().filter(|found| *found != known.found) {
            (known.found, known.since) = (found, Some(Instant::now()));
        }
    }
}

impl Sources {
    /// Checks every source at once, as after a failed query.
    pub async fn check_schemas(&self) {
        join_all(self.keys().map(|source| self.check_schema(source, true))).await;
    }

    /// Checks each source again and again, so that a slow one holds up no other.
    pub async fn watch_schemas(&self, interval: Duration) {
        join_all(self.keys().map(|source| self.watch_schema(source, interval))).await;
    }

    async fn watch_schema(&self, source: &Arc<str>, interval: Duration) {
        let mut pause = interval;
        loop {
            tokio::time::sleep(pause).await;
            let started = Instant::now();
            let is_answered = self.check_schema(source, false).await;
            pause = if is_answered { interval.max(started.elapsed() * REST) } else { interval };
        }
    }

    /// Tells whether the source answered.
    async fn check_schema(&self, source: &Arc<str>, is_urgent: bool) -> bool {
        let asked = Instant::now();
        let turn = locked(&self.drift.0).entry(source.clone()).or_default().turn.clone();
        let mut began = turn.lock().await;
        // Many queries may fail together, and one check serves them all.
        if *began > Some(asked) {
            return true;
        }
        *began = Some(Instant::now());
        let outcome = tokio::time::timeout(PATIENCE, self.find_drift(source, is_urgent)).await;
        let late = |_| Err(format!("source `{source}` has not answered for {PATIENCE:?}"));
        let outcome = outcome.unwrap_or_else(late);
        let is_answered = outcome.is_ok();
        self.drift.record(source, outcome);
        is_answered
    }

    async fn find_drift(&self, source: &str, is_urgent: bool) -> Result<Found, String> {
        if let Some(lake) = self.lakes.get(source) {
            let descriptions = lake.changes().await.map_err(|error| error.message)?;
            let is_outdated = !descriptions.is_empty();
            return Ok(Found { is_outdated, descriptions, refusals: Vec::new() });
        }
        let Some(database) = self.databases.get(source) else { return Ok(Found::default()) };
        let drift = database.drift(is_urgent).await.map_err(|error| error.to_string())?;
        Ok(Found {
            is_outdated: drift.is_outdated,
            descriptions: drift.breaking.iter().map(|it| it.description.clone()).collect(),
            refusals: drift.breaking,
        })
    }
}
