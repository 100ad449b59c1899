//! Writes consecutive integers in a list as a range, which is one scan of an index.
//!
//! ```text
//! where in(?1, 4, 5, 6, 7, 20)
//!   =>  where or(and(greater_or_equal(?1, 4), less_or_equal(?1, 7)), same(?1, 20))
//! ```
//!
//! Precondition: the list falls into few runs, of which one is long.

use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::Value;

use super::Context;
use crate::iq::{Block, Expr};

const SHORTEST_RANGE: usize = 4;
const MOST_RANGES: usize = 8;

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    let mut found = block.filters.iter().enumerate();
    let Some((at, ranges)) = found.find_map(|(at, it)| Some((at, as_ranges(it)?))) else {
        return false;
    };
    block.filters.splice(at..=at, ranges.conjuncts().iter().cloned());
    true
}

fn as_ranges(filter: &Expr) -> Option<Expr> {
    let (tested, list) = filter.args_of(&Op::In)?.split_first()?;
    let integer =
        |item: &Expr| if let Value::Int(it) = item.as_const()? { Some(*it) } else { None };
    let mut values: Vec<i64> = list.iter().map(integer).collect::<Option<_>>()?;
    values.sort_unstable();
    values.dedup();
    let (long, short): (Vec<&[i64]>, Vec<&[i64]>) =
        values.chunk_by(|a, b| a + 1 == *b).partition(|run| run.len() >= SHORTEST_RANGE);
    let bound =
        |comparison, value| Expr::op(Op::Compare(comparison), [tested.clone(), Expr::int(value)]);
    let range = |run: &&[i64]| {
        Expr::and([
            bound(Comparison::GreaterOrEqual, run[0]),
            bound(Comparison::LessOrEqual, run[run.len() - 1]),
        ])
    };
    let others = short.concat().into_iter().map(|value| tested.clone().same(Expr::int(value)));
    (1..=MOST_RANGES).contains(&long.len()).then(|| Expr::or(long.iter().map(range).chain(others)))
}
