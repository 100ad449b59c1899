//! Reads tables, columns and keys from Oracle's catalog.

use std::sync::Arc;

use ontolake_catalog::schema::{Schema, TableName};

use super::{system, types};
use crate::driver::introspection::{SchemaBuilder, TextRows};
use crate::sql::dialect::quoted;

pub(super) const COLUMNS: &str = "
    SELECT c.owner, c.table_name, c.column_name,
           c.data_type || CASE WHEN c.data_type = 'NUMBER' AND c.data_scale IS NOT NULL
                               THEN '(' || NVL(c.data_precision, 38) || ',' || c.data_scale || ')' END,
           CASE WHEN t.table_name IS NOT NULL THEN c.nullable END, t.num_rows
    FROM all_tab_columns c JOIN all_users u ON u.username = c.owner
    LEFT JOIN all_tables t ON t.owner = c.owner AND t.table_name = c.table_name
    WHERE u.oracle_maintained = 'N' OR c.owner = USER ORDER BY c.column_id";

pub(super) const KEYS: &str = "
    SELECT k.owner, k.table_name, k.constraint_name, c.column_name
    FROM all_constraints k JOIN all_cons_columns c ON c.owner = k.owner AND c.constraint_name = k.constraint_name
    WHERE k.constraint_type IN ('P', 'U') AND k.status = 'ENABLED' AND k.validated = 'VALIDATED'
    ORDER BY k.owner, k.constraint_name, c.position";

/// Writes the query whose rows change with the definition or the constraints of these tables.
/// The time of a change counts only in seconds, so the constraints are counted too.
pub(super) fn fingerprint(tables: &[TableName]) -> String {
    let pair =
        |it: &TableName| format!(", ({}, {})", quoted(&it.schema, '\''), quoted(&it.name, '\''));
    let names = String::from_iter(tables.iter().map(pair));
    format!(
        "SELECT o.object_id || ' ' || TO_CHAR(o.last_ddl_time, 'YYYYMMDDHH24MISS') || ' ' ||
                (SELECT COUNT(*) FROM all_constraints k
                 WHERE k.owner = o.owner AND k.table_name = o.object_name
                   AND k.status = 'ENABLED' AND k.validated = 'VALIDATED')
         FROM all_objects o
         WHERE o.object_type IN ('TABLE', 'VIEW') AND (o.owner, o.object_name) IN (('', ''){names})"
    )
}

/// Makes the schema from the rows of [`COLUMNS`] and [`KEYS`].
pub(super) fn schema(
    source: Arc<str>,
    default: String,
    columns: &TextRows,
    keys: &TextRows,
) -> Schema {
    let mut schema = SchemaBuilder::new(source);
    schema.add_columns(columns, types::column);
    schema.add_keys(keys);
    schema.finish(&system::SYSTEM, vec![default])
}
