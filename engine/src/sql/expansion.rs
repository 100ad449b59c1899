//! Estimates how much larger DataFusion's planner makes a statement than it was written.
//!
//! The planner cannot be stopped, and it copies some parts: `coalesce(a, b)` becomes `CASE WHEN a
//! IS NOT NULL THEN a ELSE b END`, and each mention of a WITH query is replaced by it. Where such
//! parts nest, the planner's time is exponential in their depth.

use std::collections::HashMap;
use std::ops::ControlFlow;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{self as df, LogicalPlan};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, FunctionArguments, ObjectName, Query, Select, Visit,
    Visitor,
};

/// Up to this many copies can come from a single level of nesting, so they are not counted.
const FEW_COPIES: usize = 4;
/// A SELECT takes about as long to plan as this many operators.
const SELECT_SIZE: usize = 8;

/// Returns the number of operators that the planner's copying adds to the statement.
pub(super) fn added_operators(statement: &Statement) -> usize {
    match statement {
        Statement::Explain(explain) => added_operators(&explain.statement),
        Statement::Statement(statement) => {
            let mut sizes = Sizes::default();
            _ = Visit::visit(&**statement, &mut sizes);
            sizes.expanded.saturating_sub(sizes.written)
        }
        _ => 0,
    }
}

/// Gives the size of the largest condition, once the columns that it reads have been replaced by
/// the expressions that define them. The planner does that when it moves a filter down, so
/// `x + x AS x` in each of 30 subqueries would make a billion operators.
pub(super) fn largest_inlined_condition(plan: &LogicalPlan) -> usize {
    let mut largest = 0;
    inlined_sizes(plan, &mut largest);
    largest
}

/// Returns the inlined size of each of the plan's columns by name, and updates `largest`.
fn inlined_sizes(plan: &LogicalPlan, largest: &mut usize) -> HashMap<String, usize> {
    let mut below = HashMap::new();
    _ = plan.apply_subqueries(|subquery| {
        inlined_sizes(subquery, largest);
        Ok(TreeNodeRecursion::Continue)
    });
    for (name, size) in plan.inputs().into_iter().flat_map(|input| inlined_sizes(input, largest)) {
        below.entry(name).and_modify(|known: &mut usize| *known = size.max(*known)).or_insert(size);
    }
    // Only what is copied counts, so that a long condition on plain columns is not refused.
    let size = |expr: &df::Expr, own: usize| {
        let mut total: usize = 0;
        _ = expr.apply(|part| {
            let copied = part.try_as_col().and_then(|column| below.get(&column.name));
            total = total.saturating_add(copied.copied().unwrap_or(own));
            Ok(TreeNodeRecursion::Continue)
        });
        total
    };
    match plan {
        LogicalPlan::Projection(projection) => {
            let computed = plan.schema().fields().iter().zip(&projection.expr);
            let sizes = computed.map(|(field, expr)| (field.name().clone(), size(expr, 1)));
            sizes.filter(|(_, size)| *size > 2).collect()
        }
        LogicalPlan::Filter(_) | LogicalPlan::Join(_) => {
            *largest = plan.expressions().iter().map(|it| size(it, 0)).fold(*largest, usize::max);
            below
        }
        _ => below,
    }
}

/// Counts a statement's operators as written and as expanded. It tells nodes apart by address.
#[derive(Default)]
struct Sizes {
    written: usize,
    expanded: usize,
    /// The total number of copies of each enclosing expression, with the innermost last.
    copies: Vec<usize>,
    /// The number of copies that its parent makes of each expression that is yet to be visited.
    factors: HashMap<*const Expr, usize>,
    /// The name of each WITH query whose visit has not ended yet.
    names: HashMap<*const Query, String>,
    /// The value of `expanded` when each of the enclosing queries was entered.
    starts: Vec<usize>,
    /// The expanded size of each WITH query, by its name in lower case.
    tables: HashMap<String, usize>,
}

impl Sizes {
    fn copies(&self) -> usize {
        self.copies.last().copied().unwrap_or(1)
    }

    fn add(&mut self, size: usize) {
        let copies = if self.copies() > FEW_COPIES { self.copies() } else { 1 };
        self.expanded = self.expanded.saturating_add(size.saturating_mul(copies));
    }
}

impl Visitor for Sizes {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        for table in query.with.iter().flat_map(|with| &with.cte_tables) {
            let name = table.alias.name.value.to_lowercase();
            self.names.insert(std::ptr::from_ref::<Query>(&table.query), name);
        }
        self.starts.push(self.expanded);
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        let start = self.starts.pop().unwrap_or(0);
        // A WITH query counts where it is mentioned.
        if let Some(name) = self.names.remove(&std::ptr::from_ref(query)) {
            self.tables.insert(name, self.expanded - start);
            self.expanded = start;
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, _: &Select) -> ControlFlow<()> {
        self.written += SELECT_SIZE;
        self.add(SELECT_SIZE);
        ControlFlow::Continue(())
    }

    fn pre_visit_relation(&mut self, name: &ObjectName) -> ControlFlow<()> {
        let size = simple_name(name).and_then(|name| self.tables.get(&name).copied());
        self.add(size.unwrap_or(0));
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<()> {
        let factor = self.factors.remove(&std::ptr::from_ref(expr)).unwrap_or(1);
        let copies = self.copies().saturating_mul(factor);
        self.copies.push(copies);
        self.written += 1;
        self.add(1);
        for (part, factor) in copied_parts(expr) {
            self.factors.insert(std::ptr::from_ref(part), factor);
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, _: &Expr) -> ControlFlow<()> {
        self.copies.pop();
        ControlFlow::Continue(())
    }
}

/// Returns the operands that the planner goes through several times, each with that number.
fn copied_parts(expr: &Expr) -> Vec<(&Expr, usize)> {
    match expr {
        Expr::Between { expr, .. } => vec![(&**expr, 2)],
        Expr::Case { conditions, .. } => conditions.iter().map(|arm| (&arm.condition, 2)).collect(),
        _ => {
            let mut arguments = coalesced(expr);
            // The last argument is not tested for NULL, so it is not copied.
            arguments.pop();
            // To tell whether the CASE can be NULL, the planner goes through both copies again.
            let factor = |argument: &Expr| if coalesced(argument).is_empty() { 4 } else { 2 };
            arguments.into_iter().map(|argument| (argument, factor(argument))).collect()
        }
    }
}

/// Returns the arguments, if the expression calls `coalesce` under any of its names.
fn coalesced(expr: &Expr) -> Vec<&Expr> {
    let Expr::Function(call) = expr else { return Vec::new() };
    let (Some("coalesce" | "nvl" | "ifnull"), FunctionArguments::List(list)) =
        (simple_name(&call.name).as_deref(), &call.args)
    else {
        return Vec::new();
    };
    let arguments = list.args.iter().filter_map(|argument| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(argument)) => Some(argument),
        _ => None,
    });
    arguments.collect()
}

/// Returns the name in lower case, if it has only one part.
fn simple_name(name: &ObjectName) -> Option<String> {
    let [part] = &name.0[..] else { return None };
    Some(part.as_ident()?.value.to_lowercase())
}
