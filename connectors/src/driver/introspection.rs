//! What the drivers share for reading a database's catalog.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use ontolake_catalog::schema::{Column, Relation, RelationName, Schema, TableName};
use ontolake_catalog::system::System;

/// Tells whether the mappings may use a table, column or schema of this name.
pub(crate) type IsUsed = Arc<dyn Fn(&str) -> bool + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Introspection {
    pub source: Arc<str>,
    pub trust_foreign_keys: bool,
    pub is_used: IsUsed,
    /// Whether mappings are to be generated from it. That needs every table, and the keys that are
    /// only declared.
    pub is_for_generation: bool,
}

/// A digest of what a catalog says of some tables.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Fingerprint(u64);

impl Fingerprint {
    /// Digests rows of a catalog, whatever their order.
    pub fn of(mut rows: Vec<String>) -> Fingerprint {
        let mut hasher = DefaultHasher::new();
        rows.sort();
        rows.hash(&mut hasher);
        Fingerprint(hasher.finish())
    }
}

/// Queries for what a database declares, whether or not it enforces it. All their columns are text.
pub(crate) struct MetadataQueries {
    pub version: &'static str,
    /// Gives a schema, a table, whether the table is visible without its schema, a column, its
    /// type, and whether it is nullable.
    pub columns: &'static str,
    /// Gives a schema, a table, a constraint, its kind (`p`, `u` or `f`), one of its columns, and
    /// the schema, table and column that this refers to. Primary keys come first.
    pub constraints: &'static str,
    /// Gives the schema and the name of each table that an extension keeps for itself.
    pub extension_tables: Option<&'static str>,
}

/// The rows of a query on the catalog, with an empty text for NULL.
pub(crate) type TextRows = Vec<Vec<String>>;

/// Finds a column in a system that ignores the letter case of names.
pub(crate) fn position_ignoring_case(relation: &Relation, name: &str) -> Option<usize> {
    let mut names = relation.columns.iter().map(|column| column.name().unwrap_or_default());
    names.position(|known| known.eq_ignore_ascii_case(name))
}

/// Collects the tables of one source.
pub(crate) struct SchemaBuilder {
    source: Arc<str>,
    pub tables: BTreeMap<TableName, Relation>,
}

impl SchemaBuilder {
    pub fn new(source: Arc<str>) -> SchemaBuilder {
        SchemaBuilder { source, tables: BTreeMap::new() }
    }

    /// Returns the table of this name, and adds it if it is new.
    pub fn table(&mut self, schema: &str, name: &str) -> &mut Relation {
        let name = TableName { schema: schema.to_owned(), name: name.to_owned() };
        let new = |name: &TableName| {
            Relation::new(self.source.clone(), RelationName::Table(name.clone()), Vec::new())
        };
        self.tables.entry(name).or_insert_with_key(new)
    }

    /// Adds rows of a schema, a table, a column, its type, `N` if it is never NULL, and the
    /// table's size. `column` makes a column from its name and its type.
    pub fn add_columns(&mut self, rows: &TextRows, column: impl Fn(&str, &str) -> Column) {
        for row in rows {
            let table = self.table(&row[0], &row[1]);
            let column = Column { nullable: row[4] != "N", ..column(&row[2], &row[3]) };
            table.columns.push(Arc::new(column));
            table.rows = row[5].parse().ok();
        }
    }

    /// Adds rows of a schema, a table, a key and one of its columns. A key's rows are together.
    pub fn add_keys(&mut self, rows: &TextRows) {
        for rows in rows.chunk_by(|a, b| a[..3] == b[..3]) {
            let name = TableName { schema: rows[0][0].clone(), name: rows[0][1].clone() };
            let Some(table) = self.tables.get_mut(&name) else { continue };
            let position = |row: &Vec<String>| {
                table.columns.iter().position(|it| it.faithful && it.name() == Some(&row[3]))
            };
            let key: Option<Vec<usize>> = rows.iter().map(position).collect();
            table.keys.extend(key);
        }
    }

    pub fn finish(self, system: &'static System, search_path: Vec<String>) -> Schema {
        Schema::new(system, search_path, self.tables.into_values().map(Arc::new).collect())
    }
}
