//! Derives what holds for a block's rows: NULLs, keys and functional dependencies.

use std::collections::HashSet;

use indexmap::IndexMap;
use ontolake_catalog::dependencies::{FunctionalDependencies, minimal_key};
use ontolake_catalog::op::{Aggregate, Op};
use ontolake_catalog::value::Value;

use super::nulls::{self, never_null};
use super::simplify::keeps_spelling;
use super::{Block, Expr, Input, Side, SideKind, Var, VarSet, constraints};
use crate::eval::Local;

/// The variables of a block's inputs and sides that are not NULL before its filters apply.
pub(crate) fn not_null_below(block: &Block) -> VarSet {
    let mut known = VarSet::new();
    block.inputs.iter().for_each(|input| add_not_null(input, &mut known));
    for side in &block.sides {
        match side.kind {
            SideKind::Mark(var) => _ = known.insert(var),
            SideKind::Left | SideKind::Semi | SideKind::Anti => {}
        }
    }
    known
}

/// The variables of a block's inputs and sides that are not NULL after its filters apply.
pub(crate) fn not_null_within(block: &Block) -> VarSet {
    let mut known = not_null_below(block);
    block.filters.iter().for_each(|filter| nulls::add_rejected(filter, &mut known));
    known
}

/// The outputs that are never NULL.
pub(crate) fn not_null(block: &Block) -> VarSet {
    let known = not_null_within(block);
    let holds = |expr: &Expr| block.is_empty() || never_null(expr, &|var| known.contains(&var));
    block.outputs.iter().filter(|(_, expr)| holds(expr)).map(|(var, _)| *var).collect()
}

fn add_not_null(input: &Input, out: &mut VarSet) {
    match input {
        Input::Scan(scan) => out
            .extend(scan.columns.iter().filter(|(_, column)| !column.nullable).map(|(var, _)| var)),
        Input::Values(_) | Input::Closure(_) => out.extend(input.vars()),
        Input::Block(block) | Input::Distinct(block) | Input::Order { input: block, .. } => {
            out.extend(not_null(block))
        }
        Input::Union { branches, .. } => {
            out.extend(branches.iter().map(not_null).reduce(|a, b| &a & &b).unwrap_or_default());
        }
        Input::Group { input, keys, aggregates } => {
            let known = not_null(input);
            out.extend(keys.iter().filter(|key| known.contains(key)));
            out.extend(
                aggregates
                    .iter()
                    .filter(|(_, call)| call.function == Aggregate::Count)
                    .map(|(var, _)| var),
            );
        }
        Input::Rank { input, rank, .. } => out.extend(not_null(input).into_iter().chain([*rank])),
    }
}

/// A variable, or the identity of a row of some input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Item {
    Var(Var),
    Row(u32),
}

fn items(vars: impl IntoIterator<Item = Var>) -> Vec<Item> {
    vars.into_iter().map(Item::Var).collect()
}

/// Functional dependencies among a block's variables, also those that it does not output.
///
/// NULL counts as a value here, as it does for DISTINCT. So a unique column that admits NULL
/// gives a dependency only where a condition rejects NULL.
#[derive(Debug, Default)]
pub(crate) struct Dependencies {
    rules: FunctionalDependencies<Item>,
    /// The items that together identify a row of the block.
    identity: Vec<Item>,
    rows: u32,
}

impl Dependencies {
    pub(crate) fn of(block: &Block) -> Dependencies {
        let mut this = Dependencies::default();
        this.identity = this.add_block(block, &[]);
        this
    }

    /// Whether no two rows agree on all of `vars`.
    pub(crate) fn is_key(&self, vars: impl IntoIterator<Item = Var>) -> bool {
        let reached = self.closure(vars);
        self.identity.iter().all(|item| reached.contains(item))
    }

    pub(crate) fn determines(&self, vars: impl IntoIterator<Item = Var>, dependent: Var) -> bool {
        self.closure(vars).contains(&Item::Var(dependent))
    }

