//! Makes the operators that read all input before they give a row: groupings, sorts and ranks.

use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::DataType;
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{WindowFrame, WindowFunctionDefinition};
use datafusion::physical_expr::aggregate::AggregateExprBuilder;
use datafusion::physical_expr::expressions::{cast, lit};
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, create_window_expr};
use datafusion::physical_plan::{ExecutionPlan, InputOrderMode};
use ontolake_catalog::op;
use ontolake_sparql::iq::{SortKey, Var};

use super::{Builder, Step, coalesced, column, column_at};
use crate::exec::{Operator, Plan, RebatchExec, partition_count};
use crate::planner::aggregate::Aggregate;
use crate::planner::source_plan::{Id, SourcePlan};
use crate::sources::lake::TopRows;

/// Up to this many groups are merged in one partition.
const FEW_GROUPS: f64 = 2_000.0;

/// With groups of at most this many rows, grouping in each partition first saves too little.
const FEW_ROWS_PER_GROUP: f64 = 5.0;

/// With longer separators than this, GROUP_CONCAT runs in one partition.
const LONG_SEPARATOR: usize = 256;

/// Returns the bytes of separators that GROUP_CONCAT adds for each row, if the grouping has it.
fn separator_bytes(group: &Aggregate) -> Option<usize> {
    let each = group.calls.iter().filter_map(|(call, _)| match &call.function {
        op::Aggregate::Join(separator) => Some(separator.len()),
        _ => None,
    });
    each.reduce(|a, b| a + b)
}

fn rebatched(input: Plan) -> Plan {
    RebatchExec::ForMemory.over(vec![input])
}

/// Converts sort keys to DataFusion's, with NULL as the least value.
fn sorts(plan: &SourcePlan, input: &Plan, keys: &[SortKey]) -> Result<Vec<PhysicalSortExpr>> {
    let sort = |key: &SortKey| {
        let options = SortOptions { descending: key.descending, nulls_first: !key.descending };
        Ok(PhysicalSortExpr::new(column(plan, input, key.var)?, options))
    };
    keys.iter().map(sort).collect()
}

