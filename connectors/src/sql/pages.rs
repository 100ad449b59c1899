//! Reading a table in pieces, by where its rows are stored. Only PostgreSQL allows it.

use ontolake_catalog::schema::{Column, ColumnSql, NativePiece, TableName};
use ontolake_catalog::value::{Type, Value};

use super::{Dialect, Statement};
use crate::arrow_types::ColumnType;

impl Dialect {
    /// It gives the number of a table's pages, or no row if the table cannot be read by them.
    pub fn count_pages(&self, table: &TableName) -> Option<Statement> {
        let text = |text: &str| self.literal(&Value::text(text));
        let sql = self.rules.count_pages(&text(&table.schema)?, &text(&table.name)?)?;
        Some(Statement { sql, types: vec![ColumnType::general(Type::Int)] })
    }

    /// A column of such a table: whether a row is on a page from `start`, and before `end`.
    pub fn is_in_pages(&self, start: usize, end: Option<usize>) -> Column {
        let bounds = [(" >= ", start)].into_iter().chain(end.map(|end| (" < ", end)));
        let pieces = bounds.enumerate().flat_map(|(at, (operator, page))| {
            let place = NativePiece::Column("ctid".to_owned());
            let and = NativePiece::Sql(" AND ".repeat(at));
            [and, place, NativePiece::Sql(format!("{operator}'({page},0)'"))]
        });
        let sql = ColumnSql::Native(pieces.collect());
        Column { sql, nullable: false, ..Column::new("", Type::Bool) }
    }
}
