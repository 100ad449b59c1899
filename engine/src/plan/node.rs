//! DataFusion's operators, over IQ's variables.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::DataType;
use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::error::Result;
use datafusion::functions_window::row_number::row_number;
use datafusion::logical_expr::{
    self as df, Aggregate, ExprFunctionExt, Filter, LogicalPlan, LogicalPlanBuilder, Projection,
    Sort, SortExpr, Union, Window,
};
use ontolake_catalog::value::{Type, Value};
use ontolake_sparql::eval::Local;
use ontolake_sparql::iq::{Block, Expr, SortKey, Var, VarSet};

use super::column;
use super::expression::{lower, name};

/// Operators do not all cope with rows of no columns, so these get one of this name.
const PLACEHOLDER: &str = "row";
/// Above this, a sort that keeps only the first rows does worse than one that can spill.
const MOST_TOP_ROWS: usize = 100_000;
const BATCH_ROWS: usize = 8192;

/// A plan that has one column for each of `vars`, by [`name`].
pub(super) struct Node {
    pub plan: LogicalPlan,
    pub vars: VarSet,
}

impl Node {
    pub fn select(plan: LogicalPlan, columns: Vec<(Var, df::Expr)>) -> Result<Node> {
        let vars = columns.iter().map(|(var, _)| *var).collect();
        let named = |(var, expr): (Var, df::Expr)| {
            if expr == df::ident(name(var)) { expr } else { expr.alias(name(var)) }
        };
        let mut exprs: Vec<df::Expr> = columns.into_iter().map(named).collect();
        if exprs.is_empty() {
            exprs.push(df::lit(true).alias(PLACEHOLDER));
        }
        let unchanged =
            exprs.iter().cloned().eq(plan.schema().columns().into_iter().map(df::Expr::Column));
        let plan = if unchanged {
            plan
        } else {
            LogicalPlan::Projection(Projection::try_new(exprs, Arc::new(plan))?)
        };
        Ok(Node { plan, vars })
    }

    /// `table` has the columns `vars`, in that order.
    pub fn scan(label: &str, table: Arc<dyn TableProvider>, vars: &[Var]) -> Result<Node> {
        let plan =
            LogicalPlanBuilder::scan(TableReference::bare(label), provider_as_source(table), None)?
                .build()?;
        let columns = plan.schema().columns().into_iter().map(df::Expr::Column);
        let columns = vars.iter().copied().zip(columns).collect();
        Node::select(plan, columns)
    }

    /// Each variable has its value at one of `places` in a row.
    pub fn values(vars: &[Var], places: &[usize], rows: &[Vec<Value>]) -> Result<Node> {
        let schema =
            crate::plan::general_schema(&vars.iter().map(|var| var.ty).collect::<Vec<_>>());
        let batch = |rows: &[Vec<Value>]| {
            let columns = vars
                .iter()
                .zip(places)
                .map(|(var, place)| column::array(var.ty, rows.iter().map(|row| &row[*place])));
            let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
            RecordBatch::try_new_with_options(schema.clone(), columns.collect(), &options)
        };
        let batches = rows.chunks(BATCH_ROWS).map(batch).collect::<Result<_, _>>()?;
        Node::scan("constants", Arc::new(MemTable::try_new(schema, vec![batches])?), vars)
    }

    /// One row.
    pub fn unit() -> Result<Node> {
        Node::select(LogicalPlanBuilder::empty(true).build()?, Vec::new())
    }

    pub fn union(vars: &[Var], branches: Vec<Node>) -> Result<Node> {
        let columns = Block::passing(vars.iter().copied());
        let mut branches = branches
            .into_iter()
            .map(|branch| branch.project(&columns))
            .collect::<Result<Vec<_>>>()?;
        if branches.len() <= 1 {
            return branches.pop().map_or_else(|| Node::values(vars, &[], &[]), Ok);
        }
        let inputs = branches.into_iter().map(|branch| Arc::new(branch.plan)).collect();
        Ok(Node {
            plan: LogicalPlan::Union(Union::try_new_with_loose_types(inputs)?),
            vars: vars.iter().copied().collect(),
        })
    }

    pub fn project(self, outputs: &[(Var, Expr)]) -> Result<Node> {
        Node::select(self.plan, outputs.iter().map(|(var, expr)| (*var, lower(expr))).collect())
    }

    pub fn filter(self, conditions: Vec<Expr>) -> Result<Node> {
        if conditions.is_empty() {
            return Ok(self);
        }
        let filter = Filter::try_new(lower(&Expr::and(conditions)), Arc::new(self.plan))?;
        Ok(Node { plan: LogicalPlan::Filter(filter), ..self })
    }

    pub fn distinct(self) -> Result<Node> {
        let keys = self.plan.schema().columns().into_iter().map(df::Expr::Column).collect();
        Ok(Node {
            plan: LogicalPlan::Aggregate(Aggregate::try_new(
                Arc::new(self.plan),
                keys,
                Vec::new(),
            )?),
            ..self
        })
    }

    pub fn order(self, keys: &[SortKey], offset: u64, limit: Option<u64>) -> Result<Node> {
        // So that their sum is still a count that DataFusion takes.
        let count = |rows: u64| usize::try_from(rows).unwrap_or(usize::MAX).min(usize::MAX / 4);
        let (offset, limit) = (count(offset), limit.map(count));
        if limit == Some(0) {
            return Node::values(&self.vars.into_iter().collect::<Vec<_>>(), &[], &[]);
        }
        let mut plan = self.plan;
        if !keys.is_empty() {
            let fetch = limit.map(|limit| offset + limit).filter(|rows| *rows <= MOST_TOP_ROWS);
            plan = LogicalPlan::Sort(Sort { expr: sorts(keys), input: Arc::new(plan), fetch });
        }
        if offset > 0 || limit.is_some() {
            plan = LogicalPlanBuilder::new(plan).limit(offset, limit)?.build()?;
        }
        Ok(Node { plan, vars: self.vars })
    }

    pub fn rank(self, partition: &[Var], keys: &[SortKey], rank: Var) -> Result<Node> {
        let partition = partition.iter().map(|var| df::ident(name(*var))).collect();
        let number = row_number()
            .partition_by(partition)
            .order_by(sorts(keys))
            .window_frame(df::WindowFrame::new(Some(true)))
            .build()?;
        let plan = LogicalPlan::Window(Window::try_new(
            vec![number.alias("number")],
            Arc::new(self.plan),
        )?);
        let mut columns: Vec<_> =
            self.vars.iter().map(|var| (*var, df::ident(name(*var)))).collect();
        columns.push((rank, df::cast(df::ident("number"), DataType::Int64)));
        Node::select(plan, columns)
    }
}

fn sorts(keys: &[SortKey]) -> Vec<SortExpr> {
    let sort = |key: &SortKey| {
        let value = match key.var.ty {
            Type::Bool | Type::Int | Type::Double | Type::Text => key.var.into(),
            _ => Expr::local(Local::ValueKey, [key.var.into()]),
        };
        lower(&value).sort(!key.descending, !key.descending)
    };
    keys.iter().map(sort).collect()
}
