//! Reads tables, columns and statistics from Trino's catalog.

use std::sync::Arc;

use futures::future::join_all;
use ontolake_catalog::schema::{Relation, Schema, TableName};

use super::client::{TrinoClient, text};
use super::{system, types};
use crate::driver::Introspection;
use crate::driver::introspection::SchemaBuilder;
use crate::error::Result;
use crate::sql::dialect::quoted;

const STATEMENTS_AT_ONCE: usize = 8;

pub(super) async fn schema(client: &Arc<TrinoClient>, request: Introspection) -> Result<Schema> {
    let default = client.address.schema.clone();
    let (mut found, (_, schemas)) =
        (SchemaBuilder::new(request.source), client.whole("SHOW SCHEMAS").await?);
    // A catalog may have many schemas, and each is slow to list.
    let is_named = |name: &&str| {
        Some(*name) == default.as_deref()
            || *name != "information_schema" && (request.is_used)(name)
    };
    for schema in schemas.iter().map(|row| text(&row[0])).filter(is_named) {
        let sql = format!(
            "SELECT table_name, column_name, data_type FROM information_schema.columns \
             WHERE table_schema = {} ORDER BY ordinal_position",
            quoted(schema, '\'')
        );
        for row in client.whole(&sql).await?.1 {
            let column = types::column(text(&row[1]), text(&row[2]));
            found.table(schema, text(&row[0])).columns.push(Arc::new(column));
        }
    }
    let mut used =
        Vec::from_iter(found.tables.iter_mut().filter(|it| (request.is_used)(&it.0.name)));
    for some in used.chunks_mut(STATEMENTS_AT_ONCE) {
        join_all(some.iter_mut().map(|(name, relation)| measure(client, name, relation))).await;
    }
    Ok(found.finish(&system::SYSTEM, Vec::from_iter(default)))
}

/// Reads a table's statistics. They only help, so a table that has none is left as it is.
async fn measure(client: &Arc<TrinoClient>, name: &TableName, relation: &mut Relation) {
    let sql = format!("SHOW STATS FOR {}.{}", quoted(&name.schema, '"'), quoted(&name.name, '"'));
    for row in client.whole(&sql).await.map(|(_, rows)| rows).unwrap_or_default() {
        let count = |at: usize| Some(text(&row[at]).parse::<f64>().ok()? as u64);
        relation.set_distinct(text(&row[0]), count(2).unwrap_or(0));
        relation.rows = count(4).or(relation.rows);
    }
}
