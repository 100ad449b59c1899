//! Defines IQ, the intermediate query: a bag algebra over typed columns that knows no RDF.
//!
//! A [`Block`] is what one SQL `SELECT` does without grouping. Keeping joins, filters and
//! projection in one node means that a rule sees a whole conjunctive query at once.

pub(crate) mod assume;
pub(crate) mod check;
pub(crate) mod condition;
pub(crate) mod constraints;
mod converted;
mod expr;
pub(crate) mod facts;
pub(crate) mod nulls;
#[cfg(test)]
pub(crate) mod parse;
pub(crate) mod print;
mod signature;
pub(crate) mod simplify;
mod spatial;

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use ontolake_catalog::op::Aggregate;
use ontolake_catalog::schema::{Column, Relation};
use ontolake_catalog::value::Value;

pub use self::condition::Classes;
pub use self::expr::{Expr, Substitution, Var, VarSet, Vars, vars_of};
pub use self::spatial::SpatialCondition;

/// The product of `inputs`, joined with each of `sides` in turn, then filtered and projected.
/// With no inputs there is one row to start from.
#[derive(Clone, Debug, Default)]
pub struct Block {
    pub inputs: Vec<Input>,
    pub sides: Vec<Side>,
    pub filters: Vec<Expr>,
    pub outputs: Vec<(Var, Expr)>,
}

/// The right side of a join that is not inner. `on` may read its outputs and all earlier ones.
#[derive(Clone, Debug)]
pub struct Side {
    pub kind: SideKind,
    pub block: Block,
    pub on: Vec<Expr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SideKind {
    Left,
    Semi,
    Anti,
    /// Binds a Boolean, which is never NULL, that tells whether the row has a match.
    Mark(Var),
}

#[derive(Clone, Debug)]
pub enum Input {
    Scan(Scan),
    Values(Values),
    Block(Block),
    /// Invariant: each branch outputs `vars`, in that order.
    Union {
        vars: Vec<Var>,
        branches: Vec<Block>,
    },
    Distinct(Block),
    /// Without keys there is one group, even of no rows.
    Group {
        input: Block,
        keys: Vec<Var>,
        aggregates: Vec<(Var, Aggregation)>,
    },
    /// Only the order of a query's outermost input reaches the result.
    Order {
        input: Block,
        keys: Vec<SortKey>,
        offset: u64,
        limit: Option<u64>,
    },
    /// Numbers the rows of each partition from 1, in the order of `keys`.
    Rank {
        input: Block,
        partition: Vec<Var>,
        keys: Vec<SortKey>,
        rank: Var,
    },
    Closure(Box<Closure>),
}

#[derive(Clone, Debug)]
pub struct Scan {
    pub relation: Arc<Relation>,
    /// Invariant: no column stands twice.
    pub columns: Vec<(Var, Arc<Column>)>,
}

#[derive(Clone, Debug)]
pub struct Values {
    pub table: Arc<Table>,
    /// The variables, each with its position in a row of the table.
    pub columns: Vec<(Var, usize)>,
}

/// A table of constant rows. Invariant: they hold no NULL.
#[derive(Debug)]
pub struct Table {
    pub rows: Vec<Vec<Value>>,
    pub(crate) distinct: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Aggregation {
    pub function: Aggregate,
    /// Only `Count` may be distinct.
    pub distinct: bool,
    pub argument: Option<Var>,
}

/// A column to sort by. NULL is the least value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SortKey {
    pub var: Var,
    pub descending: bool,
}

/// The distinct pairs of a start node and a node that it reaches over one or more edges.
///
/// A node is a few columns, none NULL. `edges` outputs those of its start, then those of its end.
#[derive(Clone, Debug)]
pub struct Closure {
    pub edges: Block,
    /// The nodes to start from. Without them, every node is a start.
    pub seeds: Option<Block>,
    /// The columns of the start node, and then those of the end node.
    pub vars: Vec<Var>,
}

impl Table {
    pub fn new(rows: Vec<Vec<Value>>) -> Arc<Table> {
        let distinct = rows.iter().collect::<HashSet<_>>().len() == rows.len();
        Arc::new(Table { rows, distinct })
    }
}

impl Scan {
    pub fn var_of(&self, column: &Column) -> Option<Var> {
        self.columns.iter().find(|(_, own)| own.sql == column.sql).map(|(var, _)| *var)
    }

    pub(crate) fn has(&self, var: Var) -> bool {
        self.columns.iter().any(|(own, _)| *own == var)
    }

    /// Maps the variables of `other`, a scan of the same relation, to those of this scan, which
    /// gains the columns that it lacks.
    pub(crate) fn adopt(&mut self, other: &Scan, vars: &mut Vars) -> Substitution {
        let own = |(var, column): &(Var, Arc<Column>)| {
            let known = self.var_of(column);
            let new = || self.columns.push_mut((vars.fresh(var.ty), column.clone())).0;
            (*var, known.unwrap_or_else(new).into())
        };
        other.columns.iter().map(own).collect()
    }