impl Builder<'_> {
    /// Whether merging each partition's own groups would be nearly as much work as making them.
    fn is_grouped_once(&self, group: &Aggregate, groups: f64, rows: f64) -> bool {
        let has_sets = group.calls.iter().any(|(call, _)| call.distinct);
        let is_spread = groups >= 2.0 * self.execution.partitions as f64;
        self.distribute.is_none()
            && separator_bytes(group).is_none()
            && is_spread
            && (has_sets || groups * FEW_ROWS_PER_GROUP >= rows)
    }

    /// Makes a grouping. Each partition groups its own rows first, or else gets whole groups.
    pub(super) fn aggregate(&self, group: &Aggregate, mut step: Step<'_>) -> Result<Plan> {
        let below = &step.plan.inputs[0];
        let mut input = self.divided(step.inputs.remove(0), below.estimate.rows)?;
        let has_whole_groups = partition_count(&input) > 1
            && !group.keys.is_empty()
            && self.is_grouped_once(group, step.plan.estimate.rows, below.estimate.rows);
        if has_whole_groups {
            let keys = group.keys.iter().map(|key| column(below, &input, *key));
            input = self.hashed(input.clone(), keys.collect::<Result<_>>()?)?;
        }
        input = rebatched(input);
        if let Some(bytes) = separator_bytes(group) {
            // Merging partial results would add the separators for a whole batch at once.
            let whole = if bytes > LONG_SEPARATOR { coalesced(input) } else { input };
            input = RebatchExec::ForGrowth(bytes).over(vec![whole]);
        }
        let (schema, output) = (input.schema(), step.plan.layout.schema());
        let mut names = output.fields().iter().map(|field| field.name().clone());
        let keys = group.keys.iter().zip(&mut names);
        let keys = keys.map(|(key, name)| Ok((column(below, &input, *key)?, name)));
        let keys = PhysicalGroupBy::new_single(keys.collect::<Result<_>>()?);
        let calls = group.calls.iter().zip(names).map(|((call, function), name)| {
            let argument = call.argument.map_or(Ok(lit(true)), |it| column(below, &input, it))?;
            let call = AggregateExprBuilder::new(function.clone(), vec![argument]);
            call.schema(schema.clone()).alias(name).build().map(Arc::new)
        });
        let calls = calls.collect::<Result<Vec<_>>>()?;
        let phase = |mode, keys: PhysicalGroupBy, input| -> Result<Plan> {
            let unfiltered = vec![None; calls.len()];
            let phase = AggregateExec::try_new(
                mode,
                keys,
                calls.clone(),
                unfiltered,
                input,
                schema.clone(),
            );
            Ok(Arc::new(phase?))
        };
        if partition_count(&input) == 1 {
            return phase(AggregateMode::Single, keys, input);
        }
        if has_whole_groups {
            return phase(AggregateMode::SinglePartitioned, keys, input);
        }
        let partial = step.measured(phase(AggregateMode::Partial, keys.clone(), input)?);
        // A distinct count has much to merge even for few groups.
        let is_few = !self.execution.is_forced
            && step.plan.estimate.rows <= FEW_GROUPS
            && !group.calls.iter().any(|(call, _)| call.distinct);
        if group.keys.is_empty() || is_few && self.distribute.is_none() {
            return phase(AggregateMode::Final, keys.as_final(), coalesced(partial));
        }
        let columns = (0..group.keys.len()).map(|at| column_at(&partial, at)).collect();
        phase(AggregateMode::FinalPartitioned, keys.as_final(), self.hashed(partial, columns)?)
    }

    /// Makes a sort. With several partitions, each sorts its own rows, and they are then merged.
    pub(super) fn sort(
        &mut self,
        keys: &[SortKey],
        fetch: Option<(usize, Id)>,
        mut step: Step<'_>,
    ) -> Result<Plan> {
        let below = &step.plan.inputs[0];
        let input = rebatched(self.divided(step.inputs.remove(0), below.estimate.rows)?);
        let order = LexOrdering::new(sorts(below, &input, keys)?);
        let order = order.ok_or_else(|| internal_datafusion_err!("a sort has no keys"))?;
        let key = input.schema().field(below.position(keys[0].var)?).name().clone();
        let (is_single, rows) = (partition_count(&input) == 1, fetch.map(|(rows, _)| rows));
        let sort =
            SortExec::new(order.clone(), input).with_preserve_partitioning(true).with_fetch(rows);
        if let Some((bound, (_, id))) = sort.dynamic_expressions_produced().pop().zip(fetch) {
            self.dynamic_filter(id).set_top_rows(TopRows { bound, key });
        }
        if is_single {
            return Ok(Arc::new(sort));
        }
        Ok(Arc::new(
            SortPreservingMergeExec::new(order, step.measured(Arc::new(sort))).with_fetch(rows),
        ))
    }
}

pub(super) fn rank(partition: &[Var], keys: &[SortKey], mut step: Step<'_>) -> Result<Plan> {
    let (below, mut input) = (&step.plan.inputs[0], rebatched(coalesced(step.inputs.remove(0))));
    let within: Vec<_> =
        partition.iter().map(|var| SortKey { var: *var, descending: false }).collect();
    let (within, order) = (sorts(below, &input, &within)?, sorts(below, &input, keys)?);
    if let Some(all) = LexOrdering::new(within.iter().chain(&order).cloned()) {
        input = Arc::new(SortExec::new(all, input));
    }
    let number = create_window_expr(
        &WindowFunctionDefinition::WindowUDF(row_number_udwf()),
        "number".to_owned(),
        &[],
        &Vec::from_iter(within.into_iter().map(|sort| sort.expr)),
        &order,
        Arc::new(WindowFrame::new(Some(true))),
        input.schema(),
        false,
        false,
        None,
    )?;
    let window: Plan = Arc::new(BoundedWindowAggExec::try_new(
        vec![number],
        input,
        InputOrderMode::Sorted,
        false,
    )?);
    let (last, output) = (below.layout.0.len(), step.plan.layout.schema());
    let mut columns: Vec<_> = (0..last).map(|at| column_at(&window, at)).collect();
    columns.push(cast(column_at(&window, last), &window.schema(), DataType::Int64)?);
    let names = output.fields().iter().map(|field| field.name().clone());
    Ok(Arc::new(ProjectionExec::try_new(columns.into_iter().zip(names), window)?))
}
