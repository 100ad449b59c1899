//! The graph as tables in a DataFusion `SessionContext`.
//!
//! Each table is a SPARQL query, a [`View`](view::View). Filters and joins are added to the
//! query before it is compiled, so they reach the sources as any SPARQL does.

mod catalog;
mod cooperative;
mod exec;
mod expansion;
mod filter;
mod growth;
mod join;
mod letter_case;
mod names;
mod parameter;
mod scopes;
mod session;
mod statement;
mod table;
mod view;

use std::sync::Arc;

use datafusion::error::DataFusionError;
use datafusion::prelude::{DataFrame, SessionContext};
use ontolake_catalog::diagnostic::Diagnostic;

pub(crate) use self::catalog::{NamedQueries, read_queries};
pub(crate) use self::names::table_names;
pub(crate) use self::scopes::Scopes;
pub use self::session::{Description, Session, TableInfo};
use self::table::ViewTable;
use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::project::Query;
use crate::runtime::stack::deep;

impl Graph {
    /// Makes the graph a part of what SQL in `context` can read:
    ///
    /// - `ontology."Class"`, with `iri`, and `ontology."property"`, with `subject` and `object`;
    /// - `queries.name`, for each query that the project names;
    /// - `source.table` and `source.schema.table`, the sources' own tables;
    /// - `sparql('SELECT …')`, the answer to any query.
    ///
    /// These take the place of those of a graph that was registered before. A schema or catalog
    /// of the application's with one of these names is an error, and stays as it is.
    pub async fn register(&self, context: &SessionContext) -> Result<()> {
        catalog::register(self, context, |_| true)
    }

    /// The answer to a query as a frame, which can be joined with any other of `context`.
    /// No source is asked before the frame is run.
    ///
    /// Its columns are those of [`ArrowBatches`](crate::ArrowBatches). ASK gives one row with
    /// `boolean`, and CONSTRUCT gives `subject`, `predicate` and `object`.
    pub async fn sparql(
        &self,
        context: &SessionContext,
        query: impl Into<Query>,
    ) -> Result<DataFrame> {
        let (graph, query) = (self.clone(), query.into());
        let table = deep(move || ViewTable::of(&graph, &query)).await??;
        context.read_table(Arc::new(table)).map_err(from_datafusion)
    }
}

fn to_datafusion(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

/// Tells the mistakes of a statement from the failures of its run.
fn from_datafusion(error: DataFusionError) -> Error {
    use DataFusionError as E;
    let refusal = |message: String| Error::input(Diagnostic::error(message));
    match error.find_root() {
        E::External(inner) if let Some(own) = inner.downcast_ref::<Error>() => own.clone(),
        E::SQL(cause, _) => refusal(format!(
            "invalid SQL: {}",
            cause.to_string().trim_start_matches("sql parser error: ")
        )),
        root @ (E::Plan(_) | E::SchemaError(..) | E::NotImplemented(_)) => {
            refusal(root.message().into())
        }
        _ => Error::datafusion(error),
    }
}
