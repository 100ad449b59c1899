//! Reads tables, columns, constraints and statistics from MySQL's catalog.

use std::collections::BTreeMap;
use std::sync::Arc;

use mysql_async::consts::{ColumnFlags, ColumnType};
use mysql_async::prelude::{FromRow, Queryable};
use mysql_async::{Conn, Row};
use ontolake_catalog::schema::{Column, ForeignKey, Relation, Schema, TableName};
use ontolake_catalog::value::Type;

use super::booleans::find_integers;
use super::dialect::verbatim;
use super::types::{self, Kind, classify};
use crate::driver::introspection::{SchemaBuilder, position_ignoring_case};
use crate::driver::{Fingerprint, Introspection, MetadataQueries};
use crate::error::{Failure, Result};
use crate::sql::dialect::{list, quoted};

const SYSTEM_SCHEMAS: [&str; 4] = ["information_schema", "mysql", "performance_schema", "sys"];

/// The last column marks MERGE tables, whose keys hold only within each of their parts.
const TABLES: &str = "SELECT table_name, table_rows, COALESCE(engine, '') LIKE 'MRG%' \
                      FROM information_schema.tables WHERE table_schema = ?";
const COLUMNS: &str = "SELECT table_name, column_name, column_type, collation_name, is_nullable = 'YES' \
                       FROM information_schema.columns WHERE table_schema = ? ORDER BY ordinal_position";
/// Values are unique where their prefixes are, so a prefix index counts.
const KEYS: &str = "SELECT table_name, index_name, column_name FROM information_schema.statistics \
                    WHERE table_schema = ? AND non_unique = 0 ORDER BY seq_in_index";
const DISTINCT_VALUES: &str = "SELECT table_name, column_name, cardinality \
                               FROM information_schema.statistics \
                               WHERE table_schema = ? AND seq_in_index = 1";
const FOREIGN_KEYS: &str = "SELECT table_name, constraint_name, column_name, \
                            referenced_table_schema, referenced_table_name, referenced_column_name \
                            FROM information_schema.key_column_usage \
                            WHERE table_schema = ? AND referenced_table_name IS NOT NULL ORDER BY ordinal_position";
/// A view's definition is empty if the user lacks the right to see it.
const VIEWS: &str = "SELECT table_name, view_definition FROM information_schema.views \
                     WHERE table_schema = ? AND view_definition <> ''";

/// For each table and foreign key, this holds the target and the pairs of column names.
type References = BTreeMap<(TableName, String), (TableName, Vec<(String, String)>)>;

pub(super) async fn schema(
    connection: &mut Conn,
    binary: &str,
    scans_booleans: bool,
    request: &Introspection,
) -> Result<Schema> {
    let about: Vec<(Option<String>, u8)> =
        rows(connection, "SELECT DATABASE(), @@lower_case_table_names", "").await?;
    let (current, folded_names) = about.into_iter().next().unwrap_or_default();
    // The server opens every table that it is asked about, so other databases are read
    // only when they are named.
    let mut databases: Vec<String> =
        rows(connection, "SELECT schema_name FROM information_schema.schemata", "").await?;
    databases.retain(|name| {
        Some(name) == current.as_ref()
            || !SYSTEM_SCHEMAS.contains(&name.as_str()) && (request.is_used)(name)
    });
    let (mut found, mut references) =
        (SchemaBuilder::new(request.source.clone()), References::new());
    let mut views = Vec::new();
    for database in &databases {
        read_database(connection, binary, request, database, &mut found, &mut references).await?;
        for (name, sql) in rows::<(String, String)>(connection, VIEWS, database).await? {
            views.push((TableName { schema: database.clone(), name }, sql));
        }
    }
    // A view is not scanned, since computing it may take far longer than reading a table.
    let is_scanned = |name: &TableName| {
        scans_booleans && (request.is_used)(&name.name) && !views.iter().any(|it| it.0 == *name)
    };
    for (name, table) in &mut found.tables {
        if is_scanned(name) {
            find_integers(connection, name, table).await;
        }
    }
    for ((table, _), (target, pairs)) in references {
        let key = foreign_key(&found.tables, &table, target, &pairs);
        found.tables.entry(table).and_modify(|relation| relation.foreign_keys.extend(key));
    }
    let schema = found.finish(&super::system::SYSTEM, Vec::from_iter(current));
    Ok(Schema { case_sensitive_tables: folded_names == 0, views, ..schema })
}

