//! Drops the columns that a block does not read from its inputs and sides.
//!
//! A column of a DISTINCT, or a grouping key, goes only if the others determine it. One grouping
//! key always stays: without any, no rows would give one group.

use super::Context;
use crate::iq::facts::Dependencies;
use crate::iq::{Block, Input, Var, VarSet, vars_of};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    let used = vars_of(block.exprs());
    let mut changed = false;
    block.inputs.iter_mut().for_each(|input| changed |= prune(input, &used));
    block.sides.iter_mut().for_each(|side| changed |= keep(&mut side.block, &used));
    changed
}

fn retain<T>(items: &mut Vec<T>, keep: impl FnMut(&T) -> bool) -> bool {
    let before = items.len();
    items.retain(keep);
    items.len() < before
}

fn keep(block: &mut Block, used: &VarSet) -> bool {
    retain(&mut block.outputs, |(var, _)| used.contains(var))
}

fn prune(input: &mut Input, used: &VarSet) -> bool {
    match input {
        Input::Scan(scan) => retain(&mut scan.columns, |(var, _)| used.contains(var)),
        Input::Values(values) => retain(&mut values.columns, |(var, _)| used.contains(var)),
        Input::Block(inner) => keep(inner, used),
        Input::Union { vars, branches } => {
            branches.iter_mut().for_each(|branch| _ = keep(branch, used));
            retain(vars, |var| used.contains(var))
        }
        Input::Distinct(inner) => keep(inner, &telling_apart(inner, inner.vars(), used, 0)),
        Input::Group { input, keys, aggregates } => {
            let mut needed = telling_apart(input, keys.clone(), used, 1);
            let changed = retain(keys, |key| needed.contains(key))
                | retain(aggregates, |(var, _)| used.contains(var));
            needed.extend(aggregates.iter().filter_map(|(_, call)| call.argument));
            keep(input, &needed) | changed
        }
        Input::Order { input: inner, keys, offset, limit } => {
            let is_constant = |key: Var| {
                inner.outputs.iter().any(|(var, expr)| *var == key && expr.as_const().is_some())
            };
            let changed = retain(keys, |key| !is_constant(key.var));
            if keys.is_empty() && *offset == 0 && limit.is_none() {
                *input = Input::Block(std::mem::take(inner));
                return true;
            }
            keep(inner, &keys.iter().map(|key| key.var).chain(used.iter().copied()).collect())
                | changed
        }
        Input::Rank { input, partition, keys, .. } => keep(
            input,
            &keys.iter().map(|key| key.var).chain(partition.iter().chain(used).copied()).collect(),
        ),
        Input::Closure(_) => false,
    }
}

/// Keeps those of `vars` that are used, or that tell apart rows which the others do not.
fn telling_apart(block: &Block, vars: Vec<Var>, used: &VarSet, at_least: usize) -> VarSet {
    let mut kept: VarSet = vars.iter().copied().collect();
    if !kept.is_subset(used) {
        let dependencies = Dependencies::of(block);
        for var in vars.into_iter().rev().filter(|var| !used.contains(var)) {
            if kept.len() > at_least
                && dependencies.determines(kept.iter().copied().filter(|other| *other != var), var)
            {
                kept.remove(&var);
            }
        }
    }
    kept
}
