//! Offers the graph as tables in a DataFusion `SessionContext`.
//!
//! A class, a property, a SPARQL query and a database's table are each an [`IqTable`], whose rows
//! are defined in IQ, and a table of [`entity`] unfolds into one. An optimiser [`rule`] uses
//! [`translate`] to turn the SQL above such tables into IQ too, as far as the two mean the same.
//! The compiler's optimiser and our planner then push it to the sources, as they do any SPARQL, and
//! DataFusion computes the rest.

mod catalog;
mod cooperative;
mod entity;
mod expansion;
mod expression;
mod growth;
mod letter_case;
mod names;
mod parameter;
mod rows;
mod rule;
mod search_path;
mod session;
mod statement;
mod table;
mod translate;

use datafusion::error::DataFusionError;
use ontolake_catalog::diagnostic::Diagnostic;

pub(crate) use self::catalog::{register, spanning_lake};
pub(crate) use self::entity::EntityTable;
pub(crate) use self::names::{entity_names, table_names};
pub(crate) use self::rule::install;
pub use self::session::{CATALOG, COMMENT, Description, NO_ANALYSIS, Session, TableInfo};
pub(crate) use self::table::IqTable;
use crate::error::Error;

/// Converts a DataFusion error, and tells mistakes in the statement from failures of its run.
pub(crate) fn from_datafusion(error: DataFusionError) -> Error {
    use DataFusionError as E;
    let refusal = |message: String| Error::input(Diagnostic::error(message));
    match error.find_root() {
        E::SQL(cause, _) => refusal(format!(
            "invalid SQL: {}",
            cause.to_string().trim_start_matches("sql parser error: ")
        )),
        root @ (E::Plan(_) | E::SchemaError(..) | E::NotImplemented(_)) => {
            refusal(root.message().into())
        }
        _ => error.into(),
    }
}
