//! The joins and filters of one block, in Arrow.
//!
//! The first part streams, and each further one is hashed, so results flow early.

use std::sync::Arc;

use datafusion::common::{JoinConstraint, JoinType, NullEquality};
use datafusion::error::Result;
use datafusion::logical_expr::{self as df, Join, LogicalPlan};
use ontolake_catalog::op::Op;
use ontolake_sparql::eval::Local;
use ontolake_sparql::iq::{Block, Expr, SideKind, Var, VarSet, Vars};

use super::expression::{lower, name};
use super::node::Node;

/// The two sides of an equality, if one reads only `left` and the other only `right`.
pub(super) fn key<'e>(
    condition: &'e Expr,
    left: &VarSet,
    right: &VarSet,
) -> Option<(&'e Expr, &'e Expr)> {
    let [a, b] = condition.args_of(&Op::Same).filter(|_| !condition.is_volatile())? else {
        return None;
    };
    let reads = |expr: &Expr, vars: &VarSet| {
        expr.mentions(|_| true) && !expr.mentions(|var| !vars.contains(&var))
    };
    [(a, b), (b, a)].into_iter().find(|(a, b)| reads(a, left) && reads(b, right))
}

/// Whether a condition comes after all the joins: a check that fails the query must see only rows
/// that the query keeps, and a random number is drawn for each row of the whole join.
pub(super) fn waits(filter: &Expr) -> bool {
    filter.is_volatile() || filter.any(&|part| matches!(part, Expr::Local(Local::CheckIri(_), _)))
}

pub(super) fn all(
    mut parts: Vec<Node>,
    sides: Vec<(SideKind, Node, Vec<Expr>)>,
    filters: Vec<Expr>,
    outputs: &[(Var, Expr)],
    vars: &mut Vars,
) -> Result<Node> {
    let (mut last, mut filters): (Vec<Expr>, Vec<Expr>) = filters.into_iter().partition(waits);
    let ready = |filters: &mut Vec<Expr>, known: &VarSet| -> Vec<Expr> {
        filters.extract_if(.., |filter| !filter.mentions(|var| !known.contains(&var))).collect()
    };

    parts = parts
        .into_iter()
        .map(|part| {
            let own = ready(&mut filters, &part.vars);
            part.filter(own)
        })
        .collect::<Result<_>>()?;
    let mut rows = if parts.is_empty() { Node::unit()? } else { parts.remove(0) };
    while !parts.is_empty() {
        let linked = |filters: &[Expr]| {
            parts.iter().position(|part| {
                filters.iter().any(|filter| key(filter, &rows.vars, &part.vars).is_some())
            })
        };
        let next = parts.remove(linked(&filters).or_else(|| linked(&last)).unwrap_or(0));
        let mut on = ready(&mut filters, &(&rows.vars | &next.vars));
        if !on.iter().any(|filter| key(filter, &rows.vars, &next.vars).is_some()) {
            on.extend(last.extract_if(.., |filter| key(filter, &rows.vars, &next.vars).is_some()));
        }
        rows = join(rows, None, next, &on, vars)?;
    }
    for (kind, side, on) in sides {
        rows = join(rows, Some(kind), side, &on, vars)?;
        let own = ready(&mut filters, &rows.vars);
        rows = rows.filter(own)?;
    }
    rows.filter(filters)?.filter(last)?.project(outputs)
}

/// An inner join without a `kind`.
fn join(
    left: Node,
    kind: Option<SideKind>,
    right: Node,
    on: &[Expr],
    vars: &mut Vars,
) -> Result<Node> {
    let (mut keys, mut rest) = (Vec::new(), Vec::new());
    for condition in on {
        match key(condition, &left.vars, &right.vars) {
            Some(pair) => keys.push(pair),
            None => rest.push(condition.clone()),
        }
    }
    let result = match kind {
        None | Some(SideKind::Left) => &left.vars | &right.vars,
        Some(_) => left.vars.clone(),
    };
    let (left, left_keys) = keyed(left, keys.iter().map(|(key, _)| *key), vars)?;
    let (right, right_keys) = keyed(right, keys.iter().map(|(_, key)| *key), vars)?;
    let filter =
        (!rest.is_empty() || keys.is_empty() && kind.is_some()).then(|| lower(&Expr::and(rest)));

    // DataFusion hashes its left input.
    let (hashed, streamed) = ((right, right_keys), (left, left_keys));
    let (join_type, (first, first_keys), (second, second_keys)) = match kind {
        None => (JoinType::Inner, hashed, streamed),
        Some(SideKind::Left) => (JoinType::Right, hashed, streamed),
        Some(SideKind::Semi) => (JoinType::RightSemi, hashed, streamed),
        Some(SideKind::Anti) => (JoinType::RightAnti, hashed, streamed),
        Some(SideKind::Mark(_)) => (JoinType::LeftMark, streamed, hashed),
    };
    let on = first_keys.into_iter().zip(second_keys).collect();
    let [first, second] = [first, second].map(|node| Arc::new(node.plan));
    let nulls = NullEquality::NullEqualsNothing;
    let plan = LogicalPlan::Join(Join::try_new(
        first,
        second,
        on,
        filter,
        join_type,
        JoinConstraint::On,
        nulls,
        false,
    )?);

    let mut columns: Vec<(Var, df::Expr)> =
        result.iter().map(|var| (*var, df::ident(name(*var)))).collect();
    if let (Some(SideKind::Mark(var)), Some(mark)) = (kind, plan.schema().columns().pop()) {
        columns.push((var, df::Expr::Column(mark)));
    }
    Node::select(plan, columns)
}

/// The node with a column for each key.
fn keyed<'e>(
    node: Node,
    keys: impl Iterator<Item = &'e Expr>,
    vars: &mut Vars,
) -> Result<(Node, Vec<df::Expr>)> {
    let mut columns = Block::passing(node.vars.iter().copied());
    let mut column = |key: &Expr| {
        key.as_var().unwrap_or_else(|| columns.push_mut((vars.fresh(key.ty()), key.clone())).0)
    };
    let keys = keys.map(|key| df::ident(name(column(key)))).collect();
    if columns.is_empty() {
        // The two sides of a join must not share the name of the column that stands in for none.
        columns.push((vars.fresh(Expr::TRUE.ty()), Expr::TRUE));
    }
    let is_whole = columns.len() == node.vars.len();
    Ok((if is_whole { node } else { node.project(&columns)? }, keys))
}
