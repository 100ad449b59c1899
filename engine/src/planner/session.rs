//! How DataFusion is set up to run our plans.
//!
//! IQ is optimised already, so DataFusion's logical optimiser is skipped, and of its physical
//! rules only those run that make a plan executable. Operators keep to one partition, which
//! also keeps the order of a sorted statement.

use std::sync::{Arc, LazyLock};

use datafusion::error::Result;
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::combine_partial_final_agg::CombinePartialFinalAggregate;
use datafusion::physical_optimizer::ensure_coop::EnsureCooperative;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;
use datafusion::physical_optimizer::output_requirements::OutputRequirements;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use ontolake_catalog::limits::Limits;

use super::barrier::InsertBarriers;
use super::pace::PaceProducts;
use super::spilling_join::SpillJoins;
use crate::leaf::task;
use crate::memory;

pub(super) fn config() -> SessionConfig {
    let mut config = SessionConfig::new().with_target_partitions(1);
    // Which columns may be NULL is of no use here, and a union's two schemas can differ in it.
    config.options_mut().execution.skip_physical_aggregate_schema_check = true;
    config
}

type Rule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// `joins` settles how each join runs.
pub(super) fn rules(joins: Rule) -> Vec<Rule> {
    vec![
        Arc::new(InsertBarriers),
        joins,
        Arc::new(OutputRequirements::new_add_mode()),
        Arc::new(EnsureRequirements::new()),
        Arc::new(CombinePartialFinalAggregate::new()),
        Arc::new(OutputRequirements::new_remove_mode()),
        Arc::new(EnsureCooperative::new()),
    ]
}

static PLANNING: LazyLock<SessionState> = LazyLock::new(|| {
    let mut rules = rules(Arc::new(SpillJoins));
    rules.push(Arc::new(PaceProducts));
    SessionStateBuilder::new().with_config(config()).with_physical_optimizer_rules(rules).build()
});

pub(super) async fn physical(plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
    DefaultPhysicalPlanner::default().create_physical_plan(plan, &*PLANNING).await
}

/// Where plans run, all within the limits together.
pub(crate) fn task_context(limits: &Limits) -> Result<Arc<TaskContext>> {
    let runtime = memory::runtime(limits)?;
    Ok(task(memory::fitted(config(), &runtime), runtime))
}
