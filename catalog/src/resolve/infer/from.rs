//! Derives the [`Facts`] of a FROM clause and its conditions.

use std::ops::Range;

use itertools::Itertools;
use sqlparser::ast::{
    BinaryOperator, DataType, Expr, Ident, JoinConstraint, JoinOperator, ObjectName, TableAlias,
    TableFactor, TableWithJoins, Value as Literal,
};

use super::facts::Facts;
use super::{Inference, Properties};
use crate::resolve::condition::column_name;
use crate::system::MergedColumns;
use crate::value::Type;

/// The folded names of some columns, each with its slot.
pub(super) type Named = Vec<(String, usize)>;

/// The relations that a FROM clause has joined so far.
#[derive(Clone, Default)]
pub(super) struct Scope {
    pub slots: Range<usize>,
    /// The slots that identify the relations' rows. No two joined rows are the same in all of them.
    pub identities: Vec<usize>,
    /// The columns that `*` shows.
    pub columns: Named,
    /// Each table's name or alias, with its columns if they are known.
    pub tables: Vec<(String, Option<Named>)>,
    /// Whether there may be more columns than are listed.
    pub open: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Join {
    Inner,
    Left,
    Right,
    Full,
}

pub(super) fn parts(name: &ObjectName) -> Option<Vec<Ident>> {
    name.0.iter().map(|part| part.as_ident().cloned()).collect()
}

impl Inference<'_> {
    pub(super) fn from(&mut self, facts: &mut Facts, from: &[TableWithJoins]) -> Option<Scope> {
        let cross = |this: &Self, facts: &mut Facts, left, right| {
            this.join(facts, [left, right], Join::Inner, &JoinConstraint::None)
        };
        let start = facts.slots.len();
        let mut scope = Scope { slots: start..start, ..Scope::default() };
        for item in from {
            let first = self.factor(facts, &item.relation)?;
            // In some systems a comma binds like JOIN.
            scope = if self.names.system.semantics.comma_is_join {
                let left = cross(self, facts, scope, first)?;
                self.joins(facts, left, item)?
            } else {
                let right = self.joins(facts, first, item)?;
                cross(self, facts, scope, right)?
            };
        }
        Some(scope)
    }

    fn joins(
        &mut self,
        facts: &mut Facts,
        mut left: Scope,
        item: &TableWithJoins,
    ) -> Option<Scope> {
        use JoinOperator as Op;
        for join in &item.joins {
            let (kind, on) = match &join.join_operator {
                Op::Join(on) | Op::Inner(on) | Op::CrossJoin(on) | Op::StraightJoin(on) => {
                    (Join::Inner, on)
                }
                Op::Left(on) | Op::LeftOuter(on) => (Join::Left, on),
                Op::Right(on) | Op::RightOuter(on) => (Join::Right, on),
                Op::FullOuter(on) => (Join::Full, on),
                _ => return None,
            };
            let right = self.factor(facts, &join.relation)?;
            left = self.join(facts, [left, right], kind, on)?;
        }
        Some(left)
    }

    fn factor(&mut self, facts: &mut Facts, factor: &TableFactor) -> Option<Scope> {
        let (properties, alias, name) = match factor {
            TableFactor::Table { name, alias, args: None, version: None, .. } => {
                let name = parts(name)?;
                (self.named(&name), alias, name.last().cloned())
            }
            TableFactor::Derived { lateral: false, subquery, alias, .. } => {
                (self.query(subquery), alias, None)
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                return self.from(facts, std::slice::from_ref(table_with_joins));
            }
            TableFactor::Table { alias, .. }
            | TableFactor::Derived { alias, .. }
            | TableFactor::Function { alias, .. }
            | TableFactor::UNNEST { alias, .. }
            | TableFactor::JsonTable { alias, .. } => (None, alias, None),
            _ => return None,
        };
        let properties = properties.map(|properties| self.renamed(properties, alias.as_ref()));
        let (slots, identity) = facts.scan(properties.as_ref().unwrap_or(&Properties::default()));
        let columns: Option<Named> = properties.map(|properties| {
            properties.outputs.into_iter().map(|output| output.name).zip(slots.clone()).collect()
        });
        let name = alias.as_ref().map(|alias| &alias.name).or(name.as_ref());
        Some(Scope {
            slots: slots.start..identity + 1,
            identities: vec![identity],
            open: columns.is_none(),
            columns: columns.clone().unwrap_or_default(),
            tables: Vec::from_iter(name.map(|name| (self.names.fold(name), columns))),
        })
    }

