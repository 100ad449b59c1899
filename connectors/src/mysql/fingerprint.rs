//! A digest of what MySQL's catalog says of some tables.

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Row};
use ontolake_catalog::schema::TableName;

use crate::driver::Fingerprint;
use crate::error::Result;

/// The columns to read from some views of `information_schema`. That of the keys' columns has both
/// unique and foreign keys.
const VIEWS: [(&str, &str); 4] = [
    ("tables", "table_type, engine"),
    ("columns", "ordinal_position, column_name, column_type, collation_name, is_nullable"),
    (
        "key_column_usage",
        "constraint_name, column_name, referenced_table_schema, referenced_table_name, \
         referenced_column_name",
    ),
    ("views", "view_definition"),
];
const TABLES_AT_ONCE: usize = 1000;

/// `tables` are sorted by their databases. The server opens only the tables that it is asked about.
pub(super) async fn read(connection: &mut Conn, tables: &[TableName]) -> Result<Fingerprint> {
    let mut lines = Vec::new();
    let of_database = tables.chunk_by(|a, b| a.schema == b.schema);
    for tables in of_database.flat_map(|tables| tables.chunks(TABLES_AT_ONCE)) {
        let names = [&tables[0].schema].into_iter().chain(tables.iter().map(|table| &table.name));
        let (names, marks) = (Vec::from_iter(names), vec!["?"; tables.len()].join(", "));
        for (view, columns) in VIEWS {
            let sql = format!(
                "SELECT table_schema, table_name, {columns} FROM information_schema.{view} \
                 WHERE table_schema = ? AND table_name IN ({marks})"
            );
            let rows: Vec<Row> = connection.exec(sql, names.clone()).await?;
            let line = |row: Row| {
                let values = row.unwrap_raw().into_iter().flatten();
                values.map(|value| value.as_sql(true) + " ").collect::<String>()
            };
            lines.extend(rows.into_iter().map(line));
        }
    }
    Ok(Fingerprint::of(lines))
}
