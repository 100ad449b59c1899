//! Tells a BOOLEAN column from a small integer, which MySQL's catalog calls TINYINT(1) alike.

use std::sync::Arc;

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Row};
use ontolake_catalog::schema::{Column, Relation, TableName};
use oxrdf::vocab::xsd;

use crate::sql::rules::{list, quoted};

/// How many of a table's rows are looked at. A query that returns another value than 0 or 1 from
/// a later row fails, and names the column.
const SAMPLE: usize = 10_000;

/// Makes an integer of each TINYINT(1) column that is seen to hold another value than 0 or 1.
pub(super) async fn find_integers(connection: &mut Conn, name: &TableName, table: &mut Relation) {
    let is_doubtful = |column: &&mut Arc<Column>| {
        column.datatype == xsd::BOOLEAN && column.native_type.starts_with("tinyint")
    };
    let doubtful: Vec<_> = table.columns.iter_mut().filter(is_doubtful).collect();
    if doubtful.is_empty() {
        return;
    }
    let names = || doubtful.iter().map(|column| quoted(column.name().unwrap_or_default(), '`'));
    let sql = format!(
        "SELECT {} FROM (SELECT {} FROM {}.{} LIMIT {SAMPLE}) sample",
        list(names().map(|name| format!("MAX({name} NOT IN (0, 1))")), ", "),
        list(names(), ", "),
        quoted(&name.schema, '`'),
        quoted(&name.name, '`'),
    );
    // The user may lack the right to read the table, which matters only if a query does.
    let Ok(Some(found)) = connection.query_first::<Row, _>(sql).await else { return };
    for (at, column) in doubtful.into_iter().enumerate() {
        if let Some(Ok(true)) = found.get_opt::<bool, _>(at) {
            Arc::make_mut(column).datatype = xsd::INTEGER;
        }
    }
}
