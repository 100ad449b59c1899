//! Reads tables, columns and keys from SQL Server's catalog.

use std::sync::Arc;

use ontolake_catalog::schema::{Schema, TableName};

use super::{system, types};
use crate::driver::introspection::{SchemaBuilder, TextRows};
use crate::sql::dialect::quoted;

/// A view's nullability dates from when the view was made, so only that of tables is read.
pub(super) const COLUMNS: &str = "
    SELECT SCHEMA_NAME(o.schema_id), o.name, c.name,
           CONCAT(TYPE_NAME(c.system_type_id), '(', c.precision, ',', c.scale, ')'),
           CASE WHEN o.type = 'U' AND c.is_nullable = 0 THEN 'N' END,
           (SELECT SUM(p.rows) FROM sys.partitions p WHERE p.object_id = o.object_id AND p.index_id < 2)
    FROM sys.objects o JOIN sys.columns c ON c.object_id = o.object_id
    WHERE o.type IN ('U', 'V') ORDER BY c.column_id";

pub(super) const KEYS: &str = "
    SELECT OBJECT_SCHEMA_NAME(i.object_id), OBJECT_NAME(i.object_id), i.index_id, COL_NAME(i.object_id, c.column_id)
    FROM sys.indexes i JOIN sys.index_columns c ON c.object_id = i.object_id AND c.index_id = i.index_id
    WHERE i.is_unique = 1 AND i.has_filter = 0 AND i.is_disabled = 0 AND i.is_hypothetical = 0 AND c.key_ordinal > 0
    ORDER BY i.object_id, i.index_id, c.key_ordinal";

/// Writes the query whose rows change with the definition or the unique indexes of these tables.
pub(super) fn fingerprint(tables: &[TableName]) -> String {
    let names = String::from_iter(tables.iter().map(|it| format!(", N{}", quoted(&it.name, '\''))));
    format!(
        "SELECT CONCAT(o.object_id, ' ', CONVERT(varchar(30), o.modify_date, 126), ' ',
                       (SELECT COUNT(*) FROM sys.indexes i
                        WHERE i.object_id = o.object_id AND i.is_unique = 1 AND i.is_disabled = 0))
         FROM sys.objects o WHERE o.type IN ('U', 'V') AND o.name IN (N''{names})"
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
