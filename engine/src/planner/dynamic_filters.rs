//! Finds the lake scans that a join's keys, or a sort's bound, can filter while the query runs.
//!
//! A filter on a column goes down as far as the column does, also through a grouping by it. So a
//! grouped subquery computes only the groups that the rest of the query needs.

use datafusion::common::JoinType;
use ontolake_sparql::iq::Var;

use super::source_plan::{Id, Node, SourcePlan};

/// The operator that supplies a dynamic filter.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// The keys of a join, which are known before the scan reads a row.
    JoinKeys,
    /// The bound of a top-k sort, which tightens during the scan. It may drop some rows of a key
    /// and not others, so it stops at every operator that needs all the rows of a key.
    SortBound,
}

impl SourcePlan {
    /// Announces that rows which fail the filter `id` on `var` make no difference above this plan.
    /// Tells whether some scan has taken it.
    pub(super) fn push_dynamic_filter(&mut self, var: Var, id: Id, origin: Origin) -> bool {
        let Some(at) = self.layout.position(var) else { return false };
        let keeps_keys_whole = origin == Origin::JoinKeys;
        let mut below: Vec<(usize, Var)> = Vec::new();
        match &mut self.node {
            Node::LakeScan(scan) if scan.takes_filters => {
                scan.dynamic_filters.push((var, id));
                return true;
            }
            Node::Compute(step) => {
                let own = &step.exprs[at];
                let is_unchanged = step.input.column_type(own) == step.output.0[at].1;
                below.extend(own.as_var().filter(|_| is_unchanged).map(|var| (0, var)));
            }
            Node::Join(join) => {
                let side = usize::from(self.inputs[0].layout.position(var).is_none());
                // Dropping a row of the padded side would add a row, and not remove one.
                if !matches!((join.join_type, side), (JoinType::Left, 1) | (JoinType::Right, 0)) {
                    below.push((side, var));
                    if keeps_keys_whole || join.join_type == JoinType::Inner {
                        let keys = join.keys.iter().map(|key| <[Var; 2]>::from(*key));
                        let keys = keys.filter(|key| key[side] == var);
                        below.extend(keys.map(|key| (1 - side, key[1 - side])));
                    }
                }
            }
            Node::Aggregate(group) if keeps_keys_whole && group.keys.contains(&var) => {
                below.push((0, var))
            }
            Node::Union | Node::Sort { fetch: None, .. } => {
                below.extend((0..self.inputs.len()).map(|input| (input, var)));
            }
            _ => {}
        }
        let taken =
            below.into_iter().map(|(at, var)| self.inputs[at].push_dynamic_filter(var, id, origin));
        taken.fold(false, std::ops::BitOr::bitor)
    }
}
