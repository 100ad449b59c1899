//! Plans one local join: its keys, its build side and its dynamic filters.

use datafusion::common::JoinType;
use datafusion::error::Result;
use ontolake_catalog::op::Op;
use ontolake_catalog::value::Type;
use ontolake_connectors::ColumnType;
use ontolake_sparql::iq::{Expr, SideKind, Var, VarSet, Vars, vars_of};

use super::dynamic_filters::Origin;
use super::source_plan::{Id, Node, SourcePlan};
use super::spatial_join::{spatial_join, spatial_key};
use super::unbound_keys::UnboundKeys;
use crate::exec::Predicate;
use crate::kernels::Layout;

/// The rows that an outer, semi or anti join keeps are hashed only if they are this many times
/// fewer than the others, since none can then be returned before the end.
const PRESERVED_COST: f64 = 2.0;

#[derive(Clone)]
pub(crate) struct Join {
    /// The kind of join, with the build side as its left side.
    pub join_type: JoinType,
    /// The keys, each a column of the build side and one of the probe side. Without keys, the join
    /// compares all pairs of rows.
    pub keys: Vec<(Var, Var)>,
    pub filter: Option<Predicate>,
    /// The dynamic filters, each with the index of the key that it is for.
    pub dynamic_filters: Vec<(usize, Id)>,
}

/// Returns the two sides of an equality, if one reads only `left` and the other only `right`.
pub(super) fn key<'e>(
    condition: &'e Expr,
    left: &VarSet,
    right: &VarSet,
) -> Option<(&'e Expr, &'e Expr)> {
    let [a, b] = condition.args_of(&Op::Same).filter(|_| !condition.is_volatile())? else {
        return None;
    };
    [(a, b), (b, a)].into_iter().find(|(a, b)| reads_only(a, left) && reads_only(b, right))
}

/// Whether the expression reads some of `vars` and nothing else.
pub(super) fn reads_only(expr: &Expr, vars: &VarSet) -> bool {
    expr.mentions(|_| true) && !expr.mentions(|var| !vars.contains(&var))
}

/// Whether a condition comes after all the joins: a check that fails the query must see only rows
/// that the query keeps, and a random number is drawn for each row of the whole join.
pub(super) fn waits(filter: &Expr) -> bool {
    filter.is_volatile()
        || filter.any(&|part| matches!(part, Expr::Local(local, _) if local.is_check()))
}

/// Plans a join, which is inner if it has no `kind`. It outputs the columns that are `needed`.
pub(super) fn join(
    mut left: SourcePlan,
    kind: Option<SideKind>,
    mut right: SourcePlan,
    on: &[Expr],
    needed: &VarSet,
    vars: &mut Vars,
) -> Result<SourcePlan> {
    let (left_vars, right_vars) = (left.vars(), right.vars());
    let (own, on): (Vec<&Expr>, Vec<&Expr>) =
        on.iter().partition(|condition| reads_only(condition, &right_vars) && !waits(condition));
    right = right.filter(own.into_iter().cloned().collect());
    let (mut keys, mut rest) = (Vec::new(), Vec::new());
    for &condition in &on {
        let pair = key(condition, &left_vars, &right_vars);
        keys.extend(pair);
        // A key of doubles is checked again, because DataFusion takes `-0.0` for `0.0`.
        if pair.is_none_or(|(key, _)| key.ty() == Type::Double) {
            rest.push(condition.clone());
        }
    }
    let unbound = on.iter().filter(|_| keys.is_empty());
    let unbound =
        unbound.filter_map(|it| UnboundKeys::of(it, &left_vars, &right_vars, kind)).next();
    let spatial = |(at, it)| Some((at, spatial_key(it, &left_vars, &right_vars)?));
    if keys.is_empty()
        && unbound.is_none()
        && let Some((at, key)) = rest.iter().enumerate().find_map(spatial)
    {
        rest.remove(at);
        return spatial_join([left, right], kind, key, rest, needed, vars);
    }
    let estimate = {
        let keys = unbound.as_ref().map_or(&keys, |unbound| &unbound.keys);
        let others =
            rest.iter().filter(|it| unbound.as_ref().is_none_or(|own| own.condition != *it));
        let others: Vec<Expr> = others.cloned().collect();
        left.estimate.clone().joined(right.estimate.clone(), kind, keys, &others)
    };
    let mut keys: Vec<(Expr, Expr)> =
        keys.into_iter().map(|(a, b)| (a.clone(), b.clone())).collect();
    if let Some(unbound) = unbound {
        (left, right, keys) = unbound.hashable(left, right, vars)?;
    }

    let types =
        keys.iter().map(|(a, b)| left.layout.column_type(a).common(&right.layout.column_type(b)));
    let types: Vec<ColumnType> = types.collect();
    let (left_keys, right_keys): (Vec<Expr>, Vec<Expr>) = keys.into_iter().unzip();
    let read = needed | &vars_of(&rest);
    let (left, left_keys) = keyed(left, left_keys, &types, &read, vars);
    let (right, right_keys) = keyed(right, right_keys, &types, &read, vars);

    let layout = joined_layout(&left, kind, &right, needed);
    let filter = predicate(rest, [&left.layout, &right.layout])?;

    let builds_left = match kind {
        None => left.estimate.rows < right.estimate.rows,
        Some(_) => !types.is_empty() && PRESERVED_COST * left.estimate.rows < right.estimate.rows,
    };
    let join_type = match kind {
        None => JoinType::Inner,
        Some(SideKind::Left) => JoinType::Left,
        Some(SideKind::Semi) => JoinType::LeftSemi,
        Some(SideKind::Anti) => JoinType::LeftAnti,
        Some(SideKind::Mark(_)) => JoinType::LeftMark,
    };
    let (join_type, (build, build_keys), (mut probe, probe_keys)) = match builds_left {
        true => (join_type, (left, left_keys), (right, right_keys)),
        false => (join_type.swap(), (right, right_keys), (left, left_keys)),
    };
    let mut dynamic_filters = Vec::new();
    if !matches!(join_type, JoinType::Right | JoinType::RightAnti | JoinType::RightMark) {
        for (at, key) in probe_keys.iter().enumerate() {
            let id = Id::new();
            dynamic_filters
                .extend(probe.push_dynamic_filter(*key, id, Origin::JoinKeys).then_some((at, id)));
        }
    }
    let keys = build_keys.into_iter().zip(probe_keys).collect();
    let node = Node::Join(Join { join_type, keys, filter, dynamic_filters });
    Ok(SourcePlan { node, inputs: vec![build, probe], layout, estimate })
}

