//! Hides from sorts, groupings and windows what DataFusion believes of their input.
//!
//! It takes a column to be constant where an outer join has padded it, or where a union's branches
//! differ in it. It then skips a sort, or ends a group at each change of value.
//!
//! A barrier also cuts batches that are too heavy for the memory of what it feeds.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::StreamExt;

use super::pace::lightened;
use crate::memory;

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug)]
pub(super) struct InsertBarriers;

impl PhysicalOptimizerRule for InsertBarriers {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        let guard = |plan: Plan| {
            let trusts = plan.is::<SortExec>()
                || plan.is::<AggregateExec>()
                || plan.is::<WindowAggExec>()
                || plan.is::<BoundedWindowAggExec>();
            // The two halves of a grouping stay together.
            let is_half = |input: &Plan| plan.is::<AggregateExec>() && input.is::<AggregateExec>();
            match plan.children()[..] {
                [input] if trusts && !is_half(input) => {
                    let input = barrier(input.clone());
                    replace_children_if_necessary(plan, vec![input]).map(Transformed::yes)
                }
                _ => Ok(Transformed::no(plan)),
            }
        };
        plan.transform_up(guard).data()
    }

    fn name(&self) -> &str {
        "InsertBarriers"
    }

    fn schema_check(&self) -> bool {
        false
    }
}

#[derive(Debug)]
pub(super) struct Barrier {
    input: Plan,
    properties: Arc<PlanProperties>,
}

pub(super) fn barrier(input: Plan) -> Plan {
    let properties = Arc::new(PlanProperties::new(
        EquivalenceProperties::new(input.schema()),
        Partitioning::UnknownPartitioning(input.output_partitioning().partition_count()),
        input.pipeline_behavior(),
        input.boundedness(),
    ));
    Arc::new(Barrier { input, properties })
}

impl ExecutionPlan for Barrier {
    fn name(&self) -> &str {
        "Barrier"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        let input = children.remove(0);
        if Arc::ptr_eq(input.properties(), self.input.properties()) {
            return Ok(Arc::new(Barrier { input, properties: self.properties.clone() }));
        }
        Ok(barrier(input))
    }

    fn execute(&self, part: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        // A sort must have room for several batches.
        let most = (memory::limit(&context.runtime_env()) / 64).max(1);
        let rows = lightened(self.input.execute(part, context)?.boxed(), most);
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }
}

impl DisplayAs for Barrier {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Barrier")
    }
}
