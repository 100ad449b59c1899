//! The optimiser rule that makes one scan of the joins, groupings and top rows of databases' tables.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, JoinType, NullEquality};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::functions_aggregate::expr_fn::{count, sum};
use datafusion::logical_expr::{
    self as df, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Projection,
};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use ontolake_catalog::op::Aggregate;
use ontolake_catalog::value::Type;
use ontolake_sparql::iq::{Aggregation, Block, Expr, Input, Side, SideKind, SortKey, Var, Vars};

use super::expression::Columns;
use super::{BlockTable, ScopeOf};

pub(crate) fn pushdown() -> Arc<dyn OptimizerRule + Send + Sync> {
    Arc::new(Pushdown)
}

#[derive(Debug)]
struct Pushdown;

impl OptimizerRule for Pushdown {
    fn name(&self) -> &str {
        "ontolake_pushdown"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let mut translator = Translator::default();
        let rewritten = match &plan {
            LogicalPlan::Sort(sort) => match translator.top_rows(sort) {
                // A scan promises no order, so its few rows are sorted again.
                Some(block) => Some(plan.with_new_exprs(
                    plan.expressions(),
                    vec![translator.scan(block, &sort.input)?],
                )?),
                None => None,
            },
            LogicalPlan::Join(_) | LogicalPlan::Aggregate(_) => match translator.block(&plan) {
                Some(block) => Some(translator.scan(block, &plan)?),
                None => without_averages(&plan)?,
            },
            _ => None,
        };
        Ok(rewritten.map_or(Transformed::no(plan), Transformed::yes))
    }
}

/// `plan` with each average as a sum and a count, if its grouping can then be pushed.
fn without_averages(plan: &LogicalPlan) -> Result<Option<LogicalPlan>> {
    let LogicalPlan::Aggregate(group) = plan else { return Ok(None) };
    let mut results: Vec<df::Expr> =
        plan.schema().columns().into_iter().map(df::Expr::Column).collect();
    let mut calls = Vec::new();
    for (call, result) in group.aggr_expr.iter().zip(&mut results[group.group_expr.len()..]) {
        let name = result.schema_name().to_string();
        match call.clone().unalias() {
            df::Expr::AggregateFunction(own)
                if own.func.name() == "avg"
                    && !own.params.distinct
                    && own.params.filter.is_none()
                    && own.params.args[0].get_type(group.input.schema())? == DataType::Float64 =>
            {
                let [total, number] = ["sum", "count"].map(|part| format!("{part} of {name}"));
                // More databases can add integers exactly than doubles.
                let argument = match &own.params.args[0] {
                    df::Expr::Cast(cast)
                        if cast.expr.get_type(group.input.schema())? == DataType::Int64 =>
                    {
                        df::cast(*cast.expr.clone(), DataType::Decimal128(20, 0))
                    }
                    other => other.clone(),
                };
                calls.extend([sum(argument.clone()).alias(&total), count(argument).alias(&number)]);
                *result = (df::cast(df::ident(total), DataType::Float64)
                    / df::cast(df::ident(number), DataType::Float64))
                .alias(name);
            }
            _ => calls.push(call.clone()),
        }
    }
    if calls.len() == group.aggr_expr.len() {
        return Ok(None);
    }
    let parts = LogicalPlan::Aggregate(df::Aggregate::try_new(
        group.input.clone(),
        group.group_expr.clone(),
        calls,
    )?);
    let mut translator = Translator::default();
    let Some(block) = translator.block(&parts) else { return Ok(None) };
    Ok(Some(LogicalPlan::Projection(Projection::try_new(
        results,
        Arc::new(translator.scan(block, &parts)?),
    )?)))
}

/// Each block that it makes has an output for each column of its plan.
#[derive(Default)]
struct Translator {
    vars: Vars,
    /// Tables of two graphs have nothing in common.
    scope_of: Option<ScopeOf>,
}

