//! Simplifies a block's expressions with what is known of its rows.
//!
//! ```text
//! select ?1                    =>  select ?1 = 7
//!   scan t(a: ?1, b: ?2)             scan t(a: ?1, b: ?2)
//!   where not_null(?1)               where same(?1, 7)
//!   where same(?1, ?2)               where same(?2, 7)
//!   where same(?2, 7)
//! ```
//!
//! A side's condition may assume what the filters say of the columns before it: a row for
//! which that is untrue is dropped whatever the side does. It may not assume it of its own.

use ontolake_catalog::op::Op;

use super::Context;
use crate::iq::assume::{assuming, condition_assuming};
use crate::iq::condition::{condition, entails, replace_equals, value};
use crate::iq::{Block, Classes, Expr, Substitution, VarSet, facts, nulls};

/// Conditions are compared in pairs only up to this number, as a long NOT IN gives thousands.
const MOST_COMPARED: usize = 128;

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    let is_plain = |expr: &Expr| expr.args().is_empty();
    if block.filters.is_empty()
        && block.sides.is_empty()
        && block.outputs.iter().all(|(_, expr)| is_plain(expr))
    {
        return false;
    }
    let mut changed = false;
    let mut known = facts::not_null_below(block);
    let filters = conditions(&block.filters, &known);
    changed |= replace(&mut block.filters, filters);
    known.extend(nulls::rejected(&block.filters));
    let constants = Classes::of(&block.filters).constants();

    for (_, expr) in &mut block.outputs {
        let simpler = value(&assuming(expr, &block.filters).substitute(&constants), &known);
        changed |= replace(expr, simpler);
    }
    for side in &mut block.sides {
        let own: VarSet = side.block.vars().into_iter().collect();
        let before: Substitution = constants
            .iter()
            .filter(|(var, _)| !own.contains(var))
            .map(|(v, c)| (*v, c.clone()))
            .collect();
        let on: Vec<Expr> = side.on.iter().map(|on| replace_equals(on, &before)).collect();
        let on = conditions(&on, &(&(&known - &own) | &facts::not_null(&side.block)));
        changed |= replace(&mut side.on, on);
    }
    changed
}

fn replace<T: PartialEq>(old: &mut T, new: T) -> bool {
    let changed = *old != new;
    *old = new;
    changed
}

/// Simplifies `all` to conditions that hold on the same rows.
fn conditions(all: &[Expr], known: &VarSet) -> Vec<Expr> {
    if all.is_empty() {
        return Vec::new();
    }
    let whole = condition(&condition_assuming(&Expr::and(all.iter().cloned()), &[]), known);
    let constants = Classes::of(whole.conjuncts()).constants();
    let mut seen = Classes::default();
    let propagated = |each: &Expr| match each.args_of(&Op::Same) {
        Some([Expr::Var(a), Expr::Var(b)]) if let Some(constant) = constants.get(a) => {
            let other = constants.get(b).unwrap_or(constant);
            Expr::and([
                Expr::from(*a).same(constant.clone()),
                Expr::from(*b).same(other.clone()),
                constant.clone().same(other.clone()),
            ])
        }
        Some([Expr::Var(_), Expr::Var(_)]) if !seen.add(each) => Expr::TRUE,
        Some([Expr::Var(var), constant @ Expr::Const(_)])
            if constants.get(var) == Some(constant) =>
        {
            each.clone()
        }
        _ => replace_equals(each, &constants),
    };
    let mut rest = Expr::and(whole.conjuncts().iter().map(propagated)).conjuncts().to_vec();

    // The conditions are simplified one at a time, so that two never rely on each other.
    let compared = if rest.len() <= MOST_COMPARED { rest.len() } else { 0 };
    for at in 0..compared {
        if rest[at]
            .any(&|part| matches!(part, Expr::Op(Op::Or | Op::In | Op::NotNull | Op::Coalesce, _)))
        {
            let each = std::mem::replace(&mut rest[at], Expr::TRUE);
            if !rest.iter().any(|other| entails(other, &each)) {
                rest[at] = condition(&each, &(known | &nulls::rejected(&rest)));
            }
        }
    }
    Expr::and(rest).conjuncts().to_vec()
}
