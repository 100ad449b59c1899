//! Defines what loading and planning ask of a source, whatever its kind.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::TableProvider;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::schema::{Column, Relation, TableName};
use ontolake_connectors::BreakingChange;
use ontolake_sparql::iq::{Expr, Scan};

use super::TableOwner;
use super::lake::LakeScan;
use super::service::Call;

/// A source either has a database, to which the planner sends SQL, or reads each scan itself.
#[async_trait]
pub(crate) trait Source: Any + Send + Sync {
    fn database(&self) -> Option<&ontolake_connectors::Source> {
        None
    }

    /// Tells how a source without a database reads a scan. The caller still applies `filters`.
    fn scan(&self, _scan: &Scan, _filters: &[Expr]) -> Option<SourceScan> {
        None
    }

    /// Whether the relation's rows come from files alone, of which a scan can skip parts.
    fn reads_files(&self, _relation: &Relation) -> bool {
        false
    }

    /// Whether all of a query's scans of the relation see the same rows.
    fn has_snapshots(&self, _relation: &Relation) -> bool {
        false
    }

    /// Gives a table that SQL reads with DataFusion. Any other table is read through IQ.
    fn table(&self, _name: &TableName, _owner: &TableOwner) -> Option<Arc<dyn TableProvider>> {
        None
    }

    /// Gives the columns of a mapping's query, or the source's reason to refuse it.
    async fn describe(self: Arc<Self>, _sql: String) -> Result<Vec<Column>, String> {
        Err("the source takes no SQL".to_owned())
    }

    /// Gives the warnings that arose when the source was opened.
    fn warnings(&self) -> &[Diagnostic] {
        &[]
    }

    /// Compares the source's tables with what they were at load. A check that is not urgent may be
    /// skipped where it is costly.
    async fn changes(&self, _is_urgent: bool) -> Result<Changes, String> {
        Ok(Changes::default())
    }

    /// Waits a little for abandoned statements to be cancelled, and closes idle connections.
    async fn close(&self) {}
}

/// A scan that is not an SQL statement for a database.
pub(crate) enum SourceScan {
    /// A lake reads the scan. If that is a mapping's SQL across sources, it reads these too.
    Lake(Box<LakeScan>, Vec<Arc<str>>),
    Service(Call),
}

/// The changes that one check found in one source.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Changes {
    /// Whether loading the project again would give another graph.
    pub is_outdated: bool,
    pub descriptions: Vec<String>,
    /// The changes that make queries fail. A lake has none, since its scans check for themselves.
    pub refusals: Vec<BreakingChange>,
}
