//! Drops an input that the rest of the join implies.
//!
//! ```text
//! select ?1                    =>  select ?1
//!   scan emp(dept: ?1)               scan emp(dept: ?1)
//!   scan dept(id: ?2)                where not_null(?1)
//!   where same(?1, ?2)
//! ```
//!
//! Preconditions:
//! 1. For each row of the rest the input has a row: the same row of the same table, the target
//!    of a foreign key, or such a row of one of a union's branches.
//! 2. That row passes the filters, and gives the same values, whenever any row of the input does.
//! 3. No other row of the input passes with it, or duplicates make no difference.
//!
//! For (2), what all branches of the input demand holds for the rest too, where they are joined.
//! Where the rest is a union, each of its branches may imply the input in a way of its own.

use ontolake_catalog::op::Op;

use super::Context;
use super::containers::Containers;
use super::containment::{Image, Target};
use crate::iq::condition::Known;
use crate::iq::{Block, Expr, Input, Substitution, Var};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    if block.inputs.len() < 2 {
        return false;
    }
    let mut target = Target::new(block);
    let mut places =
        (0..block.inputs.len()).rev().take_while(|_| !context.cancellation.is_cancelled());
    let found = places.find_map(|at| {
        let input = &block.inputs[at];
        let whole = input.as_scan().map(|_| Block::from(input.clone()));
        let branches: Vec<&Block> = match input {
            Input::Scan(_) => whole.iter().collect(),
            Input::Union { .. } if context.set => input.blocks(),
            Input::Distinct(inner) => vec![inner],
            _ => return None,
        };
        let common = common_filters(&branches);
        let mut own = (!common.is_empty())
            .then(|| Target::with(block, &[&block.filters[..], &common].concat()));
        let target = own.as_mut().unwrap_or(&mut target);
        let others = block
            .inputs
            .iter()
            .enumerate()
            .filter(|(other, _)| *other != at)
            .map(|(_, other)| other);
        target.scans = others.clone().filter_map(Input::as_scan).collect();
        let is_once = |values: &Substitution| {
            let is_fixed = |key: Vec<Var>| {
                key.iter().all(|var| target.known.same(&(*var).into(), &values[var]))
            };
            context.set
                || input
                    .as_scan()
                    .map_or_else(|| is_fixed(input.vars()), |scan| scan.keys().any(is_fixed)) // (3)
        };
        let by_scans = branches.iter().find_map(|branch| by_scans(block, target, branch, &is_once));
        // The database's own `=` needs the table's column, for which a union's cannot stand.
        let is_pinned =
            |expr: &Expr| expr.is_native() && expr.mentions(|var| input.vars().contains(&var));
        let by_union = || {
            others
                .filter(|_| !block.exprs().any(is_pinned))
                .filter_map(|other| by_union(input, &branches, &common, other, &target.known))
                .find(is_once)
        };
        let with_common = |values: Substitution| {
            let conditions = common.iter().map(|filter| filter.substitute(&values)).collect();
            (values, conditions)
        };
        by_scans.or_else(|| by_union().map(with_common)).map(|found| (at, found))
    });
    let Some((at, (values, conditions))) = found else { return false };
    block.inputs.remove(at);
    block.substitute(&values);
    block.filters.extend(conditions);
    true
}

/// Finds the filters that all branches have, over their outputs. A join tests for NULL anyway.
fn common_filters(branches: &[&Block]) -> Vec<Expr> {
    let over_outputs = |branch: &Block| {
        let names = branch.outputs.iter().map(|(var, own)| Some((own.as_var()?, (*var).into())));
        let names: Substitution = names.flatten().collect();
        let is_shown = |filter: &&Expr| {
            filter.args_of(&Op::NotNull).is_none()
                && !filter.is_native()
                && !filter.is_volatile()
                && !filter.mentions(|var| !names.contains_key(&var))
        };
        branch.filters.iter().filter(is_shown).map(|filter| filter.substitute(&names)).collect()
    };
    let mut each = branches.iter().map(|branch| over_outputs(branch));
    let mut common: Vec<Expr> = each.next().unwrap_or_default();
    while !common.is_empty()
        && let Some(filters) = each.next()
    {
        common.retain(|filter| filters.contains(filter));
    }
    common
}

/// Finds the input's values among the other scans, and the conditions under which it has them.
fn by_scans(
    block: &Block,
    target: &Target<'_>,
    branch: &Block,
    is_once: &dyn Fn(&Substitution) -> bool,
) -> Option<(Substitution, Vec<Expr>)> {
    let values = |image: &Image| {
        branch
            .outputs
            .iter()
            .map(|(var, expr)| Some((*var, image.of(expr)?)))
            .collect::<Option<Substitution>>()
    };
    let serves = |values: Substitution| {
        let reads = |expr: &&Expr| expr.mentions(|var| values.contains_key(&var));
        let others = block
            .outputs
            .iter()
            .map(|(_, expr)| expr)
            .chain(block.sides.iter().flat_map(|side| &side.on));
        // (2)
        others.filter(reads).all(|expr| target.known.equal(expr, &expr.substitute(&values)))
            && block
                .filters
                .iter()
                .filter(reads)
                .all(|filter| target.known.implies(&filter.substitute(&values)))
            && is_once(&values)
    };
    let image =
        target.embed(branch, |image| !branch.is_volatile() && values(image).is_some_and(serves))?; // (1)
    let conditions = branch
        .filters
        .iter()
        .filter_map(|filter| image.of(filter))
        .chain(image.conditions.iter().cloned());
    Some((values(&image)?, conditions.collect()))
}

fn by_union(
    input: &Input,
    branches: &[&Block],
    common: &[Expr],
    other: &Input,
    known: &Known,
) -> Option<Substitution> {
    let Input::Union { vars, branches: rows } = other else { return None };
    let partner = |var: &Var| {
        vars.iter().position(|own| own.ty == var.ty && known.same(&(*own).into(), &(*var).into()))
    };
    let places: Vec<usize> = input.vars().iter().map(partner).collect::<Option<_>>()?;
    let containers = Containers::new(branches.iter().copied().enumerate());
    let is_implied = |row: &Block| {
        let values: Vec<Expr> = places.iter().map(|at| row.outputs[*at].1.clone()).collect();
        let own: Substitution = input.vars().into_iter().zip(values.clone()).collect();
        let common = common.iter().map(|filter| filter.substitute(&own));
        let target = Target::with(row, &Vec::from_iter(common.chain(row.filters.clone())));
        containers.of(row).any(|at| target.is_within(&values, branches[at]))
    };
    let values = input.vars().into_iter().zip(&places).map(|(var, at)| (var, vars[*at].into()));
    rows.iter().all(is_implied).then(|| values.collect())
}
