//! Steers how a database reads a table: by ranges of its pages, or through a later column of an index.

use ontolake_catalog::schema::{Column, ColumnSql, Relation, TableName};
use ontolake_catalog::value::{Type, Value};

use super::scalar::{Bounds, Scalar};
use super::{Dialect, Sort, Statement};
use crate::arrow_types::ColumnType;

/// One descent of an index costs about as much as reading so many of its entries.
const ENTRIES_PER_DESCENT: u64 = 500;

impl Dialect {
    /// Writes a query for a table's number of pages. It has no row if pages cannot be read apart.
    pub fn count_pages(&self, table: &TableName) -> Option<Statement> {
        let text = |text: &str| self.literal(&Value::text(text));
        let sql = self.system.count_pages(&text(&table.schema)?, &text(&table.name)?)?;
        Some(Statement { sql, types: vec![ColumnType::general(Type::Int)] })
    }

    /// Returns a column that tells whether a row is on a page from `start`, and before `end`.
    pub fn is_in_pages(&self, start: usize, end: Option<usize>) -> Option<Column> {
        let sql = ColumnSql::Native(self.system.page_range(start, end)?);
        Some(Column { sql, nullable: false, ..Column::new("", Type::Bool) })
    }

    /// Returns an order by an index's `first` column, which makes the database read that index.
    pub fn index_order(&self, alias: &str, first: &Column) -> Option<Sort> {
        let stored =
            self.column(alias, first).stored.filter(|_| self.capabilities.overlooks_indexes)?;
        let key = Scalar::new(stored.sql.as_str(), Type::Int, Bounds::of_type(Type::Int));
        Some(Sort { key: Scalar { not_null: true, ..key }, descending: false })
    }

    /// Returns a condition that every row passes, and that makes the database descend an index once
    /// for each value of its `first` column. There is none where reading the index is as fast.
    pub fn index_skips(&self, relation: &Relation, alias: &str, first: &Column) -> Option<Scalar> {
        let descents = first.distinct.filter(|_| first.leads_index)?;
        if descents.saturating_mul(ENTRIES_PER_DESCENT) > relation.rows? {
            return None;
        }
        let (table, name) = (self.table(relation, "each"), self.system.identifier(first.name()?));
        let sql = self.system.skip_scan(&table.to_string(), alias, &name)?;
        self.checked(Scalar::new(sql, Type::Bool, Bounds::of_type(Type::Bool)))
    }
}
