//! Defines the rows with named columns that a logical table, or a branch of its UNION, resolves to.

use std::sync::Arc;

use oxrdf::NamedNodeRef;

use super::condition::{column_of, type_of};
use crate::definition::{Condition, Operand, Rows};
use crate::schema::{Column, Relation};
use crate::value::Type;

#[derive(Clone, Default)]
pub(super) struct Branch {
    pub rows: Arc<Rows>,
    /// The columns that an unqualified name can refer to.
    pub outputs: Vec<Output>,
    /// The columns that a qualified name can refer to, by folded table name or alias.
    pub tables: Vec<(String, Vec<Output>)>,
}

#[derive(Clone)]
pub(super) struct Output {
    /// The folded name. It is empty for an expression without an alias, which the database names.
    pub name: Arc<str>,
    pub operand: Operand,
}

impl Branch {
    pub fn scan(relation: &Arc<Relation>) -> Branch {
        let output = |column: &Arc<Column>| Output {
            name: column.name().unwrap_or_default().into(),
            operand: Operand::Column { relation: 0, column: column.clone() },
        };
        Branch {
            rows: Arc::new(Rows { relations: vec![relation.clone()], conditions: Vec::new() }),
            outputs: relation.columns.iter().map(output).collect(),
            tables: Vec::new(),
        }
    }

    pub fn require(&mut self, condition: Condition) {
        Arc::make_mut(&mut self.rows).conditions.push(condition);
    }

    /// Makes the cross product of two branches. The outputs of `self` come first.
    pub fn product(&self, other: &Branch) -> Branch {
        let by = self.rows.relations.len();
        let (mut product, mut other) = (self.clone(), other.clone());
        let qualified = other.tables.iter_mut().flat_map(|(_, outputs)| outputs);
        other.outputs.iter_mut().chain(qualified).for_each(|output| shift(&mut output.operand, by));
        let mut added = Arc::unwrap_or_clone(other.rows);
        added.conditions.iter_mut().for_each(|condition| shift_condition(condition, by));
        let rows = Arc::make_mut(&mut product.rows);
        rows.relations.extend(added.relations);
        rows.conditions.extend(added.conditions);
        product.outputs.extend(other.outputs);
        product.tables.extend(other.tables);
        product
    }

    /// Whether the database's DISTINCT drops only rows that give the same terms. Under a
    /// collation that ignores case, it also drops `a` beside `A`.
    pub fn has_exact_distinct(&self) -> bool {
        let mut columns = self.outputs.iter().filter_map(|output| column_of(&output.operand));
        columns.all(|column| column.exact_equality || column.ty != Type::Text)
    }

    /// Whether the outputs hold a key, so that no two rows are equal under any collation.
    pub fn shows_key(&self) -> bool {
        let [relation] = &self.rows.relations[..] else { return false };
        let shown = |index: &usize| {
            let wanted = &relation.columns[*index];
            let mut columns = self.outputs.iter().filter_map(|output| column_of(&output.operand));
            !wanted.nullable && wanted.exact_equality && columns.any(|it| it.sql == wanted.sql)
        };
        relation.keys.iter().any(|key| key.iter().all(shown))
    }
}

pub(super) fn is_null(operand: &Operand) -> bool {
    matches!(operand, Operand::Constant(value) if value.is_null())
}

pub(super) fn natural_datatype(operand: &Operand) -> NamedNodeRef<'static> {
    column_of(operand).map_or_else(|| Column::new("", type_of(operand)).datatype, |it| it.datatype)
}

/// Whether the database leaves both as they are when it puts them in one column.
pub(super) fn agree(a: &Operand, b: &Operand) -> bool {
    fn family(column: &Column) -> Option<(&str, &Option<String>)> {
        let name = column.native_type.split('(').next()?;
        matches!(column.ty, Type::Text | Type::Double).then_some((name, &column.collation))
    }
    is_null(a)
        || is_null(b)
        || (type_of(a) == type_of(b)
            && natural_datatype(a) == natural_datatype(b)
            && column_of(a).zip(column_of(b)).is_none_or(|(a, b)| family(a) == family(b)))
}

fn shift(operand: &mut Operand, by: usize) {
    if let Operand::Column { relation, .. } = operand {
        *relation += by;
    }
}

fn shift_condition(condition: &mut Condition, by: usize) {
    match condition {
        Condition::And(all) | Condition::Or(all) => {
            all.iter_mut().for_each(|it| shift_condition(it, by))
        }
        Condition::Not(inner) => shift_condition(inner, by),
        Condition::NotNull(operand) | Condition::Holds(operand) => shift(operand, by),
        Condition::Same(a, b)
        | Condition::Compare(_, a, b)
        | Condition::SourceEqual(a, b)
        | Condition::Alike(a, b) => {
            shift(a, by);
            shift(b, by);
        }
    }
}
