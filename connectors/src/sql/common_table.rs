//! Writes common table expressions, for a subquery that a statement reads more than once.

use std::fmt;

use ontolake_catalog::value::Type;

use super::dialect::list;
use super::expression::MAX_LENGTH;
use super::query::NESTING;
use super::relation::{StoredForms, columns, first_counts, indented};
use super::scalar::Bounds;
use super::{Dialect, From, Query, Scalar, Statement};

#[derive(Clone, Debug)]
pub struct CommonTable {
    name: String,
    sql: String,
    columns: Vec<(Type, Bounds)>,
    /// The columns that repeat an earlier count, as [`first_counts`] gives them.
    repeats: Vec<(usize, usize)>,
    stored: StoredForms,
    /// Whether the database is told to compute it once. SQLite would copy it to each use.
    is_materialised: bool,
    depth: usize,
}

impl CommonTable {
    /// Returns the FROM item and the columns that read this table under `alias`.
    pub fn read(&self, alias: &str) -> (From, Vec<Scalar>) {
        let mut columns = columns(&self.columns, alias);
        self.stored.attach(&mut columns);
        for (index, first) in &self.repeats {
            columns[*index] = columns[*first].clone();
        }
        (From::new(&self.name, alias, self.depth), columns)
    }
}

impl fmt::Display for CommonTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keyword = if self.is_materialised { "MATERIALIZED " } else { "" };
        write!(f, "{} AS {keyword}({})", self.name, self.sql)
    }
}

impl Dialect {
    /// Names a query. `name` must be none that a mapping's SQL could use for a table.
    pub fn common_table(&self, mut query: Query, name: &str) -> Option<CommonTable> {
        let (repeats, stored) = (first_counts(&query), StoredForms::add_to(&mut query));
        let query = self.joinable(query)?;
        let (sql, depth) = (indented(&query.sql), query.depth + NESTING);
        Some(CommonTable {
            name: name.to_owned(),
            sql,
            columns: query.columns,
            repeats,
            stored,
            is_materialised: self.capabilities.shares_common_tables,
            depth,
        })
    }

    /// Writes a statement with WITH. Each of `tables` may read the ones before it.
    pub fn statement_with(&self, tables: &[CommonTable], query: Query) -> Option<Statement> {
        let mut statement = self.statement(query)?;
        if !tables.is_empty() {
            statement.sql = format!("WITH {}\n{}", list(tables, ", "), statement.sql);
        }
        (statement.sql.len() <= MAX_LENGTH).then_some(statement)
    }
}