/// Lists the columns of a join that are `needed`.
pub(super) fn joined_layout(
    left: &SourcePlan,
    kind: Option<SideKind>,
    right: &SourcePlan,
    needed: &VarSet,
) -> Layout {
    let mut layout = left.layout.clone();
    match kind {
        None | Some(SideKind::Left) => layout.0.extend(right.layout.0.iter().cloned()),
        Some(SideKind::Mark(mark)) => layout.0.push((mark, ColumnType::general(Type::Bool))),
        Some(SideKind::Semi | SideKind::Anti) => {}
    }
    layout.0.retain(|(var, _)| needed.contains(var));
    layout
}

/// Projects the plan to the columns that are `read`, and one for each key in its given type.
pub(super) fn keyed(
    plan: SourcePlan,
    keys: Vec<Expr>,
    types: &[ColumnType],
    read: &VarSet,
    vars: &mut Vars,
) -> (SourcePlan, Vec<Var>) {
    let mut added = Vec::new();
    let column = |(key, ty): (Expr, &ColumnType)| match key.as_var() {
        Some(var) if plan.layout.column_type(&key) == *ty => var,
        _ => added.push_mut((vars.fresh(ty.ty), key, ty.clone())).0,
    };
    let keys: Vec<Var> = keys.into_iter().zip(types).map(column).collect();
    let is_kept = |(var, _): &&(Var, ColumnType)| read.contains(var) || keys.contains(var);
    let kept =
        plan.layout.0.iter().filter(is_kept).map(|(var, ty)| (*var, (*var).into(), ty.clone()));
    let mut columns: Vec<(Var, Expr, ColumnType)> = kept.chain(added).collect();
    if columns.is_empty() {
        // DataFusion's joins do not all cope with rows of no columns.
        columns.push((vars.fresh(Type::Bool), Expr::TRUE, ColumnType::general(Type::Bool)));
    }
    let (outputs, layout): (Vec<_>, _) =
        columns.into_iter().map(|(var, expr, ty)| ((var, expr), (var, ty))).unzip();
    (plan.project_as(&outputs, Layout(layout)), keys)
}

pub(super) fn predicate(conditions: Vec<Expr>, sides: [&Layout; 2]) -> Result<Option<Predicate>> {
    if conditions.is_empty() {
        return Ok(None);
    }
    let (read, columns) = (vars_of(&conditions), sides.into_iter().flat_map(|side| &side.0));
    let mut layout = Layout(columns.filter(|(var, _)| read.contains(var)).cloned().collect());
    if layout.0.is_empty() {
        // A batch of pairs without columns would not know its rows.
        layout.0.extend(sides[0].0.first().cloned());
    }
    Predicate::new(layout, conditions).map(Some)
}