    pub(super) fn renamed(&self, mut found: Properties, alias: Option<&TableAlias>) -> Properties {
        let names = alias.iter().flat_map(|alias| &alias.columns);
        for (output, column) in found.outputs.iter_mut().zip(names) {
            output.name = self.names.fold(&column.name);
        }
        found
    }

    fn join(
        &self,
        facts: &mut Facts,
        [left, right]: [Scope; 2],
        kind: Join,
        on: &JoinConstraint,
    ) -> Option<Scope> {
        let shared = self.shared(&left, &right, on)?;
        let mut scope = Scope {
            slots: left.slots.start..right.slots.end,
            identities: [&left.identities[..], &right.identities].concat(),
            columns: [&left.columns[..], &right.columns].concat(),
            tables: [&left.tables[..], &right.tables].concat(),
            open: left.open || right.open,
        };
        let restrict = |facts: &mut Facts| {
            shared.iter().for_each(|&(a, b)| facts.equate(a, b));
            if let JoinConstraint::On(condition) = on {
                self.restrict(facts, &scope, condition);
            }
        };
        match kind {
            Join::Inner => restrict(facts),
            Join::Full => facts.pad(&scope.slots),
            Join::Left | Join::Right => {
                let (kept, padded) =
                    if kind == Join::Left { (&left, &right) } else { (&right, &left) };
                // The condition holds only for the rows that have a match.
                let mut matched = facts.clone();
                restrict(&mut matched);
                let same = matched.closure(&kept.identities);
                if padded.identities.iter().all(|slot| same.contains(slot)) {
                    facts.dependencies.add(kept.identities.clone(), padded.identities.clone());
                }
                facts.pad(&padded.slots);
            }
        }
        if !shared.is_empty() {
            matches!(kind, Join::Inner | Join::Left).then_some(())?;
            self.merge(facts, &mut scope, &shared);
        }
        Some(scope)
    }

    /// The pairs of slots that USING or NATURAL equates.
    fn shared(
        &self,
        left: &Scope,
        right: &Scope,
        on: &JoinConstraint,
    ) -> Option<Vec<(usize, usize)>> {
        let names: Vec<String> = match on {
            JoinConstraint::On(_) | JoinConstraint::None => return Some(Vec::new()),
            JoinConstraint::Using(columns) => {
                let name = |it| Some(self.names.fold(parts(it)?.last()?));
                columns.iter().map(name).collect::<Option<_>>()?
            }
            JoinConstraint::Natural => {
                let mut all = left.columns.iter().chain(&right.columns);
                (!left.open && !right.open && all.all(|it| !it.0.is_empty())).then_some(())?;
                let names = left.columns.iter().map(|(name, _)| name.clone());
                names.filter(|name| self.find(&right.columns, name).next().is_some()).collect()
            }
        };
        let pair =
            |name: &String| self.only(&left.columns, name).zip(self.only(&right.columns, name));
        names.iter().map(pair).collect()
    }