    fn closure(&self, vars: impl IntoIterator<Item = Var>) -> HashSet<Item> {
        // Every dependency applies, since those whose determinants may be NULL were never added.
        self.rules.closure(vars.into_iter().map(Item::Var), |_| true)
    }

    /// Adds a block's dependencies under the further filters `assumed`, and returns its identity.
    fn add_block(&mut self, block: &Block, assumed: &[Expr]) -> Vec<Item> {
        let mut known = not_null_within(block);
        known.extend(nulls::rejected(assumed));
        let mut identity: Vec<Item> =
            block.inputs.iter().flat_map(|input| self.add_input(input, &known)).collect();
        for side in &block.sides {
            let own = self.add_side(side, &identity);
            identity.extend(own);
        }
        for filter in block.filters.iter().chain(assumed) {
            match filter {
                Expr::Op(Op::Same, pair) => {
                    self.rules.add(items(pair[0].vars()), items(recoverable(&pair[1])));
                    self.rules.add(items(pair[1].vars()), items(recoverable(&pair[0])));
                }
                Expr::Var(var) => self.rules.add(Vec::new(), items([*var])),
                _ => {}
            }
        }
        for (var, expr) in block.outputs.iter().filter(|(var, expr)| expr.as_var() != Some(*var)) {
            let from = if expr.is_volatile() { identity.clone() } else { items(expr.vars()) };
            self.rules.add(from, items([*var]));
            self.rules.add(items([*var]), items(recoverable(expr)));
        }
        identity
    }

    fn add_side(&mut self, side: &Side, left: &[Item]) -> Vec<Item> {
        if side.kind != SideKind::Left {
            self.rules.add(left.to_vec(), items(side.vars()));
            return Vec::new();
        }
        // For one left row, either all the right rows matched or there is one row of NULLs. So
        // what holds for matches holds once the left row is added to each determinant.
        let first = self.rules.mark();
        let identity = self.add_block(&side.block, &inlined_condition(side));
        self.rules.add_determinants_since(first, left);
        identity
    }

    fn add_input(&mut self, input: &Input, not_null: &VarSet) -> Vec<Item> {
        let vars = input.vars();
        let keys: Vec<Vec<Var>> = match input {
            Input::Scan(scan) => {
                let holds = |vars: &Vec<Var>| vars.iter().all(|var| not_null.contains(var));
                for dependency in &scan.relation.dependencies {
                    let read = |at: &usize| scan.var_of(&scan.relation.columns[*at]);
                    let dependents = items(dependency.dependents.iter().filter_map(read));
                    let determinants = scan.vars_at(&dependency.determinants).filter(holds);
                    if let Some(determinants) = determinants {
                        self.rules.add(items(determinants), dependents);
                    }
                }
                scan.keys().filter(holds).collect()
            }
            Input::Values(values) if values.table.rows.len() <= 1 => vec![Vec::new()],
            Input::Values(values) => {
                let is_key = values.table.distinct && values.table.rows[0].len() == vars.len();
                is_key.then(|| vars.clone()).into_iter().collect()
            }
            Input::Block(block) => return self.add_block(block, &[]),
            Input::Order { input, limit, .. } => {
                let identity = self.add_block(input, &[]);
                if limit.is_none_or(|limit| limit > 1) {
                    return identity;
                }
                vec![Vec::new()]
            }
            Input::Rank { input, rank, .. } => {
                let identity = self.add_block(input, &[]);
                self.rules.add(identity.clone(), items([*rank]));
                return identity;
            }
            // The input's dependencies still hold, since one row of each group can stand for it.
            Input::Distinct(block) => {
                self.add_block(block, &[]);
                vec![vars.clone()]
            }
            Input::Group { input, keys, .. } => {
                self.add_block(input, &[]);
                vec![keys.clone()]
            }
            Input::Union { branches, .. } => union_key(&vars, branches).into_iter().collect(),
            Input::Closure(_) => vec![vars.clone()],
        };
        self.rows += 1;
        let row = Item::Row(self.rows);
        self.rules.add_relation(row, items(vars), keys.into_iter().map(items));
        vec![row]
    }
}

