//! Numbers the rows of each group, for aggregates with DISTINCT and for percentiles.

use ontolake_catalog::op::Comparison;
use ontolake_catalog::value::Type;
use oxrdf::Literal;

use super::aggregate::integer;
use super::expression::{call, has_truth};
use super::select::sort_key;
use super::{Lowerer, Solutions};
use crate::binding::{Binding, Cases, Packing, pack};
use crate::eval::Function;
use crate::eval::number::Arithmetic::{Add, Multiply, Subtract};
use crate::iq::{Expr, Input, SortKey, Var};
use crate::pattern::{Aggregate, Name, SetFunction};
use crate::shape::Term;

/// The rows of a group that an aggregate reads.
pub(super) struct Rows {
    pub condition: Expr,
    /// For a percentile, the share that each of those rows has in the result.
    pub weight: Option<Cases>,
}

impl Lowerer<'_> {
    /// Finds the rows that an aggregate reads, adding to `input` the ranks that tell them.
    pub(super) fn rows(&mut self, input: &mut Solutions, keys: &[Var], call: &Aggregate) -> Rows {
        let mut rows = Rows { condition: Expr::TRUE, weight: None };
        let Aggregate::Of { function, argument, distinct } = call else { return rows };
        let is_distinct = *distinct
            && !matches!(function, SetFunction::Count | SetFunction::Min | SetFunction::Max);
        if !is_distinct && !matches!(function, SetFunction::Percentile(_)) {
            return rows;
        }
        let value = self.scope(&|name| input.cases(name)).value(argument);
        if is_distinct {
            let value = std::slice::from_ref(&value);
            let columns = pack(value, Packing::Canonical, &mut self.vars).columns.concat();
            let partition =
                keys.iter().chain(columns.iter().map(|(var, _)| var)).copied().collect();
            let rank = self.rank(input, columns, partition, Vec::new());
            rows.condition = Expr::from(rank).same(Expr::int(1));
        }
        match function {
            SetFunction::Percentile(fraction) => {
                self.neighbours(input, keys, &value, fraction, rows.condition)
            }
            _ => rows,
        }
    }

    /// Finds the one or two rows around a percentile, among those that are `counted`.
    ///
    /// Of n sorted values, the percentile lies (n − 1) · fraction places after the first. A row at
    /// a distance d below 1 from there has the weight 1 − d. Each row learns n from its rank and
    /// its rank in the reverse order, whose sum is n + 1.
    fn neighbours(
        &mut self,
        input: &mut Solutions,
        keys: &[Var],
        value: &Cases,
        fraction: &Literal,
        counted: Expr,
    ) -> Rows {
        let mut ranked = |key: Expr, descending: bool| {
            let (mut columns, mut partition) = (Vec::new(), keys.to_vec());
            if counted != Expr::TRUE {
                partition.push(self.column(&mut columns, Expr::int(1).when(counted.clone())));
            }
            let order = vec![SortKey { var: self.column(&mut columns, key), descending }];
            Expr::from(self.rank(input, columns, partition, order))
        };
        let rank = ranked(sort_key(value), false);
        let reverse = ranked(rank.clone(), true);

        let of = |operation, a: Cases, b: Cases| call(&Function::Arithmetic(operation), vec![a, b]);
        let whole = |value: Expr| Cases::from(integer(value));
        let [before, after] =
            [rank, reverse].map(|it| of(Subtract, whole(it), whole(Expr::int(1))));
        let fraction = Term::constant(fraction.as_ref().into()).into();
        let place = of(Multiply, of(Add, before.clone(), after), fraction);
        let distance = call(&Function::Abs, vec![of(Subtract, before, place)]);
        let weight = of(Subtract, whole(Expr::int(1)), distance);
        let is_positive = Function::Compare(Comparison::Greater);
        let is_near =
            has_truth(call(&is_positive, vec![weight.clone(), whole(Expr::int(0))]), true);
        Rows { condition: Expr::and([counted, is_near]), weight: Some(weight) }
    }

    /// Adds a column that numbers the rows of each partition. `columns` defines further variables
    /// for the partition and the order.
    fn rank(
        &mut self,
        input: &mut Solutions,
        columns: Vec<(Var, Expr)>,
        partition: Vec<Var>,
        keys: Vec<SortKey>,
    ) -> Var {
        let rank = self.vars.fresh(Type::Int);
        input.wrap(columns, |input| Input::Rank { input, partition, keys, rank });
        // The rank is bound to a name that no query has, so that later steps pass it on.
        let carried = Binding { tag: Some(rank), ..Binding::default() };
        input.bindings.insert(Name::MAX - input.bindings.len(), carried);
        rank
    }
}
