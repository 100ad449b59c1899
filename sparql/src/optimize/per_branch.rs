//! Copies an expression into each branch of a union, without the arms that are meant for others.
//!
//! A function of a variable with many shapes has an arm for each value of its tag, and each branch
//! gives one value. Copying all arms into all branches would be quadratic.

use std::collections::HashMap;

use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, Value};

use crate::iq::simplify::as_list;
use crate::iq::{Block, Expr, Var};

/// Up to this many branches or arms, it costs little to let substitution drop the other arms.
const MOST_COPIED: usize = 16;

/// Builds for each branch an expression that has the value of `expr` on the branch's rows. All of
/// them read the branches' outputs.
pub(super) fn per_branch(expr: &Expr, branches: &[&Block]) -> Vec<Expr> {
    if branches.len() <= MOST_COPIED || !expr.any(&|part| part.args().len() > MOST_COPIED) {
        return vec![expr.clone(); branches.len()];
    }
    match expr {
        Expr::Op(Op::Or, args) if args.len() > MOST_COPIED => {
            arms_of(args.chunks(1), branches).into_iter().map(Expr::or).collect()
        }
        Expr::Op(Op::Case, args) if args.len() > MOST_COPIED => {
            let case =
                |own: Vec<Expr>| Expr::op(Op::Case, own.into_iter().chain(args.last().cloned()));
            arms_of(args.chunks_exact(2), branches).into_iter().map(case).collect()
        }
        _ => {
            let mut args: Vec<_> =
                expr.args().iter().map(|arg| per_branch(arg, branches).into_iter()).collect();
            let rebuilt = |_| {
                let mut own = args.iter_mut().filter_map(Iterator::next);
                expr.map_args(|arg| own.next().unwrap_or_else(|| arg.clone()))
            };
            branches.iter().map(rebuilt).collect()
        }
    }
}

/// Lists for each branch the arms whose test is not false there. An arm starts with its test.
fn arms_of<'a>(arms: impl Iterator<Item = &'a [Expr]>, branches: &[&Block]) -> Vec<Vec<Expr>> {
    let mut kept = vec![Vec::new(); branches.len()];
    let mut tags = HashMap::new();
    for arm in arms {
        let mut keep = |at: usize| kept[at].extend_from_slice(arm);
        let Some((tag, values)) = arm[0].conjuncts().iter().find_map(tag_test) else {
            (0..branches.len()).for_each(keep);
            continue;
        };
        let by_value = tags.entry(tag).or_insert_with(|| branches_by_value(tag, branches));
        let reached = values.into_iter().map(Some).chain([None]);
        reached.filter_map(|value| by_value.get(&value)).flatten().for_each(|at| keep(*at));
    }
    kept
}

/// The variable and the integers of `x = 1` or `x IN (1, 2)`.
fn tag_test(test: &Expr) -> Option<(Var, Vec<i64>)> {
    let (tested, values) = as_list(test)?;
    let tag = tested.as_var().filter(|var| var.ty == Type::Int)?;
    Some((tag, values.iter().map(integer).collect::<Option<_>>()?))
}

/// Groups the branches by their constant integer in `output`, or under `None` if they have none.
fn branches_by_value(output: Var, branches: &[&Block]) -> HashMap<Option<i64>, Vec<usize>> {
    let mut found: HashMap<_, Vec<usize>> = HashMap::new();
    for (at, branch) in branches.iter().enumerate() {
        let own = branch.outputs.iter().find(|(var, _)| *var == output);
        found.entry(own.and_then(|(_, expr)| integer(expr))).or_default().push(at);
    }
    found
}

fn integer(expr: &Expr) -> Option<i64> {
    match expr {
        Expr::Const(Value::Int(value)) => Some(*value),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::iq::Vars;

    #[test]
    fn each_copy_is_small_and_gives_what_the_whole_gives() {
        let mut vars = Vars::default();
        let [tag, column, other] = [(); 3].map(|()| vars.fresh(Type::Int));
        let is = |var: Var, value| Expr::from(var).same(Expr::int(value));
        let tags = (0..41).map(Expr::int).chain([Expr::null(Type::Int), other.into()]);
        let branch = |value| Block { outputs: vec![(tag, value)], ..Block::default() };
        let branches: Vec<Block> = tags.map(branch).collect();
        let tests = (0..40).map(|at| Expr::and([is(tag, at), is(column, at)]));
        let case = Expr::case(tests.clone().zip((0..).map(Expr::int)), column.into());
        for expr in [Expr::or(tests).negated(), Expr::op(Op::Abs, [case])] {
            let copies = per_branch(&expr, &Vec::from_iter(&branches));
            assert!(copies[..41].iter().all(|copy| copy.size() < 12));
            for (copy, branch) in copies.iter().zip(&branches) {
                let values = branch.definitions();
                assert_eq!(copy.substitute(&values), expr.substitute(&values));
            }
        }
    }
}
