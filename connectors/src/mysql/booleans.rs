//! Tells a BOOLEAN column from a small integer, which MySQL's catalog calls TINYINT(1) alike.

use std::sync::Arc;

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Row};
use ontolake_catalog::schema::{Column, Relation, TableName};
use oxrdf::vocab::xsd;

use crate::sql::dialect::{list, quoted};

/// Makes an integer of each TINYINT(1) column that holds another value than 0 or 1 in any row.
///
/// If such a value is written later, a query that returns it fails and names the column.
pub(super) async fn find_integers(connection: &mut Conn, name: &TableName, table: &mut Relation) {
    let is_ambiguous = |column: &&mut Arc<Column>| {
        column.datatype == xsd::BOOLEAN && column.native_type.starts_with("tinyint")
    };
    let ambiguous: Vec<_> = table.columns.iter_mut().filter(is_ambiguous).collect();
    if ambiguous.is_empty() {
        return;
    }
    // The server answers MIN and MAX from an index if there is one, and else in a single scan.
    let names = ambiguous.iter().map(|column| quoted(column.name().unwrap_or_default(), '`'));
    let tests = list(names.map(|name| format!("MIN({name}) < 0 OR MAX({name}) > 1")), ", ");
    let [schema, name] = [&name.schema, &name.name].map(|part| quoted(part, '`'));
    let sql = format!("SELECT {tests} FROM {schema}.{name}");
    // The user may lack the right to read the table, which matters only if a query does.
    let Ok(Some(found)) = connection.query_first::<Row, _>(sql).await else { return };
    for (at, column) in ambiguous.into_iter().enumerate() {
        if let Some(Ok(true)) = found.get_opt::<bool, _>(at) {
            Arc::make_mut(column).datatype = xsd::INTEGER;
        }
    }
}
