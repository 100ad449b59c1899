//! How DataFusion is set up to run our plans.
//!
//! IQ is optimised already, so DataFusion's logical optimiser is skipped, and of its physical
//! rules only those run that make a plan executable. Operators keep to one partition, which
//! also keeps the order of a sorted statement.

use std::sync::{Arc, LazyLock};

use datafusion::error::Result;
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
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

use super::barrier::InsertBarriers;

fn config() -> SessionConfig {
    let mut config = SessionConfig::new().with_target_partitions(1);
    // Which columns may be NULL is of no use here, and a union's two schemas can differ in it.
    config.options_mut().execution.skip_physical_aggregate_schema_check = true;
    config
}

static PLANNING: LazyLock<SessionState> = LazyLock::new(|| {
    let rules: Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> = vec![
        Arc::new(InsertBarriers),
        Arc::new(OutputRequirements::new_add_mode()),
        Arc::new(EnsureRequirements::new()),
        Arc::new(CombinePartialFinalAggregate::new()),
        Arc::new(OutputRequirements::new_remove_mode()),
        Arc::new(EnsureCooperative::new()),
    ];
    SessionStateBuilder::new().with_config(config()).with_physical_optimizer_rules(rules).build()
});

pub(crate) async fn physical(plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
    DefaultPhysicalPlanner::default().create_physical_plan(plan, &*PLANNING).await
}

/// Where plans run, within `memory` bytes together.
pub(crate) fn task_context(memory: Option<usize>) -> Result<Arc<TaskContext>> {
    let mut runtime = RuntimeEnvBuilder::new();
    if let Some(memory) = memory {
        runtime = runtime.with_memory_pool(Arc::new(FairSpillPool::new(memory)));
    }
    Ok(Arc::new(
        TaskContext::default().with_session_config(config()).with_runtime(runtime.build_arc()?),
    ))
}
