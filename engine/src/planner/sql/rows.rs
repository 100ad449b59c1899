//! Holds a SELECT that is being put together.

use indexmap::IndexMap;
use ontolake_connectors::sql::{From, Scalar, Select};
use ontolake_sparql::iq::{Expr, Var, VarSet};

#[derive(Clone, Debug, Default)]
pub(crate) struct Rows {
    /// The tables of FROM, each with the variables that read it.
    pub(super) tables: Vec<(From, VarSet)>,
    /// The SELECT without its tables and columns.
    pub(super) select: Select,
    /// The SQL expression of each column.
    pub(super) scope: IndexMap<Var, Scalar>,
    /// The tables' own columns. An index can find them, and an outer join makes them NULL.
    pub(super) stored: VarSet,
}

impl Rows {
    pub(super) fn of(table: From, vars: &[Var], columns: impl IntoIterator<Item = Scalar>) -> Rows {
        let stored: VarSet = vars.iter().copied().collect();
        let scope = vars.iter().copied().zip(columns).collect();
        Rows { tables: vec![(table, stored.clone())], select: Select::default(), scope, stored }
    }

    pub fn has(&self, var: Var) -> bool {
        self.scope.contains_key(&var)
    }

    pub fn covers(&self, expr: &Expr) -> bool {
        !expr.mentions(|var| !self.has(var))
    }

    pub(super) fn is_stored(&self, expr: &Expr) -> bool {
        expr.as_var().is_some_and(|var| self.stored.contains(&var))
    }

    pub(super) fn is_sliced(&self) -> bool {
        self.select.limit.is_some() || self.select.offset > 0
    }

    pub(super) fn is_open(&self) -> bool {
        !(self.select.distinct || self.select.group_by.is_some() || self.is_sliced())
    }

    /// Forms the product with other rows. Both must be open: not grouped, distinct or sliced.
    pub(super) fn absorb(&mut self, mut other: Rows) {
        self.tables.append(&mut other.tables);
        self.select.filters.append(&mut other.select.filters);
        self.scope.append(&mut other.scope);
        self.stored.append(&mut other.stored);
    }

    /// Replaces the columns by `outputs`, which `scalars` compute.
    pub(super) fn redefine(&mut self, outputs: &[(Var, Expr)], scalars: Vec<Scalar>) {
        let those = |test: &dyn Fn(&Expr) -> bool| -> VarSet {
            outputs.iter().filter(|(_, expr)| test(expr)).map(|(var, _)| *var).collect()
        };
        self.stored = those(&|expr| self.is_stored(expr));
        for (_, readers) in &mut self.tables {
            *readers = those(&|expr| expr.mentions(|var| readers.contains(&var)));
        }
        self.scope = outputs.iter().map(|(var, _)| *var).zip(scalars).collect();
    }

    pub(super) fn into_select(self) -> Select {
        let from = self.tables.into_iter().map(|(table, _)| table).collect();
        Select { columns: self.scope.into_values().collect(), from, ..self.select }
    }
}
