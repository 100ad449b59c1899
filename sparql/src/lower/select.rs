//! Lowers the solution modifiers, which deduplicate, then sort, and then slice.

use ontolake_catalog::op::{Aggregate, Comparison};
use ontolake_catalog::value::Type;

use super::typed_value::sort_value;
use super::{Lowerer, Solutions, compare};
use crate::binding::{Binding, Cases};
use crate::eval::Local;
use crate::iq::{Aggregation, Expr, Input, SortKey, Var, VarSet};
use crate::pattern::Select;

impl Lowerer<'_> {
    /// If the solutions are ordered, their rows are one `Input::Order`.
    pub(crate) fn select(&mut self, select: &Select) -> Solutions {
        let mut solutions = self.pattern(&select.input);
        self.canonicalise(&mut solutions, &select.per);
        let is_projected = select
            .order
            .iter()
            .flat_map(|(key, _)| key.names())
            .all(|name| select.names.contains(&name));
        let project = |solutions: &mut Solutions| {
            solutions.bindings.retain(|name, _| select.names.contains(name))
        };
        if select.distinct {
            self.canonicalise(&mut solutions, &select.names);
            if is_projected {
                project(&mut solutions);
                solutions.wrap(Vec::new(), Input::Distinct);
            }
        }
        let (mut columns, mut keys) = self.sort_keys(&solutions, select);
        project(&mut solutions);

        if select.distinct && !is_projected {
            // Each distinct solution takes the place of its first occurrence.
            let (rank, first) = (self.vars.fresh(Type::Int), self.vars.fresh(Type::Int));
            let call =
                Aggregation { function: Aggregate::Min, distinct: false, argument: Some(rank) };
            let one = self.column(&mut columns, Expr::int(0));
            let groups: Vec<Var> = solutions.vars().into_iter().chain([one]).collect();
            solutions.wrap(columns, |input| {
                let input = Input::Rank { input, partition: Vec::new(), keys, rank }.into();
                Input::Group { input, keys: groups, aggregates: vec![(first, call)] }
            });
            (columns, keys) =
                (vec![(first, first.into())], vec![SortKey { var: first, descending: false }]);
        }

        let (offset, limit) = (select.offset, select.limit);
        let per = select.per.iter().filter_map(|name| solutions.bindings.get(name));
        let partition = Vec::from_iter(per.flat_map(Binding::vars).collect::<VarSet>());
        if select.is_sliced() && !partition.is_empty() {
            let rank = self.vars.fresh(Type::Int);
            solutions.wrap(columns, |input| Input::Rank { input, partition, keys, rank });
            solutions.filter(&compare(Comparison::Greater, rank, Expr::int(offset as i64)));
            if let Some(limit) = limit {
                solutions.filter(&compare(
                    Comparison::LessOrEqual,
                    rank,
                    Expr::int((offset + limit) as i64),
                ));
            }
        } else if select.is_sliced() || !keys.is_empty() {
            solutions.wrap(columns, |input| Input::Order { input, keys, offset, limit });
        }
        solutions
    }

    fn sort_keys(
        &mut self,
        solutions: &Solutions,
        select: &Select,
    ) -> (Vec<(Var, Expr)>, Vec<SortKey>) {
        let (mut columns, mut keys) = (Vec::new(), Vec::new());
        for (formula, descending) in &select.order {
            let value = self.scope(&|name| solutions.cases(name)).value(formula);
            let var = self.column(&mut columns, sort_key(&value));
            keys.push(SortKey { var, descending: *descending });
        }
        (columns, keys)
    }
}

/// Builds a column that sorts as ORDER BY sorts the value.
pub(super) fn sort_key(value: &Cases) -> Expr {
    sort_value(value).unwrap_or_else(|| Expr::local(Local::TermKey, [value.encoded()]))
}
