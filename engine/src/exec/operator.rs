//! Implements DataFusion's `ExecutionPlan` once, for all of our operators.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::{StreamExt, TryStreamExt, stream};

use crate::runtime::{Batches, cooperative};

pub(crate) type Plan = Arc<dyn ExecutionPlan>;

pub(crate) trait Operator: Send + Sync + Sized + 'static {
    /// Whether the operator declares the order and the partitioning of its one input as its own.
    const KEEPS_PROPERTIES: bool = false;

    fn name(&self) -> &'static str;

    /// Gives what DataFusion's `EXPLAIN` prints after the name.
    fn details(&self) -> String {
        String::new()
    }

    fn schema(&self, inputs: &[Plan]) -> SchemaRef {
        inputs[0].schema()
    }

    fn partitions(&self, inputs: &[Plan]) -> usize {
        inputs.last().map_or(1, partition_count)
    }

    fn execute(
        self: Arc<Self>,
        inputs: &[Plan],
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches>;

    fn over(self, inputs: Vec<Plan>) -> Plan {
        Arc::new(self).shared_over(inputs)
    }

    /// Makes a plan that declares no order and no constants. DataFusion would take a column to be
    /// constant where an outer join has padded it, or where a union's branches differ in it, and
    /// then skip a sort or end a group at each change of value.
    fn shared_over(self: Arc<Self>, inputs: Vec<Plan>) -> Plan {
        if Self::KEEPS_PROPERTIES {
            let properties = inputs[0].properties().clone();
            return Arc::new(OperatorPlan { operator: self, inputs, properties });
        }
        let properties = PlanProperties::new(
            EquivalenceProperties::new(self.schema(&inputs)),
            Partitioning::UnknownPartitioning(self.partitions(&inputs)),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Arc::new(OperatorPlan { operator: self, inputs, properties: properties.into() })
    }
}

pub(crate) fn partition_count(plan: &Plan) -> usize {
    plan.output_partitioning().partition_count()
}

/// Returns a stream for each partition. None starts before its rows are asked for.
pub(crate) fn partitions_of(plan: &Plan, context: &Arc<TaskContext>) -> Vec<Batches> {
    (0..partition_count(plan)).map(|partition| lazily(plan, partition, context)).collect()
}

pub(super) fn lazily(plan: &Plan, partition: usize, context: &Arc<TaskContext>) -> Batches {
    let (plan, context) = (plan.clone(), context.clone());
    stream::once(async move { plan.execute(partition, context) }).try_flatten().boxed()
}

#[cfg(feature = "cluster")]
pub(crate) fn operator_of<O: Operator>(plan: &Plan) -> Option<&O> {
    plan.downcast_ref::<OperatorPlan<O>>().map(|plan| &*plan.operator)
}

struct OperatorPlan<O> {
    operator: Arc<O>,
    inputs: Vec<Plan>,
    properties: Arc<PlanProperties>,
}

impl<O: Operator> ExecutionPlan for OperatorPlan<O> {
    fn name(&self) -> &str {
        self.operator.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, inputs: Vec<Plan>) -> Result<Plan> {
        Ok(self.operator.clone().shared_over(inputs))
    }

    fn execute(&self, part: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let rows = self.operator.clone().execute(&self.inputs, part, context)?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), cooperative(rows))))
    }
}

impl<O: Operator> DisplayAs for OperatorPlan<O> {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.operator.name(), self.operator.details())
    }
}

impl<O: Operator> fmt::Debug for OperatorPlan<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.operator.name())
    }
}
