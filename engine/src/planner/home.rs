//! Which source holds the rows of a part of a query.

use std::collections::BTreeSet;
use std::sync::Arc;

use ontolake_catalog::schema::{Relation, RelationName};
use ontolake_sparql::iq::{Block, Input};

use super::sql::Obstacle;
use crate::sources::{SPANNING, Scope};

/// Constant tables up to this size are written into statements.
const MOST_INLINE_ROWS: usize = 1000;

pub(crate) enum Home {
    /// It reads no table.
    Anywhere,
    Source(Arc<str>),
    Nowhere(Obstacle),
}

/// What a part of a query reads.
#[derive(Default)]
pub(super) struct Reads<'b> {
    pub sources: BTreeSet<Arc<str>>,
    relations: Vec<&'b Relation>,
    many_constants: bool,
}

impl<'b> Reads<'b> {
    pub fn of(block: &'b Block) -> Reads<'b> {
        let mut reads = Reads::default();
        reads.block(block);
        reads
    }

    /// Whether all that it reads is in the files of lakes, where dynamic filters do what lists of
    /// keys do in a statement.
    pub fn only_files(&self, scope: &Scope) -> bool {
        self.relations.iter().all(|relation| {
            match (&relation.name, scope.sources.lakes.get(&relation.source)) {
                (RelationName::Table(name), Some(lake)) => lake.has_files(name),
                (RelationName::Query(_), Some(_)) => &*relation.source != SPANNING,
                _ => false,
            }
        })
    }

    fn block(&mut self, block: &'b Block) {
        block.inputs.iter().for_each(|input| self.input(input));
        block.sides.iter().for_each(|side| self.block(&side.block));
    }

    fn input(&mut self, input: &'b Input) {
        match input {
            Input::Scan(scan) => {
                self.sources.insert(scan.relation.source.clone());
                self.relations.push(&scan.relation);
            }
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
