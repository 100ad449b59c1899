//! Finds the parts of a join that may have few rows, and takes one out as a magic set.

use ontolake_catalog::op::Op;
use ontolake_catalog::schema::{Relation, RelationName};
use ontolake_sparql::iq::{
    Block, Expr, Input, Scan, Side, SideKind, SortKey, Var, VarSet, vars_of,
};

use crate::planner::estimate::Estimate;
use crate::planner::join::key;

/// Pairs variables on the two sides of a join's equalities.
pub(super) type Links = Vec<(Var, Var)>;

/// An input or a side of a join.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    Input(usize),
    Side(usize),
}

/// Some inputs of a join with the semi joins on them, or the side of one semi join.
#[derive(Clone)]
pub(super) struct FewRows {
    /// The inputs by their indexes, in the order in which each leads to the next.
    inputs: Vec<usize>,
    sides: Vec<usize>,
    pub estimate: Estimate,
    /// Its variables, each with an equal variable of the join.
    pub columns: Links,
}

impl FewRows {
    /// Lists the semi joins, and the ever longer joins that start at the smallest input. None of
    /// the latter has a part that is `large`.
    pub fn candidates(block: &Block, large: &[Place]) -> Vec<FewRows> {
        let semi_joins = block.sides.iter().enumerate().filter(|(_, it)| it.kind == SideKind::Semi);
        let mut found = Vec::from_iter(semi_joins.map(|(at, side)| FewRows {
            inputs: Vec::new(),
            sides: vec![at],
            estimate: Estimate::of(&side.block),
            columns: links_of(side),
        }));
        let small = (0..block.inputs.len()).filter(|at| !large.contains(&Place::Input(*at)));
        let mut rest = Vec::from_iter(small.map(|at| FewRows::of_input(block, at, &found)));
        let mut last: Option<FewRows> = None;
        while !rest.is_empty() {
            let joined = |(at, next)| Some((at, last.as_ref()?.joined(block, next)?));
            let mut choices = Vec::from_iter(rest.iter().enumerate().filter_map(joined));
            if choices.is_empty() {
                choices.extend(rest.iter().cloned().enumerate());
            }
            let fewest =
                choices.into_iter().min_by(|a, b| a.1.estimate.rows.total_cmp(&b.1.estimate.rows));
            last = fewest.map(|(at, next)| {
                rest.remove(at);
                found.push_mut(next).clone()
            });
        }
        found
    }

    /// Takes an input with its filters, and with those of the `semi_joins` that make it smaller.
    fn of_input(block: &Block, at: usize, semi_joins: &[FewRows]) -> FewRows {
        let vars = VarSet::from_iter(block.inputs[at].vars());
        let mut estimate = Estimate::of_input(&block.inputs[at]).filtered(within(block, &vars));
        let mut sides = Vec::new();
        for semi_join in semi_joins {
            let side = &block.sides[semi_join.sides[0]];
            let read = &vars_of(&side.on) - &VarSet::from_iter(side.block.vars());
            if read.is_subset(&vars) && semi_join.estimate.rows < estimate.rows {
                estimate =
                    estimate.joined(semi_join.estimate.clone(), Some(side.kind), &[], &side.on);
                sides.extend(&semi_join.sides);
            }
        }
        let columns = vars.into_iter().map(|var| (var, var)).collect();
        FewRows { inputs: vec![at], sides, estimate, columns }
    }

    /// Joins two lists of inputs, if an equality links them.
    fn joined(&self, block: &Block, other: &FewRows) -> Option<FewRows> {
        let (ours, theirs) = (self.vars(), other.vars());
        let both = &ours | &theirs;
        let is_link = |filter: &&Expr| !is_within(filter, &ours) && !is_within(filter, &theirs);
        let (mut keys, mut others) = (Vec::new(), Vec::new());
        for link in within(block, &both).filter(is_link) {
            match key(link, &ours, &theirs) {
                Some(key) => keys.push(key),
                None => others.push(link.clone()),
            }
        }
        (!keys.is_empty() || others.iter().any(Expr::is_native)).then(|| FewRows {
            inputs: [&self.inputs[..], &other.inputs].concat(),
            sides: [&self.sides[..], &other.sides].concat(),
            estimate: self.estimate.clone().joined(other.estimate.clone(), None, &keys, &others),
            columns: [&self.columns[..], &other.columns].concat(),
        })
    }

    fn vars(&self) -> VarSet {
        self.columns.iter().map(|(var, _)| *var).collect()
    }

    pub fn has(&self, place: Place) -> bool {
        match place {
            Place::Input(at) => self.inputs.contains(&at),
            Place::Side(at) => self.sides.contains(&at),
        }
    }

