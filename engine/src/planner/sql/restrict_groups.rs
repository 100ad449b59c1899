//! Computes only the groups that the join around a grouping can use.
//!
//! A database groups a whole subquery before it joins it. A semi join with a copy of the small,
//! filtered tables that give the key (a magic set) lets it find the few rows by an index.
//!
//! ```text
//! select ?4                          =>  select ?4
//!   scan dept(id: ?1, name: ?2)            scan dept(id: ?1, name: ?2)
//!   group (?3): ?4 = count()               group (?3): ?4 = count()
//!     scan emp(dept: ?3)                     scan emp(dept: ?3)
//!   where same(?1, ?3)                       semi on same(?3, ?1)
//!   where same(?2, 'a')                        scan dept(id: ?1, name: ?2)
//!                                              where same(?2, 'a')
//!                                          where same(?1, ?3)
//!                                          where same(?2, 'a')
//! ```
//!
//! The copy keeps its variables, which is no valid IQ. SQL scopes them by subquery.
//!
//! Preconditions:
//! 1. A key of the grouping is the same as a column of a stored table in the join. The grouping is
//!    an input of that join, or of one of its sides.
//! 2. That table, with those that it reaches by their keys, has filters that drop many of its rows.
//! 3. These tables have fewer rows than the grouping reads, so reading them again costs little.

use ontolake_catalog::op::Op;
use ontolake_catalog::schema::RelationName;
use ontolake_sparql::iq::{Block, Classes, Expr, Input, Scan, Side, SideKind, Var, VarSet};

use crate::planner::estimate::Estimate;

/// The greatest share of a table's rows that is worth a semi join.
const GREATEST_SHARE: f64 = 0.5;

/// Applies the rule, if it changes anything. Groupings that are `shared` stay whole.
pub(super) fn apply(block: &Block, shared: impl Fn(&Input) -> bool) -> Option<Block> {
    let is_open = |input: &Input| matches!(input, Input::Group { .. }) && !shared(input);
    let of_sides = block.sides.iter().flat_map(|side| &side.block.inputs);
    block.inputs.iter().chain(of_sides).any(is_open).then_some(())?;

    let (mut result, mut changed) = (block.clone(), false);
    let classes = Classes::of(&block.filters);
    for input in result.inputs.iter_mut().filter(|input| is_open(input)) {
        changed |= restrict(input, block, &classes, Some);
    }
    for Side { block: inner, on, .. } in &mut result.sides {
        let definitions = inner.definitions();
        // This finds the outer column that the side's condition makes equal to a key.
        let partner = |key: Var| {
            let is_key = |expr: &Expr| expr.substitute(&definitions).as_var() == Some(key);
            on.iter().find_map(|condition| match condition.args_of(&Op::Same)? {
                [a, b] if is_key(a) => b.as_var(),
                [a, b] if is_key(b) => a.as_var(),
                _ => None,
            })
        };
        for input in inner.inputs.iter_mut().filter(|input| is_open(input)) {
            changed |= restrict(input, block, &classes, partner);
        }
    }
    changed.then_some(result)
}

fn restrict(
    group: &mut Input,
    join: &Block,
    classes: &Classes,
    partner: impl Fn(Var) -> Option<Var>,
) -> bool {
    let Input::Group { input, keys, .. } = group else { return false };
    let definitions = input.definitions();
    let linked = |key: &Var| Some((definitions.get(key)?.clone(), partner(*key)?));
    let keys: Vec<(Expr, Var)> = keys.iter().filter_map(linked).collect();
    let tables = input.inputs.iter().filter_map(Input::as_scan);
    let read = tables.map(rows).fold(Estimate::of(input).rows, f64::max);
    magic_set(join, classes, &keys, read).map(|side| input.sides.push(side)).is_some()
}

/// Accepts only stored columns. A mapping's SQL may be costly, or fail on rows a join drops.
fn stored(input: &Input) -> Option<&Scan> {
    input.as_scan().filter(|scan| {
        matches!(scan.relation.name, RelationName::Table(_))
            && scan.columns.iter().all(|(_, column)| column.name().is_some())
    })
}

fn rows(scan: &Scan) -> f64 {
    Estimate::of(&Input::Scan(scan.clone()).into()).rows
}

