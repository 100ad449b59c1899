//! Infers the outputs of one SELECT, and which sets of them are keys.

use std::collections::HashSet;

use itertools::Itertools;
use sqlparser::ast::{
    Distinct, Expr, GroupByExpr, Select, SelectItem, SelectItemQualifiedWildcardKind as Qualifier,
    Value as Literal, WindowType,
};

use super::facts::Facts;
use super::from::{Named, Scope, parts};
use super::{Inference, Output, Properties};
use crate::dependencies::minimal_key;
use crate::resolve::condition::column_name;
use crate::resolve::row_expression::{inspect, is_single_valued};
use crate::schema::{Dependency, ForeignKey};

/// The outputs of a SELECT, and the slots of those that are computed from one row.
#[derive(Default)]
struct Items<'a> {
    outputs: Named,
    computed: Vec<(&'a Expr, usize)>,
    /// The slots of the outputs that number all rows.
    numbers: Vec<usize>,
}

impl Inference<'_> {
    /// Infers what holds for a SELECT. `order` is its ORDER BY, which may multiply rows too.
    pub(super) fn select(&mut self, select: &Select, order: &[&Expr]) -> Option<Properties> {
        let mut facts = Facts::default();
        let scope = self.from(&mut facts, &select.from)?;
        select.selection.iter().for_each(|it| self.restrict(&mut facts, &scope, it));
        let mut items = self.items(&mut facts, &scope, select)?;

        let GroupByExpr::Expressions(group, modifiers) = &select.group_by else { return None };
        // ROLLUP and the like fail here, and with them goes what is known of NULLs.
        (modifiers.is_empty() && group.iter().all(|it| inspect(it).is_some())).then_some(())?;
        let on = match &select.distinct {
            Some(Distinct::On(on)) => &on[..],
            _ => &[],
        };
        let mut expressions: Vec<&Expr> = select.projection.iter().filter_map(expression).collect();
        expressions.extend(order.iter().copied().chain(on));
        let semantics = &self.names.system.semantics;
        let multiplies = semantics.has_set_returning_functions
            && !expressions.iter().all(|it| is_single_valued(it));
        // Beside an aggregate over no rows, an ungrouped column is NULL.
        let may_pad = semantics.allows_ungrouped_columns
            && group.is_empty()
            && (select.having.is_some() || !expressions.iter().all(|it| inspect(it).is_some()));

        let slots = |terms: &[Expr]| -> Option<Vec<usize>> {
            let slots = terms.iter().map(|term| self.term(&scope, &items, term));
            slots.collect::<Option<_>>().filter(|_| !terms.is_empty())
        };
        let (grouped, on) = (slots(group), slots(on));
        if !group.is_empty() && semantics.allows_ungrouped_columns {
            // Any other column comes from a row of the database's choice.
            for (_, slot) in &mut items.outputs {
                if !grouped.as_ref().is_some_and(|grouped| grouped.contains(slot)) {
                    *slot = facts.computed(facts.slots[*slot].not_null);
                }
            }
        }
        let mut unique: Vec<Vec<usize>> = Vec::new();
        if !multiplies {
            unique.extend([grouped, on, Some(scope.identities)].into_iter().flatten());
            unique.extend(items.numbers.iter().map(|slot| vec![*slot]));
        }
        if select.distinct == Some(Distinct::Distinct) {
            unique.push(items.outputs.iter().map(|(_, slot)| *slot).collect());
        }
        let mut properties =
            Projection { facts: &facts, outputs: &items.outputs, unique }.properties();
        properties.outputs.iter_mut().for_each(|output| output.not_null &= !may_pad);
        Some(properties)
    }

    fn items<'a>(&self, facts: &mut Facts, scope: &Scope, select: &'a Select) -> Option<Items<'a>> {
        let mut items = Items::default();
        for item in &select.projection {
            let (expr, name) = match item {
                SelectItem::Wildcard(_) if !scope.open => {
                    items.outputs.extend_from_slice(&scope.columns);
                    continue;
                }
                SelectItem::QualifiedWildcard(Qualifier::ObjectName(name), _) => {
                    items.outputs.extend_from_slice(self.table(scope, parts(name)?.last()?)?);
                    continue;
                }
                SelectItem::UnnamedExpr(expr) => (expr, column_name(expr).and_then(<[_]>::last)),
                SelectItem::ExprWithAlias { expr, alias } => (expr, Some(alias)),
                _ => return None,
            };
            let slot = self.column(scope, expr).unwrap_or_else(|| {
                let slot = facts.computed(is_never_null(expr) || is_row_number(expr));
                items.numbers.extend(is_row_number(expr).then_some(slot));
                items.computed.extend(inspect(expr).map(|_| (expr, slot)));
                slot
            });
            items.outputs.push((name.map(|it| self.names.fold(it)).unwrap_or_default(), slot));
        }
        Some(items)
    }

    /// The slot of a term of GROUP BY or DISTINCT ON.
    fn term(&self, scope: &Scope, items: &Items, term: &Expr) -> Option<usize> {
        let computed = || items.computed.iter().find(|it| bare(it.0) == bare(term)).map(|it| it.1);
        match (bare(term), column_name(term)) {
            (Expr::Value(value), _) => {
                let Literal::Number(position, _) = &value.value else { return None };
                Some(items.outputs.get(position.parse::<usize>().ok()?.checked_sub(1)?)?.1)
            }
            // Systems differ on whether an output or an input of that name wins.
            (_, Some([name])) => {
                let name = self.names.fold(name);
                let unlisted = if scope.open {
                    Some(self.column(scope, term).or_else(computed)?)
                } else {
                    None
                };
                let listed =
                    self.find(&scope.columns, &name).chain(self.find(&items.outputs, &name));
                listed.chain(unlisted).all_equal_value().ok()
            }
            _ => self.column(scope, term).or_else(computed),
        }
    }
}

