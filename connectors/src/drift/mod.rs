//! Detects schema drift: how a database's tables have changed since they were introspected.
//!
//! A check reads a cheap fingerprint of the catalog. Only when that is new does it introspect again,
//! and compare the result with the first one. So it notices the loss of exactly what a load relies on.

mod compare;

use std::sync::Arc;
use std::time::{Duration, Instant};

use ontolake_catalog::limits::past;
use ontolake_catalog::schema::{
    Column, ColumnSql, NativePiece, Relation, RelationName, Schema, TableName,
};
use tokio::time::timeout;

use self::compare::Usage;
use crate::driver::{Connection, Fingerprint, Introspection};
use crate::error::{Failure, Result};
use crate::sql::words::Words;

/// A system without a fingerprint is introspected at most this often, unless a query has failed.
const INTROSPECTION_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Drift {
    /// Whether loading again would find anything else, even if only a new column or key.
    pub is_outdated: bool,
    /// The changes after which some queries would fail or be wrong.
    pub breaking: Vec<BreakingChange>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BreakingChange {
    /// A clause for messages, such as "column `a` of `t` is gone".
    pub description: String,
    /// The tables and views whose scans the change concerns.
    tables: Vec<TableName>,
    /// If this is set, the change concerns only the scans that read this column.
    column: Option<String>,
}

impl BreakingChange {
    /// Whether the change concerns a scan that reads `columns` of `relation`.
    pub fn concerns<'c>(
        &self,
        relation: &Relation,
        mut columns: impl Iterator<Item = &'c Column>,
    ) -> bool {
        let (is_scanned, sql) = match &relation.name {
            RelationName::Table(name) => (self.tables.contains(name), Words::default()),
            RelationName::Query(sql) => {
                let sql = Words::of(sql);
                (self.tables.iter().any(|table| sql.has(&table.name)), sql)
            }
            RelationName::Service(_) => return false,
        };
        let is_read = |name: &String| {
            let in_piece = |piece: &NativePiece| match piece {
                NativePiece::Column(own) => own == name,
                NativePiece::Sql(sql) => Words::of(sql).has(name),
            };
            sql.has(name)
                || columns.any(|column| match &column.sql {
                    ColumnSql::Named(own) => own == name,
                    ColumnSql::Native(pieces) => pieces.iter().any(in_piece),
                })
        };
        is_scanned && self.column.as_ref().is_none_or(is_read)
    }
}

/// The first introspection of a source, and what the last check found.
pub(crate) struct Baseline {
    request: Introspection,
    schema: Schema,
    /// This is worked out at the first check, which a single command never makes.
    usage: Option<Arc<Usage>>,
    fingerprint: Option<Fingerprint>,
    /// Whether the database refused to give its fingerprint when it was last introspected.
    was_refused: bool,
    introspected: Instant,
    drift: Drift,
}

impl Baseline {
    pub fn new(request: Introspection, schema: Schema) -> Baseline {
        let ((usage, fingerprint, was_refused, drift), introspected) =
            (Default::default(), Instant::now());
        Baseline { request, schema, usage, fingerprint, was_refused, introspected, drift }
    }

    /// Compares the database with the baseline. `is_urgent` tells that a query has just failed.
    pub async fn check(
        &mut self,
        connection: &mut dyn Connection,
        is_urgent: bool,
        silence: Duration,
    ) -> Result<Drift> {
        let usage = || Arc::new(Usage::new(&self.schema, self.request.is_used.clone()));
        let usage = self.usage.get_or_insert_with(usage).clone();
        // The fingerprint is read first, so that a change during the introspection shows next time.
        // A server that only imitates its system may refuse it, and can still be introspected.
        let late = |_| Failure(past("silence", format_args!("it did not answer for {silence:?}")));
        let answer = timeout(silence, connection.fingerprint(&usage.tables)).await.map_err(late)?;
        let (fingerprint, is_refused) = match answer {
            Err(_) if connection.is_alive().await => (None, true),
            outcome => (outcome?, false),
        };
        let is_due = match &fingerprint {
            None if is_refused && !self.was_refused => true,
            Some(_) => fingerprint != self.fingerprint,
            None if connection.is_metered() => is_urgent,
            None => is_urgent || self.introspected.elapsed() >= INTROSPECTION_INTERVAL,
        };
        if is_due {
            let now = connection.introspect(self.request.clone()).await?;
            self.drift = compare::drift(&self.schema, &now, &usage);
            self.drift.is_outdated |= connection.is_outdated();
            (self.fingerprint, self.introspected) = (fingerprint, Instant::now());
            self.was_refused = is_refused;
        }
        Ok(self.drift.clone())
    }
}
