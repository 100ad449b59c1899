//! Which source holds the rows of a part of a query.

use std::collections::BTreeSet;
use std::sync::Arc;

use ontolake_sparql::iq::{Block, Input};

use super::sql::Obstacle;
use crate::leaf::Scope;

/// Constant tables up to this size are written into statements.
const MOST_INLINE_ROWS: usize = 1000;

pub(super) enum Home {
    /// It reads no table.
    Anywhere,
    Source(Arc<str>),
    Nowhere(Obstacle),
}

/// What a part of a query reads.
#[derive(Default)]
pub(super) struct Reads {
    pub sources: BTreeSet<Arc<str>>,
    many_constants: bool,
}

impl Reads {
    pub fn of(block: &Block) -> Reads {
        let mut reads = Reads::default();
        reads.block(block);
        reads
    }

    fn block(&mut self, block: &Block) {
        block.inputs.iter().for_each(|input| self.input(input));
        block.sides.iter().for_each(|side| self.block(&side.block));
    }

    fn input(&mut self, input: &Input) {
        match input {
            Input::Scan(scan) => _ = self.sources.insert(scan.relation.source.clone()),
            Input::Values(values) => {
                self.many_constants |= values.table.rows.len() > MOST_INLINE_ROWS
            }
            _ => input.blocks().into_iter().for_each(|block| self.block(block)),
        }
    }

    fn home(self, scope: &Scope) -> Home {
        let mut sources = self.sources.into_iter();
        match (sources.next(), sources.next()) {
            (Some(a), Some(b)) => {
                Home::Nowhere(Obstacle(format!("`{a}` and `{b}` are different sources")))
            }
            (Some(source), None) if scope.dialect(&source).is_none() => {
                Home::Nowhere(Obstacle(format!("`{source}` is no database")))
            }
            _ if self.many_constants => Home::Nowhere(Obstacle(format!(
                "a table of more than {MOST_INLINE_ROWS} facts or values is not written into SQL"
            ))),
            (Some(source), None) => Home::Source(source),
            (None, _) => Home::Anywhere,
        }
    }
}

impl Home {
    pub fn of_block(block: &Block, scope: &Scope) -> Home {
        Reads::of(block).home(scope)
    }

    pub fn of_input(input: &Input, scope: &Scope) -> Home {
        let mut reads = Reads::default();
        reads.input(input);
        reads.home(scope)
    }

    pub fn admits(&self, source: &str) -> bool {
        match self {
            Home::Anywhere => true,
            Home::Source(own) => **own == *source,
            Home::Nowhere(_) => false,
        }
    }
}
