//! Lowers a [`Pattern`] to IQ, in which each variable becomes a [`Binding`] over columns.

mod aggregate;
mod cast;
mod closure;
mod column;
mod expression;
mod join;
mod range;
mod ranked;
mod select;
mod service;
mod spatial;
mod specialise;
#[cfg(test)]
mod tests;
mod threshold;
mod typed_value;

use std::collections::BTreeMap;
use std::sync::Arc;

use ontolake_catalog::op::Op;
use ontolake_catalog::schema::Relation;

pub use self::column::ColumnValue;
pub(crate) use self::range::{in_range, is_well_typed};
use crate::Cancellation;
use crate::binding::{Binding, Cases, Packing, pack};
use crate::compiler::Ambiguous;
use crate::iq::{Block, Expr, Input, Substitution, Var, VarSet, Vars};
use crate::pattern::{Name, Names, Pattern};
use crate::shape::{Part, Templates};

/// A pattern's solutions: some rows, and how each variable is read from them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Solutions {
    /// The rows have no outputs yet, so the bindings read the block's inputs and sides.
    rows: Block,
    /// A variable that is never bound may be missing.
    pub bindings: BTreeMap<Name, Binding>,
}

impl Solutions {
    fn empty() -> Solutions {
        Solutions { rows: Block::empty(Vec::new()), bindings: BTreeMap::new() }
    }

    fn over(input: Input, bindings: BTreeMap<Name, Binding>) -> Solutions {
        Solutions { rows: Block { inputs: vec![input], ..Block::default() }, bindings }
    }

    fn cases(&self, name: Name) -> Cases {
        self.bindings.get(&name).map(Binding::cases).unwrap_or_default()
    }

    fn vars(&self) -> VarSet {
        self.bindings.values().flat_map(Binding::vars).collect()
    }

    /// Takes the rows, with the bindings' columns as their outputs.
    pub(crate) fn block(&mut self) -> Block {
        Block { outputs: Block::passing(self.vars()), ..std::mem::take(&mut self.rows) }
    }

    /// Takes the rows, with the bindings' columns and `more` as their outputs.
    fn block_with(&mut self, more: Vec<(Var, Expr)>) -> Block {
        let mut block = self.block();
        block.outputs.extend(more);
        block
    }

    fn wrap(&mut self, more: Vec<(Var, Expr)>, around: impl FnOnce(Block) -> Input) {
        let input = around(self.block_with(more));
        self.rows.inputs.push(input);
    }

    fn filter(&mut self, condition: &Expr) {
        self.rows.filters.extend_from_slice(condition.conjuncts());
    }
}

pub(crate) struct Lowerer<'a> {
    pub vars: Vars,
    pub ambiguous: Ambiguous,
    /// The relations that the optimiser has removed from the mappings in use.
    pub unread: Vec<Arc<Relation>>,
    /// Whether the rows of mappings that ask about the user are kept apart from the query's calls.
    pub has_barriers: bool,
    templates: &'a Templates,
    /// Once this flag is set, patterns and expressions are lowered to nothing.
    cancellation: &'a Cancellation,
}

impl<'a> Lowerer<'a> {
    pub(crate) fn new(templates: &'a Templates, cancellation: &'a Cancellation) -> Self {
        let (vars, ambiguous, unread) = Default::default();
        Lowerer { vars, ambiguous, unread, has_barriers: false, templates, cancellation }
    }

    fn pattern(&mut self, pattern: &Pattern) -> Solutions {
        match pattern {
            _ if self.cancellation.is_cancelled() => Solutions::empty(),
            Pattern::Atom(_) => self.join(std::slice::from_ref(pattern)),
            Pattern::Join(inputs) => self.join(inputs),
            Pattern::Union(branches) => {
                let branches = branches.iter().map(|branch| self.pattern(branch)).collect();
                self.union_of(branches)
            }
            Pattern::Side(side) => self.side(side),
            Pattern::Filter(input, condition) => {
                let mut solutions = self.pattern(input);
                let condition = self.scope(&|name| solutions.cases(name)).truth(condition, true);
                solutions.filter(&condition);
                solutions
            }
            Pattern::Extend(..) => self.extensions(pattern),
            Pattern::Group(group) => self.group(group),
            Pattern::Select(select) => self.select(select),
            Pattern::Closure(closure) => self.closure(closure),
            Pattern::Service(service) => self.service(service),
        }
    }

