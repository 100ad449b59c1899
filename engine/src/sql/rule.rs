//! This optimiser rule turns as much SQL as can be translated into IQ into one scan.
//!
//! ```text
//! Sort fetch=3                        Sort fetch=3
//!   Aggregate                    =>     Scan of the three rows, in IQ
//!     Join
//!       Scan ontology.city
//!       Scan crm.customer
//! ```

use std::sync::Arc;

use arrow::datatypes::{Field, Schema};
use datafusion::catalog::TableProvider;
use datafusion::common::Column;
use datafusion::common::tree_node::Transformed;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Projection};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};
use datafusion::prelude::SessionContext;

use super::rows::Rows;
use super::translate::Translator;
use super::{EntityTable, IqTable};
use crate::runtime::large_stack;
use crate::sources::lake::Provider;
use crate::sources::{QueryContext, TableOwner};

/// Adds the rule as the context's last, so that filters and limits have been pushed down first.
pub(crate) fn install(context: &SessionContext) {
    if !context.state_ref().read().optimizers().iter().any(|rule| rule.name() == Pushdown.name()) {
        context.add_optimizer_rule(Arc::new(Pushdown));
    }
}

#[derive(Debug)]
pub(super) struct Pushdown;

impl OptimizerRule for Pushdown {
    fn name(&self) -> &str {
        "ontolake_pushdown"
    }

    /// DataFusion passes a statement's whole plan, because the rule declares no traversal order.
    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        large_stack::grow(|| {
            let mut owners = Vec::new();
            let pushed = plan
                .transform_down_with_subqueries(unfold_entities)?
                .transform_data(|plan| plan.transform_down_with_subqueries(push_down))?;
            pushed.map_data(|plan| {
                Ok(plan
                    .transform_down_with_subqueries(|node| with_shared_owner(node, &mut owners))?
                    .data)
            })
        })
    }
}

/// Replaces a scan of a table of entities, now that DataFusion has found which columns are read.
fn unfold_entities(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::TableScan(scan) = &plan
        && let Ok(provider) = source_as_provider(&scan.source)
        && let Some(table) = provider.downcast_ref::<EntityTable>()
    {
        let unfolded = table.unfold(scan.projection.as_deref(), scan.fetch, &scan.projected_schema);
        return unfolded.map(Transformed::yes);
    }
    Ok(Transformed::no(plan))
}

fn push_down(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut translator = Translator::default();
    let rewritten = match &plan {
        // A scan promises no order, so its few rows are sorted again.
        LogicalPlan::Sort(sort) if let Some(rows) = translator.top_rows(sort) => {
            plan.with_new_exprs(plan.expressions(), vec![scan(translator, rows, &sort.input)?])?
        }
        LogicalPlan::Join(_) | LogicalPlan::Aggregate(_) | LogicalPlan::Filter(_)
            if let Some(rows) = translator.rows(&plan) =>
        {
            scan(translator, rows, &plan)?
        }
        _ => return Ok(Transformed::no(plan)),
    };
    Ok(Transformed::yes(rewritten))
}

/// Makes a scan of `rows` that can take the place of `plan`.
fn scan(translator: Translator, rows: Rows, plan: &LogicalPlan) -> Result<LogicalPlan> {
    let Some(owner) = translator.owner else { return Ok(plan.clone()) };
    let fields = plan.schema().fields().iter().enumerate();
    let fields = fields.map(|(at, field)| Field::clone(field).with_name(format!("c{at}")));
    let mut table = IqTable::new(owner, Schema::new(Vec::from_iter(fields)), rows);
    table.unread = translator.unread;
    let scan =
        LogicalPlanBuilder::scan("pushed", provider_as_source(Arc::new(table)), None)?.build()?;
    let named = |(own, wanted): (Column, Column)| {
        Expr::Column(own).alias_qualified(wanted.relation, wanted.name)
    };
    let columns =
        scan.schema().columns().into_iter().zip(plan.schema().columns()).map(named).collect();
    Ok(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(scan))?))
}

/// Gives a scan of a graph's table the owner that all of this plan's scans of that graph share.
fn with_shared_owner(
    plan: LogicalPlan,
    owners: &mut Vec<TableOwner>,
) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::TableScan(mut scan) = plan else { return Ok(Transformed::no(plan)) };
    let mut shared = |own: &TableOwner| {
        let known = owners.iter().find(|owner| owner.has_graph_of(own)).cloned();
        let new = || {
            Some(
                owners
                    .push_mut(TableOwner::Statement(QueryContext::new(own.sources()?.clone())))
                    .clone(),
            )
        };
        known.or_else(new)
    };
    let owned =
        source_as_provider(&scan.source).ok().and_then(|table| -> Option<Arc<dyn TableProvider>> {
            if let Some(files) = table.downcast_ref::<Provider>() {
                return Some(Provider::owned(files.table.clone(), shared(files.owner()?)?));
            }
            let mut table = table.downcast_ref::<IqTable>()?.clone();
            table.owner = shared(&table.owner)?;
            Some(Arc::new(table))
        });
    let is_changed = owned.is_some();
    scan.source = owned.map_or(scan.source, provider_as_source);
    Ok(Transformed::new_transformed(LogicalPlan::TableScan(scan), is_changed))
}
