//! Keeps duplicates from multiplying in a join, where they make no difference.
//!
//! ```text
//! select ?1                    =>  select ?1
//!   scan dept(id: ?1)                scan dept(id: ?1)
//!   scan emp(dept: ?2)               semi on same(?1, ?2)
//!   where same(?1, ?2)                 scan emp(dept: ?2)
//! ```
//!
//! An input that can match a row several times becomes a semi join if
//! 1. it is joined to one other input only, so that the rest stays connected, and
//! 2. it gives no value that this input has not, and
//! 3. the catalog does not expect it to match about once, when a plain join is faster.
//!
//! Otherwise a union gets a DISTINCT, but only in a join of so many branches that their overlaps
//! could multiply. Without one, a database can look the join's keys up in each branch. So
//! where it is enough, only the unions get one in which a branch repeats rows by itself.

use ontolake_catalog::op::Op;

use super::Context;
use crate::iq::facts::{self, Dependencies};
use crate::iq::{Block, Classes, Expr, Input, Scan, Side, SideKind, Substitution, Var, vars_of};

const MOST_COMBINATIONS: usize = 64;
const FEW_MATCHES: u64 = 2;

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    context.set && block.inputs.len() > 1 && (semi_join(block) || distinct_unions(block))
}

fn semi_join(block: &mut Block) -> bool {
    let count = block.inputs.len();
    let mut pairs = (0..count)
        .rev()
        .flat_map(|at| (0..count).filter(move |other| *other != at).map(move |other| (at, other)));
    let Some((at, partners)) =
        pairs.find_map(|(at, other)| Some((at, partners(block, at, other)?)))
    else {
        return false;
    };
    let input = block.inputs.remove(at);
    let vars = input.vars();
    let mut inner = Block::from(input);
    inner.filters = block.filters.extract_if(.., |filter| is_over(filter, &vars)).collect();
    // These equalities are dropped, since the semi join's condition tests them.
    let is_link = |filter: &Expr| match filter.args_of(&Op::Same) {
        Some(pair @ [Expr::Var(_), Expr::Var(_)]) => {
            pair[0] != pair[1] && pair[0].substitute(&partners) == pair[1].substitute(&partners)
        }
        _ => false,
    };
    block.filters.retain(|filter| !is_link(filter));
    block.substitute(&partners);
    let mut on: Vec<Expr> =
        block.filters.extract_if(.., |filter| filter.mentions(|var| vars.contains(&var))).collect();
    on.extend(vars.iter().filter_map(|var| Some(partners.get(var)?.clone().same((*var).into()))));
    block.sides.insert(0, Side { kind: SideKind::Semi, block: inner, on });
    true
}

fn is_over(expr: &Expr, vars: &[Var]) -> bool {
    !expr.mentions(|var| !vars.contains(&var))
}

/// Pairs the columns of input `at` with equal ones of `other`, if a semi join is possible.
fn partners(block: &Block, at: usize, other: usize) -> Option<Substitution> {
    let (vars, other_vars) = (block.inputs[at].vars(), block.inputs[other].vars());
    let classes = Classes::of(&block.filters);
    let partner = |var: &Var| {
        other_vars.iter().find(|own| classes.leader_of(**own) == classes.leader_of(*var))
    };
    let partners: Substitution =
        vars.iter().filter_map(|var| Some((*var, (*partner(var)?).into()))).collect();
    let is_own = |var: Var| vars.contains(&var) && !partners.contains_key(&var);
    let (local, rest): (Vec<&Expr>, Vec<&Expr>) =
        block.filters.iter().partition(|filter| is_over(filter, &vars));
    let links: Vec<&Expr> =
        rest.into_iter().filter(|filter| filter.mentions(|var| vars.contains(&var))).collect();
    let both = [&vars[..], &other_vars].concat();
    let mut read = block
        .outputs
        .iter()
        .map(|(_, expr)| expr)
        .chain(block.sides.iter().flat_map(|side| &side.on));
    let fits = !links.is_empty()
        && links.iter().all(|link| !link.is_native() && (!link.mentions(is_own) || is_over(link, &both))) // (1)
        && !read.any(|expr| expr.mentions(is_own)); // (2)
    if !fits || block.inputs[at].as_scan().is_some_and(|scan| seldom_repeats(scan, &partners)) {
        return None; // (3)
    }
    let alone = Block {
        filters: local.into_iter().chain(links.iter().copied()).cloned().collect(),
        ..block.inputs[at].clone().into()
    };
    let outside = vars_of(links).into_iter().filter(|var| !vars.contains(var));
    (!Dependencies::of(&alone).is_key(outside)).then_some(partners)
}

fn seldom_repeats(scan: &Scan, joined: &Substitution) -> bool {
    let columns = scan.columns.iter().filter(|(var, _)| joined.contains_key(var));
    let values = columns.filter_map(|(_, column)| column.distinct).reduce(u64::saturating_mul);
    scan.relation.rows.zip(values).is_some_and(|(rows, values)| rows / values < FEW_MATCHES)
}

fn distinct_unions(block: &mut Block) -> bool {
    let branches = |input: &Input| match input {
        Input::Union { branches, .. } if !facts::is_unique(&input.clone().into()) => branches.len(),
        _ => 1,
    };
    let counts: Vec<usize> = block.inputs.iter().map(branches).collect();
    let combinations = counts.iter().fold(1_usize, |product, count| product.saturating_mul(*count));
    if combinations <= MOST_COMBINATIONS || counts.iter().filter(|count| **count > 1).count() < 2 {
        return false;
    }
    let repeats = |input: &Input| !input.blocks().into_iter().all(facts::is_unique);
    let repeats: Vec<bool> = block.inputs.iter().map(repeats).collect();
    let others = counts.iter().zip(&repeats).filter(|(_, repeats)| !**repeats);
    let takes_all = others.fold(1_usize, |product, (count, _)| product.saturating_mul(*count))
        > MOST_COMBINATIONS;
    for (at, input) in block.inputs.iter_mut().enumerate() {
        if counts[at] > 1 && (takes_all || repeats[at]) {
            *input =
                Input::Distinct(std::mem::replace(input, Input::Block(Block::default())).into());
        }
    }
    true
}