impl Translator {
    /// A scan of `block` that can take the place of `plan`.
    fn scan(self, block: Block, plan: &LogicalPlan) -> Result<LogicalPlan> {
        let Some(scope_of) = self.scope_of else { return Ok(plan.clone()) };
        let fields = plan.schema().fields().iter().enumerate();
        let fields = fields.map(|(at, field)| Field::clone(field).with_name(format!("c{at}")));
        let table = BlockTable {
            block,
            schema: Arc::new(Schema::new(fields.collect::<Vec<_>>())),
            scope_of,
        };
        let scan = LogicalPlanBuilder::scan("pushed", provider_as_source(Arc::new(table)), None)?
            .build()?;
        let named = |(own, wanted): (Column, Column)| {
            df::Expr::Column(own).alias_qualified(wanted.relation, wanted.name)
        };
        let columns =
            scan.schema().columns().into_iter().zip(plan.schema().columns()).map(named).collect();
        Ok(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(scan))?))
    }

    /// `input` with these outputs.
    fn projected(&mut self, input: Block, outputs: Vec<Expr>) -> Block {
        let outputs = outputs.into_iter().map(|expr| (self.vars.fresh(expr.ty()), expr)).collect();
        Block { inputs: vec![Input::Block(input)], outputs, ..Block::default() }
    }

    fn block(&mut self, plan: &LogicalPlan) -> Option<Block> {
        match plan {
            LogicalPlan::TableScan(scan) => {
                let provider = source_as_provider(&scan.source).ok()?;
                let table = provider.downcast_ref::<BlockTable>()?;
                let known = self.scope_of.get_or_insert(table.scope_of.clone());
                Arc::ptr_eq(known, &table.scope_of).then_some(())?;
                table.scanned(scan.projection.as_ref(), &scan.filters, scan.fetch, &mut self.vars)
            }
            LogicalPlan::SubqueryAlias(alias) => self.block(&alias.input),
            LogicalPlan::Projection(projection) => {
                let input = self.block(&projection.input)?;
                let vars = input.vars();
                let columns = Columns::new(projection.input.schema(), &vars);
                let outputs =
                    projection.expr.iter().map(|expr| columns.expr(expr)).collect::<Option<_>>()?;
                Some(self.projected(input, outputs))
            }
            LogicalPlan::Filter(filter) => {
                let mut block: Block = Input::Block(self.block(&filter.input)?).into();
                let condition =
                    Columns::new(filter.input.schema(), &block.vars()).expr(&filter.predicate)?;
                block.filters = condition.conjuncts().to_vec();
                Some(block)
            }
            LogicalPlan::Union(union) => {
                let mut branches = union
                    .inputs
                    .iter()
                    .map(|input| self.block(input))
                    .collect::<Option<Vec<_>>>()?;
                let vars: Vec<Var> =
                    branches.first()?.vars().iter().map(|var| self.vars.fresh(var.ty)).collect();
                for branch in &mut branches {
                    let own = branch.vars();
                    own.iter().zip(&vars).all(|(a, b)| a.ty == b.ty).then_some(())?;
                    let outputs =
                        vars.iter().copied().zip(own.into_iter().map(Expr::from)).collect();
                    *branch = Block { outputs, ..Input::Block(std::mem::take(branch)).into() };
                }
                Some(Input::Union { vars, branches }.into())
            }
            LogicalPlan::Join(join) => self.join(join),
            LogicalPlan::Aggregate(group) => self.group(group),
            _ => None,
        }
    }

    fn join(&mut self, join: &df::Join) -> Option<Block> {
        if join.null_aware || join.null_equality != NullEquality::NullEqualsNothing {
            return None;
        }
        let (left, right) = (self.block(&join.left)?, self.block(&join.right)?);
        let (both, vars) = (
            join.left.schema().join(join.right.schema()).ok()?,
            [left.vars(), right.vars()].concat(),
        );
        let columns = Columns::new(&both, &vars);
        let keys = join.on.iter().map(|(a, b)| columns.equal(a, b));
        let on = keys
            .chain(join.filter.iter().map(|filter| columns.expr(filter)))
            .collect::<Option<Vec<_>>>()?;
        let on = Expr::and(on).conjuncts().to_vec();
        let (kind, outputs, first, second) = match join.join_type {
            JoinType::Inner => {
                let inputs = vec![Input::Block(left), Input::Block(right)];
                return Some(Block {
                    inputs,
                    filters: on,
                    outputs: Block::passing(vars),
                    ..Block::default()
                });
            }
            JoinType::Left => (SideKind::Left, vars, left, right),
            JoinType::Right => (SideKind::Left, vars, right, left),
            JoinType::LeftSemi => (SideKind::Semi, left.vars(), left, right),
            JoinType::LeftAnti => (SideKind::Anti, left.vars(), left, right),
            _ => return None,
        };
        let (inputs, sides) = (vec![Input::Block(first)], vec![Side { kind, block: second, on }]);
        Some(Block { inputs, sides, filters: Vec::new(), outputs: Block::passing(outputs) })
    }

    fn group(&mut self, group: &df::Aggregate) -> Option<Block> {
        let input = self.block(&group.input)?;
        let vars = input.vars();
        let columns = Columns::new(group.input.schema(), &vars);
        let keys = group.group_expr.iter().map(|key| columns.expr(key)).collect::<Option<_>>()?;
        let mut input = self.projected(input, keys);
        let (keys, mut aggregates) = (input.vars(), Vec::new());
        for call in &group.aggr_expr {
            let df::Expr::AggregateFunction(call) = call.clone().unalias() else { return None };
            let ([argument], None) = (&call.params.args[..], &call.params.filter) else {
                return None;
            };
            let (argument, distinct) = (columns.expr(argument)?, call.params.distinct);
            let function = match (call.func.name(), argument.ty()) {
                ("count", _) => Aggregate::Count,
                ("sum", Type::Int | Type::Decimal | Type::Double) if !distinct => Aggregate::Sum,
                ("min", _) if !distinct => Aggregate::Min,
                ("max", _) if !distinct => Aggregate::Max,
                _ => return None,
            };
            let counts_rows = function == Aggregate::Count
                && !distinct
                && argument.as_const().is_some_and(|it| !it.is_null());
            let argument = (!counts_rows)
                .then(|| input.outputs.push_mut((self.vars.fresh(argument.ty()), argument)).0);
            let result = self.vars.fresh(function.result_type(argument.map(|var| var.ty)));
            aggregates.push((result, Aggregation { function, distinct, argument }));
        }
        Some(Input::Group { input, keys, aggregates }.into())
    }

    /// The rows that a sort with a limit keeps.
    fn top_rows(&mut self, sort: &df::Sort) -> Option<Block> {
        fn is_sliced(block: &Block) -> bool {
            block.inputs.iter().any(|input| matches!(input, Input::Order { .. }))
                || block.children().any(is_sliced)
        }
        let limit = Some(sort.fetch? as u64);
        let mut input: Block =
            Input::Block(self.block(&sort.input).filter(|block| !is_sliced(block))?).into();
        let (vars, mut keys) = (input.vars(), Vec::new());
        for key in &sort.expr {
            let value = Columns::new(sort.input.schema(), &vars).expr(&key.expr)?;
            // In IQ, NULL is the least value.
            let nulls =
                (key.nulls_first != key.asc).then(|| (value.clone().not_null(), !key.nulls_first));
            for (expr, descending) in nulls.into_iter().chain([(value, !key.asc)]) {
                let var = input.outputs.push_mut((self.vars.fresh(expr.ty()), expr)).0;
                keys.push(SortKey { var, descending });
            }
        }
        Some(Block {
            outputs: Block::passing(vars),
            ..Input::Order { input, keys, offset: 0, limit }.into()
        })
    }
}
