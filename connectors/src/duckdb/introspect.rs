//! Reads tables, columns and keys from DuckDB's catalog.

use std::sync::Arc;

use ontolake_catalog::schema::{Column, Schema};

use super::library::Connection;
use super::{system, types};
use crate::driver::introspection::SchemaBuilder;
use crate::error::Result;

const COLUMNS: &str = "
    SELECT schema_name, table_name, column_name, data_type, CAST(is_nullable AS VARCHAR) FROM duckdb_columns()
    WHERE database_name = current_database() AND NOT internal ORDER BY column_index";

const SIZES: &str = "
    SELECT schema_name, table_name, CAST(estimated_size AS VARCHAR) FROM duckdb_tables()
    WHERE database_name = current_database()";

const KEYS: &str = "
    SELECT schema_name, table_name, array_to_string(constraint_column_indexes, ' ') FROM duckdb_constraints()
    WHERE database_name = current_database() AND constraint_type IN ('PRIMARY KEY', 'UNIQUE')";

pub(super) fn schema(
    connection: &Connection,
    source: Arc<str>,
    may_collate: bool,
) -> Result<Schema> {
    let mut schema = SchemaBuilder::new(source);
    for row in connection.texts(COLUMNS)? {
        let column = types::column(&row[2], &row[3], may_collate);
        let column = Column { nullable: row[4] != "false", ..column };
        schema.table(&row[0], &row[1]).columns.push(Arc::new(column));
    }
    for row in connection.texts(SIZES)? {
        schema.table(&row[0], &row[1]).rows = row[2].parse().ok();
    }
    for row in connection.texts(KEYS)? {
        let table = schema.table(&row[0], &row[1]);
        let is_faithful = |at: &usize| table.columns.get(*at).is_some_and(|it| it.faithful);
        let positions = row[2].split(' ').map(|text| text.parse().ok().filter(is_faithful));
        let key: Option<Vec<usize>> = positions.collect();
        table.keys.extend(key);
    }
    // An `initScript` may have put other schemas before `main`.
    let mut search_path = connection.texts("SELECT unnest(current_schemas(false))")?.concat();
    search_path.push("main".to_owned());
    Ok(schema.finish(&system::SYSTEM, search_path))
}
