//! Detects schema drift: how a database's tables have changed since they were introspected.
//!
//! A check reads a cheap fingerprint of the catalog. Only when that is new does it introspect again,
//! and compare the result with the first one. So it notices the loss of exactly what a load relies on.

mod compare;
mod monitor;

use ontolake_catalog::schema::{Column, ColumnSql, NativePiece, Relation, RelationName, TableName};

pub(crate) use self::monitor::Monitor;
use crate::sql::words::Words;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Drift {
    /// Whether loading again would find anything else, even if only a new column or key.
    pub is_outdated: bool,
    /// The changes after which some queries would fail or be wrong.
    pub breaking: Vec<BreakingChange>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BreakingChange {
    /// A clause for messages, such as "column `a` of `t` is gone".
    pub description: String,
    /// The tables and views whose scans the change concerns.
    tables: Vec<TableName>,
    changed: Changed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Changed {
    Relation,
    /// The change concerns only the scans that read this column.
    Column(String),
    Constraint,
}

impl BreakingChange {
    /// Whether the change concerns a scan that reads `columns` of `relation`.
    pub fn concerns<'c>(
        &self,
        relation: &Relation,
        mut columns: impl Iterator<Item = &'c Column>,
    ) -> bool {
        let (is_scanned, sql) = match &relation.name {
            RelationName::Table(name) => (self.tables.contains(name), Words::default()),
            RelationName::Query(sql) => {
                let sql = Words::of(sql);
                (self.tables.iter().any(|table| sql.has(&table.name)), sql)
            }
            RelationName::Service(_) => return false,
        };
        let mut is_read = |name: &String| {
            let in_piece = |piece: &NativePiece| match piece {
                NativePiece::Column(own) => own == name,
                NativePiece::Sql(sql) => Words::of(sql).has(name),
            };
            sql.has(name)
                || columns.any(|column| match &column.sql {
                    ColumnSql::Named(own) => own == name,
                    ColumnSql::Native(pieces) => pieces.iter().any(in_piece),
                })
        };
        match &self.changed {
            Changed::Column(name) => is_scanned && is_read(name),
            Changed::Relation | Changed::Constraint => is_scanned,
        }
    }

    /// Whether the change concerns a plan that reads no row of `relation`, but may rely on its
    /// constraints.
    pub fn concerns_unread(&self, relation: &Relation) -> bool {
        self.changed == Changed::Constraint && self.concerns(relation, std::iter::empty())
    }
}
