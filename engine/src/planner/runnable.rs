//! A plan that is ready to run, any number of times and for any query's [`Scope`](crate::leaf::Scope).

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::runtime::Handle;

use super::direct::{Direct, Leaf};
use super::session::physical;
use crate::leaf::Batches;

#[derive(Clone)]
pub(crate) enum Runnable {
    Direct(Arc<Direct>),
    /// Operators keep what they have read, so only copies of these run.
    Operators(Arc<dyn ExecutionPlan>),
    /// Its operators depend on the workers that answer.
    #[cfg(feature = "cluster")]
    Spread(Arc<LogicalPlan>),
}

impl Runnable {
    /// It blocks and recurses. `leaf` is the plan's last statement.
    pub(super) fn of(plan: &LogicalPlan, leaf: Option<&Leaf>) -> Result<Runnable> {
        match Runnable::direct(plan, leaf)? {
            Some(direct) => Ok(direct),
            None => Handle::current().block_on(physical(plan)).map(Runnable::Operators),
        }
    }

    pub(super) fn direct(plan: &LogicalPlan, leaf: Option<&Leaf>) -> Result<Option<Runnable>> {
        Ok(Direct::of(plan, leaf)?.map(|direct| Runnable::Direct(direct.into())))
    }

    /// Nothing starts before the rows are asked for.
    pub fn run(&self, context: Arc<TaskContext>) -> Batches {
        match self.clone() {
            Runnable::Direct(direct) => direct.run(context),
            Runnable::Operators(plan) => {
                let rows = async { execute_stream(reset_plan_states(plan)?, context) };
                stream::once(rows).try_flatten().boxed()
            }
            #[cfg(feature = "cluster")]
            Runnable::Spread(plan) => super::cluster::run(plan, context),
        }
    }
}
