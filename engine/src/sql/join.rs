//! Makes one view of a join between two, so that a source can compute it.
//!
//! ```text
//! Join c.iri = n.subject           =>  Scan { ?iri a :Clinician . ?iri :name ?object }
//!   Scan { ?iri a :Clinician }
//!   Scan { ?subject :name ?object }
//! ```
//!
//! Preconditions:
//! 1. Both sides are SELECTs of one graph, with the same dataset and base.
//! 2. The join has an equality, and NULL matches nothing. A product would move more rows.
//! 3. SPARQL can say each of its conditions.
//! 4. In a semi or anti join, each condition is an equality of terms.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, DFSchema, NullEquality};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, Join, JoinType, LogicalPlan, LogicalPlanBuilder, ident};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern};

use super::table::ViewTable;
use super::view::{Slot, View};
use super::{filter, to_datafusion};
use crate::graph::Graph;
use crate::runtime::stack::deep_blocking;

#[derive(Debug)]
pub(super) struct MergeViews;

impl OptimizerRule for MergeViews {
    fn name(&self) -> &str {
        "ontolake_merge_views"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let merged = match &plan {
            LogicalPlan::Join(join) if let Some(table) = table_below(&join.left) => {
                deep_blocking(|| merge(join, &table.graph))
                    .map_err(to_datafusion)?
                    .map(|view| (table.graph, view))
            }
            _ => None,
        };
        let Some((graph, mut view)) = merged else { return Ok(Transformed::no(plan)) };
        let mut outputs = Vec::new();
        for (place, (slot, (qualifier, field))) in
            view.slots.iter_mut().zip(plan.schema().iter()).enumerate()
        {
            let name = format!("c{place}");
            slot.field = Arc::new(slot.field.as_ref().clone().with_name(&name));
            outputs.push(ident(name).alias_qualified(qualifier.cloned(), field.name()));
        }
        let table = provider_as_source(Arc::new(ViewTable { graph, view: Arc::new(view) }));
        LogicalPlanBuilder::scan("graph", table, None)?
            .project(outputs)?
            .build()
            .map(Transformed::yes)
    }
}

/// The view that a plan reads, if it only filters and renames that.
fn table_below(plan: &LogicalPlan) -> Option<ViewTable> {
    match plan {
        LogicalPlan::TableScan(scan) => {
            source_as_provider(&scan.source).ok()?.downcast_ref().cloned()
        }
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Projection(_) | LogicalPlan::Filter(_) => {
            table_below(plan.inputs().first()?)
        }
        _ => None,
    }
}

/// With a slot for each of the plan's columns.
fn view_of(plan: &LogicalPlan, graph: &Graph) -> Option<View> {
    match plan {
        LogicalPlan::TableScan(scan) if scan.fetch.is_none() => {
            let table = table_below(plan)?;
            let is_ours = Arc::ptr_eq(&table.graph.0, &graph.0) && table.view.is_select(); // (1)
            is_ours.then(|| table.narrowed(scan.projection.as_deref(), &scan.filters))?
        }
        LogicalPlan::SubqueryAlias(alias) => view_of(&alias.input, graph),
        LogicalPlan::Projection(projection) => {
            let input = projection.input.schema();
            let place = |expr: &Expr| {
                input.maybe_index_of_column(expr.clone().unalias_nested().data.try_as_col()?)
            };
            let places: Vec<usize> = projection.expr.iter().map(place).collect::<Option<_>>()?;
            let mut view = view_of(&projection.input, graph)?;
            view.keep(&places);
            Some(view)
        }
        LogicalPlan::Filter(node) => {
            let mut view = view_of(&node.input, graph)?;
            let condition =
                filter::condition(&node.predicate, &|column| slot(&view, plan.schema(), column))?;
            view.filter(condition);
            Some(view)
        }
        _ => None,
    }
}

fn slot<'v>(view: &'v View, schema: &DFSchema, column: &Column) -> Option<&'v Slot> {
    view.slots.get(schema.maybe_index_of_column(column)?)
}

