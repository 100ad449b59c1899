//! Makes a DataFusion plan yield often, so that it can be cancelled, and wait for memory.
//!
//! DataFusion's operators yield only when their leaves do. A join may compute for a long time on
//! what it has read, and an expression always computes a whole batch.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::Operator as BinaryOperator;
use datafusion::physical_expr::expressions::{BinaryExpr, Literal};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::sorts::sort::SortExec;
use futures::StreamExt;

use crate::exec::{Operator, Plan, admitted};
use crate::runtime::{Batches, with_most_rows};

/// A nested loop join compares this many rows with its whole other side before it yields.
const LOOP_ROWS: usize = 256;
/// This many regular expressions are compiled between two yields.
const PATTERN_ROWS: usize = 4;
/// A constant of at most this many bytes may be copied for each row of a whole batch.
const LONG_CONSTANT: usize = 1 << 10;

/// Cuts batches to at most this many rows, and yields to the runtime between them.
struct YieldExec(usize);

impl Operator for YieldExec {
    const KEEPS_PROPERTIES: bool = true;

    fn name(&self) -> &'static str {
        "YieldExec"
    }

    fn execute(
        self: Arc<Self>,
        inputs: &[Plan],
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        Ok(with_most_rows(inputs[0].execute(partition, context)?.boxed(), self.0))
    }
}

/// Makes the operator above it, which holds rows in memory, wait until the query is admitted.
struct AdmissionExec;

impl Operator for AdmissionExec {
    const KEEPS_PROPERTIES: bool = true;

    fn name(&self) -> &'static str {
        "AdmissionExec"
    }

    fn execute(
        self: Arc<Self>,
        inputs: &[Plan],
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        Ok(admitted(inputs[0].execute(partition, context.clone())?.boxed(), &context))
    }
}

/// Rewrites an optimised plan so that it yields. A constant's copies take at most `batch_bytes`.
pub(super) fn cooperative(plan: Plan, batch_bytes: usize) -> Result<Plan> {
    let rewritten = plan.transform_up(|node: Plan| {
        let mut most = most_rows(&node, batch_bytes)?;
        if node.name() == "NestedLoopJoinExec" {
            most = most.min(LOOP_ROWS);
        }
        let is_join = node.name().ends_with("JoinExec");
        let keeps_rows = is_join || node.is::<SortExec>() || node.is::<AggregateExec>();
        if most == usize::MAX && !keeps_rows {
            return Ok(Transformed::no(node));
        }
        let mut inputs: Vec<Plan> = node.children().into_iter().cloned().collect();
        if let Some(first) = inputs.first_mut().filter(|_| keeps_rows) {
            *first = AdmissionExec.over(vec![first.clone()]);
        }
        // A join's last input is the one that it streams.
        if let Some(last) = inputs.last_mut().filter(|_| most < usize::MAX) {
            *last = YieldExec(most).over(vec![last.clone()]);
        }
        let node = replace_children_if_necessary(node, inputs)?;
        Ok(Transformed::yes(if is_join { YieldExec(usize::MAX).over(vec![node]) } else { node }))
    });
    rewritten.data()
}

/// Returns the largest number of rows for which the node's expressions may be computed at once.
fn most_rows(node: &Plan, batch_bytes: usize) -> Result<usize> {
    let mut most = usize::MAX;
    node.apply_expressions(&mut |root: &Arc<dyn PhysicalExpr>| {
        root.apply(|expr| {
            if pattern(expr).is_some_and(|pattern| !pattern.is::<Literal>()) {
                most = most.min(PATTERN_ROWS);
            }
            let bytes = expr.downcast_ref::<Literal>().map_or(0, |literal| literal.value().size());
            if bytes > LONG_CONSTANT {
                most = most.min((batch_bytes / bytes).max(1));
            }
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    Ok(most)
}

/// Returns the argument that is a regular expression, if `expr` takes one.
fn pattern(expr: &Arc<dyn PhysicalExpr>) -> Option<&Arc<dyn PhysicalExpr>> {
    use BinaryOperator::{RegexIMatch, RegexMatch, RegexNotIMatch, RegexNotMatch};
    if let Some(binary) = expr.downcast_ref::<BinaryExpr>() {
        let takes_one =
            matches!(binary.op(), RegexMatch | RegexIMatch | RegexNotMatch | RegexNotIMatch);
        return takes_one.then_some(binary.right());
    }
    let call = expr.downcast_ref::<ScalarFunctionExpr>()?;
    call.args().get(1).filter(|_| call.name().starts_with("regexp_"))
}
