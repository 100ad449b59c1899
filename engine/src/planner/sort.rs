//! Plans sorting, slicing and ranking that are computed locally, in Arrow.

use arrow::datatypes::DataType;
use datafusion::error::Result;
use ontolake_catalog::value::Type;
use ontolake_connectors::ColumnType;
use ontolake_sparql::eval::Local;
use ontolake_sparql::iq::{Expr, SortKey, Var, Vars};

use super::aggregate::without_negative_zero;
use super::dynamic_filters::Origin;
use super::source_plan::{Id, Node, SourcePlan};

/// Above this many rows, a top-k sort does worse than a sort that can spill.
const MOST_TOP_ROWS: usize = 100_000;

impl SourcePlan {
    pub fn order(
        self,
        keys: &[SortKey],
        offset: u64,
        limit: Option<u64>,
        vars: &mut Vars,
    ) -> Result<SourcePlan> {
        // The sum of the offset and the limit must still be a count that DataFusion takes.
        let count = |rows: u64| usize::try_from(rows).unwrap_or(usize::MAX).min(usize::MAX / 4);
        let (outputs, estimate) = (self.passing(), self.estimate.clone().limited(limit));
        let (offset, limit) = (count(offset), limit.map(count));
        if limit == Some(0) {
            return SourcePlan::empty(&Vec::from_iter(self.vars()));
        }
        let (mut plan, keys) = self.sortable(keys, vars);
        if let Some(first) = keys.first() {
            let fetch = limit.map(|limit| offset + limit).filter(|rows| *rows <= MOST_TOP_ROWS);
            let fetch = fetch.map(|rows| (rows, Id::new()));
            if let Some((_, id)) = fetch {
                plan.push_dynamic_filter(first.var, id, Origin::SortBound);
            }
            plan = plan.under(Node::Sort { keys, fetch });
        }
        if offset > 0 || limit.is_some() {
            plan = SourcePlan { estimate, ..plan.under(Node::Limit { offset, limit }) };
        }
        Ok(plan.project(&outputs))
    }

    pub fn rank(
        self,
        partition: &[Var],
        keys: &[SortKey],
        rank: Var,
        vars: &mut Vars,
    ) -> SourcePlan {
        let mut outputs = self.passing();
        outputs.push((rank, rank.into()));
        let (plan, keys) = self.sortable(keys, vars);
        let (plan, partition) = plan.with_signs_of_zeros(partition, vars);
        let mut plan = plan.under(Node::Rank { partition, keys });
        plan.layout.0.push((rank, ColumnType::general(Type::Int)));
        plan.project(&outputs)
    }

    /// Adds a sortable column for each key that Arrow would not sort in the order of its values.
    fn sortable(self, keys: &[SortKey], vars: &mut Vars) -> (SourcePlan, Vec<SortKey>) {
        let mut added = Vec::new();
        let sortable = |key: &SortKey| {
            let own = self.layout.column_type(&key.var.into());
            let value = match (own.ty, own.data_type) {
                (Type::Double, _) => without_negative_zero(key.var),
                (Type::Text, _) => return *key,
                (_, DataType::Utf8View) => Expr::local(Local::ValueKey, [key.var.into()]),
                _ => return *key,
            };
            let (var, ty) = (vars.fresh(value.ty()), ColumnType::general(value.ty()));
            added.push((var, value, ty));
            SortKey { var, ..*key }
        };
        let keys = keys.iter().map(sortable).collect();
        (self.extend(added), keys)
    }
}
