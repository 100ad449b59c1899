//! Finds the query that a scan belongs to, when DataFusion and not our planner asks for the scan.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;

use super::{QueryContext, Sources};

/// Tells a table that DataFusion scans which query each of its scans belongs to.
///
/// All the scans of one SQL statement must share a [`QueryContext`]. With one each, the statement
/// could wait for a pool that it has emptied itself, and its scans would see different snapshots.
#[derive(Clone)]
pub(crate) enum TableOwner {
    /// A mapping's SQL reads the table, as a part of the query in the session's configuration.
    Mapping,
    /// The table is in a catalog. Each scan is a query of its own, unless the session has one.
    Graph(Arc<Sources>),
    /// The table is in the plan of one statement.
    Statement(Arc<QueryContext>),
}

impl TableOwner {
    pub fn sources(&self) -> Option<&Arc<Sources>> {
        match self {
            TableOwner::Mapping => None,
            TableOwner::Graph(sources) => Some(sources),
            TableOwner::Statement(query) => Some(&query.sources),
        }
    }

    pub fn has_graph_of(&self, other: &TableOwner) -> bool {
        self.sources().map(Arc::as_ptr) == other.sources().map(Arc::as_ptr)
    }

    pub fn query(&self, session: &dyn Session) -> Result<Arc<QueryContext>> {
        let is_ours = |query: &Arc<QueryContext>| {
            self.sources().is_none_or(|sources| Arc::ptr_eq(sources, &query.sources))
        };
        match (session.config().get_extension().filter(is_ours), self) {
            (Some(query), _) => Ok(query),
            (None, TableOwner::Statement(query)) => Ok(query.clone()),
            (None, TableOwner::Graph(sources)) => Ok(QueryContext::new(sources.clone())),
            (None, TableOwner::Mapping) => {
                Err(internal_datafusion_err!("a scan is outside any query"))
            }
        }
    }
}