fn merge(join: &Join, graph: &Graph) -> Option<View> {
    use JoinType::{Inner, Left, LeftAnti, LeftSemi, Right, RightAnti, RightSemi};
    let is_mirrored = matches!(join.join_type, Right | RightSemi | RightAnti);
    let kind = if is_mirrored { join.join_type.swap() } else { join.join_type };
    let is_plain = join.null_equality == NullEquality::NullEqualsNothing && !join.on.is_empty(); // (2)
    if !is_plain || !matches!(kind, Inner | Left | LeftSemi | LeftAnti) {
        return None;
    }
    let (main, other) =
        if is_mirrored { (&join.right, &join.left) } else { (&join.left, &join.right) };
    let (mut left, mut right) = (view_of(main, graph)?, view_of(other, graph)?);
    if (left.query.dataset(), left.query.base_iri())
        != (right.query.dataset(), right.query.base_iri())
    {
        return None; // (1)
    }
    left.rename(|name| format!("l{name}"));
    right.rename(|name| format!("r{name}"));

    // An equality of terms becomes a shared variable, by which the compiler prunes templates.
    let (mut shared, mut rest) = (Vec::new(), Vec::from_iter(join.filter.clone()));
    for (a, b) in &join.on {
        let (own, foreign) = if is_mirrored { (b, a) } else { (a, b) };
        let own = own.try_as_col().and_then(|column| slot(&left, main.schema(), column));
        let foreign = foreign.try_as_col().and_then(|column| slot(&right, other.schema(), column));
        let can_share = |(own, foreign): &(&Slot, &Slot)| {
            // An unbound variable would be compatible with anything.
            let nulls_can_go = own.certain || matches!(kind, Inner | LeftSemi);
            filter::equal_means_same(own, foreign)
                && nulls_can_go
                && (!join.null_aware || own.certain && foreign.certain)
                && ![own, foreign].iter().any(|slot| shared.contains(&slot.variable))
        };
        match own
            .zip(foreign)
            .filter(can_share)
            .map(|(own, foreign)| (own.clone(), foreign.clone()))
        {
            Some((own, foreign)) => {
                for (view, slot) in [(&mut left, &own), (&mut right, &foreign)] {
                    if !slot.certain {
                        view.filter(Expression::Bound(slot.variable.clone()));
                    }
                }
                let (old, new) = (foreign.variable.as_str(), own.variable.as_str());
                right.rename(|name| if name == old { new } else { name }.to_owned());
                shared.push(own.variable);
            }
            None => rest.push(a.clone().eq(b.clone())),
        }
    }

    let slots = |column: &Column| {
        slot(&left, main.schema(), column).or_else(|| slot(&right, other.schema(), column))
    };
    let condition = match rest.into_iter().reduce(Expr::and) {
        Some(_) if matches!(kind, LeftSemi | LeftAnti) => return None, // (4)
        Some(rest) => Some(filter::condition(&rest, &slots)?),         // (3)
        None => None,
    };
    if kind == Left {
        make_optional(&mut right, &shared);
    }
    let pattern = Box::new(std::mem::take(right.pattern()));
    left.edit(|own| combine(kind, own.into(), pattern, shared, condition));
    if matches!(kind, Inner | Left) {
        let at = if is_mirrored { 0 } else { left.slots.len() };
        left.slots.splice(at..at, right.slots);
    }
    // A table needs a column, and DataFusion may have pruned them all.
    (!left.slots.is_empty()).then_some(left)
}

/// Where a row has no partner, the partner's copy of a shared variable is NULL too.
fn make_optional(view: &mut View, shared: &[Variable]) {
    let copy = |variable: &Variable| Variable::new_unchecked(format!("o{}", variable.as_str()));
    for original in shared {
        let (variable, expression) = (copy(original), original.clone().into());
        view.edit(|inner| GraphPattern::Extend { inner: inner.into(), variable, expression });
    }
    for slot in &mut view.slots {
        slot.certain = false;
        if shared.contains(&slot.variable) {
            slot.variable = copy(&slot.variable);
        }
    }
}

fn combine(
    kind: JoinType,
    left: Box<GraphPattern>,
    right: Box<GraphPattern>,
    shared: Vec<Variable>,
    condition: Option<Expression>,
) -> GraphPattern {
    match (kind, condition) {
        (JoinType::Left, expression) => GraphPattern::LeftJoin { left, right, expression },
        (JoinType::LeftAnti, _) => GraphPattern::Minus { left, right },
        (JoinType::LeftSemi, _) => {
            let keys = GraphPattern::Project { inner: right, variables: shared };
            GraphPattern::Join { left, right: GraphPattern::Distinct { inner: keys.into() }.into() }
        }
        (_, Some(expr)) => {
            GraphPattern::Filter { expr, inner: GraphPattern::Join { left, right }.into() }
        }
        (_, None) => GraphPattern::Join { left, right },
    }
}