    /// Shows each shared column once, where `*` would.
    fn merge(&self, facts: &mut Facts, scope: &mut Scope, shared: &[(usize, usize)]) {
        let place = |slot: usize| shared.iter().position(|(left, _)| *left == slot);
        scope.columns.retain(|(_, slot)| !shared.iter().any(|(_, right)| right == slot));
        match self.names.system.semantics.merged_columns {
            MergedColumns::FirstInJoinOrder => {
                scope.columns.sort_by_key(|it| place(it.1).unwrap_or(usize::MAX))
            }
            MergedColumns::FirstInTableOrder => {
                scope.columns.sort_by_key(|it| place(it.1).is_none())
            }
            MergedColumns::InPlace => {}
        }
        for (_, slot) in &mut scope.columns {
            // Unless the two are the same, the merged column may be either, or a conversion.
            if place(*slot).is_some_and(|at| !facts.compare_exactly(*slot, shared[at].1)) {
                *slot = facts.computed(false);
            }
        }
        scope.slots.end = facts.slots.len();
    }

    pub(super) fn find<'b>(
        &'b self,
        columns: &'b Named,
        name: &'b str,
    ) -> impl Iterator<Item = usize> {
        columns.iter().filter(move |it| self.names.same_column(&it.0, name)).map(|it| it.1)
    }

    fn only(&self, columns: &Named, name: &str) -> Option<usize> {
        self.find(columns, name).exactly_one().ok()
    }

    pub(super) fn table<'b>(&self, scope: &'b Scope, name: &Ident) -> Option<&'b Named> {
        let name = self.names.fold(name);
        let found = scope.tables.iter().filter(|it| self.names.same_table(&it.0, &name));
        found.exactly_one().ok()?.1.as_ref()
    }

    pub(super) fn column(&self, scope: &Scope, expr: &Expr) -> Option<usize> {
        match column_name(expr)? {
            [column] => self.only(&scope.columns, &self.names.fold(column)),
            [.., table, column] => self.only(self.table(scope, table)?, &self.names.fold(column)),
            [] => None,
        }
    }

    /// Notes what a condition says of the rows that pass it.
    pub(super) fn restrict(&self, facts: &mut Facts, scope: &Scope, condition: &Expr) {
        let mut conjuncts = Vec::from_iter(self.splits.then_some(condition));
        while let Some(conjunct) = conjuncts.pop() {
            match conjunct {
                Expr::Nested(inner) => conjuncts.push(inner),
                Expr::BinaryOp { left, op: BinaryOperator::And, right } => {
                    conjuncts.extend([&**left, right]);
                }
                Expr::IsNotNull(inner) if let Some(slot) = self.column(scope, inner) => {
                    facts.slots[slot].not_null = true;
                }
                Expr::BinaryOp { left, op: BinaryOperator::Eq, right } => {
                    let [left, right] = [left, right].map(|it| self.uncast(facts, scope, it));
                    match (self.column(scope, left), self.column(scope, right)) {
                        (Some(a), Some(b)) => facts.equate(a, b),
                        (Some(slot), None) => fix(facts, slot, right),
                        (None, Some(slot)) => fix(facts, slot, left),
                        (None, None) => {}
                    }
                }
                _ => {}
            }
        }
    }

    /// Removes the cast to `text` that a system prints in a view's comparison of two `varchar`s.
    fn uncast<'e>(&self, facts: &Facts, scope: &Scope, expr: &'e Expr) -> &'e Expr {
        let Expr::Cast { expr: inner, data_type: DataType::Text, .. } = expr else { return expr };
        let column = self.column(scope, inner).and_then(|slot| facts.exact(slot));
        let is_text =
            matches!(**inner, Expr::Value(_)) || column.is_some_and(|it| it.ty == Type::Text);
        if is_text && self.names.system.semantics.prints_text_casts { inner } else { expr }
    }
}

/// Records what holds for the rows in which a slot equals `value`.
fn fix(facts: &mut Facts, slot: usize, value: &Expr) {
    let (Expr::Value(value), Some(column)) = (value, facts.exact(slot)) else { return };
    let one_value = match (&value.value, column.ty) {
        (Literal::Number(text, _), Type::Int) => text.parse::<i64>().is_ok(),
        (Literal::SingleQuotedString(_), Type::Text) | (Literal::Boolean(_), Type::Bool) => true,
        _ => false,
    };
    if one_value {
        facts.slots[slot].not_null = true;
        facts.dependencies.add(Vec::new(), vec![slot]);
    }
}
