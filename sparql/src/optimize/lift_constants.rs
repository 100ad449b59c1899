//! Replaces an input's column by a constant or another column that it always equals.
//!
//! ```text
//! select ?1, ?2                        =>  select ?1, ?2 = 0
//!   union                                    union
//!     select ?1 = ?3, ?2 = 0 …                 …
//!     select ?1 = ?4, ?2 = 0 …
//! ```
//!
//! Precondition: every branch has that same constant, or the same expression in both places.
//! A side is left alone: its constants are NULL where it does not match.

use std::collections::HashMap;

use super::Context;
use crate::iq::{Block, Expr, Input, Substitution, Var, VarSet, vars_of};

const MOST_COMPARED: usize = 32;

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    let mut found: Substitution = block.inputs.iter().flat_map(known_columns).collect();
    if !found.is_empty() {
        let used = vars_of(block.exprs());
        found.retain(|var, _| used.contains(var));
        block.substitute(&found);
    }
    !found.is_empty()
}

fn known_columns(input: &Input) -> Vec<(Var, Expr)> {
    let branches = input.blocks();
    let (Some(first), false) = (branches.first(), matches!(input, Input::Closure(_))) else {
        return Vec::new();
    };
    let visible: VarSet = input.vars().into_iter().collect();
    // Among many outputs, the search for a twin starts at the first that has the same expression.
    let mut firsts = HashMap::new();
    if first.outputs.len() > MOST_COMPARED {
        firsts.extend(first.outputs.iter().enumerate().rev().map(|(at, (_, expr))| (expr, at)));
    }
    let known = |(at, (var, expr)): (usize, &(Var, Expr))| {
        let in_all = |other: &dyn Fn(&Block) -> Expr| {
            branches.iter().all(|branch| branch.outputs[at].1 == other(branch))
        };
        if expr.as_const().is_some() && in_all(&|_| expr.clone()) {
            return Some((*var, expr.clone()));
        }
        let is_twin = |earlier: &usize| {
            let (injective, own) = &first.outputs[*earlier];
            own == expr
                && visible.contains(injective)
                && !expr.is_volatile()
                && in_all(&|branch| branch.outputs[*earlier].1.clone())
        };
        let start = firsts.get(expr).copied().unwrap_or(0);
        (start..at).find(is_twin).map(|earlier| (*var, first.outputs[earlier].0.into()))
    };
    first
        .outputs
        .iter()
        .enumerate()
        .filter(|(_, (var, _))| visible.contains(var))
        .filter_map(known)
        .collect()
}
