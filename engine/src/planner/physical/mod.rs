//! Makes the operators for one run of a [`SourcePlan`].
//!
//! The plan has settled everything but the partitions, so none of DataFusion's planners or
//! optimisers runs. Making the operators takes microseconds, and they hold all of a run's state.

mod join;
mod leaf;
mod reduce;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::Partitioning;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::union::UnionExec;
use ontolake_sparql::Cancellation;
use ontolake_sparql::iq::Var;

use super::shared::SharedRows;
use super::source_plan::{Id, Node, SourcePlan};
use crate::exec::{
    MeasureExec, OffloadExec, Operator, Plan, SpatialJoinExec, partition_count, partitions_of,
};
use crate::kernels::is_costly;
use crate::runtime::{Batches, OperatorMetrics, cancellation, failed};
use crate::sources::lake::DynamicFilter;

/// Fewer rows than this are not worth dividing between partitions.
const FEW_ROWS: f64 = 30_000.0;

/// The settings and the state that the plans of one run have in common.
#[derive(Clone)]
pub(crate) struct Execution {
    partitions: usize,
    /// Whether `planner.partitions` is set, so that even few rows are divided.
    is_forced: bool,
    /// The operator under which plans are recorded, if the run is measured.
    metrics: Option<Arc<OperatorMetrics>>,
    shared: Arc<SharedRows>,
    /// The rows of each [`Node::Part`] of a bind join, until that node takes them.
    parts: Arc<Mutex<Vec<Option<Batches>>>>,
}

/// Turns a leaf and the operator that reads it on this machine into one for a cluster. It is called
/// for each leaf, from left to right.
pub(crate) type Distribute<'a> = dyn Fn(&SourcePlan, Plan) -> Plan + 'a;

impl Execution {
    pub fn new(
        partitions: usize,
        is_forced: bool,
        metrics: Option<Arc<OperatorMetrics>>,
    ) -> Execution {
        Execution { partitions, is_forced, metrics, shared: Arc::default(), parts: Arc::default() }
    }

    pub(super) fn unmeasured(&self) -> Execution {
        Execution { metrics: None, ..self.clone() }
    }

    pub(super) fn with_parts(&self, parts: Vec<Option<Batches>>) -> Execution {
        Execution { parts: Arc::new(Mutex::new(parts)), ..self.clone() }
    }

    fn build(&self, plan: &SourcePlan, context: &TaskContext) -> Result<Plan> {
        let cancellation = cancellation(context);
        let mut builder =
            Builder { execution: self, cancellation, filters: HashMap::new(), distribute: None };
        builder.build(plan, self.metrics.as_ref())
    }

    /// Makes the operators of a plan from [`SourcePlan::for_workers`]. It needs a large stack.
    #[cfg(feature = "cluster")]
    pub fn build_distributed(
        &self,
        plan: &SourcePlan,
        distribute: &Distribute<'_>,
    ) -> Result<Plan> {
        let (distribute, cancellation) = (Some(distribute), Cancellation::default());
        Builder { execution: self, cancellation, filters: HashMap::new(), distribute }
            .build(plan, None)
    }

    /// Returns all the rows of a plan in one stream. None is read before it is asked for.
    pub fn rows(&self, plan: &SourcePlan, context: Arc<TaskContext>) -> Batches {
        match self.build(plan, &context) {
            Ok(plan) => partitions_of(&coalesced(plan), &context).swap_remove(0),
            Err(error) => failed(error),
        }
    }

    /// Returns the rows of a plan in at most as many streams as the run has partitions.
    pub(super) fn streams(
        &self,
        plan: &SourcePlan,
        context: &Arc<TaskContext>,
    ) -> Result<Vec<Batches>> {
        Ok(partitions_of(&self.build(plan, context)?, context))
    }

    fn divides(&self, rows: f64) -> bool {
        self.partitions > 1 && (self.is_forced || rows >= FEW_ROWS)
    }
}

struct Builder<'a> {
    execution: &'a Execution,
    cancellation: Cancellation,
    filters: HashMap<Id, DynamicFilter>,
    distribute: Option<&'a Distribute<'a>>,
}

/// One node of a plan, while its operators are made.
struct Step<'a> {
    plan: &'a SourcePlan,
    inputs: Vec<Plan>,
    metrics: Option<Arc<OperatorMetrics>>,
}

impl Step<'_> {
    /// Counts the time of an operator that is not the node's last.
    fn measured(&self, operator: Plan) -> Plan {
        match self.metrics.clone() {
            Some(metrics) => MeasureExec { metrics, is_output: false }.over(vec![operator]),
            None => operator,
        }
    }
}