/// Returns the variable whose value can be recovered from the value of `expr`, if any.
fn recoverable(expr: &Expr) -> Option<Var> {
    match expr {
        Expr::Var(var) => Some(*var),
        Expr::Op(op, args) if keeps_spelling(op, args[0].ty()) => recoverable(&args[0]),
        Expr::Op(Op::Concat, args) | Expr::Local(Local::Encode, args) => {
            let mut varying = args.iter().filter(|arg| arg.as_const().is_none());
            recoverable(varying.next().filter(|_| varying.next().is_none())?)
        }
        _ => None,
    }
}

/// Rewrites a side's join condition over the variables inside its block.
pub(crate) fn inlined_condition(side: &Side) -> Vec<Expr> {
    if side.block.is_volatile() {
        return Vec::new();
    }
    let definitions = side.block.definitions();
    side.on.iter().flat_map(|on| on.substitute(&definitions).conjuncts().to_vec()).collect()
}

/// Whether a row finds at most one match in the side.
pub(crate) fn matches_once(side: &Side) -> bool {
    let mut dependencies = Dependencies::default();
    dependencies.identity = dependencies.add_block(&side.block, &inlined_condition(side));
    let own = side.block.vars();
    dependencies.is_key(super::vars_of(&side.on).into_iter().filter(|var| !own.contains(var)))
}

pub(crate) fn is_unique(block: &Block) -> bool {
    Dependencies::of(block).is_key(block.vars())
}

/// Finds an output in which two branches hold different constants, so that they share no row.
pub(crate) fn separator(a: &Block, b: &Block) -> Option<Var> {
    let differ = |((var, a), (_, b)): (&(Var, Expr), &(Var, Expr))| {
        (a.as_const()? != b.as_const()?).then_some(*var)
    };
    a.outputs.iter().zip(&b.outputs).find_map(differ)
}

/// Divides a union's branches into groups of which no two share a row, and gives the outputs whose
/// constants show that. Two branches of one group may still have a [`separator`].
pub(crate) fn separated(branches: &[Block]) -> (Vec<Vec<usize>>, VarSet) {
    let (mut groups, mut separators) = (Vec::new(), VarSet::new());
    let mut waiting = vec![(Vec::from_iter(0..branches.len()), 0)];
    while let Some((group, column)) = waiting.pop() {
        let first = group.first().filter(|_| group.len() > 1);
        let Some((var, _)) = first.and_then(|first| branches[*first].outputs.get(column)) else {
            groups.push(group);
            continue;
        };
        let mut parts: IndexMap<Option<&Value>, Vec<usize>> = IndexMap::new();
        for at in &group {
            parts.entry(branches[*at].outputs[column].1.as_const()).or_default().push(*at);
        }
        if parts.keys().flatten().count() < 2 {
            waiting.push((group, column + 1));
        } else if parts.contains_key(&None) {
            groups.push(group);
        } else {
            separators.insert(*var);
            waiting.extend(parts.into_values().map(|part| (part, column + 1)));
        }
    }
    (groups, separators)
}

/// Finds a small key of a union, if its branches are each unique and share no row.
fn union_key(vars: &[Var], branches: &[Block]) -> Option<Vec<Var>> {
    let (groups, mut separators) = separated(branches);
    for group in groups {
        for (index, a) in group.iter().map(|at| &branches[*at]).enumerate() {
            for b in group[..index].iter().map(|at| &branches[*at]) {
                match separator(a, b) {
                    Some(var) => _ = separators.insert(var),
                    None => separators.extend(constraints::disjoint_outputs(a, b)?),
                }
            }
        }
    }
    let each: Vec<Dependencies> = branches.iter().map(Dependencies::of).collect();
    let is_key = |key: &[Var]| each.iter().all(|branch| branch.is_key(key.iter().copied()));
    let spare = vars.iter().rev().filter(|var| !separators.contains(var));
    is_key(vars).then(|| minimal_key(vars.to_vec(), spare.copied(), is_key))
}
