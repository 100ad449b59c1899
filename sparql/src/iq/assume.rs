//! Drops the tests of a CASE that are known to hold where it stands.
//!
//! A value that may be an error is guarded wherever it is computed, and its reader tests the same
//! guard again.

use ontolake_catalog::op::Op;

use super::Expr;

/// The number of facts is capped, since each fact is compared with each test.
const MOST_FACTS: usize = 64;

fn has_case(expr: &Expr) -> bool {
    expr.any(&|part| matches!(part, Expr::Op(Op::Case, _)))
}

/// Simplifies `expr`, keeping its value on the rows where all of `facts` are true.
pub(crate) fn assuming(expr: &Expr, facts: &[Expr]) -> Expr {
    // A condition with a CASE is not used as a fact, so that two never rely on each other.
    let facts = facts.iter().filter(|fact| !has_case(fact)).take(MOST_FACTS);
    if has_case(expr) { rewritten(expr, &facts.collect::<Vec<_>>()) } else { expr.clone() }
}

/// Simplifies a condition, of which only being true matters. Its conjuncts assume each other.
pub(crate) fn condition_assuming(condition: &Expr, facts: &[Expr]) -> Expr {
    match condition {
        _ if !has_case(condition) => condition.clone(),
        Expr::Op(Op::Or, args) => Expr::or(args.iter().map(|arg| condition_assuming(arg, facts))),
        Expr::Op(Op::And, args) => {
            let own = args.iter().filter(|arg| !has_case(arg));
            let facts: Vec<Expr> = facts.iter().chain(own).take(MOST_FACTS).cloned().collect();
            Expr::and(args.iter().map(|arg| condition_assuming(arg, &facts)))
        }
        _ => assuming(condition, facts),
    }
}

fn rewritten(expr: &Expr, facts: &[&Expr]) -> Expr {
    match expr {
        // A check keeps its guard, which stops it from failing the query wherever it is moved.
        Expr::Local(local, _) if local.is_check() => expr.clone(),
        _ if !has_case(expr) => expr.clone(),
        Expr::Op(Op::Case, args) => {
            let (arms, [otherwise]) = args.as_chunks::<2>() else { return expr.clone() };
            let arm = |[test, value]: &[Expr; 2]| {
                let open = test.conjuncts().iter().filter(|each| !facts.contains(each));
                let known = facts.iter().copied().chain(open.clone()).take(MOST_FACTS);
                let value = rewritten(value, &known.collect::<Vec<_>>());
                (Expr::and(open.map(|each| rewritten(each, facts))), value)
            };
            Expr::case(arms.iter().map(arm), rewritten(otherwise, facts))
        }
        _ => expr.map_args(|arg| rewritten(arg, facts)),
    }
}