async fn read_database(
    connection: &mut Conn,
    binary: &str,
    request: &Introspection,
    database: &str,
    found: &mut SchemaBuilder,
    references: &mut References,
) -> Result<()> {
    let named = |name: String| TableName { schema: database.to_owned(), name };
    let mut merged = Vec::new();
    for (name, rows, is_merged) in
        rows::<(String, Option<u64>, bool)>(connection, TABLES, database).await?
    {
        found.table(database, &name).rows = rows.filter(|rows| *rows > 0);
        merged.extend(is_merged.then_some(name));
    }
    let tables = &mut found.tables;

    type Described = (String, String, String, Option<String>, bool);
    for (table, name, native, collation, nullable) in
        rows::<Described>(connection, COLUMNS, database).await?
    {
        let column = Column { nullable, ..typed(&name, native, collation, binary) };
        tables.entry(named(table)).and_modify(|relation| relation.columns.push(Arc::new(column)));
    }

    type Cardinality = (String, Option<String>, Option<u64>);
    for (table, column, count) in rows::<Cardinality>(connection, DISTINCT_VALUES, database).await?
    {
        let Some((column, count)) = column.zip(count) else { continue };
        tables.entry(named(table)).and_modify(|relation| relation.set_distinct(&column, count));
    }

    let mut indexes = BTreeMap::<_, Vec<Option<String>>>::new();
    for (table, index, column) in
        rows::<(String, String, Option<String>)>(connection, KEYS, database).await?
    {
        indexes.entry((table, index != "PRIMARY", index)).or_default().push(column);
    }
    indexes.retain(|(table, ..), _| !merged.contains(table));
    for ((table, ..), columns) in indexes {
        let Some(relation) = tables.get_mut(&named(table)) else { continue };
        // A part of an index that is an expression has no column, and then the index gives no key.
        let key: Option<Vec<usize>> =
            columns.iter().map(|name| position_ignoring_case(relation, name.as_ref()?)).collect();
        relation.keys.extend(key.filter(|key| !relation.keys.contains(key)));
    }

    // Any session may turn `foreign_key_checks` off, as every dump does, and nothing records it.
    if !request.trust_foreign_keys {
        return Ok(());
    }
    type Reference = (String, String, String, String, String, String);
    for row in rows::<Reference>(connection, FOREIGN_KEYS, database).await? {
        let (table, constraint, column, schema, name, target_column) = row;
        let entry = references.entry((named(table), constraint));
        entry.or_insert((TableName { schema, name }, Vec::new())).1.push((column, target_column));
    }
    Ok(())
}

/// Describes a column. A double is not faithful, since the server may group its two zeros apart.
fn typed(name: &str, native: String, collation: Option<String>, binary: &str) -> Column {
    let column = types::column(name, native, collation, binary);
    Column { faithful: column.ty != Type::Double, ..column }
}

/// Runs a query on the catalog, whose one parameter is `database` unless that is empty.
async fn rows<T: FromRow>(connection: &mut Conn, sql: &str, database: &str) -> Result<Vec<T>> {
    let parameters = Vec::from_iter(Some(database).filter(|name| !name.is_empty()));
    let rows: Vec<Row> = connection.exec(sql, parameters).await?;
    rows.into_iter().map(|row| T::from_row_opt(row).map_err(Failure::new)).collect()
}

