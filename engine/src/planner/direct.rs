//! A plan that is one statement, and then only steps that take a batch at a time.
//!
//! Most queries end up so. Such a plan needs no operator of DataFusion's, so it is quick to make.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::filter_record_batch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use futures::StreamExt;
use ontolake_connectors::sql::Statement;

use crate::leaf::{Batches, batch_of, scoped};

/// A statement, and the table that stands for it in a logical plan.
pub(super) struct Leaf {
    pub source: Arc<str>,
    pub statement: Statement,
    pub table: Arc<dyn TableProvider>,
}

pub(crate) struct Direct {
    pub source: Arc<str>,
    statement: Statement,
    steps: Vec<Step>,
}

enum Step {
    Filter(Arc<dyn PhysicalExpr>),
    Project(Vec<Arc<dyn PhysicalExpr>>, SchemaRef),
}

impl Direct {
    pub(super) fn of(plan: &LogicalPlan, leaf: Option<&Leaf>) -> Result<Option<Direct>> {
        let Some(leaf) = leaf else { return Ok(None) };
        let (input, exprs) = match plan {
            LogicalPlan::TableScan(scan) => {
                let is_leaf = Arc::ptr_eq(&source_as_provider(&scan.source)?, &leaf.table);
                return Ok(is_leaf.then(|| Direct {
                    source: leaf.source.clone(),
                    statement: leaf.statement.clone(),
                    steps: Vec::new(),
                }));
            }
            LogicalPlan::Filter(filter) => (&filter.input, std::slice::from_ref(&filter.predicate)),
            LogicalPlan::Projection(projection) => (&projection.input, &projection.expr[..]),
            _ => return Ok(None),
        };
        let Some(mut direct) = Direct::of(input, Some(leaf))? else { return Ok(None) };
        let (properties, context) = (ExecutionProps::new(), PhysicalPlanningContext::default());
        let physical =
            |expr: &Expr| create_physical_expr(expr, input.schema(), &properties, &context);
        let exprs = exprs.iter().map(physical).collect::<Result<Vec<_>>>()?;
        if let LogicalPlan::Filter(_) = plan {
            direct.steps.extend(exprs.into_iter().map(Step::Filter));
        } else {
            let fields = plan.schema().fields().iter();
            let fields = fields.map(|field| Field::clone(field).with_nullable(true));
            let schema = Schema::new(fields.collect::<Vec<_>>());
            direct.steps.push(Step::Project(exprs, schema.into()));
        }
        Ok(Some(direct))
    }

    pub(super) fn run(self: Arc<Self>, context: Arc<TaskContext>) -> Batches {
        let (source, statement) = (self.source.clone(), self.statement.clone());
        let batches = scoped(context, |scope, context| scope.read(source, statement, context));
        batches.map(move |batch| self.steps.iter().try_fold(batch?, Step::apply)).boxed()
    }
}

impl Step {
    fn apply(batch: RecordBatch, step: &Step) -> Result<RecordBatch> {
        let rows = batch.num_rows();
        let evaluate = |expr: &Arc<dyn PhysicalExpr>| expr.evaluate(&batch)?.into_array(rows);
        match step {
            Step::Filter(_) if rows == 0 => Ok(batch),
            Step::Filter(test) => Ok(filter_record_batch(&batch, evaluate(test)?.as_boolean())?),
            Step::Project(_, schema) if rows == 0 => Ok(RecordBatch::new_empty(schema.clone())),
            Step::Project(exprs, schema) => {
                batch_of(schema, exprs.iter().map(evaluate).collect::<Result<_>>()?, rows)
            }
        }
    }
}