    /// Whether it reads a mapping's own expression, which may fail on rows the mapping omits.
    pub(crate) fn is_native(&self) -> bool {
        self.columns.iter().any(|(_, column)| column.name().is_none())
    }

    /// The variables of the columns at `indexes`, if the scan reads them all.
    pub(crate) fn vars_at(&self, indexes: &[usize]) -> Option<Vec<Var>> {
        indexes.iter().map(|index| self.var_of(self.relation.columns.get(*index)?)).collect()
    }

    /// The unique keys that the scan reads in full.
    pub(crate) fn keys(&self) -> impl Iterator<Item = Vec<Var>> {
        self.relation.keys.iter().filter_map(|key| self.vars_at(key))
    }

    pub(crate) fn reads_same_relation(&self, other: &Scan) -> bool {
        let (a, b) = (&self.relation, &other.relation);
        Arc::ptr_eq(a, b) || (a.source == b.source && a.name == b.name)
    }
}

impl Input {
    pub fn vars(&self) -> Vec<Var> {
        match self {
            Input::Scan(scan) => scan.columns.iter().map(|(var, _)| *var).collect(),
            Input::Values(values) => values.columns.iter().map(|(var, _)| *var).collect(),
            Input::Block(input) | Input::Distinct(input) | Input::Order { input, .. } => {
                input.vars()
            }
            Input::Union { vars, .. } => vars.clone(),
            Input::Group { keys, aggregates, .. } => {
                keys.iter().copied().chain(aggregates.iter().map(|(var, _)| *var)).collect()
            }
            Input::Rank { input, rank, .. } => input.vars().into_iter().chain([*rank]).collect(),
            Input::Closure(closure) => closure.vars.clone(),
        }
    }

    pub fn blocks(&self) -> Vec<&Block> {
        match self {
            Input::Scan(_) | Input::Values(_) => Vec::new(),
            Input::Block(input) | Input::Distinct(input) => vec![input],
            Input::Group { input, .. } | Input::Order { input, .. } | Input::Rank { input, .. } => {
                vec![input]
            }
            Input::Union { branches, .. } => branches.iter().collect(),
            Input::Closure(closure) => [&closure.edges].into_iter().chain(&closure.seeds).collect(),
        }
    }

    pub fn blocks_mut(&mut self) -> Vec<&mut Block> {
        match self {
            Input::Scan(_) | Input::Values(_) => Vec::new(),
            Input::Block(input) | Input::Distinct(input) => vec![input],
            Input::Group { input, .. } | Input::Order { input, .. } | Input::Rank { input, .. } => {
                vec![input]
            }
            Input::Union { branches, .. } => branches.iter_mut().collect(),
            Input::Closure(closure) => {
                [&mut closure.edges].into_iter().chain(&mut closure.seeds).collect()
            }
        }
    }

    pub fn as_scan(&self) -> Option<&Scan> {
        match self {
            Input::Scan(scan) => Some(scan),
            _ => None,
        }
    }

    fn rename(&mut self, f: &mut impl FnMut(Var) -> Var) {
        let own: Vec<&mut Var> = match self {
            Input::Scan(scan) => scan.columns.iter_mut().map(|(var, _)| var).collect(),
            Input::Values(values) => values.columns.iter_mut().map(|(var, _)| var).collect(),
            Input::Block(_) | Input::Distinct(_) => Vec::new(),
            Input::Union { vars, .. } => vars.iter_mut().collect(),
            Input::Group { keys, aggregates, .. } => {
                let rest = aggregates
                    .iter_mut()
                    .flat_map(|(var, call)| [var].into_iter().chain(&mut call.argument));
                keys.iter_mut().chain(rest).collect()
            }
            Input::Order { keys, .. } => keys.iter_mut().map(|key| &mut key.var).collect(),
            Input::Rank { partition, keys, rank, .. } => partition
                .iter_mut()
                .chain(keys.iter_mut().map(|key| &mut key.var))
                .chain([rank])
                .collect(),
            Input::Closure(closure) => closure.vars.iter_mut().collect(),
        };
        own.into_iter().for_each(|var| *var = f(*var));
        self.blocks_mut().into_iter().for_each(|block| block.rename(f));
    }
}

impl Side {
    /// The variables that the side adds to each row.
    pub fn vars(&self) -> Vec<Var> {
        match self.kind {
            SideKind::Left => self.block.vars(),
            SideKind::Semi | SideKind::Anti => Vec::new(),
            SideKind::Mark(var) => vec![var],
        }
    }
}

/// Builds a block that passes on all the rows and columns of the input.
impl From<Input> for Block {
    fn from(input: Input) -> Block {
        let outputs = Block::passing(input.vars());
        Block { inputs: vec![input], outputs, ..Block::default() }
    }
}

impl Block {
    /// Builds outputs that pass the variables on unchanged.
    pub fn passing(vars: impl IntoIterator<Item = Var>) -> Vec<(Var, Expr)> {
        vars.into_iter().map(|var| (var, var.into())).collect()
    }