fn foreign_key(
    tables: &BTreeMap<TableName, Relation>,
    table: &TableName,
    target: TableName,
    pairs: &[(String, String)],
) -> Option<ForeignKey> {
    let (from, to) = (tables.get(table)?, tables.get(&target)?);
    let mut key = ForeignKey { columns: Vec::new(), target, target_columns: Vec::new() };
    for (name, target_name) in pairs {
        let index = position_ignoring_case(from, name)?;
        let (a, b) = (&from.columns[index], &to.columns[position_ignoring_case(to, target_name)?]);
        if a.ty != b.ty {
            return None;
        }
        key.columns.push(index);
        key.target_columns.push(b.name()?.to_owned());
    }
    // MySQL leaves out the columns of a key that the user may not read. The rest then point at
    // no key, and need not hold where a hidden column is NULL.
    let is_whole = |own: &Vec<usize>| {
        own.iter()
            .all(|at| pairs.iter().any(|(_, name)| position_ignoring_case(to, name) == Some(*at)))
    };
    to.keys.iter().any(is_whole).then_some(key)
}

pub(super) async fn describe(
    connection: &mut Conn,
    binary: &str,
    sql: &str,
) -> Result<Vec<Column>> {
    let statement = connection.prep(verbatim(&format!("SELECT * FROM ({sql}\n) q"))).await?;
    let described = statement.columns();
    // The protocol tells only the collation that a result is converted to. An aggregate
    // gives a row to ask about, and the query itself does not run.
    let asked = described
        .iter()
        .map(|column| format!("COLLATION(MAX(q.{}))", quoted(&column.name_str(), '`')));
    let asked = format!("SELECT {} FROM ({sql}\n) q WHERE FALSE", list(asked, ", "));
    let collations: Option<Row> = connection.query_first(asked).await.unwrap_or_default();
    let columns = described.iter().enumerate().map(|(i, column)| {
        let native = native_type(column);
        let collation = collations.as_ref().and_then(|row| row.get_opt::<String, _>(i)?.ok());
        let collation =
            collation.filter(|name| name != "binary" && classify(&native).0 == Kind::Text);
        typed(&column.name_str(), native, collation, binary)
    });
    Ok(columns.collect())
}

/// Names a result column's type as `information_schema` would.
fn native_type(column: &mysql_async::Column) -> String {
    use ColumnType::*;
    const BINARY_CHARSET: u16 = 63;
    let (length, scale) = (column.column_length(), u32::from(column.decimals()));
    let unsigned = column.flags().contains(ColumnFlags::UNSIGNED_FLAG);
    let is_enumerated = column.flags().intersects(ColumnFlags::ENUM_FLAG | ColumnFlags::SET_FLAG);
    match column.column_type() {
        MYSQL_TYPE_TINY if length == 1 => "tinyint(1)".to_owned(),
        MYSQL_TYPE_LONGLONG if unsigned => "bigint unsigned".to_owned(),
        MYSQL_TYPE_TINY | MYSQL_TYPE_SHORT | MYSQL_TYPE_INT24 | MYSQL_TYPE_LONG
        | MYSQL_TYPE_LONGLONG => "bigint".to_owned(),
        MYSQL_TYPE_DECIMAL | MYSQL_TYPE_NEWDECIMAL => {
            let digits = length.saturating_sub(u32::from(scale > 0) + u32::from(!unsigned));
            format!("decimal({digits},{scale})")
        }
        MYSQL_TYPE_FLOAT => "float".to_owned(),
        MYSQL_TYPE_DOUBLE if scale < 31 => format!("double({length},{scale})"),
        MYSQL_TYPE_DOUBLE => "double".to_owned(),
        MYSQL_TYPE_BIT => format!("bit({length})"),
        MYSQL_TYPE_DATE | MYSQL_TYPE_NEWDATE => "date".to_owned(),
        MYSQL_TYPE_DATETIME | MYSQL_TYPE_DATETIME2 => "datetime".to_owned(),
        MYSQL_TYPE_TIMESTAMP | MYSQL_TYPE_TIMESTAMP2 => "timestamp".to_owned(),
        MYSQL_TYPE_TIME | MYSQL_TYPE_TIME2 => "time".to_owned(),
        MYSQL_TYPE_YEAR => "year".to_owned(),
        MYSQL_TYPE_GEOMETRY => "geometry".to_owned(),
        MYSQL_TYPE_JSON | MYSQL_TYPE_NULL => "other".to_owned(),
        _ if column.character_set() == BINARY_CHARSET => format!("varbinary({length})"),
        // MariaDB's UUID and INET types arrive as unsigned strings.
        _ if unsigned || is_enumerated => format!("other({})", length / 4),
        MYSQL_TYPE_STRING => format!("char({})", length / 4),
        _ => format!("varchar({})", length / 4),
    }
}