pub(super) fn expression(item: &SelectItem) -> Option<&Expr> {
    match item {
        SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr),
        _ => None,
    }
}

fn bare(mut expr: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

fn is_row_number(expr: &Expr) -> bool {
    let Expr::Function(function) = expr else { return false };
    function.name.to_string().eq_ignore_ascii_case("row_number")
        && matches!(&function.over, Some(WindowType::WindowSpec(it)) if it.partition_by.is_empty() && it.window_name.is_none())
}

fn is_never_null(expr: &Expr) -> bool {
    match expr {
        Expr::Value(value) => {
            matches!(value.value, Literal::Number(..) | Literal::SingleQuotedString(_))
        }
        Expr::Function(function) => function.name.to_string().eq_ignore_ascii_case("count"),
        _ => false,
    }
}

/// This turns facts about slots into facts about outputs, which go by position.
struct Projection<'a> {
    facts: &'a Facts,
    outputs: &'a Named,
    /// Sets of slots in which no two rows of the result are the same or both NULL.
    unique: Vec<Vec<usize>>,
}

impl Projection<'_> {
    fn position(&self, slot: usize) -> Option<usize> {
        self.outputs.iter().position(|(_, shown)| *shown == slot)
    }

    /// Outputs that are likely to stand for these slots.
    fn stand_ins(&self, slots: &[usize]) -> Vec<usize> {
        let stand_in = |&slot: &usize| {
            let mut equal = self.facts.equated.iter().filter(|(own, _)| *own == slot);
            self.position(slot).or_else(|| equal.find_map(|(_, other)| self.position(*other)))
        };
        slots.iter().filter_map(stand_in).sorted().dedup().collect()
    }

    fn closure(&self, columns: &[usize]) -> HashSet<usize> {
        self.facts.closure(&columns.iter().map(|&at| self.outputs[at].1).collect::<Vec<_>>())
    }

    fn is_key(&self, columns: &[usize]) -> bool {
        let same = self.closure(columns);
        !columns.is_empty()
            && self.unique.iter().any(|set| set.iter().all(|slot| same.contains(slot)))
    }

    /// Drops what a key can do without, nullable columns first.
    fn shrunk(&self, key: Vec<usize>) -> Vec<usize> {
        let is_not_null = |at: &usize| self.facts.slots[self.outputs[*at].1].not_null;
        let spare = key.iter().copied().rev().sorted_by_key(is_not_null);
        minimal_key(key, spare, |columns| self.is_key(columns))
    }

    fn properties(&self) -> Properties {
        let output = |(name, slot): &(String, usize)| {
            let slot = &self.facts.slots[*slot];
            Output { name: name.clone(), origin: slot.origin.clone(), not_null: slot.not_null }
        };
        let mut properties = Properties {
            outputs: self.outputs.iter().map(output).collect(),
            ..Properties::default()
        };
        let width = self.outputs.len();
        let determinants = self.facts.dependencies.determinants();
        let candidates = determinants.chain(&self.unique).map(|slots| self.stand_ins(slots));
        let candidates = candidates.filter(|columns| !columns.is_empty()).sorted().dedup();
        for columns in candidates.chain([(0..width).collect()]) {
            if self.is_key(&columns) {
                let key = self.shrunk(columns);
                if !properties.keys.contains(&key) {
                    properties.keys.push(key);
                }
                continue;
            }
            let same = self.closure(&columns);
            let follows = |at: &usize| same.contains(&self.outputs[*at].1) && !columns.contains(at);
            let dependents: Vec<usize> = (0..width).filter(follows).collect();
            if !dependents.is_empty() {
                properties.dependencies.push(Dependency { determinants: columns, dependents });
            }
        }
        let shown = |key: &ForeignKey| {
            let columns = key.columns.iter().map(|&slot| self.position(slot));
            Some(ForeignKey { columns: columns.collect::<Option<_>>()?, ..key.clone() })
        };
        properties.foreign_keys = self.facts.foreign_keys.iter().filter_map(shown).collect();
        properties
    }
}
