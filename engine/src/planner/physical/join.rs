//! Makes the operators of a join.

use std::sync::Arc;

use datafusion::common::{JoinSide, JoinType};
use datafusion::error::Result;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter};
use datafusion::physical_plan::joins::{HashJoinExecBuilder, NestedLoopJoinExec, PartitionMode};

use super::{Builder, Step, coalesced, column};
use crate::exec::{Operator, Plan, RebatchExec, SpillingJoinExec};
use crate::planner::join::Join;
use crate::planner::source_plan::{Node, SourcePlan};

/// A nested loop join compares this many rows with its whole other side before it yields.
const LOOP_ROWS: usize = 256;
/// In a cluster, a build side of fewer rows than this is not partitioned.
const SMALL_BUILD: f64 = 128_000.0;

/// Whether the plan has a few rows for certain, and not only by estimate.
pub(super) fn is_tiny(plan: &SourcePlan) -> bool {
    match &plan.node {
        Node::Aggregate(group) => group.keys.is_empty(),
        Node::Values(_) => plan.estimate.rows <= 8.0,
        Node::Compute(_) | Node::Shared(_) => is_tiny(&plan.inputs[0]),
        _ => false,
    }
}

impl Builder<'_> {
    pub(super) fn join(&mut self, join: &Join, mut step: Step<'_>) -> Result<Plan> {
        let (build, probe) = (&step.plan.inputs[0], &step.plan.inputs[1]);
        let right = self.divided(step.inputs.remove(1), probe.estimate.rows)?;
        let left = step.inputs.remove(0);
        let given: Vec<_> = match join.join_type {
            JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark => vec![build],
            JoinType::RightSemi | JoinType::RightAnti | JoinType::RightMark => vec![probe],
            _ => vec![build, probe],
        };
        let given: Vec<_> = given.into_iter().flat_map(|side| &side.layout.0).collect();
        // The one column that neither side has is the mark, which comes last.
        let place = |column| given.iter().position(|own| *own == column).unwrap_or(given.len());
        let projection = Some(step.plan.layout.0.iter().map(place).collect());
        let filter = join.filter.as_ref().map(|filter| {
            let index = |(var, _): &(_, _)| match build.layout.position(*var) {
                Some(index) => Ok(ColumnIndex { index, side: JoinSide::Left }),
                None => {
                    probe.position(*var).map(|index| ColumnIndex { index, side: JoinSide::Right })
                }
            };
            let indexes = filter.layout.0.iter().map(index).collect::<Result<_>>();
            indexes.map(|indexes| {
                JoinFilter::new(
                    filter.call(self.cancellation.clone()),
                    indexes,
                    filter.layout.schema(),
                )
            })
        });
        let filter = filter.transpose()?;

        if join.keys.is_empty() {
            let rows = if is_tiny(build) { usize::MAX } else { LOOP_ROWS };
            let (left, right) = (coalesced(left), RebatchExec::ToRows(rows).over(vec![right]));
            let join =
                NestedLoopJoinExec::try_new(left, right, filter, &join.join_type, projection)?;
            // This operator cuts nothing, but it yields between the loop's batches.
            return Ok(RebatchExec::ToRows(usize::MAX).over(vec![Arc::new(join)]));
        }
        let key = |(a, b): &(_, _)| Ok((column(build, &left, *a)?, column(probe, &right, *b)?));
        let on = join.keys.iter().map(key).collect::<Result<Vec<_>>>()?;
        let (left, right, mode) = match self.distribute {
            Some(_) if build.estimate.rows >= SMALL_BUILD => {
                let (left_keys, right_keys) = on.iter().cloned().unzip();
                (
                    self.hashed(left, left_keys)?,
                    self.hashed(right, right_keys)?,
                    PartitionMode::Partitioned,
                )
            }
            Some(_) => (coalesced(left), right, PartitionMode::CollectLeft),
            None => (left, right, PartitionMode::CollectLeft),
        };
        let hash_join = HashJoinExecBuilder::new(left, right, on, join.join_type)
            .with_filter(filter)
            .with_projection(projection)
            .with_partition_mode(mode)
            .build()?;
        // The library that makes stages knows only DataFusion's join, which workers then replace.
        if self.distribute.is_some() {
            return Ok(Arc::new(hash_join));
        }
        let filters = join.dynamic_filters.iter().map(|(key, id)| (*key, self.dynamic_filter(*id)));
        SpillingJoinExec::replacing(&hash_join, filters.collect())
    }
}
