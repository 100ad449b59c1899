//! Lets one part of a join group its own rows, so that only groups travel.
//!
//! ```text
//! group (?region): sum(?price)        =>  group (?region): sum(?9)
//!   join on ?shop                           join on ?shop
//!     scan a.shop(?shop, ?region)             scan a.shop(?shop, ?region)
//!     scan b.sale(?shop, ?price)              group (?shop): ?9 = sum(?price)
//!                                               scan b.sale(?shop, ?price)
//! ```
//!
//! Preconditions:
//! 1. Each aggregate to which repeats matter reads only that part.
//! 2. The part has some column that the rest reads. With no keys, no rows would give a group.
//! 3. Nothing above the part differs each time that it is computed.
//! 4. The groups are expected to be far fewer than the rows.

use datafusion::error::Result;
use ontolake_catalog::op::{Aggregate, Op};
use ontolake_sparql::eval::Local;
use ontolake_sparql::iq::{Aggregation, Block, Expr, Input, Side, Var, vars_of};

use super::Split;
use super::tuning::Tuning;
use crate::planner::Planner;
use crate::planner::estimate::Estimate;
use crate::planner::placement::{Placement, Reads};
use crate::planner::source_plan::SourcePlan;

fn counts_repeats(call: &Aggregation) -> bool {
    !call.distinct && !matches!(call.function, Aggregate::Min | Aggregate::Max)
}

impl Planner {
    pub(in crate::planner) fn group(
        &mut self,
        input: &Block,
        keys: &[Var],
        calls: &[(Var, Aggregation)],
    ) -> Result<SourcePlan> {
        let is_spread =
            Reads::of(input).sources.len() > 1 && input.inputs.len() + input.sides.len() > 1;
        // (3)
        if self.pushdown && is_spread && !input.exprs().any(Expr::is_volatile) {
            let (split, _) = Split::new(&self.cut(input)?);
            if let Some(node) = self.group_early(split, keys, calls)? {
                return Ok(node);
            }
        }
        self.block(input, false)?.group(keys, calls, &mut self.vars)
    }

    fn group_early(
        &mut self,
        split: Split,
        keys: &[Var],
        calls: &[(Var, Aggregation)],
    ) -> Result<Option<SourcePlan>> {
        let tuning = Tuning::of(&self.query);
        let Split { mut inner, sides, filters, outputs } = split;
        let defined = |var: Var| {
            outputs.iter().find(|(own, _)| *own == var).map_or(var.into(), |(_, it)| it.clone())
        };
        let candidate = |(at, part): (usize, &Block)| {
            let own = part.vars();
            let is_early = |call: &Aggregation| {
                let argument = call.argument.map(defined);
                !call.distinct
                    && argument.is_none_or(|it| {
                        !it.mentions(|var| !own.contains(&var)) && !crate::planner::join::waits(&it)
                    })
            };
            let early: Vec<bool> = calls.iter().map(|(_, call)| is_early(call)).collect();
            let late =
                calls.iter().zip(&early).filter(|(_, early)| !**early).map(|((_, call), _)| call);
            let above: Vec<Var> =
                keys.iter().copied().chain(late.clone().filter_map(|call| call.argument)).collect();
            let exprs: Vec<Expr> = above.iter().copied().map(defined).collect();
            let read =
                vars_of(sides.iter().flat_map(|(_, _, on)| on).chain(&filters).chain(&exprs));
            let by: Vec<Var> = own.iter().copied().filter(|var| read.contains(var)).collect();
            let estimate = Estimate::of(part);
            let applies = matches!(Placement::of_block(part, &self.query), Placement::Source(_))
                && !late.clone().any(counts_repeats) // (1)
                && !by.is_empty() // (2)
                && estimate.rows > tuning.few_rows.max(tuning.key_cost * estimate.groups(by.iter().copied())); // (4)
            applies.then_some((estimate.rows, at, early, above, by))
        };
        let best =
            inner.iter().enumerate().filter_map(candidate).max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, at, early, mut above, by)) = best else { return Ok(None) };

        let mut rows = Block {
            outputs: Block::passing(by.iter().copied()),
            ..Input::Block(inner.remove(at)).into()
        };
        let (mut partial, mut total) = (Vec::new(), Vec::new());
        let mut results = Block::passing(keys.iter().copied());
        for ((var, call), is_early) in calls.iter().zip(early) {
            if !is_early {
                total.push((*var, call.clone()));
                results.push((*var, (*var).into()));
                continue;
            }
            let argument = call
                .argument
                .map(|it| rows.outputs.push_mut((self.vars.fresh(it.ty), defined(it))).0);
            let is_count = call.function == Aggregate::Count;
            let function = if is_count { Aggregate::Sum } else { call.function.clone() };
            let (part, whole) =
                (self.vars.fresh(var.ty), self.vars.fresh(function.result_type(Some(var.ty))));
            let count = || {
                Expr::op(Op::Coalesce, [Expr::local(Local::Count, [whole.into()]), Expr::int(0)])
            };
            results.push((*var, if is_count { count() } else { whole.into() }));
            total.push((whole, Aggregation { function, distinct: false, argument: Some(part) }));
            partial.push((part, Aggregation { argument, ..call.clone() }));
            above.push(part);
        }
        above.sort();
        above.dedup();
        let grouped = Input::Group { input: rows, keys: by, aggregates: partial };
        let joined = Block {
            inputs: inner.into_iter().map(Input::Block).chain([grouped]).collect(),
            sides: sides.into_iter().map(|(kind, block, on)| Side { kind, block, on }).collect(),
            filters,
            outputs: above.into_iter().map(|var| (var, defined(var))).collect(),
        };
        Ok(Some(self.block(&joined, false)?.group(keys, &total, &mut self.vars)?.project(&results)))
    }
}
