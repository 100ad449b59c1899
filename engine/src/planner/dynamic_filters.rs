//! Finds the lake scans that a join's keys, or a sort's bound, can filter while the query runs.
//!
//! A filter on a column goes down as far as the column does, also through a grouping by it. So a
//! grouped subquery computes only the groups that the rest of the query needs.

use datafusion::common::JoinType;
use ontolake_sparql::iq::Var;

use super::source_plan::{Id, Node, SourcePlan};

impl SourcePlan {
    /// Announces that rows which fail the filter `id` on `var` make no difference above this plan.
    /// Tells whether some scan has taken it.
    pub(super) fn push_dynamic_filter(&mut self, var: Var, id: Id) -> bool {
        let Some(at) = self.layout.position(var) else { return false };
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
                    let equals = join.keys.iter().map(|key| <[Var; 2]>::from(*key));
                    let equals = equals.filter(|key| key[side] == var).map(|key| key[1 - side]);
                    below.extend([(side, var)].into_iter().chain(equals.map(|it| (1 - side, it))));
                }
            }
            Node::Aggregate(group) if group.keys.contains(&var) => below.push((0, var)),
            Node::Union | Node::Sort { fetch: None, .. } => {
                below.extend((0..self.inputs.len()).map(|input| (input, var)));
            }
            _ => {}
        }
        let taken = below.into_iter().map(|(at, var)| self.inputs[at].push_dynamic_filter(var, id));
        taken.fold(false, std::ops::BitOr::bitor)
    }
}
