//! Represents the rows of an SQL plan as a block of IQ and the columns that SQL sees.

use std::collections::HashMap;

use ontolake_sparql::iq::{Block, Input, Var, VarSet, Vars};
use ontolake_sparql::{Binding, Output};

/// One column as SQL sees it.
#[derive(Clone)]
pub(super) enum Column {
    /// A column of a database's table, or a value that SQL computed.
    Value(Var),
    /// A variable of a SPARQL query. Its terms are not built from their parts until they are read.
    Term(Output),
}

impl Column {
    pub fn vars(&self) -> VarSet {
        match self {
            Column::Value(var) => [*var].into(),
            Column::Term(term) => term.binding.vars(),
        }
    }

    pub fn output(&self) -> Output {
        match self {
            Column::Value(var) => Output { name: String::new(), binding: Binding::of_column(*var) },
            Column::Term(term) => term.clone(),
        }
    }
}

/// A block of IQ and its SQL columns. The block outputs every variable of the columns.
#[derive(Clone)]
pub(super) struct Rows {
    pub block: Block,
    pub columns: Vec<Column>,
}

impl Rows {
    /// Makes rows whose block outputs exactly the variables that the columns need.
    pub fn new(block: Block, columns: Vec<Column>) -> Rows {
        let vars: VarSet = columns.iter().flat_map(Column::vars).collect();
        Rows { block: Block { outputs: Block::passing(vars), ..block }, columns }
    }

    /// Makes a copy whose variables come from `vars`, so that a table can be joined with itself.
    pub fn copy(&self, vars: &mut Vars) -> Rows {
        let (mut copy, mut names) = (self.clone(), HashMap::new());
        let mut rename = |var: Var| *names.entry(var).or_insert_with(|| vars.fresh(var.ty));
        copy.block.rename(&mut rename);
        for column in &mut copy.columns {
            match column {
                Column::Value(var) => *var = rename(*var),
                Column::Term(term) => term.binding.rename(&mut rename),
            }
        }
        copy
    }

    /// Puts the block inside a new one, whose filters and outputs can read the columns.
    pub fn nested(self) -> Rows {
        Rows { block: Input::Block(self.block).into(), ..self }
    }

    /// Keeps the columns at these indices. The rows keep their order.
    pub fn project(&mut self, places: &[usize]) {
        self.columns = places.iter().map(|at| self.columns[*at].clone()).collect();
        let vars: VarSet = self.columns.iter().flat_map(Column::vars).collect();
        self.block.outputs.retain(|(var, _)| vars.contains(var));
    }

    /// Keeps the first `most` rows. An outermost sort takes the limit itself, to keep its order.
    pub fn limit(&mut self, most: u64) {
        let Block { inputs, sides, filters, .. } = &mut self.block;
        if let ([Input::Order { limit, .. }], [], []) = (&mut inputs[..], &sides[..], &filters[..])
        {
            *limit = Some(limit.map_or(most, |own| own.min(most)));
        } else {
            let input = std::mem::take(&mut self.block);
            self.block =
                Input::Order { input, keys: Vec::new(), offset: 0, limit: Some(most) }.into();
        }
    }
}
