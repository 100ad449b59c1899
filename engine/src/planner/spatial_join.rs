//! Plans a local join whose condition is that two shapes are near each other.

use datafusion::error::Result;
use ontolake_catalog::value::Type;
use ontolake_connectors::ColumnType;
use ontolake_sparql::iq::{Expr, SideKind, SpatialCondition, VarSet, Vars, vars_of};

use super::join::{joined_layout, keyed, predicate, reads_only, waits};
use super::source_plan::{Node, SourcePlan};
use crate::exec::SpatialJoin;

/// Recognises a condition on a shape of each side, and tells whether `left` has the first.
pub(super) fn spatial_key(
    condition: &Expr,
    left: &VarSet,
    right: &VarSet,
) -> Option<(SpatialCondition, bool)> {
    let found = SpatialCondition::of(condition).filter(|_| !waits(condition))?;
    let [a, b] = &found.shapes;
    let is_split = |first, second| reads_only(a, first) && reads_only(b, second);
    let is_left_first = is_split(left, right);
    (is_left_first || is_split(right, left)).then_some((found, is_left_first))
}

/// Plans the join of `left` with `right` on `key` and on the `others` of its conditions.
pub(super) fn spatial_join(
    [left, right]: [SourcePlan; 2],
    kind: Option<SideKind>,
    (key, is_left_first): (SpatialCondition, bool),
    others: Vec<Expr>,
    needed: &VarSet,
    vars: &mut Vars,
) -> Result<SourcePlan> {
    let estimate = left.estimate.clone().joined_spatially(right.estimate.clone(), kind, &others);
    let [first, second] = key.shapes;
    let [own, other] = if is_left_first { [first, second] } else { [second, first] };
    let (read, types) = (needed | &vars_of(&others), [ColumnType::general(Type::Text)]);
    let [left, right] = [(left, own), (right, other)].map(|(plan, shape)| {
        let (plan, keys) = keyed(plan, vec![shape], &types, &read, vars);
        (plan, keys[0])
    });
    let layout = joined_layout(&left.0, kind, &right.0, needed);
    let filter = predicate(others, [&left.0.layout, &right.0.layout])?;
    let builds_left = kind.is_none() && left.0.estimate.rows < right.0.estimate.rows;
    let (build, probe) = if builds_left { (left, right) } else { (right, left) };
    let join = SpatialJoin {
        kind,
        proximity: key.proximity,
        shapes: [build.1, probe.1],
        is_build_first: builds_left == is_left_first,
        filter,
    };
    let node = Node::SpatialJoin(join.into());
    Ok(SourcePlan { node, inputs: vec![build.0, probe.0], layout, estimate })
}