    /// Lowers a chain of BINDs. Each block passes on all the columns below it, so in a long chain
    /// the values that do not read each other share one block.
    fn extensions(&mut self, mut pattern: &Pattern) -> Solutions {
        const LONGEST_UNSHARED: usize = 32;
        let mut chain = Vec::new();
        while let Pattern::Extend(input, name, value) = pattern {
            chain.push((*name, value));
            pattern = input;
        }
        let (mut solutions, cancellation) = (self.pattern(pattern), self.cancellation);
        let (mut values, mut waiting) = (Vec::new(), Names::new());
        for (name, formula) in chain.iter().rev().take_while(|_| !cancellation.is_cancelled()) {
            if chain.len() <= LONGEST_UNSHARED || !formula.names().is_disjoint(&waiting) {
                self.bind(&mut solutions, std::mem::take(&mut values), Packing::Loose);
                waiting.clear();
            }
            values.push((*name, self.scope(&|name| solutions.cases(name)).value(formula)));
            waiting.insert(*name);
        }
        self.bind(&mut solutions, values, Packing::Loose);
        solutions
    }

    /// Gives each value columns of its own.
    fn bind(&mut self, solutions: &mut Solutions, values: Vec<(Name, Cases)>, packing: Packing) {
        if values.is_empty() {
            return;
        }
        let (mut columns, mut bindings) = (Vec::new(), Vec::new());
        for (name, value) in values {
            let packed = pack(&[value], packing, &mut self.vars);
            columns.extend(packed.columns.into_iter().flatten());
            solutions.bindings.remove(&name);
            bindings.push((name, packed.binding));
        }
        solutions.wrap(columns, Input::Block);
        solutions.bindings.extend(bindings);
    }

    /// Makes solutions agree on their columns exactly when they agree on `names`.
    fn canonicalise(&mut self, solutions: &mut Solutions, names: &[Name]) {
        let loose = solutions
            .bindings
            .iter()
            .filter(|(name, binding)| names.contains(name) && !binding.is_canonical());
        let values = loose.map(|(name, binding)| (*name, binding.cases())).collect();
        self.bind(solutions, values, Packing::Canonical);
    }

    fn distinct(&mut self, solutions: &mut Solutions) {
        let names: Vec<Name> = solutions.bindings.keys().copied().collect();
        self.canonicalise(solutions, &names);
        solutions.wrap(Vec::new(), Input::Distinct);
    }

    fn union_of(&mut self, mut branches: Vec<Solutions>) -> Solutions {
        branches.retain(|branch| !branch.rows.is_empty());
        if branches.len() == 1 {
            return branches.remove(0);
        }
        let names: Names =
            branches.iter().flat_map(|branch| branch.bindings.keys().copied()).collect();
        let values = names
            .iter()
            .map(|name| (*name, branches.iter().map(|branch| branch.cases(*name)).collect()))
            .collect();
        self.union(branches.into_iter().map(|branch| branch.rows).collect(), values, Packing::Loose)
    }

    /// Builds the union of `branches`. `values` gives each variable's value in each branch.
    fn union(
        &mut self,
        mut branches: Vec<Block>,
        values: Vec<(Name, Vec<Cases>)>,
        packing: Packing,
    ) -> Solutions {
        let mut bindings = BTreeMap::new();
        for (name, values) in values {
            let packed = pack(&values, packing, &mut self.vars);
            branches
                .iter_mut()
                .zip(packed.columns)
                .for_each(|(branch, columns)| branch.outputs.extend(columns));
            bindings.insert(name, packed.binding);
        }
        match branches.len() {
            0 => Solutions::empty(),
            1 => Solutions::over(Input::Block(branches.remove(0)), bindings),
            _ => Solutions::over(Input::Union { vars: branches[0].vars(), branches }, bindings),
        }
    }

    /// Takes the rows of a query's answer, with a check that fails on a malformed language tag.
    pub(crate) fn checked_block(&mut self, solutions: &mut Solutions) -> Block {
        let mut columns = Vec::new();
        for binding in solutions.bindings.values_mut() {
            let cases = binding.cases().cases;
            for ((_, term), (guard, _)) in binding.shapes.iter_mut().zip(cases) {
                if let Some(checked) = term.with_checked_tag(&guard) {
                    term.parts = vec![Part::raw(self.column(&mut columns, checked).into())];
                }
            }
        }
        let mut block = solutions.block();
        let computed: Substitution = columns.into_iter().collect();
        for (_, output) in &mut block.outputs {
            *output = output.substitute(&computed);
        }
        block
    }

    /// Returns the variable that `columns` defines as `expr`, adding it if there is none.
    fn column(&mut self, columns: &mut Vec<(Var, Expr)>, expr: Expr) -> Var {
        let known = columns.iter().find(|(_, own)| *own == expr).map(|(var, _)| *var);
        known.unwrap_or_else(|| columns.push_mut((self.vars.fresh(expr.ty()), expr)).0)
    }
}

fn compare(
    comparison: ontolake_catalog::op::Comparison,
    a: impl Into<Expr>,
    b: impl Into<Expr>,
) -> Expr {
    Expr::op(Op::Compare(comparison), [a.into(), b.into()])
}
