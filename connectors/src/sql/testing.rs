//! A table with which the tests of a dialect write SQL.

use ontolake_catalog::op::Op;
use ontolake_catalog::schema::{Column, Relation, RelationName, TableName};
use ontolake_catalog::value::Value;

use super::{Dialect, Scalar, Select, SqlDialect};

/// The table `s.t` with the columns `k0`, `k1` and so on, and a SELECT of them all.
pub(crate) struct Table<const N: usize> {
    pub dialect: Dialect,
    pub select: Select,
    pub columns: [Scalar; N],
}

impl<const N: usize> Table<N> {
    pub fn new(
        system: impl SqlDialect + 'static,
        column: fn(&str, &str) -> Column,
        types: [&str; N],
    ) -> Self {
        let dialect = Dialect::new(system);
        let columns =
            std::array::from_fn(|at| dialect.column("t", &column(&format!("k{at}"), types[at])));
        let name = RelationName::Table(TableName { schema: "s".into(), name: "t".into() });
        let from = vec![dialect.table(&Relation::new("db".into(), name, Vec::new()), "t")];
        let select = Select { from, columns: columns.to_vec(), ..Select::default() };
        Table { dialect, select, columns }
    }

    /// Returns the wider test that stands for the first column's equality with `text`.
    pub fn narrowed(&self, text: &str) -> Option<String> {
        let pair = [self.dialect.literal(&Value::text(text))?, self.columns[0].clone()];
        assert!(self.dialect.call(&Op::Same, &pair).is_none());
        self.dialect.superset(&Op::Same, &pair).map(|test| test.to_string())
    }
}