impl Builder<'_> {
    fn build(&mut self, plan: &SourcePlan, parent: Option<&Arc<OperatorMetrics>>) -> Result<Plan> {
        let metrics = parent.map(|parent| parent.input(plan.description(), plan.estimate.rows));
        let mut step = Step { plan, inputs: Vec::new(), metrics: metrics.clone() };
        // A shared node makes the operators of its input only if it is the one to read it.
        if !matches!(plan.node, Node::Shared(_)) {
            for input in &plan.inputs {
                step.inputs.push(self.build(input, metrics.as_ref())?);
            }
        }
        let operator = self.operator(step)?;
        let operator = match metrics {
            Some(metrics) => MeasureExec { metrics, is_output: true }.over(vec![operator]),
            None => operator,
        };
        let is_offloaded = self.distribute.is_none() && has_slow_batches(plan);
        Ok(if is_offloaded { OffloadExec::AtOnce.over(vec![operator]) } else { operator })
    }

    fn operator(&mut self, mut step: Step<'_>) -> Result<Plan> {
        Ok(match &step.plan.node {
            Node::Compute(compute) => compute.clone().shared_over(step.inputs),
            Node::Terms(terms) => terms.clone().shared_over(step.inputs),
            Node::Join(join) => self.join(join, step)?,
            Node::SpatialJoin(join) => {
                let (build, probe) = (&step.plan.inputs[0], &step.plan.inputs[1]);
                let rows = self.divided(step.inputs.remove(1), probe.estimate.rows)?;
                let layouts = [build, probe, step.plan].map(|it| it.layout.clone());
                SpatialJoinExec::new(join.clone(), layouts).over(vec![step.inputs.remove(0), rows])
            }
            Node::Aggregate(group) => self.aggregate(group, step)?,
            Node::Sort { keys, fetch } => self.sort(keys, *fetch, step)?,
            Node::Rank { partition, keys } => reduce::rank(partition, keys, step)?,
            Node::Limit { offset, limit } => {
                Arc::new(GlobalLimitExec::new(coalesced(step.inputs.remove(0)), *offset, *limit))
            }
            Node::Union if self.distribute.is_some() => UnionExec::try_new(step.inputs)?,
            // A union's branches run at once, each in a task of its own.
            Node::Union => match UnionExec::try_new(step.inputs)? {
                union if self.execution.divides(step.plan.estimate.rows) => {
                    self.round_robin(union)?
                }
                union => coalesced(OffloadExec::WhenBusy.over(vec![union])),
            },
            _ => {
                let leaf = self.leaf(&step)?;
                match self.distribute {
                    Some(distribute) => distribute(step.plan, leaf),
                    None => leaf,
                }
            }
        })
    }

    fn dynamic_filter(&mut self, id: Id) -> DynamicFilter {
        self.filters.entry(id).or_default().clone()
    }

    /// Spreads the input over all partitions, if it has enough `rows` for that to pay.
    fn divided(&self, input: Plan, rows: f64) -> Result<Plan> {
        let divides = self.distribute.is_none() && self.execution.divides(rows);
        if divides && partition_count(&input) == 1 { self.round_robin(input) } else { Ok(input) }
    }

    fn round_robin(&self, input: Plan) -> Result<Plan> {
        let partitioning = Partitioning::RoundRobinBatch(self.execution.partitions);
        Ok(Arc::new(RepartitionExec::try_new(input, partitioning)?))
    }

    /// Repartitions the input, so that rows with the same `keys` are in the same partition.
    fn hashed(&self, input: Plan, keys: Vec<Arc<dyn PhysicalExpr>>) -> Result<Plan> {
        let partitioning = Partitioning::Hash(keys, self.execution.partitions);
        Ok(Arc::new(RepartitionExec::try_new(input, partitioning)?))
    }
}

/// Whether the node's own work on one batch may take long, however few rows are expected.
fn has_slow_batches(plan: &SourcePlan) -> bool {
    match &plan.node {
        Node::Join(own) => {
            own.filter.is_some() || own.keys.is_empty() && !join::is_tiny(&plan.inputs[0])
        }
        Node::SpatialJoin(_) => true,
        Node::LakeScan(node) => node.scan.filters().iter().any(is_costly),
        _ => false,
    }
}

/// Merges the input into one partition.
fn coalesced(input: Plan) -> Plan {
    if partition_count(&input) == 1 { input } else { Arc::new(CoalescePartitionsExec::new(input)) }
}

/// Returns the column of `operator` at the index that `var` has in `plan`.
fn column(plan: &SourcePlan, operator: &Plan, var: Var) -> Result<Arc<dyn PhysicalExpr>> {
    Ok(column_at(operator, plan.position(var)?))
}

fn column_at(operator: &Plan, at: usize) -> Arc<dyn PhysicalExpr> {
    Arc::new(Column::new(operator.schema().field(at).name(), at))
}