/// Finds a small semi join that has all the values which some of `keys` have in the join. Each key
/// is its definition inside the grouping, with a variable of the join that equals it.
fn magic_set(join: &Block, classes: &Classes, keys: &[(Expr, Var)], read: f64) -> Option<Side> {
    let candidate = |scan| {
        let link =
            |(key, var): &(Expr, Var)| Some((key.clone(), same_column(scan, classes, *var)?));
        let links: Vec<(Expr, Var)> = keys.iter().filter_map(link).collect();
        (!links.is_empty()).then_some(())?; // (1)
        let tables = filtered_tables(scan, join, classes);
        let mut block = joined(&tables, join, classes);
        block.outputs = Block::passing(links.iter().map(|(_, var)| *var).collect::<VarSet>());
        let kept = Estimate::of(&block).rows;
        let is_filtered = tables.iter().any(|scan| has_filter(scan, join));
        let is_selective = is_filtered && kept <= GREATEST_SHARE * rows(scan); // (2)
        let is_cheap = tables.into_iter().map(rows).sum::<f64>() < read; // (3)
        let on = links.into_iter().map(|(key, column)| key.same(column.into())).collect();
        (is_selective && is_cheap).then_some((kept, Side { kind: SideKind::Semi, block, on }))
    };
    let candidates = join.inputs.iter().filter_map(stored).filter_map(candidate);
    // The best candidate has the most keys, and then the fewest rows.
    let best = candidates.min_by(|a, b| b.1.on.len().cmp(&a.1.on.len()).then(a.0.total_cmp(&b.0)));
    best.map(|(_, side)| side)
}

fn same_column(scan: &Scan, classes: &Classes, var: Var) -> Option<Var> {
    let mut own = scan.columns.iter().map(|(own, _)| *own);
    own.find(|own| classes.leader_of(*own) == classes.leader_of(var))
}

fn is_within(filter: &Expr, vars: &VarSet) -> bool {
    filter.mentions(|_| true) && !filter.mentions(|var| !vars.contains(&var))
}

fn has_filter(scan: &Scan, join: &Block) -> bool {
    let vars = scan.columns.iter().map(|(var, _)| *var).collect();
    let selects = |filter: &Expr| !matches!(filter, Expr::Op(Op::NotNull | Op::Valid, _));
    join.filters.iter().any(|filter| selects(filter) && is_within(filter, &vars))
}

/// Returns the equalities by which a row of `from` finds at most one of `to`.
fn lookup(from: &Scan, to: &Scan, classes: &Classes) -> Option<Vec<Expr>> {
    let link = |at: &usize| {
        let own = to.var_of(to.relation.columns.get(*at)?)?;
        Some(Expr::from(same_column(from, classes, own)?).same(own.into()))
    };
    to.relation.keys.iter().find_map(|key| key.iter().map(link).collect())
}

/// Returns `first`, and the tables on its way to each filtered one that it reaches by keys.
fn filtered_tables<'b>(first: &'b Scan, join: &'b Block, classes: &Classes) -> Vec<&'b Scan> {
    // Each table comes with the index of the one from which it is reached.
    let mut reached = vec![(first, 0)];
    let mut rest: Vec<&Scan> = join.inputs.iter().filter_map(stored).collect();
    rest.retain(|scan| !std::ptr::eq(*scan, first));
    let mut at = 0;
    while let Some((from, _)) = reached.get(at).copied() {
        let next = rest.extract_if(.., |to| lookup(from, to, classes).is_some());
        reached.extend(next.map(|to| (to, at)));
        at += 1;
    }
    let mut is_needed: Vec<bool> = reached.iter().map(|(it, _)| has_filter(it, join)).collect();
    for (at, (_, from)) in reached.iter().enumerate().rev() {
        is_needed[*from] |= is_needed[at] || at == 0;
    }
    reached
        .into_iter()
        .zip(is_needed)
        .filter_map(|((it, _), needed)| needed.then_some(it))
        .collect()
}

fn joined(tables: &[&Scan], join: &Block, classes: &Classes) -> Block {
    let mut block = Block::default();
    for (at, scan) in tables.iter().enumerate() {
        let input = block.inputs.push_mut(Input::Scan((*scan).clone()));
        let vars = input.vars().into_iter().collect();
        let links = tables[..at].iter().find_map(|from| lookup(from, scan, classes));
        block.filters.extend(links.into_iter().flatten());
        block.filters.extend(join.filters.iter().filter(|it| is_within(it, &vars)).cloned());
    }
    block
}