pub(super) const METADATA: MetadataQueries = MetadataQueries {
    extension_tables: None,
    version: "SELECT version()",
    columns: "
        SELECT table_schema, table_name, 'true', column_name, upper(data_type), IF(is_nullable = 'YES', 'true', 'false')
        FROM information_schema.columns WHERE table_schema = database()
        ORDER BY CAST(table_name AS BINARY), ordinal_position",
    constraints: "
        SELECT table_schema, table_name, constraint_name,
               CASE WHEN referenced_table_name IS NOT NULL THEN 'f' WHEN constraint_name = 'PRIMARY' THEN 'p' ELSE 'u' END,
               column_name, referenced_table_schema, referenced_table_name, referenced_column_name
        FROM information_schema.key_column_usage k WHERE table_schema = database()
          -- It leaves out the columns that the user may not read, which the list of indexes has.
          AND (referenced_table_name IS NOT NULL OR NOT EXISTS (
              SELECT 1 FROM information_schema.statistics s
              WHERE s.table_schema = k.table_schema AND s.table_name = k.table_name AND s.index_name = k.constraint_name
                AND s.column_name NOT IN (SELECT column_name FROM information_schema.columns c
                                          WHERE c.table_schema = k.table_schema AND c.table_name = k.table_name)))
        ORDER BY constraint_name <> 'PRIMARY', CAST(table_name AS BINARY), constraint_name, 4, ordinal_position",
};

/// The views of `information_schema` that the fingerprint covers, each with the columns to read.
const FINGERPRINTED: [(&str, &str); 4] = [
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

/// Digests the catalog's entries for the sorted `tables`. The server opens only those tables.
pub(super) async fn fingerprint(
    connection: &mut Conn,
    tables: &[TableName],
) -> Result<Fingerprint> {
    let mut lines = Vec::new();
    let of_database = tables.chunk_by(|a, b| a.schema == b.schema);
    for tables in of_database.flat_map(|tables| tables.chunks(TABLES_AT_ONCE)) {
        let names = [&tables[0].schema].into_iter().chain(tables.iter().map(|table| &table.name));
        let (names, marks) = (Vec::from_iter(names), vec!["?"; tables.len()].join(", "));
        for (view, columns) in FINGERPRINTED {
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

/// Digests the definition of each table, in one round trip and far sooner than [`fingerprint`].
pub(super) async fn definitions(
    connection: &mut Conn,
    tables: &[TableName],
) -> Result<Vec<Fingerprint>> {
    let name = |table: &TableName| [&table.schema, &table.name].map(|it| quoted(it, '`')).join(".");
    let statements = tables.iter().map(|table| format!("SHOW CREATE TABLE {}", name(table)));
    let (mut results, mut stamps) =
        (connection.query_iter(list(statements, "; ")).await?, Vec::new());
    for table in tables {
        let rows: Vec<Row> = results.collect().await?;
        let definition = rows.first().and_then(|row| row.get_opt::<String, _>(1)?.ok());
        let definition = definition.ok_or_else(|| Failure::new("it shows no definition"))?;
        // The next number changes with each insert.
        let words = definition.split(' ').filter(|word| !word.starts_with("AUTO_INCREMENT="));
        stamps.push(Fingerprint::of(vec![name(table) + &list(words, " ")]));
    }
    Ok(stamps)
}