    pub(crate) fn empty(vars: Vec<Var>) -> Block {
        let outputs = vars.into_iter().map(|var| (var, Expr::null(var.ty))).collect();
        Block { filters: vec![Expr::FALSE], outputs, ..Block::default() }
    }

    /// Whether the block has a false filter, and so is known to have no rows.
    pub fn is_empty(&self) -> bool {
        self.filters.contains(&Expr::FALSE)
    }

    pub fn vars(&self) -> Vec<Var> {
        self.outputs.iter().map(|(var, _)| *var).collect()
    }

    /// The variables of the inputs, without those of the sides.
    pub fn input_vars(&self) -> VarSet {
        self.inputs.iter().flat_map(Input::vars).collect()
    }

    /// The variables of the inputs and sides that are not NULL in the rows that pass the filters.
    pub fn not_null_within(&self) -> VarSet {
        facts::not_null_within(self)
    }

    /// The outputs that are never NULL.
    pub fn not_null(&self) -> VarSet {
        facts::not_null(self)
    }

    /// Whether no two rows agree on all of these outputs.
    pub fn is_key(&self, outputs: impl IntoIterator<Item = Var>) -> bool {
        facts::Dependencies::of(self).is_key(outputs)
    }

    /// Maps each output to the expression that defines it.
    pub fn definitions(&self) -> Substitution {
        self.outputs.iter().cloned().collect()
    }

    /// The block's own expressions: join conditions, filters and outputs.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let on = self.sides.iter().flat_map(|side| &side.on);
        on.chain(&self.filters).chain(self.outputs.iter().map(|(_, expr)| expr))
    }

    pub(crate) fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let on = self.sides.iter_mut().flat_map(|side| &mut side.on);
        on.chain(&mut self.filters).chain(self.outputs.iter_mut().map(|(_, expr)| expr))
    }

    pub fn children(&self) -> impl Iterator<Item = &Block> {
        self.inputs.iter().flat_map(Input::blocks).chain(self.sides.iter().map(|side| &side.block))
    }

    /// The scans of the block and of all the blocks below it.
    pub fn all_scans(&self) -> Vec<&Scan> {
        let (mut scans, mut blocks) = (Vec::new(), vec![self]);
        while let Some(block) = blocks.pop() {
            blocks.extend(block.children());
            scans.extend(block.inputs.iter().filter_map(Input::as_scan));
        }
        scans
    }

    /// The number of nodes in the expressions of the block and of all the blocks below it.
    pub fn expression_nodes(&self) -> usize {
        let own: usize = self.exprs().map(Expr::size).sum();
        own + self.children().map(Block::expression_nodes).sum::<usize>()
    }

    pub(crate) fn sources(&self) -> BTreeSet<Arc<str>> {
        self.all_scans().into_iter().map(|scan| scan.relation.source.clone()).collect()
    }

    /// The filters that read only the inputs, and no side.
    pub(crate) fn input_filters(&self) -> Vec<Expr> {
        let inputs = self.input_vars();
        let is_own = |filter: &&Expr| !filter.mentions(|var| !inputs.contains(&var));
        self.filters.iter().filter(is_own).cloned().collect()
    }

    pub fn substitute(&mut self, substitution: &Substitution) {
        if !substitution.is_empty() {
            self.exprs_mut().for_each(|expr| *expr = expr.substitute(substitution));
        }
    }

    /// Keeps the rows for which `condition`, over the outputs, is true.
    pub fn restrict(&mut self, condition: &Expr) {
        if self.is_volatile() {
            *self = Input::Block(std::mem::take(self)).into();
        }
        let inner = condition.substitute(&self.definitions());
        self.filters.extend_from_slice(inner.conjuncts());
    }

    /// Whether an output differs each time it is computed, and so must not be copied or moved.
    pub(crate) fn is_volatile(&self) -> bool {
        self.outputs.iter().any(|(_, expr)| expr.is_volatile())
    }

    pub fn rename(&mut self, f: &mut impl FnMut(Var) -> Var) {
        self.inputs.iter_mut().for_each(|input| input.rename(f));
        for side in &mut self.sides {
            side.block.rename(f);
            if let SideKind::Mark(var) = &mut side.kind {
                *var = f(*var);
            }
        }
        self.exprs_mut().for_each(|expr| expr.rename(f));
        self.outputs.iter_mut().for_each(|(var, _)| *var = f(*var));
    }

    /// Makes a copy that shares no variable with this.
    pub(crate) fn copy(&self, vars: &mut Vars) -> Block {
        let mut names = std::collections::HashMap::new();
        let mut copy = self.clone();
        copy.rename(&mut |var| *names.entry(var).or_insert_with(|| vars.fresh(var.ty)));
        copy
    }
}
