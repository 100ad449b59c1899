//! A search by a later column of an index, for a database that would read the whole table.

use ontolake_catalog::schema::{Column, Relation};
use ontolake_catalog::value::Type;

use super::scalar::{Bounds, Scalar};
use super::{Dialect, Sort};

/// One descent of an index costs about as much as reading so many of its entries.
const ENTRIES_A_DESCENT: u64 = 500;

impl Dialect {
    /// An order by the index's `first` column, with which the index is read in the table's place.
    pub fn index_order(&self, alias: &str, first: &Column) -> Option<Sort> {
        let stored = self.column(alias, first).stored.filter(|_| self.rules.overlooks_indexes())?;
        let key = Scalar::new(stored.sql.as_str(), Type::Int, Bounds::of_type(Type::Int));
        Some(Sort { key: Scalar { not_null: true, ..key }, descending: false })
    }

    /// A condition that every row passes, with which the index is descended once for each value
    /// of its `first` column. There is none where that is no faster than reading it.
    pub fn index_skips(&self, relation: &Relation, alias: &str, first: &Column) -> Option<Scalar> {
        let descents = first.distinct.filter(|_| first.leads_index)?;
        if descents.saturating_mul(ENTRIES_A_DESCENT) > relation.rows? {
            return None;
        }
        let (table, name) = (self.table(relation, "each"), self.rules.identifier(first.name()?));
        let least =
            |filter| format!("(SELECT each.{name} FROM {table}{filter} ORDER BY 1 LIMIT 1)");
        let (start, next) = (least(String::new()), least(format!(" WHERE each.{name} > seen.c0")));
        let sql = format!(
            "({alias}.{name} = ANY (ARRAY(WITH RECURSIVE seen (c0) AS ({start}\n\
             UNION ALL SELECT {next} FROM seen WHERE seen.c0 IS NOT NULL) SELECT c0 FROM seen)))"
        );
        self.checked(Scalar::new(sql, Type::Bool, Bounds::of_type(Type::Bool)))
    }
}