    /// Copies these rows out of their join, with the `keys` and all that the rest of it reads.
    pub fn rows(&self, block: &Block, keys: Vec<Var>) -> Block {
        if self.inputs.is_empty() {
            return block.sides[self.sides[0]].block.clone();
        }
        let vars = self.vars();
        let sides = block.sides.iter().enumerate();
        let (own, others): (Vec<_>, Vec<_>) = sides.partition(|(at, _)| self.sides.contains(at));
        let read = others.into_iter().flat_map(|(_, side)| &side.on);
        let read = read.chain(block.filters.iter().filter(|filter| !is_within(filter, &vars)));
        let mut read = vars_of(read.chain(block.outputs.iter().map(|(_, expr)| expr)));
        read.extend(keys);
        Block {
            inputs: self.inputs.iter().map(|at| block.inputs[*at].clone()).collect(),
            sides: own.into_iter().map(|(_, side)| side.clone()).collect(),
            filters: within(block, &vars).cloned().collect(),
            outputs: Block::passing(&read & &vars),
        }
    }

    /// Puts the magic set in the place of these rows.
    pub fn replace(&self, block: &mut Block, set: Input) {
        if self.inputs.is_empty() {
            block.sides[self.sides[0]].block = set.into();
            return;
        }
        let vars = self.vars();
        block.filters.retain(|filter| !is_within(filter, &vars));
        remove(&mut block.sides, &self.sides);
        remove(&mut block.inputs, &self.inputs);
        block.inputs.insert(0, set);
    }
}

/// Pairs the outputs of a side with the variables of the join that its condition makes equal.
pub(super) fn links_of(side: &Side) -> Links {
    let own = side.block.vars();
    let link = |condition: &Expr| match condition.args_of(&Op::Same)? {
        [Expr::Var(a), Expr::Var(b)] if own.contains(a) && !own.contains(b) => Some((*a, *b)),
        [Expr::Var(a), Expr::Var(b)] if own.contains(b) && !own.contains(a) => Some((*b, *a)),
        _ => None,
    };
    side.on.iter().filter_map(link).collect()
}

/// Estimates the rows that each copy of a magic set reads. An index is assumed to find the rows of
/// each input after the first, and of one with a semi join. There is no estimate if a copy might be
/// slow for another reason, or have other rows than the next.
pub(super) fn cost(block: &Block) -> Option<f64> {
    let of_input = |input: &Input| match input {
        Input::Scan(scan) if matches!(scan.relation.name, RelationName::Table(_)) => {
            let indexed = block.filters.iter().filter(|filter| is_indexed(scan, filter));
            Some(Estimate::of_input(input).filtered(indexed).rows)
        }
        Input::Values(_) => Some(Estimate::of_input(input).rows),
        Input::Scan(_) | Input::Rank { .. } | Input::Closure(_) => None,
        _ => input.blocks().into_iter().map(cost).sum(),
    };
    let inputs: Vec<f64> = block.inputs.iter().map(of_input).collect::<Option<_>>()?;
    let sides: Vec<f64> = block.sides.iter().map(|it| cost(&it.block)).collect::<Option<_>>()?;
    let sides = sides.into_iter().zip(&block.sides).filter(|(_, side)| side.kind == SideKind::Semi);
    let starts = sides.map(|(rows, _)| rows).chain(inputs.first().copied());
    Some(starts.reduce(f64::min).unwrap_or(1.0))
}

/// Sorts each slice by further columns, until no tie is left that could give its copies other rows.
pub(super) fn break_ties(block: &mut Block) {
    block.sides.iter_mut().for_each(|side| break_ties(&mut side.block));
    for outer in &mut block.inputs {
        outer.blocks_mut().into_iter().for_each(break_ties);
        let Input::Order { input, keys, .. } = outer else { continue };
        let mut columns = input.vars();
        columns.retain(|var| keys.iter().all(|key| key.var != *var));
        // An index may give the order of a column that is a key by itself.
        columns.sort_by_key(|var| !input.is_key([*var]));
        for var in columns {
            if !input.is_key(keys.iter().map(|key| key.var)) {
                keys.push(SortKey { var, descending: false });
            }
        }
    }
}

/// Whether a filter compares the first column of an index with constants. Apart from keys, those are
/// the columns whose values MySQL has counted.
fn is_indexed(scan: &Scan, filter: &Expr) -> bool {
    let Expr::Op(Op::Same | Op::In | Op::Compare(_), args) = filter else { return false };
    let Relation { keys, columns, .. } = &*scan.relation;
    let of_keys = keys.iter().filter_map(|key| columns.get(*key.first()?));
    let firsts = of_keys.chain(columns.iter().filter(|column| column.distinct.is_some()));
    let firsts = Vec::from_iter(firsts.filter_map(|column| scan.var_of(column)).map(Expr::from));
    args.iter().all(|arg| firsts.contains(arg) || arg.as_const().is_some())
}

fn is_within(filter: &Expr, vars: &VarSet) -> bool {
    !filter.mentions(|var| !vars.contains(&var)) && !filter.is_volatile()
}

fn within<'b>(block: &'b Block, vars: &'b VarSet) -> impl Iterator<Item = &'b Expr> {
    block.filters.iter().filter(|filter| is_within(filter, vars))
}

fn remove<T>(items: &mut Vec<T>, indexes: &[usize]) {
    let mut index = 0..;
    items.retain(|_| index.next().is_some_and(|at| !indexes.contains(&at)));
}
